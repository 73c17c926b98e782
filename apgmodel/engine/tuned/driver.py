"""Chooses among the steppers by counted work, never by the clock, and decides the status."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..monitor import Array, LimitReached, Monitor
from ..settings import Settings
from .certificate import Verdict
from .choice import Choice
from .first_order import run_first_order
from .interior import Interior
from .newton import Newton
from .origin import finite_origin, is_usable
from .rays import Farkas
from .search import Decided, Search, Start

if TYPE_CHECKING:
    from ...compiler.oracles.model import Model

__all__ = ["Outcome", "Start", "solve"]

# A run that can get no further is "optimal_inaccurate" if its error is at most this.
INACCURATE = 1e-3
# Newton steps are given this many tries from a good point before a cold start is preferred.
WARM_STEPS, POLISHING_STEPS = 8, 12
# First-order steps end here if the user set no limit.
MOST_ITERATIONS = 200_000


@dataclass
class Outcome:
    status: str
    # The best point; None only if a limit came before the first.
    verdict: Verdict | None
    steps: tuple[str, ...]
    # A metric that P's prox can take.
    metric: Array
    # Why the run ended undecided: a limit's name, "interrupt" or "precision".
    limit: str | None = None
    ray: Farkas | Array | None = None
    is_unattained: bool = False


def solve(
    model: Model,
    start: Start | None,
    tol: float,
    second_order: bool,
    settings: Settings,
    monitor: Monitor,
) -> Outcome:
    search = Search(model, finite_origin(model, None if start is None else start.x), tol, monitor)
    if start is not None and not is_usable(model, start.x):
        start = None
    status, limit, ray = "user_limit", "precision", None
    try:
        _run(search, start, second_order, settings)
        if start is not None and search.best_error > tol:
            search.scale = search.data_scale
            _run(search, None, second_order, settings)
    except Decided as decided:
        status, ray = decided.status, decided.ray
    except LimitReached as stop:
        limit = str(stop)
    except KeyboardInterrupt:
        limit = "interrupt"
    outcome = Outcome(status, search.best, tuple(search.steps), search.scale.stiffness, ray=ray)
    if status == "unbounded" and model.rows:
        # A ray of descent shows that the model is unbounded only if it has a feasible point.
        found = solve(model.without_objective(), None, tol, second_order, settings, monitor)
        if found.status == "infeasible":
            return found
        if found.status != "optimal":
            outcome.status, outcome.limit, outcome.ray = "user_limit", found.limit, None
    elif ray is None and search.best_error <= tol:
        outcome.status, outcome.is_unattained = "optimal", search.is_unattained()
    elif ray is None:
        near = limit == "precision" and search.best_error <= INACCURATE
        outcome.status, outcome.limit = "optimal_inaccurate" if near else "user_limit", limit
    return outcome


def _run(search: Search, start: Start | None, second_order: bool, settings: Settings) -> None:
    model, monitor = search.model, search.monitor
    cold = Start(search.origin[: model.size])
    if start is not None and search.accepts(start):
        return
    if not second_order:
        most = MOST_ITERATIONS if monitor.max_iter is None else math.inf

        def is_endless(_: Verdict) -> bool:
            if monitor.iterations >= most:
                raise LimitReached("max_iter")
            return False

        run_first_order(search, start or cold, settings, is_endless)
        return
    choice, here = Choice(search, start is not None), start or cold
    if choice.starts_first_order():
        point = run_first_order(search, here, settings, choice.should_leave)
        if point is not None and np.isfinite(point.residual).all():
            here = Start.at(point)
    form = choice.interior_form()
    if form is None:
        Newton(search, here).run()
        return
    if start is not None or search.best_error < 1e-3:
        Newton(search, here, 1e4).run(WARM_STEPS)
    interior = Interior(search, form)
    try:
        near = interior.run()
        if near is not None:
            Newton(search, near, 1e4).run(POLISHING_STEPS if interior.inexact else math.inf)
    finally:
        if interior.inexact is not None and search.best_error > search.tol:
            search.best = interior.inexact
    if interior.inexact is None:
        Newton(search, cold).run()
