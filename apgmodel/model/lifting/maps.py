"""Writes lazy linear maps as sparse rows, with new variables where the product would be dense.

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
    Composed,
    MapSum,
    Selection,
    Stack,
    compose,
    prefers_dense,
    stack,
)
from ...numerics.operators.base import Array, LinearMap
from ...numerics.operators.entries import Entries, MixedMatrix, no_entries, stacked
from ...numerics.operators.recurrence import feedback_of
from ...numerics.operators.shared import distinct_parts

VARIABLE, DENSE_OUTPUT, SMOOTH_VALUE = range(3)
# With no more variables than this, a dense system is cheap and nothing needs to be kept sparse.
FEW_VARIABLES = 100
# A row gets a variable if copying it to its readers takes this many times the entries.
COPYING = 3


class Slots:
    """Numbers all that a row may read. The model's own variables come first."""

    def __init__(self, size: int) -> None:
        self.size = self.count = size
        self._runs = [(size, VARIABLE, 1)]
        self._flattened: dict[LinearMap, Entries] = {}
        self._dense: list[tuple[LinearMap, Entries]] = []
        # Rows that are zero, one for each variable that was added here.
        self.definitions: list[Entries] = []
        self.restated: Counter[str] = Counter()

    def new(self, count: int, kind: int = VARIABLE, entries: float = 1) -> Array:
        """`entries` is the number of variables that each stands for."""
        self._runs.append((count, kind, int(entries)))
        self.count += count
        return np.arange(self.count - count, self.count)

    def _for_each(self, field: int) -> Array:
        return np.repeat([run[field] for run in self._runs], [run[0] for run in self._runs])

    def flatten(self, operator: LinearMap) -> Entries:
        """The rows of a map of the model's variables."""
        known = self._flattened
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
        inputs = Entries.selecting(np.arange(self.size)) if right is None else right
        if operator.shape[0] > FEW_VARIABLES and (feedback := feedback_of(operator)) is not None:
            return self._states(Entries.of(feedback), inputs)
        if operator.entries > MOST_COEFFICIENTS:
            raise NoGraphForm
        if operator.entries > SMALL and prefers_dense(operator.shape, operator.entries):
            return self._dense_outputs(operator, inputs)
        left = Entries.of(operator.explicit())
        return left if right is None else self.multiply(left, right)

    def multiply(self, left: Entries, right: Entries) -> Entries:
        uses = np.bincount(left.cols, minlength=right.height)
        if self.size > FEW_VARIABLES and uses.max(initial=0) > COPYING:
            sizes = np.bincount(right.rows, self._for_each(2)[right.cols], right.height)
            right = self._named(right, uses * sizes > COPYING * (uses + sizes + COPYING))
        if uses @ right.counts() > MOST_COEFFICIENTS:
            raise NoGraphForm
        return left.times(right)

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
        is_indirect = np.bincount(inputs.rows, self._for_each(1)[inputs.cols], inputs.height) > 0
        self._dense.append((operator, self._named(inputs, is_indirect | (inputs.counts() > 1))))
        return Entries.selecting(self.new(operator.shape[0], DENSE_OUTPUT, operator.shape[1]))

    def resolve(self, rows: Entries) -> tuple[MixedMatrix, Entries]:
        """The rows as a matrix of the variables, and as one of the smooth terms' values."""
        if self.count == self.size:
            nothing = no_entries(rows.height)
            return MixedMatrix(self.size, rows, nothing, None), nothing
        kinds, position = self._for_each(1), np.empty(self.count, int)
        for kind in (VARIABLE, DENSE_OUTPUT, SMOOTH_VALUE):
            position[kinds == kind] = np.arange(np.count_nonzero(kinds == kind))

        def part(entries: Entries, kind: int) -> Entries:
            found = entries.keeping(kinds[entries.cols] == kind)
            found.cols = position[found.cols]
            return found

        width = int(np.count_nonzero(kinds == VARIABLE))
        maps = [compose(left, part(right, VARIABLE).as_map(width)) for left, right in self._dense]
        sparse, picks = part(rows, VARIABLE), part(rows, DENSE_OUTPUT)
        matrix = MixedMatrix(width, sparse, picks, stack(maps) if len(picks) else None)
        return matrix, part(rows, SMOOTH_VALUE)
