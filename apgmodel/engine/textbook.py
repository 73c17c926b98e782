"""Three textbook methods, as steppers for `problem.solve(method=...)`.

They are written to be read. They do not scale the problem, restart or adapt the penalty.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._support.errors import SolverError
from .._support.machine import ROUNDING
from ..numerics.operators.base import Array
from .paper.callables import norm
from .settings import Settings

# A subproblem is solved until its residual has fallen by this factor, or for at most this many
# iterations.
INNER_ACCURACY, MAX_INNER_ITERATIONS = 1e-3, 1000


def proximal_gradient(oracles: Any, x: Array, step: float = 1.0) -> Iterator[Array]:
    """The proximal gradient method with backtracking, whose gap falls as 1/k.

    Args:
        oracles: What `problem.compile()` returns, for a model without coupling rows.
        x: The starting point.
        step: The first step to try. It is halved when it proves too long, and never grows, so a
            step of 1/L stays fixed.

    Yields:
        Each iterate.

    Raises:
        ValueError: The model has coupling rows, or `step` is not positive.

    Example:
        >>> x = am.Variable(2)
        >>> problem = am.Problem(am.Minimize(am.sum_squares(x - [3, 0.2]) + am.norm1(x)))
        >>> _ = problem.solve(method=am.engine.proximal_gradient)
        >>> problem.status, x.value
        ('optimal', array([2.5, 0. ]))
    """
    _check_arguments("proximal_gradient", oracles, step)
    while True:
        x, step = _backtrack(oracles, x, step)
        yield x


def fista(oracles: Any, x: Array, step: float = 1.0) -> Iterator[Array]:
    """Beck and Teboulle's accelerated method with backtracking, whose gap falls as 1/k².

    Args:
        oracles: What `problem.compile()` returns, for a model without coupling rows.
        x: The starting point.
        step: The first step to try, as in `proximal_gradient`.

    Yields:
        Each iterate.

    Raises:
        ValueError: The model has coupling rows, or `step` is not positive.
        SolverError: The momentum carried a point out of the domain of f.
    """
    _check_arguments("fista", oracles, step)
    y, t = x, 1.0
    while True:
        new_x, step = _backtrack(oracles, y, step)
        new_t = (1 + math.sqrt(1 + 4 * t * t)) / 2
        y = new_x + (t - 1) / new_t * (new_x - x)
        x, t = new_x, new_t
        yield x


def method_of_multipliers(
    oracles: Any, x: Array, rho: float = 10.0
) -> Iterator[tuple[Array, Array]]:
    """The augmented Lagrangian method with a fixed penalty. FISTA solves its subproblems.

    Args:
        oracles: What `problem.compile()` returns.
        x: The starting point. The multipliers start at zero.
        rho: The penalty. A larger one needs fewer subproblems, and makes each one harder.

    Yields:
        The point and the multipliers after each subproblem.

    Raises:
        ValueError: `rho` is not positive.

    Example:
        >>> from functools import partial
        >>> x = am.Variable(2)
        >>> disc = am.sum_squares(x) <= 1
        >>> problem = am.Problem(am.Maximize(3 * x[0] + 4 * x[1]), [disc, x[0] + x[1] >= 0])
        >>> _ = problem.solve(method=partial(am.engine.method_of_multipliers, rho=2))
        >>> x.value.round(3), round(float(disc.dual_value), 3)
        (array([0.6, 0.8]), 2.5)
    """
    _require_positive("rho", rho)
    lam = np.zeros(oracles.rows)
    while True:
        x = _minimize(_augmented_lagrangian(oracles, lam, rho), x)
        lam = oracles.project_dual(lam + rho * oracles.g(x), rho)
        yield x, lam


def _backtrack(oracles: Any, y: Array, step: float) -> tuple[Array, float]:
    """One proximal gradient step from y, halved until the quadratic model lies above f."""
    value, gradient = oracles.f(y), oracles.grad_f(y)
    if not np.isfinite(value + gradient).all():
        raise SolverError(
            "f or its gradient is not finite at a point that this method needs. Start inside the "
            'domain of f, or use method="paper", which stays in the domain of P.'
        )
    # Near the optimum the two sides of the test differ by less than the rounding in f.
    ceiling = value + ROUNDING * abs(value)
    while True:
        x = oracles.prox_P(y - step * gradient, step)
        d = x - y
        if oracles.f(x) <= ceiling + gradient @ d + d @ d / (2 * step):
            return x, step
        step /= 2


def _augmented_lagrangian(oracles: Any, lam: Array, rho: float) -> SimpleNamespace:
    """The subproblem's oracles. With inequalities, its f is f(x) + ‖(λ + ρg(x))₊‖²/(2ρ)."""

    def f(x: Array) -> float:
        shifted = lam + rho * oracles.g(x)
        y = oracles.project_dual(shifted, rho)
        return oracles.f(x) + oracles.h((shifted - y) / rho) + y @ y / (2 * rho)

    def grad_f(x: Array) -> Array:
        y = oracles.project_dual(lam + rho * oracles.g(x), rho)
        return oracles.grad_f(x) + oracles.grad_g(x, y)

    return SimpleNamespace(f=f, grad_f=grad_f, prox_P=oracles.prox_P, rows=0)


def _minimize(oracles: Any, x: Array) -> Array:
    """Runs FISTA until a proximal gradient step is far shorter than it was at the start."""
    moved, step = _backtrack(oracles, x, 1.0)
    goal = max(INNER_ACCURACY * norm(moved - x), ROUNDING * norm(x))
    iterates = islice(fista(oracles, x, step), MAX_INNER_ITERATIONS)
    # The residual costs a gradient, so it is checked only as often as in the paper's Algorithm 2.
    for x in islice(iterates, Settings.M - 1, None, Settings.M):
        if norm(oracles.prox_P(x - step * oracles.grad_f(x), step) - x) <= goal:
            break
    return x


def _require_positive(name: str, value: float) -> None:
    if not 0 < value < math.inf:
        raise ValueError(f"{name} must be positive and finite, not {value}.")


def _check_arguments(name: str, oracles: Any, step: float) -> None:
    _require_positive("step", step)
    if oracles.rows:
        raise ValueError(
            f"{name} minimizes f + P, but this model also has constraints or terms in h(g(x)); "
            "problem.explain() lists them. Use am.engine.method_of_multipliers."
        )
