"""Chooses among the steppers by counted work, never by the clock, and decides the status."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..monitor import Array, LimitReached, Monitor
from ..settings import Settings
from .certificate import Audit, Point, Verdict
from .choice import Choice
from .first_order import run_first_order
from .interior import Interior
from .newton import Newton
from .origin import finite_origin, is_usable
from .quasi_newton import QuasiNewton
from .rays import Farkas, descent_ray
from .search import Decided, Search, Start
from .working_set import run_working_sets, suits_working_sets

if TYPE_CHECKING:
    from ...model.interior import InteriorForm
    from ...model.model import Model

# A run that can get no further is "optimal_inaccurate" if its error is at most this.
INACCURATE = 1e-3
# The Newton steps that are tried before interior ones: from a good point, and where they are
# expected to be enough.
WARM_STEPS, SEMISMOOTH_STEPS = 8, 50
# The Newton steps after interior ones: to make a certified point exact, and to certify one.
POLISHING_STEPS, RESCUE_STEPS = 12, 150
# The least budget of a solve that tests a suspicion, without and with second-order steps.
ASIDE_ITERATIONS = (5000, 300)
RAY_TOLERANCE = 1e-11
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


@dataclass
class Driver:
    second_order: bool
    settings: Settings
    monitor: Monitor
    audit: Audit | None = None

    def solve(self, model: Model, start: Start | None, tol: float) -> Outcome:
        aside = self.monitor.is_aside
        origin = finite_origin(model, None if start is None else start.x)
        search = Search(model, origin, tol, self.monitor, None if aside else self.audit)
        if not aside and model.has_objective:
            search.investigations = {
                "infeasible": lambda: self._test_feasibility(search),
                "unbounded": lambda: self._seek_descent_ray(search),
            }
        status, limit, ray = "user_limit", "precision", None
        try:
            if start is not None and is_usable(model, start.x) and not search.accepts(start):
                self._run(search, start)
            if search.best_error > tol:
                search.scale = search.data_scale
                self._run(search, None)
        except Decided as decided:
            status, ray = decided.status, decided.ray
        except LimitReached as stop:
            limit = str(stop)
        except KeyboardInterrupt:
            limit = "interrupt"
        outcome = Outcome(status, search.best, tuple(search.steps), search.scale.stiffness, ray=ray)
        if status == "unbounded" and model.rows:
            # A ray of descent shows that the model is unbounded only if it has a feasible point.
            with self.monitor.aside():
                found = self.solve(model.without_objective(), None, tol)
            if found.status == "infeasible":
                outcome.status, outcome.ray = found.status, found.ray
            elif found.status != "optimal":
                outcome.status, outcome.limit, outcome.ray = "user_limit", found.limit, None
        elif ray is None and search.best_error <= tol:
            outcome.status, outcome.is_unattained = "optimal", search.is_unattained()
        elif ray is None:
            near = limit == "precision" and search.best_error <= INACCURATE
            outcome.status, outcome.limit = "optimal_inaccurate" if near else "user_limit", limit
        return outcome

    def _solve_aside(self, model: Model, tol: float) -> Outcome:
        with self.monitor.aside(max(ASIDE_ITERATIONS[self.second_order], self.monitor.iterations)):
            outcome = self.solve(model, None, tol)
        if outcome.limit == "interrupt":
            raise KeyboardInterrupt
        return outcome

    def _test_feasibility(self, search: Search) -> None:
        """With no objective to pull on them, the multipliers converge to a Farkas ray quickly."""
        found = self._solve_aside(search.model.without_objective(), search.tol)
        if found.status == "infeasible":
            raise Decided(found.status, found.ray)

    def _seek_descent_ray(self, search: Search) -> None:
        model, scale = search.model, search.data_scale
        found = self._solve_aside(model.recession_model(scale.coupling), RAY_TOLERANCE)
        if found.verdict is not None:
            ray = descent_ray(model, scale, found.verdict.point.x)
            if not isinstance(ray, bool):
                raise Decided("unbounded", ray)

    def _solve_part(
        self, search: Search, entries: Array, point: Point, tol: float
    ) -> tuple[Array | None, BaseException | None]:
        with self.monitor.aside():
            part = search.model.restricted(entries, point.image)
            found = self.solve(part, Start(point.x[entries]), tol)
        search.steps += [kind for kind in found.steps if kind not in search.steps]
        stop: BaseException | None = None
        if isinstance(found.ray, np.ndarray):
            ray = np.zeros(search.model.size)
            ray[entries] = found.ray
            stop = Decided("unbounded", ray)
        elif found.limit not in (None, "precision"):
            stop = KeyboardInterrupt() if found.limit == "interrupt" else LimitReached(found.limit)
        return found.verdict.point.x if found.verdict else None, stop

    def _run(self, search: Search, start: Start | None) -> None:
        here = start or Start(search.origin[: search.model.size])
        if suits_working_sets(search):
            here = run_working_sets(search, here, partial(self._solve_part, search))
        if not self.second_order:
            run_first_order(search, here, self.settings, self._is_endless)
            return
        choice = Choice(search)
        was_slow = choice.starts_first_order()
        if was_slow:
            # A point from an earlier solve has had its flat directions found.
            margin = choice.margin if start is None or start.y is None else 1.0
            if choice.is_smooth:
                point: Point | None = QuasiNewton(search).run(here, choice.should_leave)
            else:
                point = run_first_order(search, here, self.settings, choice.should_leave, margin)
            if point is not None and np.isfinite(point.residual).all():
                here = Start.at(point)
        is_near = (start is not None and start.y is not None) or search.best_error < 1e-3
        prefers_interior = choice.prefers_interior(was_slow)
        if is_near or not prefers_interior:
            steps = WARM_STEPS if prefers_interior else SEMISMOOTH_STEPS
            newton = Newton(search, here, is_near)
            newton.run(steps)
            if choice.interior_form is None:
                if newton.steps >= steps:
                    newton.run()
                return
        if search.best_error <= search.tol:
            return
        if choice.interior_form is None or not self._run_interior(
            search, choice, choice.interior_form
        ):
            Newton(search, here, False).run()

    def _is_endless(self, _: Verdict) -> bool:
        if self.monitor.max_iter is None and self.monitor.iterations >= MOST_ITERATIONS:
            raise LimitReached("max_iter")
        return False

    @staticmethod
    def _run_interior(search: Search, choice: Choice, form: InteriorForm) -> bool:
        """Whether it found a certified point."""
        interior = Interior(search, form, choice.polishing_is_cheap())
        try:
            near = interior.run()
            if near is not None:
                Newton(search, near, True).run(
                    POLISHING_STEPS if interior.inexact else RESCUE_STEPS
                )
        finally:
            if interior.inexact is not None and search.best_error > search.tol:
                search.judge.compare(interior.inexact, search.lowest)
                if interior.inexact.error < search.best_error:
                    search.best = interior.inexact
        return search.best_error <= search.tol
