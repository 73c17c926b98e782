"""The matrices of a quadratic program, factored so that any active set is a small dense solve.

K = [H + τ, Eᵀ; E, −δ] holds the Hessian and the equalities. The other rows G enter through the
Schur complement M = G·K⁻¹·Gᵀ + δ. A small program gets all of M at once. In a larger one K is
sparse, and a row of M is computed when it is first active, and then kept.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....model.protocols import ConicForm, LiftedModel
from ....numerics.kkt import Factor, KktMatrix, KktSystem, pivoted_factor
from ....numerics.linalg.explicit import ExplicitMatrix
from ....numerics.linalg.terms import Term
from ....numerics.operators.base import Array
from ....numerics.operators.entries import CANCELLED
from ....numerics.operators.matrices import dense

# τ, if x and the multipliers have size one.
PROXIMAL_WEIGHT = 1e-6
# δ in the same units: if K is factored with pivoting, and without.
DENSE_REGULARIZATION, SPARSE_REGULARIZATION = 1e-10, 1e-8
# A program of up to so many variables and rows together is small.
LARGEST_DENSE = 350


class RangeSpace:
    """Raises LinAlgError if K is large, and cannot be factored as a sparse matrix."""

    def __init__(self, form: ConicForm, hessian: Sequence[Term], balance: float) -> None:
        """`balance` is the size of y over that of x."""
        n, count, rows = form.size, form.equalities, form.constraint_rows
        self._source, self.free_dimensions, self._order = (rows, hessian), n - count, n + count
        self._is_small = n + form.rows <= LARGEST_DENSE
        self._delta = (DENSE_REGULARIZATION if self._is_small else SPARSE_REGULARIZATION) / balance
        matrix = KktMatrix(np.zeros(n), hessian, rows.leading(count), np.zeros(count))
        factor: Factor | None = None
        if self._is_small:
            factor = pivoted_factor(matrix, PROXIMAL_WEIGHT * balance, self._delta)
        elif (system := KktSystem(matrix)).route == "sparse":
            # The other routes multiply E by 1/δ, which leaves M too few digits.
            factor = system.factor(matrix, PROXIMAL_WEIGHT * balance, self._delta)
        if factor is None:
            raise np.linalg.LinAlgError
        # `solve(side)` is K⁻¹·side.
        self.solve = factor.solve
        self.inequalities = rows.part(slice(count, rows.height)).as_map()
        others = rows.height - count
        self._schur, self._is_known = np.empty((others, others)), np.zeros(others, bool)
        if self._is_small and others:
            self._compute(np.arange(others))

    def schur_rows(self, chosen: Array) -> Array:
        if not self._is_small and len(missing := chosen[~self._is_known[chosen]]):
            self._compute(missing)
        return self._schur.take(chosen, 0)

    def _compute(self, chosen: Array) -> None:
        matrix = ExplicitMatrix.of(self.inequalities).matrix
        n, sides = matrix.shape[1], np.zeros((len(chosen), self._order))
        sides[:, :n] = dense(matrix[chosen])
        solutions = self.solve(sides.T) if self._is_small else np.array([*map(self.solve, sides)]).T
        self._schur[chosen], self._is_known[chosen] = (matrix @ solutions[:n]).T, True
        # Dependent rows make M singular but for δ, which rounding in a large diagonal would hide.
        diagonal = np.abs(self._schur[chosen, chosen])
        self._schur[chosen, chosen] = diagonal * (1 + CANCELLED) + self._delta

    def has_matrices(self, form: ConicForm, hessian: Sequence[Term]) -> bool:
        return self._source[0] is form.constraint_rows and self._source[1] is hessian


@dataclass(slots=True)
class ActiveSetState:
    """The last solution that pivots found, in the lifted model's terms."""

    lifted: LiftedModel
    x: Array
    y: Array
    system: RangeSpace
    # The sizes of x and y for which the system was regularized.
    sizes: tuple[float, float]
