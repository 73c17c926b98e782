"""The algorithms as endless iterators, to be stepped by hand with `next`."""

from __future__ import annotations

from collections.abc import Iterator
from copy import deepcopy

import numpy as np
from numpy.typing import ArrayLike

from ..monitor import Monitor
from ..settings import Settings
from .arguments import checked_problem, inner_loop, proximal_al_loop, proximal_point_loop
from .callables import Adjoint, Map, Projection, Prox, Value
from .inner import Apg, ApgState
from .outer import OuterLoop, OuterState


def apg_steps(
    f: Value,
    grad_f: Map,
    x0: ArrayLike,
    *,
    prox_P: Prox | None = None,
    mu: float = 0.0,
    settings: Settings | None = None,
) -> Iterator[ApgState]:
    """Algorithm 1, one iteration at a time.

    Args:
        f: The smooth part: a function from an array to a number.
        grad_f: Its gradient, which need only be locally Lipschitz.
        x0: The start, an array of any shape in the domain of P.
        prox_P: `prox_P(v, step)` is argmin step·P(x) + ½‖x − v‖². By default P = 0.
        mu: The convexity parameter μ of f, or any lower bound on it.
        settings: The paper's parameters.

    Returns:
        An endless iterator of states with t, x, y, z, alpha, beta, gamma and backtracks.

    Raises:
        ValueError: An argument is out of range.
        SolverError: The run met negative curvature, or a gradient that does not match f.

    Example:
        >>> steps = am.engine.apg_steps(lambda x: x @ x, lambda x: 2 * x, [4.0])
        >>> state = next(steps)
        >>> state.x, state.gamma, state.backtracks
        (array([0.]), 0.5, 1)
    """
    with np.errstate(all="ignore"):
        problem, x = checked_problem(f, grad_f, x0, prox_P, None)
        return _inner_states(inner_loop(problem, x, mu, settings, Monitor()))


def proximal_point_steps(
    f: Value,
    grad_f: Map,
    x0: ArrayLike,
    *,
    prox_P: Prox | None = None,
    settings: Settings | None = None,
) -> Iterator[OuterState]:
    """Algorithm 4, one subproblem at a time.

    Args:
        f: The smooth part: a function from an array to a number.
        grad_f: Its gradient, which need only be locally Lipschitz.
        x0: The start, an array of any shape in the domain of P.
        prox_P: `prox_P(v, step)` is argmin step·P(x) + ½‖x − v‖². By default P = 0.
        settings: The paper's parameters.

    Returns:
        An endless iterator of states with k, x, multipliers, rho, eta, movement, residual and
        inner_iterations.

    Raises:
        ValueError: An argument is out of range.
        SolverError: The run met negative curvature, or a gradient that does not match f.
    """
    with np.errstate(all="ignore"):
        problem, x = checked_problem(f, grad_f, x0, prox_P, None)
        return _outer_states(proximal_point_loop(problem, x, settings, Monitor()))


def proximal_al_steps(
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
    mu: float = 0.0,
    settings: Settings | None = None,
) -> Iterator[OuterState]:
    """Algorithm 5, one subproblem at a time.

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
        mu: The convexity parameter μ of f, or any lower bound on it.
        settings: The paper's parameters.

    Returns:
        An endless iterator of states with k, x, multipliers, rho, eta, movement, residual and
        inner_iterations.

    Raises:
        ValueError: An argument is out of range.
        SolverError: The run met negative curvature, or a gradient that does not match f.
    """
    with np.errstate(all="ignore"):
        problem, x = checked_problem(f, grad_f, x0, prox_P, None)
        constraints = (g, grad_g, project_dual, h)
        loop = proximal_al_loop(problem, x, constraints, lam0, mu, settings, Monitor())
        return _outer_states(loop)


def _inner_states(inner: Apg) -> Iterator[ApgState]:
    while True:
        with np.errstate(all="ignore"):
            state = inner.step()
        # A copy, so that editing its arrays does not change the run.
        yield deepcopy(state)


def _outer_states(loop: OuterLoop) -> Iterator[OuterState]:
    while True:
        with np.errstate(all="ignore"):
            *_, last = loop.checks()
            state = loop.state(last)
            loop.advance(state)
        yield deepcopy(state)
