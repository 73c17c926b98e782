"""Runs an algorithm to its end or to a limit, keeping the history and the best point."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..._support.errors import SolverError
from ...numerics.operators.base import Array
from ..monitor import LimitReached, Monitor, Record
from .callables import norm
from .inner import Apg, Check
from .outer import OuterLoop
from .smooth import Evaluated, SmoothPart

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Result:
    """The answer of one of the paper's algorithms. A figure that it does not have is NaN.

    Attributes:
        status: "optimal" or "user_limit".
        limit: None, "max_iter", "time_limit", "callback", "interrupt" or "precision".
        algorithm: The algorithm's number in the paper.
        x: The answer. After a limit, the checked point whose larger residual is smallest.
        multipliers: Its λ.
        objective: f(x) + P(x) + h(slack).
        stationarity: ‖∇f(x) + subgradient + ∇g(x)λ‖.
        feasibility: ‖g(x) − slack‖.
        subgradient: An element of ∂P(x).
        slack: An s with λ ∈ ∂h(s).
        iterations: Those of Algorithm 1, over all subproblems.
        outer_iterations: The number of subproblems.
        gradient_evaluations: The calls of `grad_f`.
        function_evaluations: The calls of `f`.
        history: A `Record` for each check.
    """

    status: str
    limit: str | None
    algorithm: int
    x: Array
    multipliers: Array
    objective: float
    stationarity: float
    feasibility: float
    subgradient: Array = field(repr=False)
    slack: Array = field(repr=False)
    iterations: int
    outer_iterations: int
    gradient_evaluations: int
    function_evaluations: int
    history: list[Record] = field(repr=False)

    def plot(self) -> Figure:
        """Draws the run's residuals, objective, step and penalty.

        Returns:
            A new pyplot figure, which is neither shown nor saved.

        Raises:
            ImportError: matplotlib is not installed.
        """
        from ...report.plot import plot_history

        title = f"Algorithm {self.algorithm}: {self.status} after {self.iterations:,} iterations"
        return plot_history(self.history, title)[0]


@dataclass
class Candidate:
    """A point with its residuals in the caller's problem, not in the subproblem."""

    point: Evaluated
    objective: float
    subgradient: Array
    stationarity: float = math.nan
    feasibility: float = math.nan
    # The largest of the two residuals and the error that rounding could hide in them.
    error: float = math.inf


def run_apg(inner: Apg) -> Result:
    """Algorithm 1, which only a limit ends."""
    monitor, best = inner.smooth.monitor, _unchecked(inner)
    try:
        while True:
            state = inner.step()
            current = _unchecked(inner)
            # The negated test lets the last iterate win when the objective is NaN.
            if not current.objective > best.objective:
                best = current
            monitor.record("paper", state.x, current.objective, step=state.gamma)
    except (LimitReached, KeyboardInterrupt) as stop:
        return _result(1, best, _name(stop), monitor, 0)


def run_certified(inner: Apg, tol: float) -> Result:
    """Algorithm 2."""
    checked, limit = BestCheck(inner, tol), None
    try:
        checked.follow(inner.smooth, inner.checks(tol))
        limit = checked.limit_at_end()
    except (LimitReached, KeyboardInterrupt) as stop:
        limit = checked.stop_early(inner, stop)
    return _result(2, checked.best, limit, inner.smooth.monitor, 0)


def run_outer(loop: OuterLoop, tol: float) -> Result:
    """Algorithm 4 or 5."""
    checked, limit = BestCheck(loop.inner, tol), None
    try:
        while True:
            check = checked.follow(loop.inner.smooth, loop.checks())
            state = loop.state(check)
            finished = max(state.movement, state.eta) <= tol / 2
            if finished and checked.last.error <= tol:
                checked.best = checked.last
                break
            # The subproblem ended at the level of rounding, which a larger penalty only raises.
            if state.residual > max(state.eta, tol / 2) or check.resolution > max(state.eta, tol):
                limit = checked.limit_at_end()
                break
            loop.advance(state)
    except (LimitReached, KeyboardInterrupt) as stop:
        limit = checked.stop_early(loop.inner, stop)
    algorithm = 4 if loop.coupling is None else 5
    return _result(algorithm, checked.best, limit, loop.monitor, loop.k + 1)


class BestCheck:
    """Records each check, and keeps the one that is nearest to a KKT point."""

    def __init__(self, inner: Apg, tol: float) -> None:
        self.tol = tol
        self.best = self.last = _unchecked(inner)

    def follow(self, smooth: SmoothPart, checks: Iterable[Check]) -> Check:
        """Records and considers each of the checks, and returns the last."""
        for check in checks:
            self._consider(smooth, check)
            point, last = check.point, self.last
            figures = (last.objective, last.stationarity, last.feasibility, check.gamma, smooth.rho)
            smooth.monitor.record("paper", point.x, *figures, multipliers=point.multipliers)
            if smooth.monitor.stop:
                raise LimitReached(smooth.monitor.stop)
        return check

    def limit_at_end(self) -> str | None:
        """None if the best point is within tol. Otherwise rounding is what ended the run."""
        return None if self.best.error <= self.tol else "precision"

    def stop_early(self, inner: Apg, stop: BaseException) -> str:
        """Checks the last iterate, so that the work since the last check is not lost."""
        monitor, limit = inner.smooth.monitor, _name(stop)
        if limit != "callback":
            # The clock has run out, and would end this last search at its first failed trial.
            time_limit, monitor.time_limit = monitor.time_limit, None
            try:
                with suppress(KeyboardInterrupt, SolverError):
                    self._consider(inner.smooth, inner.check())
            finally:
                monitor.time_limit = time_limit
        return limit

    def _consider(self, smooth: SmoothPart, check: Check) -> None:
        point = check.point
        assert point.lagrangian_gradient is not None
        residuals = norm(point.lagrangian_gradient + check.subgradient), norm(point.violation)
        objective = point.objective + float(smooth.problem.P(point.x))
        error = max(*residuals, check.resolution)
        self.last = Candidate(point, objective, check.subgradient, *residuals, error)
        if error <= self.best.error:
            self.best = self.last


def _unchecked(inner: Apg) -> Candidate:
    point = inner.point
    objective = point.objective + float(inner.smooth.problem.P(point.x))
    return Candidate(point, objective, np.full_like(point.x, np.nan))


def _name(stop: BaseException) -> str:
    return "interrupt" if isinstance(stop, KeyboardInterrupt) else str(stop)


def _result(
    algorithm: int, best: Candidate, limit: str | None, monitor: Monitor, outer_iterations: int
) -> Result:
    return Result(
        status="optimal" if limit is None else "user_limit",
        limit=limit,
        algorithm=algorithm,
        x=best.point.x,
        multipliers=best.point.multipliers.copy(),
        objective=best.objective,
        stationarity=best.stationarity,
        feasibility=best.feasibility,
        subgradient=best.subgradient,
        slack=best.point.slack.copy(),
        iterations=monitor.iterations,
        outer_iterations=outer_iterations,
        gradient_evaluations=monitor.gradient_evaluations,
        function_evaluations=monitor.function_evaluations,
        history=monitor.history,
    )
