"""Turns the best point of a solve into a status, once it has passed or the steps have ended."""

from __future__ import annotations

from typing import Protocol

from .._support import statuses
from ..model.protocols import Model
from .attainment import has_levelled_off, why_not_attained
from .certificate import DEFAULT_TOL
from .outcome import Outcome
from .progress import NEAR, Progress


class SolveAuxiliary(Protocol):
    def __call__(self, model: Model, tol: float, has_budget: bool) -> Outcome:
        """Solves another model, with a limit on its iterations if it has a budget."""


# Fewer iterations of a stage do not show that its error has stopped falling.
LEAST_ITERATIONS = 15


def has_reached_precision(progress: Progress) -> bool:
    """Whether the error is small, and has not halved in the latter half of this stage."""
    error, iterations = progress.error, progress.iterations
    if not error <= DEFAULT_TOL or iterations < LEAST_ITERATIONS:
        return False
    return any(2 * count <= iterations and then < 2 * error for count, then in progress.errors)


def passed(progress: Progress, solve: SolveAuxiliary) -> Outcome:
    """The best point has passed the certificate."""
    doubt = why_not_attained(progress, progress.best)
    return Outcome(statuses.OPTIMAL) if doubt is None else not_attained(doubt, progress, solve)


def stopped(limit: str, progress: Progress, solve: SolveAuxiliary) -> Outcome:
    """A limit was reached; or with "precision", the steps could get no further."""
    progress.judge_last_step()
    if progress.start.y is not None:
        progress.judge_start()
    if limit not in ("interrupt", "callback") and progress.certify_best():
        return passed(progress, solve)
    if limit != "precision":
        return Outcome(statuses.USER_LIMIT, limit)
    doubt = why_not_attained(progress, progress.best)
    if doubt and has_levelled_off(progress.context, progress.best):
        return not_attained(doubt, progress, solve)
    if doubt == "still_falling":
        return Outcome(statuses.USER_LIMIT, doubt)
    is_near = progress.error <= NEAR
    return Outcome(statuses.OPTIMAL_INACCURATE if is_near else statuses.USER_LIMIT, limit)


def not_attained(doubt: str, progress: Progress, solve: SolveAuxiliary) -> Outcome:
    """The errors are small only because x has gone far, for the reason `doubt`."""
    model = progress.context.model
    if not model.has_objective:
        return Outcome(statuses.INFEASIBLE_INACCURATE, "unattained")
    if model.rows:
        # It may be the constraints, and not the objective, that drive x away.
        alone = solve(model.without_objective(), progress.context.tol, has_budget=True)
        if alone.status == statuses.INFEASIBLE_INACCURATE:
            return alone
        if alone.status == statuses.USER_LIMIT and (limit := progress.context.work.limit()):
            return Outcome(statuses.USER_LIMIT, limit)
    is_falling = doubt == "still_falling"
    return Outcome(statuses.USER_LIMIT if is_falling else statuses.OPTIMAL_INACCURATE, doubt)
