"""Lifts a flat model to a `StackedForm`, by its kernels' graph forms.

The rules are those of `numerics.graph_rows`, as in `model.lifting`. That package cannot serve here,
because it starts from the split, which divides by coefficients and merges bounds. Here every number
of the form stays affine in the inputs, so that one sparse product gives those of all instances.
"""

from __future__ import annotations

from collections import defaultdict
from math import prod
from typing import Any, NamedTuple

import numpy as np

from .._support import lazy_sparse as sp
from ..numerics.graph_rows import HINGE, SMOOTH, GraphRows
from ..numerics.kernels.affine import GraphAffine, NoGraphForm
from ..numerics.kernels.base import Kernel
from ..numerics.kernels.graph import quadratic_over_linear
from ..numerics.kernels.squares import SquaredLength
from ..numerics.operators.base import Array, consecutive_slices
from ..numerics.stacked_form import Section, StackedForm, append_section, kind_of_term
from .flat import Coefficients, FlatModel, Group, NotStackable


class Lifted(NamedTuple):
    form: StackedForm
    # Sparse matrices: from the inputs to the form's numbers, and from the multipliers of its rows
    # to those of the flat model's.
    to_numbers: Any
    to_flat_rows: Any


class _Chunk(NamedTuple):
    rows: GraphAffine
    # For each column: the slot whose cost weighs it, and a hinge's slopes or a power cone's α.
    slots: Array
    data: Array


class _Lifting(GraphRows):
    """Implements `Graph`. An unknown is a variable, or with index −1 − i the flat row i."""

    def __init__(self, flat: FlatModel) -> None:
        self.flat, self.size = flat, flat.size
        self.chunks: dict[tuple[int, int, Kernel | None], list[_Chunk]] = defaultdict(list)
        # The atoms' slots, each with its value in the variables.
        self.values: list[tuple[Array, GraphAffine]] = []
        # The slots of the current terms, if only the objective reads them.
        self._weighted: Array | None = None

    def add_model(self) -> None:
        flat, cells = self.flat, self.flat.coefficients
        reads = cells.where((cells.cols >= flat.size) & (cells.cols < flat.shape[1] - 1))
        readers = np.bincount(reads.cols[reads.rows > 0], minlength=flat.shape[1])
        # Some slots occur once, as the only atom of an inequality and with a fixed factor.
        is_sole = np.bincount(reads.cols, minlength=flat.shape[1])[reads.cols] == 1
        is_sole &= np.bincount(reads.rows, minlength=flat.shape[0])[reads.rows] == 1
        sole = reads.where(is_sole & (reads.sources == 0) & np.isin(reads.rows, flat.inequalities))
        row_of, factor_of = np.zeros(flat.shape[1], int), np.zeros(flat.shape[1])
        row_of[sole.cols], factor_of[sole.cols] = sole.rows, sole.vals
        is_written = np.zeros(flat.shape[0], bool)
        for kernel, rows, slots in flat.atoms:
            assert slots is not None
            pieces, is_read = kernel.pieces(len(rows)), readers[slots] > 0
            is_bound = (factor_of[slots] > 0) & (pieces is not None)
            if is_bound.any():
                bounded = slots[is_bound]
                self._bound_pieces(pieces, rows[:, is_bound], row_of[bounded], factor_of[bounded])
                is_written[row_of[bounded]] = True
            if type(kernel).merged is not Kernel.merged:
                # Its columns may each have data of their own, so they stay together.
                is_read[:] = is_read.any()
            for mask, is_weighted in ((is_read & ~is_bound, False), (~is_read, True)):
                if mask.any():
                    self._add_atoms(Group(kernel, rows[:, mask], slots[mask]), is_weighted)
        self._weighted = None
        self.zero(_flat_rows(flat.equalities))
        self.nonnegative(-_flat_rows(flat.inequalities[~is_written[flat.inequalities]]))
        for cone in flat.cones:
            cone.kernel.graph(_flat_rows(cone.rows), self)

    def _bound_pieces(self, pieces: Any, rows: Array, inequalities: Array, factors: Array) -> None:
        """A bound on a maximum is a bound on each piece. `abs(x) <= 1` thus stays exact."""
        pieces = sp.csr_array(pieces)
        counts = np.diff(pieces.indptr)
        rank = np.arange(pieces.nnz) - pieces.indptr[:-1].repeat(counts)
        index, vals = np.zeros((2, counts.max(), len(counts)))
        places = rank, np.arange(len(counts)).repeat(counts)
        index[places], vals[places] = pieces.indices, pieces.data
        values = (_flat_rows(rows[index.astype(int)]) * vals[:, :, None]).sum()
        self.nonnegative(-(values * factors + _flat_rows(inequalities)))

    def _add_atoms(self, group: Group, is_weighted: bool) -> None:
        assert group.slots is not None
        self._weighted = group.slots if is_weighted else None
        values = self.term(group.kernel, _flat_rows(group.rows))
        if (values.index < 0).any():
            values, exact = self.variables(len(group.slots)), values
            self.nonnegative(values - exact)
        self.values.append((group.slots, values))

    def _add(self, kind: int, rows: GraphAffine, details: Any = 0.0, kernel: Any = None) -> None:
        if rows.constant.size:
            k, slots = rows.shape[1], np.zeros(1, int) if self._weighted is None else self._weighted
            data = np.broadcast_to(details, (2, k))
            self.chunks[kind, len(rows), kernel].append(_Chunk(rows, np.resize(slots, k), data))

    def variables(self, *shape: int) -> GraphAffine:
        self.size += prod(shape)
        return GraphAffine.unknowns(np.arange(self.size - prod(shape), self.size).reshape(shape))

    def unit(self, u: GraphAffine) -> Array:
        return np.ones(u.shape[1])

    def hinges(self, u: GraphAffine, left: float, right: float) -> GraphAffine:
        if self._weighted is None:
            return super().hinges(u, left, right)
        self._add(HINGE, u.reshape(1, -1), [[left], [right]])
        return GraphAffine.of(np.zeros(u.shape[1]))

    def squares(self, u: GraphAffine) -> GraphAffine:
        if self._weighted is None:
            return quadratic_over_linear(self, u, 1.0)
        self._add(SMOOTH, u.reshape(1, -1), kernel=SquaredLength())
        return GraphAffine.of(np.zeros(u.shape[1]))

    def term(self, kernel: Kernel, u: GraphAffine) -> GraphAffine:
        # The graph form of a quadratic is squares of rows, whose Hessian is diagonal.
        kind = None if kernel.quadratic else kind_of_term(kernel, len(u))
        if self._weighted is not None and kind is not None:
            self._add(kind, u, kernel=kernel)
            return GraphAffine.of(np.zeros(u.shape[1]))
        return GraphAffine.of(kernel.graph(u, self)).broadcast(u.shape[1:])


def _flat_rows(rows: Array) -> GraphAffine:
    return GraphAffine.unknowns(-1 - rows)


def _triplets(rows: GraphAffine, numbers: Array, constant_column: int) -> Array:
    """The row, column and value of each term and constant. `numbers` are those of the rows."""
    index = np.concatenate([rows.index, np.full((1, *rows.shape), constant_column)])
    vals = np.concatenate([rows.coefficients, rows.constant[None]])
    return np.array([np.broadcast_to(numbers, index.shape), index, vals])[:, vals != 0]


def _sparse(triplets: Array, shape: tuple[int, int]) -> Any:
    return sp.csr_array((triplets[2], tuple(triplets[:2].astype(int))), shape)


def lift(flat: FlatModel, inputs: int) -> Lifted:
    """`inputs` counts the entries of the inputs, with the constant 1."""
    lifting = _Lifting(flat)
    try:
        lifting.add_model()
    except NoGraphForm:
        raise NotStackable from None
    n, sections, weighted_slots, height = lifting.size, list[Section](), list[Array](), 0
    own, hinge_slots, hinge_slopes = [np.zeros((3, 0))], np.zeros(0, int), np.zeros((2, 0))
    for (kind, d, kernel), chunks in sorted(lifting.chunks.items(), key=lambda item: item[0][0]):
        slots, data = (np.concatenate([c[field] for c in chunks], axis=-1) for field in (1, 2))
        span = append_section(sections, kind, (d, len(slots)), kernel, data[0]).span
        numbers, height = np.arange(span.start, span.stop).reshape(d, -1), span.stop
        for chunk, span in zip(
            chunks, consecutive_slices(len(c.slots) for c in chunks), strict=True
        ):
            own.append(_triplets(chunk.rows, numbers[:, span], n))
        weighted_slots += [slots] if kernel is not None else []
        if kind == HINGE:
            hinge_slots, hinge_slopes = slots, data
    # The objective is one more row, below the others.
    triplets = np.concatenate([*own, [[height], [-1], [1.0]]], axis=1)
    of_flat, direct = triplets[:, triplets[1] < 0], triplets[:, triplets[1] >= 0]
    from_flat = _sparse(np.array([-1 - of_flat[1], *of_flat[::2]]), (flat.shape[0], height + 1))
    kept = np.append(np.arange(flat.size), flat.shape[1] - 1)
    columns = [np.array([kept, np.append(kept[:-1], n), np.ones(len(kept))])]
    columns += [_triplets(values, slots, n) for slots, values in lifting.values]
    to_variables = _sparse(np.concatenate(columns, axis=1), (flat.shape[1], n + 1))
    lifted = flat.coefficients.mapped("rows", from_flat).mapped("cols", to_variables)
    direct_rows, direct_cols = direct[:2].astype(int)
    added = (direct_rows, direct_cols, 0 * direct_rows, direct[2])
    cells = Coefficients(*map(np.concatenate, zip(lifted, added, strict=True)))

    def by_inputs(part: Coefficients, places: Array, count: int) -> Any:
        return sp.csr_array((part.vals, (places, part.sources)), (count, inputs))

    body, objective = cells.where(cells.rows < height), cells.where(cells.rows == height)
    matrix, offset = body.where(body.cols < n), body.where(body.cols == n)
    keys, places = np.unique(matrix.rows * n + matrix.cols, return_inverse=True)
    flat_objective = flat.coefficients.where(flat.coefficients.rows == 0)
    slot_costs = by_inputs(flat_objective, flat_objective.cols, flat.shape[1])
    costs = by_inputs(objective, objective.cols, n + 1)
    parts = [
        by_inputs(matrix, places, len(keys)),
        by_inputs(offset, offset.rows, height),
        costs[:n],
        costs[n:],
        *(slot_costs[hinge_slots].multiply(slopes[:, None]) for slopes in hinge_slopes),
        slot_costs[np.concatenate([np.zeros(0, int), *weighted_slots])],
    ]
    numbers = sp.vstack(parts, format="csr")
    numbers.eliminate_zeros()
    rows, cols = np.divmod(keys, max(n, 1))
    form = StackedForm((height, n), rows, cols, sections)
    return Lifted(form, numbers, from_flat[:, :height])
