"""Algorithms 1 to 5 of Lu and Mei on plain callables."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...numerics.operators.base import Array
from ..monitor import DEFAULT_MAX_ITER, Monitor, Record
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
    """Algorithm 1: accelerated proximal gradient steps on f + P, until a limit is reached.

    Args:
        f: The smooth part: a function from an array to a number.
        grad_f: Its gradient, which need only be locally Lipschitz.
        x0: The start, an array of any shape in the domain of P.
        prox_P: `prox_P(v, step)` is argmin step·P(x) + ½‖x − v‖². By default P = 0.
        P: The value of P, which serves only to report the objective.
        mu: The convexity parameter μ of f, or any lower bound on it.
        settings: The paper's parameters.
        max_iter: The most iterations.
        time_limit: The most seconds.
        callback: Gets a `Record` at each iteration, and stops the run by returning True.

    Returns:
        A `Result` with the status "user_limit", since the algorithm has no test of its own. Its
        point is the iterate of the lowest objective, or the last one if the objective is unknown.

    Raises:
        ValueError: An argument is out of range.
        SolverError: The run met negative curvature, or a gradient that does not match f.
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
    """Algorithm 2: finds x with dist(0, ∇f(x) + ∂P(x)) ≤ tol, for a strongly convex f.

    Args:
        f: The smooth part: a function from an array to a number.
        grad_f: Its gradient, which need only be locally Lipschitz.
        x0: The start, an array of any shape in the domain of P.
        mu: The convexity parameter μ > 0 of f, or a positive lower bound on it.
        prox_P: `prox_P(v, step)` is argmin step·P(x) + ½‖x − v‖². By default P = 0.
        P: The value of P, for the objective and for a check of `prox_P` at the answer.
        tol: The absolute accuracy ε.
        settings: The paper's parameters.
        max_iter: The most iterations.
        time_limit: The most seconds.
        callback: Gets a `Record` at each check, and stops the run by returning True.

    Returns:
        A `Result`.

    Raises:
        ValueError: An argument is out of range, or `prox_P` does not match `P`.
        SolverError: The run met negative curvature, or a gradient that does not match f.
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
    """Algorithm 3: one proximal gradient step from x0, searched from γ₀ by the factor δ.

    Args:
        f: The smooth part: a function from an array to a number.
        grad_f: Its gradient, which need only be locally Lipschitz.
        x0: The start, an array of any shape in the domain of P.
        prox_P: `prox_P(v, step)` is argmin step·P(x) + ½‖x − v‖². By default P = 0.
        settings: The paper's parameters.

    Returns:
        An object with the new point `x`, the step `gamma`, the number of `backtracks`, a
        `subgradient` of P at x, and the `residual` ∇f(x) + subgradient.

    Raises:
        ValueError: An argument is out of range.
        SolverError: The run met negative curvature, or a gradient that does not match f.
    """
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

    Args:
        f: The smooth part: a function from an array to a number.
        grad_f: Its gradient, which need only be locally Lipschitz.
        x0: The start, an array of any shape in the domain of P.
        prox_P: `prox_P(v, step)` is argmin step·P(x) + ½‖x − v‖². By default P = 0.
        P: The value of P, for the objective and for a check of `prox_P` at the answer.
        tol: The absolute accuracy ε.
        settings: The paper's parameters.
        max_iter: The most iterations of Algorithm 1, over all subproblems.
        time_limit: The most seconds.
        callback: Gets a `Record` at each check, and stops the run by returning True.

    Returns:
        A `Result`.

    Raises:
        ValueError: An argument is out of range, or `prox_P` does not match `P`.
        SolverError: The run met negative curvature, or a gradient that does not match f.

    Example:
        >>> result = am.engine.proximal_point(
        ...     lambda x: np.sum((x - 3) ** 4) / 4,
        ...     lambda x: (x - 3) ** 3,
        ...     np.zeros(1),
        ...     prox_P=lambda v, step: v - np.clip(v, -step, step),
        ...     P=lambda x: np.abs(x).sum(),
        ... )
        >>> result.status, result.x.round(4)
        ('optimal', array([2.]))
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

    Args:
        f: The smooth part: a function from an array to a number.
        grad_f: Its gradient, which need only be locally Lipschitz.
        x0: The start, an array of any shape in the domain of P.
        g: The constraint map. The constraint is −g(x) ∈ K.
        grad_g: `grad_g(x, lam)` is ∇g(x)λ.
        project_dual: `project_dual(v)` is the projection on the dual cone K*. To minimize
            f + P + h(g) instead, pass the prox of ρh* as `project_dual(v, rho)`.
        h: The value of h, with its indicators counted as 0.
        lam0: The first multipliers; by default zeros.
        prox_P: `prox_P(v, step)` is argmin step·P(x) + ½‖x − v‖². By default P = 0.
        P: The value of P, for the objective and for a check of `prox_P` at the answer.
        mu: The convexity parameter μ of f, or any lower bound on it.
        tol: The absolute accuracy ε.
        settings: The paper's parameters.
        max_iter: The most iterations of Algorithm 1, over all subproblems.
        time_limit: The most seconds.
        callback: Gets a `Record` at each check, and stops the run by returning True.

    Returns:
        A `Result` with the multipliers. An infeasible or unbounded problem runs to a limit.

    Raises:
        ValueError: An argument is out of range, or `prox_P` does not match `P`.
        SolverError: The run met negative curvature, or a gradient that does not match f.

    Example:
        >>> result = am.engine.proximal_al(
        ...     lambda x: x @ x,
        ...     lambda x: 2 * x,
        ...     np.zeros(2),
        ...     g=lambda x: np.array([2 - x.sum()]),
        ...     grad_g=lambda x, lam: -lam[0] * np.ones(2),
        ...     project_dual=lambda v: np.maximum(v, 0),
        ... )
        >>> result.x.round(4), result.multipliers.round(4)
        (array([1., 1.]), array([2.]))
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
