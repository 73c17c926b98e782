"""A factored KKT matrix, and the iterations that remove the factorization's error."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..operators.base import Array
from .krylov import CgIterate, GcrLimits, Refined, conjugate_gradients, conjugate_residuals
from .matrix import KktMatrix

REFINEMENT = GcrLimits(iterations=8, stalls=2, stalled=0.7)


@dataclass(slots=True)
class Factor:
    """The factor is valid until its system is factored again, or its barriers are scaled again."""

    # Without the regularization.
    matrix: KktMatrix
    # One substitution, for a stacked right side. It solves the regularized system.
    solve: Callable[[Array], Array]
    # For each barrier, whether its dy is computed as V⁻¹(A·dx − its right side).
    eliminated: Sequence[bool] = ()
    # False if `solve` only divides by the diagonal, and so `solve_definite` needs more products.
    is_direct: bool = True
    most_products: int = 10

    def product(self, z: Array) -> Array:
        """The rows of an eliminated barrier hold A·dx alone."""
        return self.matrix.product(z, self.eliminated)

    def refine(
        self,
        side: Array,
        z: Array,
        tolerance: float,
        weights: tuple[float, float] = (1.0, 1.0),
    ) -> Refined:
        """Improves z until the residual, with these weights on its two blocks, is short enough."""
        n, cones = len(self.matrix.diagonal), self.matrix.rows.cones
        counted = units = np.full(len(side), weights[1])
        units[:n] = weights[0]
        if any(self.eliminated):
            # The rows of an eliminated barrier hold by construction.
            counted = units.copy()
            for (_, span), is_eliminated in zip(cones, self.eliminated, strict=True):
                counted[n:][span] *= not is_eliminated
        return conjugate_residuals(
            lambda correction: counted * self.product(correction),
            lambda residual: self.solve(residual / units),
            z,
            counted * (side - self.product(z)),
            tolerance,
            REFINEMENT,
        )

    def solve_definite(
        self, b: Array, accuracy: float, should_stop: Callable[[], bool] = lambda: False
    ) -> CgIterate:
        """(D + H)⁻¹b to this relative residual, for a matrix without rows."""
        return conjugate_gradients(
            self.matrix.product_and_curvature,
            self.solve,
            b,
            self.most_products,
            lambda here: here.error <= accuracy or should_stop(),
        )
