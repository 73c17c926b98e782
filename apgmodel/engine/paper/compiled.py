"""The paper's algorithms on a compiled model."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...numerics.kernels.sets import VANISHING_STEP
from ...numerics.operators.base import Array
from ..monitor import Monitor
from ..settings import Settings
from .arguments import checked_tolerance, inner_loop, proximal_al_loop, proximal_point_loop
from .callables import Composite, composite, finite_array
from .driver import Result, run_certified, run_outer


def posed(oracles: Any, x0: Array) -> tuple[Composite, Array]:
    """f + P, and a start in the domain of P."""
    x = finite_array("The starting point", x0)
    problem = composite(oracles.f, oracles.grad_f, oracles.prox_P, oracles.P, x)
    return problem, problem.prox_P(x, VANISHING_STEP)


def run(
    oracles: Any, x0: Array, lam0: Array, tol: float, settings: Settings | None, monitor: Monitor
) -> Result:
    """Algorithm 5 if there are multipliers; otherwise Algorithm 2 if μ > 0, or else 4.

    `oracles` has mu, f, grad_f, P, prox_P, g, grad_g, project_dual and h.
    """
    tol = checked_tolerance(tol)
    with np.errstate(all="ignore"):
        problem, x = posed(oracles, x0)
        if len(lam0):
            constraints = (oracles.g, oracles.grad_g, oracles.project_dual, oracles.h)
            loop = proximal_al_loop(problem, x, constraints, lam0, oracles.mu, settings, monitor)
            return run_outer(loop, tol)
        if oracles.mu > 0:
            return run_certified(inner_loop(problem, x, oracles.mu, settings, monitor), tol)
        return run_outer(proximal_point_loop(problem, x, settings, monitor), tol)
