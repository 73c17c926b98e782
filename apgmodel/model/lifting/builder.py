"""Collects the rows, cones and smooth terms that the kernels' graph forms ask for."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from math import isqrt, prod

import numpy as np

from ...numerics.graph_rows import HINGE, NONNEGATIVE, SEMIDEFINITE, SMOOTH, GraphRows
from ...numerics.kernels.affine import GraphAffine, NoGraphForm
from ...numerics.kernels.base import Kernel
from ...numerics.kernels.graph import quadratic_over_linear
from ...numerics.kernels.squares import SquaredLength
from ...numerics.operators.base import Array
from ...numerics.operators.entries import Entries
from .data import ModelData
from .slots import SMOOTH_VALUE, Slots


@dataclass(slots=True)
class Chunk:
    """The rows entries·slots + constant that one call added, as a (d, k) array."""

    entries: Entries
    constant: Array
    # For each column: a power cone's α; or a hinge's two slopes, as the positions of two weights
    # and then the factors on them; or for a row of the objective the position of its weight.
    details: Array | None = None
    # Whether the rows keep a smooth term inside its domain.
    is_domain: bool = False


@dataclass(slots=True)
class SmoothUse:
    """A kernel that is used through its Hessian."""

    kernel: Kernel
    # An argument well inside the domain.
    centre: Array
    # The part whose own kernel this is, so that it changes with the part; None in a graph form.
    part: int | None


class LiftingBuilder(GraphRows):
    """Implements `Graph`. An unknown is a slot, or with index −1 − j row j of a nested input."""

    def __init__(self, slots: Slots, data: ModelData, prefers_cones: bool, units: Array) -> None:
        """`units` are guesses at the sizes of the model's variables."""
        self.slots, self._data, self._prefers_cones, self._units = slots, data, prefers_cones, units
        # By kind, and then by the cones' size or the smooth term's number.
        self.chunks: dict[tuple[int, int], list[Chunk]] = defaultdict(list)
        self.smooth: list[SmoothUse] = []
        self.costs: list[Chunk] = []
        # The kernels that were written in their graph forms.
        self.graphed: list[Kernel] = []
        # The position of the objective's weight on each column of the current term; None if a row
        # reads the term.
        self.weight: Array | None = None
        self._part = 0
        # The variables that a row keeps inside the domain of a smooth term.
        self._in_domain: set[int] = set()
        self._nested: tuple[Entries, Array] | None = None

    def begin_part(self, number: int, nested: tuple[Entries, Array] | None = None) -> GraphAffine:
        """Returns the part's inputs. `nested` is what the smooth terms' values add to them."""
        self._part, inputs = number, self.slots.inputs_of(number)
        if nested is not None:
            self._nested = Entries.selecting(inputs).plus(nested[0]), nested[1]
            inputs = -1 - np.arange(len(inputs))
        return GraphAffine.unknowns(inputs.reshape(self._data.parts[number].shape))

    def flattened(self, rows: GraphAffine) -> Chunk:
        terms, size, constant = len(rows.index), rows.constant.size, rows.constant
        cols = rows.index.reshape(terms, size).T.ravel()
        vals = rows.coefficients.reshape(terms, size).T.ravel()
        entries = Entries(size, np.arange(size).repeat(terms), cols, vals)
        if np.count_nonzero(vals) < len(vals):
            entries = entries.keeping(vals != 0)
        if self._nested is not None and np.count_nonzero(is_nested := entries.cols < 0):
            outer = entries.keeping(is_nested)
            outer.cols = -1 - outer.cols
            entries = entries.keeping(~is_nested).plus(self.slots.multiply(outer, self._nested[0]))
            constant = constant + outer.apply(self._nested[1]).reshape(rows.shape)
        return Chunk(entries, constant)

    def _add(self, kind: int, rows: GraphAffine, details: Array | None = None) -> Chunk:
        chunk = self.flattened(rows)
        chunk.details = details
        if rows.constant.size:
            self.chunks[kind, len(self.smooth) if kind == SMOOTH else len(rows)].append(chunk)
        return chunk

    def minimize(self, values: GraphAffine, weight: Array) -> None:
        if len(values.index) or np.count_nonzero(values.constant):
            self.costs.append(chunk := self.flattened(values))
            chunk.details = weight

    def variables(self, *shape: int) -> GraphAffine:
        return GraphAffine.unknowns(self.slots.new(prod(shape)).reshape(shape))

    def unit(self, u: GraphAffine) -> Array:
        squares = self.slots.squared_sizes(self.flattened(u).entries, self._units).reshape(u.shape)
        largest = squares.max(axis=0)
        return np.where(largest > 0, np.sqrt(largest), 1.0)

    def sloped(self, rows: GraphAffine, weights: Array, factors: tuple[float, float]) -> None:
        """Adds Σ max(low·row, high·row) to the objective, where low < high are the factors times
        the weights at these two rows of positions."""
        details = np.empty((4, len(rows)))
        details[:2], details[2], details[3] = weights, *factors
        self._add(HINGE, rows[None], details)

    def hinges(self, u: GraphAffine, left: float, right: float) -> GraphAffine:
        if self.weight is None and self._is_nonnegative_input(u):
            # As in a limit on the leverage of a long-only portfolio. The rows below would meet the
            # bounds three at a time, and make every solution degenerate.
            return right * u.sum()
        if self.weight is None:
            return super().hinges(u, left, right)
        weights = np.tile(self.weight, len(u))
        is_kinked = self._data.weights[weights] != 0
        self.sloped(u.reshape(-1)[is_kinked], weights[is_kinked], (left, right))
        return GraphAffine.of(np.zeros(u.shape[1]))

    def _is_nonnegative_input(self, u: GraphAffine) -> bool:
        if not self._data.parts[self._part].is_nonnegative or np.count_nonzero(u.constant):
            return False
        is_input = np.array_equal(u.index.ravel(), self.slots.inputs_of(self._part))
        return is_input and bool((u.coefficients > 0).all())

    def squares(self, u: GraphAffine) -> GraphAffine:
        if self.weight is None and self._prefers_cones:
            return quadratic_over_linear(self, u, 1.0)
        return self._by_hessian(SquaredLength(), u)

    def own_term(self, kernel: Kernel, u: GraphAffine) -> GraphAffine:
        """As `term`, for the kernel of the current part."""
        count = len(self.graphed)
        values = self.term(kernel, u)
        if len(self.graphed) == count:
            self.smooth[-1].part = self._part
        return values

    def term(self, kernel: Kernel, u: GraphAffine) -> GraphAffine:
        has_hessian = kernel.differentiable and not kernel.hessian_jumps
        # Near the edge of its domain, a function of several numbers is best seen through cones.
        suits_hessian = has_hessian and (kernel.smooth or len(u) == 1)
        if kernel.quadratic and self.weight is not None:
            return self._by_hessian(kernel, u)
        if suits_hessian and not self._prefers_cones:
            return self._by_hessian(kernel, u)
        try:
            values = GraphAffine.of(kernel.graph(u, self)).broadcast(u.shape[1:])
        except NoGraphForm:
            if not has_hessian:
                raise
            return self._by_hessian(kernel, u)
        self.graphed.append(kernel)
        return values

    def _by_hessian(self, kernel: Kernel, u: GraphAffine) -> GraphAffine:
        centre = np.zeros(u.shape)
        if kernel.restricted:
            u, centre = self._inside_domain(kernel, u)
        elif self._part < len(self._data.blocks) and self.slots.reads_an_input(u.index):
            # Multipliers of g are read off the rows, so a row must stand between g and the term.
            u = self._copy(u)
        self._add(SMOOTH, u)
        self.smooth.append(SmoothUse(kernel, centre, None))
        return GraphAffine.unknowns(self.slots.new(u.shape[1], SMOOTH_VALUE))

    def _copy(self, u: GraphAffine) -> GraphAffine:
        copy = self.variables(*u.shape)
        self.zero(u - copy)
        return copy

    def _inside_domain(self, kernel: Kernel, u: GraphAffine) -> tuple[GraphAffine, Array]:
        """An argument equal to u that the steps keep inside the domain, and a point of that."""
        if kernel.keeps_symmetry:
            n, k = isqrt(len(u)), u.shape[1]
            matrices, inside = u.reshape(n, n, k), self.symmetric_variables(n, k)
            self.zero((0.5 * (matrices + matrices.transposed()) - inside)[np.triu_indices(n)])
            self._add(SEMIDEFINITE, inside.reshape(n * n, k)).is_domain = True
            return inside.reshape(n * n, k), np.repeat(np.eye(n).reshape(-1, 1), k, axis=1)
        if not self._claim_variables(u):
            u = self._copy(u)
        self._add(NONNEGATIVE, u[kernel.nonnegative].reshape(1, -1)).is_domain = True
        return u, np.ones(u.shape)

    def _claim_variables(self, u: GraphAffine) -> bool:
        """Reserves the variables of u for its domain, if each entry of u has one of its own."""
        matrix, slots = self._data.parts[self._part].matrix, u.index.ravel()
        if isinstance(matrix, Entries) and np.array_equal(slots, self.slots.inputs_of(self._part)):
            slots = matrix.cols
        elif len(u.index) != 1 or not self.slots.are_variables(slots):
            return False
        is_free = self._in_domain.isdisjoint(claimed := set(slots.tolist()))
        if is_free := is_free and len(claimed) == len(slots):
            self._in_domain |= claimed
        return is_free
