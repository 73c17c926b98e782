"""Numbers all that a lifted row may read, and writes lazy linear maps as sparse rows of those.

A running sum becomes a recurrence, and a long row that many others read becomes a variable that
equals it. A large dense matrix is not copied: its outputs get slots of their own.
"""

from __future__ import annotations

from collections import Counter
from functools import reduce

import numpy as np

from ...numerics.kernels.affine import MOST_COEFFICIENTS, NoGraphForm
from ...numerics.operators.algebra import (
    SMALL,
    Combination,
    Composed,
    MapSum,
    Selection,
    Stack,
    compose,
    prefers_dense,
    stack,
)
from ...numerics.operators.base import Array, LinearMap, consecutive_slices
from ...numerics.operators.entries import Entries, MixedMatrix, no_entries, stacked
from ...numerics.operators.matrices import Dense
from ...numerics.operators.recurrence import feedback_of
from ...numerics.operators.shared import distinct_parts
from ...numerics.operators.structured import Kronecker
from .data import ModelData, Part

# The kinds of slot. An INPUT stands for a row of the model, as `data` describes.
VARIABLE, DENSE_OUTPUT, SMOOTH_VALUE, INPUT = range(4)
# With no more variables than this, a dense system is cheap and nothing needs to be kept sparse.
FEW_VARIABLES = 100
# A row gets a variable if copying it to its readers takes this many times the entries.
COPYING = 3


class Slots:
    """The model's own variables come first, and then the inputs."""

    def __init__(self, size: int, keeps_products: bool = False) -> None:
        """With `keeps_products`, a matrix that acts on many vectors is not copied for each."""
        self._keeps_products = keeps_products
        self.size = self.count = size
        # Runs of slots: their number, their kind, and how many variables each stands for.
        self._runs: list[tuple[int, int, int]] = [(size, VARIABLE, 1)]
        self._flattened: dict[LinearMap, Entries] = {}
        self._dense: list[tuple[LinearMap, Entries]] = []
        # Rows that are zero, one for each variable that was added here.
        self.definitions: list[Entries] = []
        self.restated: Counter[str] = Counter()

    def add_inputs(self, data: ModelData) -> None:
        """Sets `matrices`, which has each part's inputs as rows of the other slots."""
        self._spans = consecutive_slices([len(part.offset) for part in data.parts])
        self.inputs = len(data.offsets)
        self.new(self.inputs, INPUT)
        # The inputs from here on are bounds and kinks, which have an offset but no row.
        self.first_place = self.size + (self._spans[-1].stop if self._spans else 0)
        self.matrices = [self.rows_of(part) for part in data.parts]

    def inputs_of(self, part: int) -> Array:
        return np.arange(self.size + self._spans[part].start, self.size + self._spans[part].stop)

    def reads_an_input(self, index: Array) -> bool:
        return bool(((index < 0) | ((index >= self.size) & (index < self.first_place))).any())

    def are_variables(self, index: Array) -> bool:
        return bool(index.min() >= 0 and (self._kinds_and_lengths()[0][index] == VARIABLE).all())

    def rows_of(self, part: Part) -> Entries:
        rows = part.matrix if isinstance(part.matrix, Entries) else self.flatten(part.matrix)
        return rows if part.scale is None else rows.scaled(part.scale)

    def squared_sizes(self, rows: Entries, units: Array) -> Array:
        """Of each row, if the model's variables have these sizes."""
        squares, inputs = np.zeros(self.count), stacked(self.matrices)
        squares[: self.size] = units * units
        squares[self.size : self.first_place] = np.bincount(
            inputs.rows, inputs.vals**2 * squares[inputs.cols], inputs.height
        )
        return np.bincount(rows.rows, rows.vals**2 * squares[rows.cols], rows.height)

    def new(self, count: int, kind: int = VARIABLE, variables: int = 1) -> Array:
        self._runs.append((count, kind, variables))
        self.count += count
        return np.arange(self.count - count, self.count)

    def _kinds_and_lengths(self) -> Array:
        """For each slot: its kind, and the number of variables that it stands for."""
        runs = np.array(self._runs)
        return runs[:, 1:].repeat(runs[:, 0], axis=0).T

    def flatten(self, operator: LinearMap) -> Entries:
        """The rows of a map of the model's variables."""
        known = self._flattened
        if not isinstance(operator, Combination):
            return self.product(operator, None)
        for node in distinct_parts([operator]):
            if node in known:
                continue
            if isinstance(node, Composed):
                known[node] = self.product(node.left, known[node.right])
            elif isinstance(node, MapSum):
                known[node] = reduce(Entries.plus, (known[part] for part in node.parts))
            elif isinstance(node, Stack):
                known[node] = stacked([known[part] for part in node.parts])
            else:
                known[node] = self.product(node, None)
        return known[operator]

    def product(self, operator: LinearMap, right: Entries | None) -> Entries:
        """operator·right, where None stands for the model's variables."""
        if isinstance(operator, Composed):
            return self.product(operator.left, self.product(operator.right, right))
        if isinstance(operator, MapSum | Stack):
            parts = [self.product(part, right) for part in operator.parts]
            return stacked(parts) if isinstance(operator, Stack) else reduce(Entries.plus, parts)
        if isinstance(operator, Selection):
            left = Entries.selecting(operator.index, operator.scale)
            return left if right is None else self.multiply(left, right)
        if operator.shape[0] > FEW_VARIABLES and (feedback := feedback_of(operator)) is not None:
            return self._states(Entries.of(feedback), self._or_variables(right))
        if (
            self._keeps_products
            and isinstance(operator, Kronecker)
            and isinstance(operator.factor, Dense)
        ):
            return self._dense_outputs(operator, self._or_variables(right))
        if operator.entries > MOST_COEFFICIENTS:
            raise NoGraphForm
        if operator.entries > SMALL and prefers_dense(operator.shape, operator.entries):
            return self._dense_outputs(operator, self._or_variables(right))
        left = Entries.of(operator.explicit())
        return left if right is None else self.multiply(left, right)

    def _or_variables(self, rows: Entries | None) -> Entries:
        return Entries.selecting(np.arange(self.size)) if rows is None else rows

    def multiply(self, left: Entries, right: Entries) -> Entries:
        return left.times(self.fit_to_be_read(right, left.cols))

    def fit_to_be_read(self, rows: Entries, readings: Array) -> Entries:
        """The same rows, with a new variable for each long one that stands in `readings` often."""
        uses = np.bincount(readings, minlength=rows.height)
        if self.size > FEW_VARIABLES and uses.max(initial=0) > COPYING:
            lengths = np.bincount(rows.rows, self._kinds_and_lengths()[1][rows.cols], rows.height)
            rows = self._named(rows, uses * lengths > COPYING * (uses + lengths + COPYING))
        if uses @ rows.counts() > MOST_COEFFICIENTS:
            raise NoGraphForm
        return rows

    def _named(self, rows: Entries, chosen: Array) -> Entries:
        """The same rows, with each chosen one as a new variable that equals it."""
        which = np.flatnonzero(chosen)
        if not len(which):
            return rows
        variables = self.new(len(which))
        self.definitions.append(rows.take(which).plus(Entries.selecting(variables, -1.0)))
        self.restated["shared"] += len(which)
        named = Entries(rows.height, which, variables, np.ones(len(which)))
        return rows.keeping(~chosen[rows.rows]).plus(named)

    def _states(self, feedback: Entries, inputs: Entries) -> Entries:
        states = Entries.selecting(self.new(inputs.height))
        self.definitions.append(inputs.plus(feedback.times(states)).plus(states.scaled(-1.0)))
        self.restated["recurrence"] += inputs.height
        return states

    def _dense_outputs(self, operator: LinearMap, inputs: Entries) -> Entries:
        kinds = self._kinds_and_lengths()[0]
        is_indirect = np.bincount(inputs.rows, kinds[inputs.cols], inputs.height) > 0
        self._dense.append((operator, self._named(inputs, is_indirect | (inputs.counts() > 1))))
        return Entries.selecting(self.new(operator.shape[0], DENSE_OUTPUT, operator.shape[1]))

    def resolve(self, rows: Entries) -> tuple[MixedMatrix, Entries]:
        """Rows without inputs, as a matrix of the variables and as one of the smooth values."""
        kinds = self._kinds_and_lengths()[0]
        positions = np.empty(self.count, int)
        counts = []
        for kind in (VARIABLE, DENSE_OUTPUT, SMOOTH_VALUE):
            slots = (kinds == kind).nonzero()[0]
            positions[slots] = np.arange(len(slots))
            counts.append(len(slots))

        def part(entries: Entries, kind: int) -> Entries:
            if not counts[kind]:
                return no_entries(entries.height)
            found = entries.keeping(kinds[entries.cols] == kind)
            found.cols = positions[found.cols]
            return found

        width = counts[VARIABLE]
        maps = [compose(left, part(right, VARIABLE).as_map(width)) for left, right in self._dense]
        sparse, picks = part(rows, VARIABLE), part(rows, DENSE_OUTPUT)
        matrix = MixedMatrix(width, sparse, picks, stack(maps) if len(picks) else None)
        return matrix, part(rows, SMOOTH_VALUE)
