"""Collects the rows, cones and smooth terms of graph forms into a ConeProgram."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from math import isqrt

import numpy as np

from ...numerics.cones.barrier import Barrier
from ...numerics.cones.exponential import ExponentialBarrier
from ...numerics.cones.power import PowerBarrier
from ...numerics.cones.second_order import SecondOrderBarrier
from ...numerics.cones.semidefinite import SemidefiniteBarrier
from ...numerics.kernels.affine import GraphAffine, NoGraphForm, Operand, broadcast, concatenate
from ...numerics.kernels.base import Kernel
from ...numerics.kernels.graph import quadratic_over_linear
from ...numerics.kernels.squares import SquaredLength
from ...numerics.operators.base import Array
from ...numerics.operators.entries import NO_ENTRIES, Entries, stacked
from .maps import SMOOTH_VALUE, Slots
from .program import ConeProgram, SmoothTerm

# The kinds of row, in the program's order.
ZERO, HINGE, NONNEGATIVE, SECOND_ORDER, EXPONENTIAL, POWER, SEMIDEFINITE, ARGUMENT = range(8)


@dataclass
class Chunk:
    """Rows that one call added, as a (d, k) array."""

    entries: Entries
    offset: Array
    # The derivative of each row in the model's rows g, which takes multipliers back.
    on_model_rows: Entries
    # For each column: a hinge's two slopes, or a power cone's α.
    data: Array | None = None
    is_domain: bool = False


class LiftingBuilder:
    """Implements `Graph`. An unknown is a slot, or with index −1 − j row j of the current input."""

    def __init__(self, size: int, prefers_cones: bool, units: Array | None) -> None:
        """`units` are guesses at the sizes of the model's variables."""
        self.slots, self._prefers_cones = Slots(size), prefers_cones
        self._units = np.zeros(0) if units is None else units
        self._chunks: dict[tuple[int, int], list[Chunk]] = defaultdict(list)
        self._smooth: list[tuple[Kernel, Array]] = []
        self._costs: list[Chunk] = []
        self._input: tuple[Entries, Array, int | None] = NO_ENTRIES, np.zeros(0), None
        self._is_in_domain = np.zeros(size, bool)
        # The objective's weight on each column of the current term; None if a row reads the term.
        self.weight: Array | None = None
        # The kernels that were written in their graph forms.
        self.graphed: list[Kernel] = []

    def input(self, entries: Entries, offset: Array, first_row: int | None = None) -> GraphAffine:
        """Starts a term of these rows. If they are rows of g, `first_row` is the first."""
        self._input = entries, offset, first_row
        return GraphAffine.unknowns(-1 - np.arange(len(offset)))

    def flattened(self, rows: GraphAffine) -> Chunk:
        terms, size = len(rows.index), rows.constant.size
        cols, vals = (a.reshape(terms, size).T.ravel() for a in (rows.index, rows.coefficients))
        entries = Entries(size, np.repeat(np.arange(size), terms), cols, vals)
        entries, offset = entries if vals.all() else entries.keeping(vals != 0), rows.constant
        on_input = entries.keeping(is_input := entries.cols < 0)
        definition, shift, first_row = self._input
        if len(on_input):
            on_input.cols = -1 - on_input.cols
            entries = entries.keeping(~is_input).plus(self.slots.multiply(on_input, definition))
            offset = offset + on_input.apply(shift).reshape(rows.shape)
            on_input.cols += first_row or 0
        return Chunk(entries, offset, NO_ENTRIES if first_row is None else on_input)

    def _add(self, kind: int, rows: GraphAffine, data: Array | None = None) -> Chunk:
        chunk = self.flattened(rows)
        chunk.data = data
        if rows.constant.size:
            self._chunks[kind, len(self._smooth) if kind == ARGUMENT else len(rows)].append(chunk)
        return chunk

    def minimize(self, values: Operand, weight: Array) -> None:
        if isinstance(values, GraphAffine):
            self._costs.append(self.flattened((values * weight).reshape(-1).sum()))
        else:
            self._costs.append(self.flattened(GraphAffine.of(np.sum(values * weight))))

    def variables(self, *shape: int) -> GraphAffine:
        return GraphAffine.unknowns(self.slots.new(int(np.prod(shape))).reshape(shape))

    def symmetric_variables(self, n: int, k: int) -> GraphAffine:
        cells, (i, j) = np.empty((n, n), int), np.triu_indices(n)
        cells[i, j] = cells[j, i] = np.arange(len(i))
        return self.variables(len(i), k)[cells]

    def unit(self, u: GraphAffine) -> Array:
        entries = self.flattened(u).entries
        known = entries.keeping(entries.cols < len(self._units))
        squares = (known.vals * self._units[known.cols]) ** 2
        sizes = np.sqrt(np.bincount(known.rows, squares, entries.height)).reshape(u.shape)
        return np.where(sizes.any(axis=0), sizes.max(axis=0), 1.0)

    def zero(self, rows: GraphAffine) -> None:
        self._add(ZERO, rows.reshape(1, -1))

    def nonnegative(self, rows: GraphAffine) -> None:
        self._add(NONNEGATIVE, rows.reshape(1, -1))

    def sloped(self, rows: GraphAffine, low: Array, high: Array) -> None:
        """Adds Σ max(low·row, high·row) to the objective, for finite low ≤ high."""
        is_kinked = low < high
        self._add(HINGE, rows[is_kinked][None], np.array([low[is_kinked], high[is_kinked]]))
        if not is_kinked.all():
            self.minimize(rows[~is_kinked], low[~is_kinked])

    def second_order(self, height: Operand, vectors: GraphAffine) -> None:
        self._add(SECOND_ORDER, concatenate([broadcast(height, vectors[:1])[0], vectors]))

    def exponential(self, x: Operand, y: Operand, z: Operand) -> None:
        self._add(EXPONENTIAL, concatenate([each.reshape(1, -1) for each in broadcast(x, y, z)]))

    def power(self, x: Operand, y: Operand, z: Operand, alpha: Array | float) -> None:
        *rows, exponents = (each.reshape(1, -1) for each in broadcast(x, y, z, alpha))
        self._add(POWER, concatenate(rows), exponents.constant)

    def semidefinite(self, matrices: GraphAffine) -> None:
        kind = NONNEGATIVE if len(matrices) == 1 else SEMIDEFINITE
        self._add(kind, matrices.reshape(len(matrices) ** 2, -1))

    def hinges(self, u: GraphAffine, left: float, right: float) -> GraphAffine:
        if self.weight is not None:
            weights = np.tile(self.weight, len(u))
            self.sloped(u.reshape(-1), left * weights, right * weights)
            return GraphAffine.of(np.zeros(u.shape[1]))
        bounds = self.variables(*u.shape)
        self.nonnegative(bounds - concatenate([left * u, right * u]).reshape(2, *u.shape))
        return bounds.sum()

    def squares(self, u: GraphAffine) -> GraphAffine:
        if self.weight is None and self._prefers_cones:
            return quadratic_over_linear(self, u, 1.0)
        return self._by_hessian(SquaredLength(), u)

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
        elif self._input[2] is not None and (u.index < 0).any():
            # Multipliers of g are read off the rows, so a row must stand between g and the term.
            u = self._copy(u)
        self._add(ARGUMENT, u)
        self._smooth.append((kernel, centre))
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
        index = u.index.ravel()
        is_own = len(u.index) == 1 and 0 <= index.min() <= index.max() < self.slots.size
        if is_own and not self._is_in_domain[index].any():
            self._is_in_domain[index] = True
        else:
            u = self._copy(u)
        self._add(NONNEGATIVE, u[kernel.nonnegative].reshape(1, -1)).is_domain = True
        return u, np.ones(u.shape)

    def program(
        self, cost: Array, constant: float, rows: int
    ) -> tuple[ConeProgram, Entries, Array]:
        """The program, and the way back for duals: a matrix and a constant, which turn the
        program's multipliers into those of the `rows` rows of the model's g."""
        for definition in self.slots.definitions:
            chunk = Chunk(definition, np.zeros((1, definition.height)), NO_ENTRIES)
            self._chunks[ZERO, 1].append(chunk)
        groups = {key: _side_by_side(self._chunks[key]) for key in sorted(self._chunks)}
        objective = _summed(self._costs)
        parts = [*groups.values(), objective]
        matrix, reads = self.slots.resolve(stacked([part.entries for part in parts]).merged())
        offset, last = np.concatenate([part.offset for part in parts], axis=None), reads.height - 1
        whole_cost = matrix.take(np.array([last])).as_map().adjoint(np.ones(1)).copy()
        whole_cost[: len(cost)] += cost
        hinges = groups[HINGE, 1].data if (HINGE, 1) in groups else np.zeros((2, 0))
        assert hinges is not None
        counts = {key: group.offset.size for key, group in groups.items()}
        height = sum(count for (kind, _), count in counts.items() if kind != ARGUMENT)
        back = stacked([_with_height(group) for group in groups.values()])
        domains = [np.broadcast_to(part.is_domain, part.offset.shape) for part in parts]
        program = ConeProgram(
            whole_cost,
            constant + float(offset[last]),
            matrix.take(np.arange(last)),
            offset[:last],
            counts.get((ZERO, 1), 0),
            hinges[0],
            hinges[1],
            counts.get((NONNEGATIVE, 1), 0),
            [_barrier(kind, g) for (kind, _), g in groups.items() if NONNEGATIVE < kind < ARGUMENT],
            self._smooth_terms(reads.keeping(reads.rows == last)),
            reads.take(np.arange(height)),
            np.flatnonzero(np.concatenate(domains, axis=None)),
        )
        return program, back, objective.on_model_rows.adjoint(np.ones(1), rows)

    def _smooth_terms(self, objective: Entries) -> list[SmoothTerm]:
        counts = [centre.shape[1] for _, centre in self._smooth]
        weights = np.bincount(objective.cols, objective.vals, sum(counts)).astype(float)
        parts = zip(self._smooth, np.split(weights, np.cumsum(counts)), strict=False)
        return [SmoothTerm(kernel, c.shape, weight, c) for (kernel, c), weight in parts]


def _with_height(chunk: Chunk) -> Entries:
    entries = chunk.on_model_rows
    return Entries(chunk.offset.size, entries.rows, entries.cols, entries.vals)


def _summed(chunks: list[Chunk]) -> Chunk:
    """Of chunks of one row."""
    entries = stacked([chunk.entries for chunk in chunks])
    back = stacked([chunk.on_model_rows for chunk in chunks])
    rows = [Entries(1, 0 * part.rows, part.cols, part.vals) for part in (entries, back)]
    return Chunk(rows[0], np.array(sum(float(chunk.offset) for chunk in chunks), float), rows[1])


def _side_by_side(chunks: list[Chunk]) -> Chunk:
    """One (d, k) chunk with the columns of all. Its `is_domain` has an entry for each column."""
    if len(chunks) == 1:
        return chunks[0]
    offset = np.concatenate([chunk.offset for chunk in chunks], axis=1)
    widths = [chunk.offset.shape[1] for chunk in chunks]
    places = np.split(np.arange(offset.size).reshape(offset.shape), np.cumsum(widths)[:-1], axis=1)
    place = np.concatenate(places, axis=None)

    def joined(parts: list[Entries]) -> Entries:
        entries = stacked(parts)
        return Entries.unsorted(offset.size, place[entries.rows], entries.cols, entries.vals)

    data = [chunk.data for chunk in chunks if chunk.data is not None]
    return Chunk(
        joined([chunk.entries for chunk in chunks]),
        offset,
        joined([_with_height(chunk) for chunk in chunks]),
        np.concatenate(data, axis=1) if data else None,
        np.repeat([chunk.is_domain for chunk in chunks], widths),  # type: ignore[arg-type]
    )


def _barrier(kind: int, chunk: Chunk) -> Barrier:
    d, k = chunk.offset.shape
    if chunk.data is not None:
        return PowerBarrier(chunk.data[0])
    if kind == EXPONENTIAL:
        return ExponentialBarrier(k)
    return SecondOrderBarrier(d, k) if kind == SECOND_ORDER else SemidefiniteBarrier(isqrt(d), k)
