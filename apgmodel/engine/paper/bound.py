"""The paper's Theorem 2, as numbers for one problem.

After t iterations of Algorithm 1 from x¹, with steps of at least γ,

    F(x) − F* ≤ r₀² · min{(1 − √(μγ))ᵗ, 4/(2 + tα₀√(γ/γ₀))²},
    r₀² = F(x¹) − F* + α₀²‖x¹ − x*‖²/(2γ₀).

The paper takes γ = min{γ₀, δ/L}, for a local Lipschitz constant L that nobody knows. Its proof uses
only that no step is shorter than γ, so we take the shortest step that the algorithm has made.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...numerics.operators.base import Array
from ..monitor import Monitor
from ..settings import Settings
from .arguments import inner_loop
from .callables import norm
from .compiled import posed


@np.errstate(all="ignore")
def gap_bounds(
    oracles: Any, solution: Array, settings: Settings | None, iterations: int
) -> tuple[Array, Array]:
    """Runs Algorithm 1 from zero. Gives the gradients so far and the bound, for each iteration."""
    problem, x = posed(oracles, np.zeros(oracles.size))
    monitor = Monitor()
    apg = inner_loop(problem, x, oracles.mu, settings, monitor)
    alpha0, gamma0 = apg.settings.alpha0, apg.gamma0
    first_gap = oracles.f(x) + oracles.P(x) - oracles.f(solution) - oracles.P(solution)
    r0_squared = first_gap + (alpha0 * norm(x - solution)) ** 2 / (2 * gamma0)
    run = [(apg.step().gamma, monitor.gradient_evaluations) for _ in range(iterations)]
    steps, gradients = np.reshape(run, (-1, 2)).T
    gamma, t = np.minimum.accumulate(steps), np.arange(1, iterations + 1)
    linear = (1 - np.sqrt(oracles.mu * gamma)) ** t
    sublinear = 4 / (2 + t * alpha0 * np.sqrt(gamma / gamma0)) ** 2
    return gradients, r0_squared * np.minimum(linear, sublinear)
