"""The values of a KKT system, whose unknowns dx and dy are stacked in one vector.

    [ D + H   Aᵀ ] [ dx ]
    [   A    −V  ] [ dy ]

D is diagonal, and H is a sum of terms BᵀWB. V has a number for each linear row, which is zero for
an equality, and a barrier's scaling for each cone. Without rows this is a Newton matrix D + H.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..cones.barrier import Barrier
from ..linalg.terms import Term
from ..operators.base import Array, LinearMap, consecutive_slices
from ..operators.entries import NO_ENTRIES, Entries, MixedMatrix


@dataclass(eq=False)
class ConstraintRows:
    """The rows of A: linear ones, and then each barrier's.

    What is derived from the rows is kept with this object, so new values need a new object.
    """

    matrix: MixedMatrix
    linear: int
    barriers: Sequence[Barrier] = ()

    def __post_init__(self) -> None:
        self.height = self.matrix.sparse.height
        lengths = [self.linear, *(b.shape[0] * b.shape[1] for b in self.barriers)]
        self.cones = list(zip(self.barriers, consecutive_slices(lengths)[1:], strict=True))

    @cached_property
    def map(self) -> LinearMap:
        return self.matrix.as_map()

    def part(self, span: slice) -> MixedMatrix:
        return self.matrix.take(np.arange(span.start, span.stop))

    def leading(self, count: int) -> ConstraintRows:
        """The first linear rows alone."""
        return ConstraintRows(self.part(slice(0, count)), count)


NO_ROWS = ConstraintRows(MixedMatrix(0, NO_ENTRIES, NO_ENTRIES, None), 0)


@dataclass(slots=True)
class KktMatrix:
    """The cones' part of V is read from the barriers, which must have been scaled."""

    diagonal: Array
    hessian: Sequence[Term] = ()
    rows: ConstraintRows = NO_ROWS
    # V of the linear rows.
    scaling: Array = field(default_factory=lambda: np.zeros(0))
    # The part of A that changes from step to step, in a fixed pattern among the linear rows.
    slopes: Entries = field(default_factory=lambda: NO_ENTRIES)

    def structure(self) -> Hashable:
        """Matrices of one structure are factored by the same route."""
        rows = self.rows
        terms = [(term.shape, type(term.weight), term.is_diagonal) for term in self.hessian]
        cones = [(type(barrier), barrier.shape) for barrier in rows.barriers]
        return len(self.diagonal), rows.linear, len(self.slopes), *terms, *cones

    def is_bound(self) -> Array:
        """A mask of the rows with one entry and V > 0, whose elimination only adds to D."""
        rows = self.rows
        mask = rows.matrix.has_one_entry()
        mask[: rows.linear] &= self.scaling > 0
        mask[rows.linear :] = mask[self.slopes.rows] = False
        return mask

    def product(self, z: Array, eliminated: Sequence[bool] = ()) -> Array:
        """The matrix times z, with V left out for the barriers that `eliminated` marks."""
        n, rows = len(self.diagonal), self.rows
        dx, dy = z[:n], z[n:]
        top = self.diagonal * dx
        for term in self.hessian:
            top += term.apply(dx)
        if not rows.height:
            return top
        result = np.concatenate([top + rows.map.adjoint(dy), rows.map.apply(dx)])
        bottom = result[n:]
        bottom[: rows.linear] -= self.scaling * dy[: rows.linear]
        if len(self.slopes.rows):
            result[:n] += self.slopes.adjoint(dy, n)
            bottom += self.slopes.apply(dx)
        for (barrier, span), is_eliminated in zip(rows.cones, eliminated, strict=True):
            if not is_eliminated:
                bottom[span] -= barrier.apply_scaling(dy[span].reshape(barrier.shape)).ravel()
        return result

    def product_and_curvature(self, x: Array) -> tuple[Array, float]:
        """(D + H)x, and xᵀ(D + H)x summed by terms, which keeps its digits if the terms cancel."""
        product = self.diagonal * x
        curvature = float(x @ product)
        for term in self.hessian:
            image = term.map.apply(x)
            weighted = term.weigh(image)
            curvature += float(image @ weighted)
            product += term.map.adjoint(weighted)
        return product, curvature
