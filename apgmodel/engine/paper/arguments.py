"""Checks the arguments of the public functions and builds the loop that they ask for."""

from __future__ import annotations

import math
from collections.abc import Callable
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from ...numerics.operators.base import Array
from ..monitor import Monitor, Record
from ..settings import Settings, apg_step, real_number
from .callables import (
    Adjoint,
    Composite,
    Map,
    Projection,
    Prox,
    Value,
    composite,
    coupling,
    finite_array,
    require_in_domain,
)
from .inner import Apg
from .line_search import LineSearch
from .outer import OuterLoop
from .smooth import EMPTY, SmoothPart


def checked_problem(
    f: Value, grad_f: Map, x0: ArrayLike, prox_P: Prox | None, P: Value | None
) -> tuple[Composite, Array]:
    x = finite_array("x0", x0)
    problem = composite(f, grad_f, prox_P, P, x)
    require_in_domain(problem, x)
    return problem, x


def checked_monitor(
    max_iter: int | None, time_limit: float | None, callback: Callable[[Record], object] | None
) -> Monitor:
    if max_iter is not None:
        if isinstance(max_iter, bool) or not isinstance(max_iter, Integral):
            raise TypeError(f"max_iter must be an integer or None, not {max_iter!r}.")
        if max_iter < 0:
            raise ValueError(f"max_iter must lie in [0, ∞), but it is {max_iter}.")
    if time_limit is not None and not real_number("time_limit", time_limit) >= 0:
        raise ValueError(f"time_limit must lie in [0, ∞], but it is {time_limit}.")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of a Record, not {callback!r}.")
    return Monitor(max_iter, time_limit, callback)


def checked_tolerance(tol: float) -> float:
    if not 0 < real_number("tol", tol) < math.inf:
        raise ValueError(f"tol must lie in (0, ∞), but it is {tol}.")
    return float(tol)


def inner_loop(
    problem: Composite, x: Array, mu: float, settings: Settings | None, monitor: Monitor
) -> Apg:
    settings, mu = _checked_settings(settings), _checked_convexity(mu)
    search, gamma0 = LineSearch(settings.delta), apg_step(settings, mu)
    return Apg(SmoothPart(problem, monitor), search, x, mu, gamma0, settings)


def proximal_point_loop(
    problem: Composite, x: Array, settings: Settings | None, monitor: Monitor
) -> OuterLoop:
    return OuterLoop(problem, None, x, EMPTY, 0.0, _checked_settings(settings), monitor)


def proximal_al_loop(
    problem: Composite,
    x: Array,
    constraints: tuple[Map, Adjoint, Projection, Value | None],
    lam0: ArrayLike | None,
    mu: float,
    settings: Settings | None,
    monitor: Monitor,
) -> OuterLoop:
    settings, mu = _checked_settings(settings), _checked_convexity(mu)
    term = coupling(*constraints, x)
    shape = term.g.shape or ()
    lam = np.zeros(shape) if lam0 is None else finite_array("lam0", lam0)
    if lam.shape != shape:
        raise ValueError(f"lam0 must have the shape {shape} of g(x0), not {lam.shape}.")
    return OuterLoop(problem, term, x, lam, mu, settings, monitor)


def _checked_settings(settings: Settings | None) -> Settings:
    if settings is not None and not isinstance(settings, Settings):
        raise TypeError(f"settings must be an apgmodel.engine.Settings, not {settings!r}.")
    return settings or Settings()


def _checked_convexity(mu: float) -> float:
    if not 0 <= real_number("mu", mu) < math.inf:
        raise ValueError(f"mu must lie in [0, ∞), but it is {mu}.")
    return float(mu)
