"""Algorithms 1 to 5 of Lu and Mei on plain callables."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...numerics.operators.base import Array
from ..monitor import Monitor, Record
from ..settings import Settings
from .arguments import (
    checked_monitor,
    checked_problem,
    checked_tolerance,
    inner_loop,
    proximal_al_loop,
    proximal_point_loop,
)
from .callables import Adjoint, Composite, Map, Projection, Prox, Value, require_subgradient
from .driver import Result, run_apg, run_certified, run_outer

# The paper assumes that a solution exists. Without one its algorithms never stop.
DEFAULT_MAX_ITER = 200_000


@dataclass(frozen=True, eq=False)
class ProximalGradientStep:
    """The output of Algorithm 3: the paper's ṽ, γ̃ and ñ, and what they prove."""

    x: Array
    gamma: float
    backtracks: int
    # An element of ∂P(x), and ∇f(x) + subgradient, which lies in ∂F(x).
    subgradient: Array
    residual: Array


def apg(
    f: Value,
    grad_f: Map,
    x0: ArrayLike,
    *,
    prox_P: Prox | None = None,
    P: Value | None = None,
    mu: float = 0.0,
    settings: Settings | None = None,
    max_iter: int | None = 1000,
    time_limit: float | None = None,
    callback: Callable[[Record], object] | None = None,
) -> Result:
    """Algorithm 1: minimizes f + P, where f has the convexity parameter mu ≥ 0.

    `prox_P(v, step)` is argmin step·P(x) + ½‖x − v‖², and `P(x)` serves only to report the
    objective. The algorithm has no test of its own, so it runs to a limit and returns
    "user_limit" with the iterate of the lowest objective, or the last one if that is unknown.
    `callback` gets a Record at each iteration, and stops the run by returning True.
    """
    if max_iter is None and time_limit is None and callback is None:
        raise ValueError(
            "Algorithm 1 never stops by itself. Pass max_iter, time_limit or callback."
        )
    monitor = checked_monitor(max_iter, time_limit, callback)
    with np.errstate(all="ignore"):
        problem, x = checked_problem(f, grad_f, x0, prox_P, P)
        return run_apg(inner_loop(problem, x, mu, settings, monitor))


def certified_apg(
    f: Value,
    grad_f: Map,
    x0: ArrayLike,
    *,
    mu: float,
    prox_P: Prox | None = None,
    P: Value | None = None,
    tol: float = 1e-6,
    settings: Settings | None = None,
    max_iter: int | None = DEFAULT_MAX_ITER,
    time_limit: float | None = None,
    callback: Callable[[Record], object] | None = None,
) -> Result:
    """Algorithm 2: finds x with dist(0, ∇f(x) + ∂P(x)) ≤ tol, for a strongly convex f (mu > 0).

    The arguments are those of `apg`. `callback` gets a Record every M iterations.
    """
    tol, monitor = checked_tolerance(tol), checked_monitor(max_iter, time_limit, callback)
    with np.errstate(all="ignore"):
        problem, x = checked_problem(f, grad_f, x0, prox_P, P)
        inner = inner_loop(problem, x, mu, settings, monitor)
        if inner.mu == 0:
            raise ValueError("Algorithm 2 needs mu in (0, ∞). For mu = 0, call proximal_point.")
        return _checked(run_certified(inner, tol), problem, tol)


def proximal_gradient_step(
    f: Value,
    grad_f: Map,
    x0: ArrayLike,
    *,
    prox_P: Prox | None = None,
    settings: Settings | None = None,
) -> ProximalGradientStep:
    """Algorithm 3: one proximal gradient step from x0, searched from γ₀ by the factor δ."""
    with np.errstate(all="ignore"):
        problem, x = checked_problem(f, grad_f, x0, prox_P, None)
        check = inner_loop(problem, x, 0.0, settings, Monitor()).check()
    return ProximalGradientStep(
        check.point.x, check.gamma, check.backtracks, check.subgradient, check.residual
    )


def proximal_point(
    f: Value,
    grad_f: Map,
    x0: ArrayLike,
    *,
    prox_P: Prox | None = None,
    P: Value | None = None,
    tol: float = 1e-6,
    settings: Settings | None = None,
    max_iter: int | None = DEFAULT_MAX_ITER,
    time_limit: float | None = None,
    callback: Callable[[Record], object] | None = None,
) -> Result:
    """Algorithm 4: finds x with dist(0, ∇f(x) + ∂P(x)) ≤ tol, for any convex f.

    The arguments are those of `certified_apg`. `max_iter` counts inner iterations.
    """
    tol, monitor = checked_tolerance(tol), checked_monitor(max_iter, time_limit, callback)
    with np.errstate(all="ignore"):
        problem, x = checked_problem(f, grad_f, x0, prox_P, P)
        loop = proximal_point_loop(problem, x, settings, monitor)
        return _checked(run_outer(loop, tol), problem, tol)


def proximal_al(
    f: Value,
    grad_f: Map,
    x0: ArrayLike,
    *,
    g: Map,
    grad_g: Adjoint,
    project_dual: Projection,
    h: Value | None = None,
    lam0: ArrayLike | None = None,
    prox_P: Prox | None = None,
    P: Value | None = None,
    mu: float = 0.0,
    tol: float = 1e-6,
    settings: Settings | None = None,
    max_iter: int | None = DEFAULT_MAX_ITER,
    time_limit: float | None = None,
    callback: Callable[[Record], object] | None = None,
) -> Result:
    """Algorithm 5: finds a tol-KKT point of minimizing f + P subject to −g(x) ∈ K.

    `grad_g(x, lam)` is ∇g(x)λ, and `project_dual(v)` the projection on the dual cone K*.
    To minimize f + P + h(g) instead, pass prox_{ρh*} as `project_dual(v, rho)`, and `h(s)`
    with its indicators counted as 0. The other arguments are those of `proximal_point`.
    """
    tol, monitor = checked_tolerance(tol), checked_monitor(max_iter, time_limit, callback)
    with np.errstate(all="ignore"):
        problem, x = checked_problem(f, grad_f, x0, prox_P, P)
        constraints = (g, grad_g, project_dual, h)
        loop = proximal_al_loop(problem, x, constraints, lam0, mu, settings, monitor)
        return _checked(run_outer(loop, tol), problem, tol)


def _checked(result: Result, problem: Composite, tol: float) -> Result:
    """The residual proves optimality only if the prox belongs to the P that the caller gave."""
    if result.status == "optimal" and math.isfinite(result.objective):
        require_subgradient(problem, result.x, result.subgradient, tol)
    return result
