"""The matrices of a quadratic program, factored so that any active set is a small dense solve.

K = [H + τ, Eᵀ; E, −δ] holds the Hessian and the equalities. The other rows G enter through the
Schur complement M = G·K⁻¹·Gᵀ + δ. A row of M is computed when it is first active, and then kept.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....model.protocols import ConicForm, LiftedModel
from ....numerics.kkt import Factor, KktMatrix, KktSystem, pivoted_factor
from ....numerics.kkt.costs import CALL, lu_cost
from ....numerics.linalg.explicit import ExplicitMatrix
from ....numerics.linalg.terms import Term
from ....numerics.operators.base import Array
from ....numerics.operators.entries import Entries

# τ, if x and the multipliers have size one.
PROXIMAL_WEIGHT = 1e-6
# δ in the same units: if K is factored with pivoting, and without.
DENSE_REGULARIZATION, SPARSE_REGULARIZATION = 1e-10, 1e-8
# The share by which M's diagonal is raised. The rows that depend on others can then miss by this
# share of the diagonal times their multipliers' change, so it is little more than rounding needs.
DIAGONAL_MARGIN = 1e-12
# Up to this order K is factored as a dense matrix.
LARGEST_DENSE = 300


class RangeSpace:
    def __init__(
        self, form: ConicForm, hessian: Sequence[Term], balance: float, earlier: RangeSpace | None
    ) -> None:
        """`balance` is the size of y over that of x. An earlier ordering is used again."""
        n, count, rows = form.size, form.equalities, form.constraint_rows
        self._source, self._order, self.rank = (rows, hessian), n + count, n - count
        self._matrix = KktMatrix(np.zeros(n), hessian, rows.leading(count), np.zeros(count))
        self.inequalities = rows.part(slice(count, rows.height)).as_map()
        self._system: KktSystem | None = None
        if self._order > LARGEST_DENSE:
            known = earlier and earlier._system
            self._system = known if known and known.fits(self._matrix) else KktSystem(self._matrix)
        self._tau = PROXIMAL_WEIGHT * balance
        self._delta = (SPARSE_REGULARIZATION if self._system else DENSE_REGULARIZATION) / balance
        others = rows.height - count
        self._schur, self._is_known = np.empty((others, others)), np.zeros(others, bool)
        self._is_complete, self._row_cost = False, 0.0

    def has_matrices(self, form: ConicForm, hessian: Sequence[Term]) -> bool:
        return self._source[0] is form.constraint_rows and self._source[1] is hessian

    def factor(self, budget: float) -> float:
        """Returns the work. It is infinite, and nothing is factored, if it exceeds the budget."""
        system, factor = self._system, None
        work = lu_cost(self._order) if system is None else system.cost(budget)
        # The dense routes multiply E by 1/δ, which leaves M too few digits.
        if work < budget and (system is None or system.route == "sparse"):
            factor = (system.factor if system else pivoted_factor)(
                self._matrix, self._tau, self._delta
            )
        if factor is None:
            return np.inf
        self._factor: Factor = factor
        solve = 0.3 * self._order**2 if system is None else 3 * CALL + 0.05 * work
        self._row_cost = solve + 0.3 * self.inequalities.cost
        return work

    def solve(self, side: Array) -> Array:
        """K⁻¹·side."""
        return self._factor.solve(side)

    def schur_rows(self, chosen: Array) -> tuple[Array, float]:
        """These rows of M, and the work of computing those that were not known."""
        work = 0.0
        if not self._is_complete and len(missing := chosen[~self._is_known[chosen]]):
            # If all of M is cheap, computing it at once saves calls.
            self._is_complete = len(self._is_known) * self._row_cost <= 100 * CALL
            self._compute(np.arange(len(self._is_known)) if self._is_complete else missing)
            work = len(missing) * self._row_cost
        return self._schur.take(chosen, 0), work

    @cached_property
    def _inequality_entries(self) -> Entries:
        return Entries.of(ExplicitMatrix.of(self.inequalities).matrix)

    def _compute(self, chosen: Array) -> None:
        explicit = ExplicitMatrix.of(self.inequalities)
        n, sides = explicit.matrix.shape[1], np.zeros((len(chosen), self._order))
        if explicit.is_dense:
            sides[:, :n] = explicit.matrix[chosen]
        else:
            rows = self._inequality_entries.take(chosen)
            sides[rows.rows, rows.cols] = rows.vals
        if self._system is None:
            solutions = self.solve(sides.T)
        else:
            solutions = np.array([self.solve(side) for side in sides]).T
        self._schur[chosen] = (explicit.matrix @ solutions[:n]).T
        # Dependent rows make M singular but for δ, which rounding in a large diagonal would hide.
        diagonal = np.abs(self._schur[chosen, chosen])
        self._schur[chosen, chosen] = diagonal * (1 + DIAGONAL_MARGIN) + self._delta
        self._is_known[chosen] = True


@dataclass(slots=True)
class ActiveSetState:
    """The last solution that active-set steps found, in the lifted model's terms."""

    lifted: LiftedModel
    x: Array
    y: Array
    system: RangeSpace
    # The sizes of x and y for which the system was regularized.
    sizes: tuple[float, float]
