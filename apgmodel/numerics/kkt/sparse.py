"""The sparse route: LDLᵀ of the KKT matrix as it stands, in a pattern that is ordered once.

A term BᵀWB of H is not multiplied out. Its rows √W·B become unknowns of their own, with −I on the
diagonal, so a dense row causes no fill, and a row whose weight falls to zero keeps its place.
The unknowns are dx, the rows that are kept, the borders of long cones, and then the terms' rows.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from functools import partial

import numpy as np

from ..cones.barrier import Barrier
from ..linalg.congruence import Congruence
from ..linalg.explicit import ExplicitMatrix
from ..linalg.pattern import Method, Pattern
from ..linalg.terms import Term
from ..operators.base import Array, LinearMap, as_slice
from ..operators.blocks import Diagonal, Whole
from .factor import Factor
from .matrix import ConstraintRows, KktMatrix
from .weighted_rows import gather_rows

# The factorization eliminates up to this many bounds faster than NumPy's calls would.
MOST_KEPT_BOUNDS = 2000


class SparseRoute:
    def __init__(self, sample: KktMatrix, assembly_cost: float) -> None:
        self.name: Method = "sparse"
        self.cost, self._assembly_cost = np.inf, assembly_cost
        self._hessian = _HessianEntries(len(sample.diagonal), sample.hessian)
        self._rows = _RowEntries(sample)
        self._pattern = self._new_pattern()
        # The entries of A and H, which are summed into the pattern once for all steps.
        self._constants: Array | None = None

    def price(self, rival: float) -> float:
        """Sets `cost`, with no more care than the comparison with `rival` needs."""
        self.cost = self._assembly_cost + self._pattern.cost(rival - self._assembly_cost)
        return self.cost

    def guarded(self) -> SparseRoute | None:
        is_possible = self.name == "sparse" and self._pattern.ldl is not None
        return self._by("guarded") if is_possible else None

    def stabilized(self) -> SparseRoute | None:
        return self._by("pivoted") if self.name != "pivoted" and self._pattern.can_pivot else None

    def _by(self, method: Method) -> SparseRoute:
        route = copy(self)
        route.name = method
        return route

    def factor(self, matrix: KktMatrix, primal: float, dual: float) -> Factor | None:
        if matrix.hessian is not self._hessian.terms or matrix.rows is not self._rows.source:
            self._load(matrix)
        hessian, rows, n = self._hessian, self._rows, len(matrix.diagonal)
        diagonal = hessian.diagonal + matrix.diagonal + primal
        values, eliminated = rows.values(matrix, diagonal, dual)
        if self._constants is None:
            self._constants = self._pattern.summed(
                np.concatenate([rows.constants, *hessian.values])
            )
        # A regularized matrix breaks down only by rounding, and then the residuals show it.
        is_checked = not (primal > 0 and dual > 0)
        solve = self._pattern.factor(
            np.concatenate([diagonal, *values]), self._constants, self.name, is_checked
        )
        if solve is None:
            return None
        if eliminated or self._pattern.size > n + matrix.rows.height:
            solve = partial(_substitute, solve, self._pattern.size, n, rows, eliminated)
        return Factor(matrix, solve, rows.is_eliminated)

    def _load(self, matrix: KktMatrix) -> None:
        """Takes the values of new terms or rows, and orders again only if their pattern is new."""
        before, self._constants = self._rows.places + self._hessian.places, None
        if matrix.hessian is not self._hessian.terms:
            self._hessian = _HessianEntries(len(matrix.diagonal), matrix.hessian)
        if matrix.rows is not self._rows.source:
            refilled = self._rows.refilled(matrix.rows)
            self._rows = refilled or _RowEntries(matrix)
        after = self._rows.places + self._hessian.places
        order = len(self._rows.signs) + len(self._hessian.signs)
        if order != self._pattern.size or not _are_equal(before, after):
            self._pattern = self._new_pattern()

    def _new_pattern(self) -> Pattern:
        hessian, rows = self._hessian, self._rows
        own, signs = np.arange(len(hessian.diagonal)), np.append(rows.signs, hessian.signs)
        first, second = hessian.positions(len(rows.signs))
        # A term with a negative weight leaves the matrix short of quasi-definite. Wrong pivots are
        # replaced by numbers of a fixed size, which suits only the scaled matrices that have rows.
        has_signs = rows.source.height and (hessian.signs < 0).all()
        return Pattern(
            len(signs),
            np.concatenate([own, *rows.places[::2], *first]),
            np.concatenate([own, *rows.places[1::2], *second]),
            signs if has_signs else None,
        )


class _HessianEntries:
    """H as a diagonal, the upper triangles of its quadratic forms, and weighted rows."""

    def __init__(self, size: int, terms: Sequence[Term]) -> None:
        self.terms = terms
        self.diagonal, self._groups = gather_rows(np.zeros(size), terms)
        # The rows and the columns of each piece, in turn.
        self.places: list[Array] = []
        self.values: list[Array] = []
        for term in terms:
            if isinstance(form := term.weight, Whole):
                upper = ExplicitMatrix.of(term.map).upper_congruent(form.matrix)
                self.places += upper.rows, upper.cols
                self.values.append(form.weight * upper.vals)
        self._forms = len(self.values)
        for group in self._groups:
            rows, cols, vals = group.explicit.triplets
            self.places += cols, rows
            self.values.append(vals * np.sqrt(np.abs(group.weights))[rows])
        weights = np.concatenate([[], *(group.weights for group in self._groups)])
        self.signs = np.where(weights < 0, 1.0, -1.0)
        self.values.append(self.signs)

    def positions(self, start: int) -> tuple[list[Array], list[Array]]:
        """The places of `values`, if the weighted rows are numbered from `start`."""
        first, second = self.places[::2], self.places[1::2]
        own = start + np.arange(len(self.signs))
        for number, group in enumerate(self._groups, self._forms):
            second[number], start = second[number] + start, start + len(group.weights)
        return [*first, own], [*second, own]


class _RowEntries:
    """A and V. Matrix cones, and bounds where that pays, are eliminated: they add AᵀV⁻¹A to H."""

    def __init__(self, matrix: KktMatrix) -> None:
        self.source = rows = matrix.rows
        n, is_bound = len(matrix.diagonal), matrix.is_bound()
        bounds, is_kept = np.flatnonzero(is_bound), np.ones(rows.height, bool)
        self._bounds: tuple[LinearMap, Array | slice, Array | slice] | None = None
        if len(bounds) > MOST_KEPT_BOUNDS:
            is_kept[bounds] = False
            selection = rows.matrix.sparse.take(bounds).as_map(n)
            self._bounds = selection, as_slice(bounds), as_slice(n + bounds)
        self.is_eliminated = [not barrier.has_sparse_scaling for barrier in rows.barriers]
        self._matrix_cones: list[tuple[Barrier, LinearMap, slice]] = []
        for barrier, span in rows.cones:
            if not barrier.has_sparse_scaling:
                is_kept[span], stacked = False, slice(n + span.start, n + span.stop)
                self._matrix_cones.append((barrier, rows.part(span).as_map(), stacked))
        kept = np.flatnonzero(is_kept)
        self.kept, self.end = as_slice(n + kept), n + len(kept)
        self._kept_linear = as_slice(kept[kept < rows.linear])
        self._linear = slice(np.count_nonzero(is_kept[: rows.linear]))
        # A bound needs no regularization, as its elimination only makes a pivot larger.
        self._regularized = -1.0 * ~is_bound[kept]
        self._set_places(matrix, is_kept)

    def _set_places(self, matrix: KktMatrix, is_kept: Array) -> None:
        n, entries, slopes = len(matrix.diagonal), self.source.matrix.entries(), matrix.slopes
        entries = entries if is_kept.all() else entries.keeping(is_kept[entries.rows])
        place, own = n + np.cumsum(is_kept) - 1, np.arange(n, self.end)
        self.constants = entries.vals
        self.places = [own, own, slopes.cols, place[slopes.rows]]
        self.signs = np.repeat([1.0, -1.0], [n, len(own)])
        for barrier, span in self.source.cones:
            if barrier.has_sparse_scaling:
                first, second, borders = barrier.scaling_pattern()
                nodes = np.append(place[span], len(self.signs) + np.arange(len(borders)))
                self.places += nodes[first], nodes[second]
                self.signs = np.append(self.signs, borders)
        self._upper = []
        for barrier, operator, _ in self._matrix_cones:
            for columns, _ in _gram_blocks(Term(operator, barrier.weight(), barrier.shape)):
                first, second = np.broadcast_arrays(columns[:, :, None], columns[:, None])
                self._upper.append(upper := np.flatnonzero(first <= second))
                self.places += first.ravel()[upper], second.ravel()[upper]
        self.places += entries.cols, place[entries.rows]

    def refilled(self, rows: ConstraintRows) -> _RowEntries | None:
        """A copy with these rows' values. None if their pattern is new or a row is eliminated."""
        old, new = self.source.matrix, rows.matrix
        if self._bounds or self._matrix_cones or old.dense or new.dense:
            return None
        if not _are_equal([old.sparse.rows, old.sparse.cols], [new.sparse.rows, new.sparse.cols]):
            return None
        refilled = copy(self)
        refilled.source, refilled.constants = rows, new.sparse.vals
        return refilled

    def values(
        self, matrix: KktMatrix, diagonal: Array, dual: float
    ) -> tuple[list[Array], list[tuple[Term, Array | slice]]]:
        """The values at `places` up to the constants, and the eliminated terms.

        Each term comes with its place in a stacked vector. The bounds' term is added to `diagonal`.
        """
        pivots = dual * self._regularized
        pivots[self._linear] -= matrix.scaling[self._kept_linear]
        values = [pivots, matrix.slopes.vals]
        for barrier in self.source.barriers:
            if barrier.has_sparse_scaling:
                values.append(barrier.scaling_entries())
        eliminated: list[tuple[Term, Array | slice]] = []
        upper = iter(self._upper)
        for barrier, operator, span in self._matrix_cones:
            eliminated.append((term := Term(operator, barrier.weight(), barrier.shape), span))
            values += [blocks.ravel()[next(upper)] for _, blocks in _gram_blocks(term)]
        if self._bounds is not None:
            selection, rows, stacked = self._bounds
            weights = 1 / matrix.scaling[rows]
            diagonal += selection.column_squares(weights)
            eliminated.append(
                (Term(selection, Diagonal(weights[None]), (1, len(weights))), stacked)
            )
        return values, eliminated


def _substitute(
    solve: Callable[[Array], Array],
    order: int,
    n: int,
    rows: _RowEntries,
    eliminated: list[tuple[Term, Array | slice]],
    side: Array,
) -> Array:
    """Solves for a stacked right side, where the factored matrix has other unknowns."""
    padded, z = np.zeros(order), np.empty(len(side))
    padded[:n], padded[n : rows.end] = side[:n], side[rows.kept]
    for term, place in eliminated:
        padded[:n] += term.map.adjoint(term.weigh(side[place]))
    solution = solve(padded)
    z[:n], z[rows.kept] = solution[:n], solution[n : rows.end]
    for term, place in eliminated:
        z[place] = term.weigh(term.map.apply(solution[:n]) - side[place])
    return z


def _are_equal(first: list[Array], second: list[Array]) -> bool:
    pairs = zip(first, second, strict=False)
    return len(first) == len(second) and all(a is b or np.array_equal(a, b) for a, b in pairs)


def _gram_blocks(term: Term) -> list[tuple[Array, Array]]:
    assert isinstance(term.weight, Congruence)
    return list(term.weight.gram_blocks(ExplicitMatrix.of(term.map)))
