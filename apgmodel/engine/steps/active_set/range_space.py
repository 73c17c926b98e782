"""The matrices of a quadratic program, factored so that any active set is a small dense solve.

K = [H + τ, Eᵀ; E, −δ] holds the Hessian and the equalities. The other rows G enter through the
Schur complement M = G·K⁻¹·Gᵀ + δ.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....model.protocols import ConicForm, LiftedModel
from ....numerics.kkt import KktMatrix, pivoted_factor
from ....numerics.linalg.terms import Term
from ....numerics.operators.base import Array
from ....numerics.operators.entries import CANCELLED
from ....numerics.operators.matrices import dense

# τ and δ, if x and the multipliers have size one.
PROXIMAL_WEIGHT, REGULARIZATION = 1e-6, 1e-10


class RangeSpace:
    def __init__(self, form: ConicForm, hessian: Sequence[Term], balance: float) -> None:
        """`balance` is the size of y over that of x."""
        n, count, rows = form.size, form.equalities, form.constraint_rows
        self._source, delta = (rows, hessian), REGULARIZATION / balance
        self.free_dimensions = n - count
        matrix = KktMatrix(np.zeros(n), hessian, rows.leading(count), np.zeros(count))
        # `solve(side)` is K⁻¹·side.
        self.solve = pivoted_factor(matrix, PROXIMAL_WEIGHT * balance, delta).solve
        self.inequalities = others = dense(rows.map.explicit())[count:]
        sides = np.zeros((n + count, len(others)))
        sides[:n] = others.T
        self.schur = others @ self.solve(sides)[:n]
        # Dependent rows make M singular but for δ, which rounding in a large diagonal would hide.
        np.fill_diagonal(self.schur, np.abs(self.schur.diagonal()) * (1 + CANCELLED) + delta)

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
