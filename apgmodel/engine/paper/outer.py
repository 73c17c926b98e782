"""Algorithms 4 and 5, which differ only in the multipliers and in the choice of γ₀.

Subproblem k has the penalty ρ and the proximal weight 1/ρ, and is solved to the residual η.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from ...numerics.operators.base import Array
from ..monitor import Monitor
from ..settings import Settings, proximal_al_penalty, proximal_point_start
from .callables import Composite, CouplingTerm, norm
from .inner import Apg, Check
from .line_search import LineSearch
from .smooth import SmoothPart


@dataclass(frozen=True, eq=False)
class OuterState:
    """Algorithm 4 or 5 after subproblem k, counted from 0: the paper's xᵏ⁺¹, λᵏ⁺¹, ρₖ and ηₖ."""

    k: int
    x: Array
    multipliers: Array
    rho: float
    eta: float
    # ‖(xᵏ⁺¹, λᵏ⁺¹) − (xᵏ, λᵏ)‖/ρₖ. The paper stops once this and η are at most ε/2.
    movement: float
    # The subproblem's residual. It is at most η, unless rounding forbids that.
    residual: float
    inner_iterations: int


class OuterLoop:
    """Algorithm 5, or Algorithm 4 if there is no coupling. Callers silence NumPy's warnings."""

    def __init__(
        self,
        problem: Composite,
        coupling: CouplingTerm | None,
        x: Array,
        lam: Array,
        mu: float,
        settings: Settings,
        monitor: Monitor,
    ) -> None:
        self.problem, self.coupling, self.mu = problem, coupling, mu
        self.settings, self.monitor = settings, monitor
        self.gamma0: float | None = None
        if coupling is None:
            self.gamma0, rho = proximal_point_start(settings)
        else:
            rho = proximal_al_penalty(settings, mu)
        self.search = LineSearch(settings.delta)
        self.k = 0
        self._pose(x, lam, rho, settings.eta0)

    def checks(self) -> Iterator[Check]:
        """Solves the current subproblem."""
        return self.inner.checks(self.eta)

    def state(self, last: Check) -> OuterState:
        """The outcome of the current subproblem, given its last check."""
        x, lam = last.point.x, last.point.multipliers
        movement = math.hypot(norm(x - self.x), norm(lam - self.lam)) / self.rho
        residual, iterations = norm(last.residual), self.inner.state.t
        return OuterState(self.k, x, lam, self.rho, self.eta, movement, residual, iterations)

    def advance(self, state: OuterState) -> None:
        self.k += 1
        rho, eta = self.rho * self.settings.zeta, self.eta * self.settings.sigma
        self._pose(state.x, state.multipliers, rho, eta)

    def _pose(self, x: Array, lam: Array, rho: float, eta: float) -> None:
        self.x, self.lam, self.rho, self.eta = x, lam, rho, eta
        smooth = SmoothPart(self.problem, self.monitor, x, rho, self.coupling, lam)
        gamma0 = 1 / rho if self.gamma0 is None else self.gamma0
        self.inner = Apg(smooth, self.search, x, self.mu + 1 / rho, gamma0, self.settings)
