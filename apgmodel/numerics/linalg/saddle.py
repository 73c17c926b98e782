"""The linear system of an interior-point step, and the choice of a way to factor it.

    (τ + H)·dx + Aᵀ·dy = b
    A·dx − (V + δ)·dy = target

V is a positive number for each linear row, or zero for an equality, and a barrier's scaling for
each cone. τ and δ regularize.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..cones.barrier import Barrier
from ..operators.algebra import add
from ..operators.base import Array, LinearMap, consecutive_slices
from ..operators.blocks import Diagonal
from ..operators.entries import Entries, MixedMatrix
from . import costs
from .congruence import Congruence
from .ldl.costs import dense_cost
from .orthogonal import is_affordable
from .sparse import Augmented, Pattern
from .system import NewtonSystem
from .terms import Term, summed_forms

# Below this cost the calls of a dense route outweigh anything that it could save.
CHEAP_SPARSE = 3e6
# The work of listing, sorting and gathering one entry of the sparse matrix, for each step.
ENTRY_COST = 60.0
# The sparse route is planned only if it might be this many times cheaper, as planning costs too.
WORTH_PLANNING = 1.5


@dataclass(slots=True)
class SaddleRows:
    """The rows of A: linear ones, of which the equalities come first, and then each barrier's."""

    matrix: MixedMatrix
    equalities: int
    linear: int
    barriers: Sequence[Barrier]

    def cone_spans(self) -> list[slice]:
        return consecutive_slices([self.linear, *(d * k for d, k in self.shapes())])[1:]

    def shapes(self) -> list[tuple[int, int]]:
        return [barrier.shape for barrier in self.barriers]


@dataclass(slots=True)
class SaddleValues:
    """What changes from step to step, besides the barriers' scalings. The patterns do not."""

    hessian: list[Term]
    # What the linear rows that are curved add to A.
    slopes: Entries
    # V of the linear rows.
    scaling: Array
    tau: float
    delta: float


class Saddle(Protocol):
    cost: float
    # For each barrier, whether its dy is computed as V⁻¹(A·dx − target), with no δ.
    eliminates: list[bool]
    # Whether it stays stable however small τ is.
    is_cholesky: bool

    def stabilized(self) -> Saddle | None:
        """The same system by a slower route that loses fewer digits, if there is one."""

    def factor(self, values: SaddleValues) -> bool: ...

    def solve(self, b: Array, target: Array) -> tuple[Array, Array]: ...


def cheapest_saddle(rows: SaddleRows, sample: SaddleValues, known: Pattern | None) -> Saddle:
    """The barriers must have been scaled. `known` is used again if it fits, with its ordering."""
    entries, least = rows.matrix.entry_count() + len(sample.slopes), 0.0
    for barrier, span in zip(rows.barriers, rows.cone_spans(), strict=True):
        if not barrier.has_sparse_scaling:
            block = rows.matrix.take(np.arange(span.start, span.stop))
            columns = min(block.width, block.entry_count() / barrier.shape[1])
            entries += barrier.shape[1] * columns**2
            weight = barrier.weight()
            assert isinstance(weight, Congruence)
            # Either route forms these blocks, and none factors them faster than a dense one.
            least += weight.gram_cost(block.width, block.entry_count())
            least += barrier.shape[1] * dense_cost(int(columns))
    least += ENTRY_COST * entries
    if sample.hessian:
        least += costs.sparse_overhead(0, sample.hessian)
    sparse = None
    if least < CHEAP_SPARSE:
        sparse = SparseSaddle(rows, sample, known, least, CHEAP_SPARSE)
        if sparse.cost < CHEAP_SPARSE:
            return sparse
    dense = DenseSaddle(rows, sample)
    if sparse is not None:
        sparse.cost = least + sparse.pattern.cost(dense.cost)
    elif WORTH_PLANNING * least < dense.cost and 5 * entries < costs.MOST_STORED:
        sparse = SparseSaddle(rows, sample, known, least, dense.cost)
    return sparse if sparse is not None and sparse.cost < dense.cost else dense


def _bound_rows(rows: SaddleRows, slopes: Entries) -> Array:
    """A mask of the linear rows with one entry, which only add to the diagonal."""
    is_bound = rows.matrix.has_one_entry()
    is_bound[: rows.equalities] = is_bound[rows.linear :] = is_bound[slopes.rows] = False
    return is_bound


def _as_slice(index: Array) -> Array | slice:
    """Of a rising index. A slice is several times as quick."""
    is_run = len(index) and index[-1] - index[0] == len(index) - 1
    return slice(int(index[0]), int(index[-1]) + 1) if is_run else index


class SparseSaddle:
    """Factors the system as it stands, but for bounds and matrix cones, which go into H."""

    is_cholesky = False

    def __init__(
        self,
        rows: SaddleRows,
        sample: SaddleValues,
        known: Pattern | None,
        overhead: float,
        rival: float,
    ) -> None:
        self._size, self._explicit = rows.matrix.width, NewtonSystem(0).explicit
        self._given, self._is_pivoting = (rows, sample), False
        self.eliminates = [not barrier.has_sparse_scaling for barrier in rows.barriers]
        is_bound = _bound_rows(rows, sample.slopes)
        bound_rows, is_kept = np.flatnonzero(is_bound), ~is_bound
        self._bound_rows, self._bounds = _as_slice(bound_rows), rows.matrix.sparse.take(bound_rows)
        self._bound_map = self._bounds.as_map(self._size)
        self._cones, self._matrix_cones = [], []
        for barrier, span in zip(rows.barriers, rows.cone_spans(), strict=True):
            if barrier.has_sparse_scaling:
                self._cones.append((barrier, span))
            else:
                is_kept[span] = False
                operator = rows.matrix.take(np.arange(span.start, span.stop)).as_map()
                self._matrix_cones.append((barrier, span, operator))
        self._kept = np.flatnonzero(is_kept)
        self._kept_linear = self._kept[self._kept < rows.linear]
        self._kept_rows = _as_slice(self._kept)
        self._hessian: tuple[list[Term] | None, Array] = None, np.zeros(0)
        places = self._places(rows.matrix.entries(), is_kept, sample)
        is_known = known is not None and known.fits(*places[:3])
        self.pattern = known if known is not None and is_known else Pattern(*places)
        self.cost = overhead + self.pattern.cost(rival - overhead)

    def _places(
        self, entries: Entries, is_kept: Array, sample: SaddleValues
    ) -> tuple[int, Array, Array, Array | None]:
        """The order, then the entries' rows and columns as `factor` lists them, then the signs."""
        hessian = Augmented(np.zeros(self._size), sample.hessian, self._explicit)
        self._span = slice(hessian.size, hessian.size + len(self._kept))
        place, entries = (
            hessian.size + np.cumsum(is_kept) - 1,
            entries.keeping(is_kept[entries.rows]),
        )
        self._constants, own = entries.vals, np.arange(self._size)
        diagonal = np.concatenate([own, place[self._kept]])
        pairs = [
            (diagonal, diagonal),
            hessian.positions(),
            (entries.cols, place[entries.rows]),
            (sample.slopes.cols, place[sample.slopes.rows]),
        ]
        size, signs = self._span.stop, [hessian.signs, np.full(len(self._kept), -1.0)]
        for barrier, span in self._cones:
            first, second, extra = barrier.scaling_pattern()
            nodes = np.concatenate([place[span], size + np.arange(len(extra))])
            pairs.append((nodes[first], nodes[second]))
            size += len(extra)
            signs.append(extra)
        self._upper = []
        for barrier, _, operator in self._matrix_cones:
            for columns, _ in self._gram_blocks(barrier, operator):
                first, second = np.broadcast_arrays(columns[:, :, None], columns[:, None])
                self._upper.append(upper := np.flatnonzero(first <= second))
                pairs.append((first.ravel()[upper], second.ravel()[upper]))
        # A Hessian with a negative term of low rank leaves the matrix short of quasi-definite.
        is_quasi_definite = (hessian.signs[self._size :] < 0).all()
        rows, cols = (np.concatenate(part) for part in zip(*pairs, strict=True))
        return size, rows, cols, np.concatenate(signs) if is_quasi_definite else None

    def _gram_blocks(self, barrier: Barrier, operator: LinearMap) -> list[tuple[Array, Array]]:
        weight = barrier.weight()
        assert isinstance(weight, Congruence)
        return list(weight.gram_blocks(self._explicit(operator)))

    def stabilized(self) -> Saddle | None:
        if self._matrix_cones:
            # Their digits are lost before the factorization.
            return DenseSaddle(*self._given).stabilized()
        if self._is_pivoting or not self.pattern.can_pivot:
            return None
        pivoting = copy(self)
        pivoting._is_pivoting = True
        return pivoting

    def factor(self, values: SaddleValues) -> bool:
        bounds, n = self._bounds, self._size
        self._bound_weights = 1 / values.scaling[self._bound_rows]
        diagonal = np.full(n + len(self._kept), -values.delta)
        diagonal[:n] = values.tau + np.bincount(
            bounds.cols, bounds.vals**2 * self._bound_weights, n
        )
        diagonal[n : n + len(self._kept_linear)] -= values.scaling[self._kept_linear]
        if self._hessian[0] is not values.hessian:
            matrix = Augmented(np.zeros(n), values.hessian, self._explicit)
            self._hessian = values.hessian, matrix.values
        parts = [diagonal, self._hessian[1], self._constants, values.slopes.vals]
        parts += [barrier.scaling_entries() for barrier, _ in self._cones]
        self._matrix_terms, upper = [], iter(self._upper)
        for barrier, span, operator in self._matrix_cones:
            self._matrix_terms.append((Term(operator, barrier.weight(), barrier.shape), span))
            for _, blocks in self._gram_blocks(barrier, operator):
                parts.append(blocks.ravel()[next(upper)])
        return self.pattern.factor(np.concatenate(parts), self._is_pivoting)

    def solve(self, b: Array, target: Array) -> tuple[Array, Array]:
        bounds, weights, n = self._bound_map, self._bound_weights, self._size
        side, dy = np.zeros(self.pattern.size), np.empty(len(target))
        ends = target[self._bound_rows]
        side[:n] = b + bounds.adjoint(weights * ends) if len(ends) else b
        side[self._span] = target[self._kept_rows]
        for term, span in self._matrix_terms:
            side[:n] += term.map.adjoint(term.weigh(target[span]))
        solution = self.pattern.solve(side)
        dx, dy[self._kept_rows] = solution[:n], solution[self._span]
        if len(ends):
            dy[self._bound_rows] = weights * (bounds.apply(dx) - ends)
        for term, span in self._matrix_terms:
            dy[span] = term.weigh(term.map.apply(dx) - target[span])
        return dx, dy


class DenseSaddle:
    """Writes each group of rows as a term AᵀV⁻¹A, and factors the sum by a dense route."""

    def __init__(self, rows: SaddleRows, sample: SaddleValues) -> None:
        matrix, self._barriers = rows.matrix, rows.barriers
        self._system, self._height = NewtonSystem(matrix.width), matrix.sparse.height
        self.eliminates = [True] * len(rows.barriers)
        # Rows of like density share a term: sparse 0, dense 1, bounds 2, curved 3.
        kinds = np.where(_bound_rows(rows, sample.slopes), 2, ~matrix.is_sparse_row())
        kinds[sample.slopes.rows] = 3
        groups = [np.flatnonzero(kinds[: rows.linear] == kind) for kind in range(4)]
        self._groups = [group for group in groups if len(group)]
        self._curved, self._linear_groups = groups[3], len(self._groups)
        self._groups += [np.arange(span.start, span.stop) for span in rows.cone_spans()]
        self._maps = [matrix.take(group).as_map() for group in self._groups]
        self._plan = self._system.dense_plan(self._terms(sample))
        self.cost = self._plan.direct_cost + 100 * costs.CALL * (1 + len(self._groups))
        self.is_cholesky = self._plan.route == "primal"
        self._hessian_rows = sum(term.map.shape[0] for term in sample.hessian)

    def _terms(self, values: SaddleValues) -> list[Term]:
        terms, count = [], self._linear_groups
        for group, operator in zip(self._groups[:count], self._maps, strict=False):
            if group is self._curved:
                operator = add(operator, values.slopes.take(group).as_map(operator.shape[1]))
            weights = 1 / (values.scaling[group] + values.delta)
            terms.append(Term(operator, Diagonal(weights[None]), (1, len(group))))
        pairs = zip(self._maps[count:], self._barriers, strict=True)
        terms += [Term(operator, barrier.weight(), barrier.shape) for operator, barrier in pairs]
        return terms + summed_forms(values.hessian)

    def stabilized(self) -> Saddle | None:
        rows = sum(operator.shape[0] for operator in self._maps) + self._hessian_rows
        if self._plan.route == "orthogonal" or not is_affordable(rows, self._system.size):
            return None
        orthogonal = copy(self)
        orthogonal._plan, orthogonal.is_cholesky = replace(self._plan, route="orthogonal"), True
        return orthogonal

    def factor(self, values: SaddleValues) -> bool:
        diagonal = np.full(self._system.size, values.tau)
        self._factor = self._system.factor(diagonal, self._terms(values), self._plan, True)
        return True

    def solve(self, b: Array, target: Array) -> tuple[Array, Array]:
        targets: list[Array | None] = [target[group] for group in self._groups]
        targets += [None] * (len(self._factor.terms) - len(targets))
        (dx, parts), dy = self._factor.solve_split(b, targets), np.empty(self._height)
        for group, part in zip(self._groups, parts, strict=True):
            dy[group] = part
        return dx, dy
