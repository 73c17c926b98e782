"""Tests the directions in which the iterates drift, and settles a near ray by another solve."""

from __future__ import annotations

from .._support import statuses
from ..numerics.operators.base import Array
from .attainment import has_levelled_off, why_not_attained
from .outcome import Outcome
from .points import Drift, Step
from .progress import Progress
from .rays import Farkas, NoRay, descent_ray, farkas_ray
from .verdict import SolveAuxiliary, not_attained


class RayWatch:
    def __init__(self, progress: Progress, solve: SolveAuxiliary, may_settle: bool) -> None:
        self._progress, self._solve = progress, solve
        self._context, self._model = progress.context, progress.context.model
        # Whether a near Farkas ray may still start a solve of the constraints alone.
        self._may_settle = may_settle

    def test(self, step: Step) -> Outcome | None:
        """An outcome if the step shows that there is no solution."""
        found, tol = step.point.residuals if step.point else None, self._context.tol
        if step.point and found and found.flat_direction is not None:
            return self._test_descent(found.flat_direction)
        is_level = found and found.error > tol and has_levelled_off(self._context, step.point)
        if is_level and (doubt := why_not_attained(self._progress, step.point)):
            self._progress.best = step.point
            return not_attained(doubt, self._progress, self._solve)
        if step.drift is None:
            return None
        may_be_infeasible = not self._progress.has_feasible_point
        if step.drift.is_ill_posed:
            return self._test_weak_infeasibility() if may_be_infeasible else None
        outcome = None
        if self._model.rows and may_be_infeasible and (found is None or found.feasibility > tol):
            outcome = self._test_farkas(step.drift)
        if outcome is None and (found is None or max(found.stationarity, found.gap) > tol):
            outcome = self._test_descent(step.drift.primal)
        return outcome

    def _test_weak_infeasibility(self) -> Outcome | None:
        """An objective could be what drives x away, so the constraints are judged alone."""
        if not self._model.has_objective:
            return Outcome(statuses.INFEASIBLE_INACCURATE, "unattained")
        found = self._solve(self._model.without_objective(), self._context.tol, has_budget=True)
        return found if found.status.startswith(statuses.INFEASIBLE) else None

    def _test_farkas(self, drift: Drift) -> Outcome | None:
        model, context = self._model, self._context
        ray = farkas_ray(model, context.scaling, drift.x, drift.duals, drift.is_improving)
        if isinstance(ray, Farkas):
            return Outcome(statuses.INFEASIBLE, ray=ray)
        if ray is NoRay.NEAR and self._may_settle and not drift.is_improving:
            self._may_settle = False
            # With no objective to pull on them, the multipliers converge to a ray quickly.
            found = self._solve(model.without_objective(), context.tol, has_budget=True)
            if found.status == statuses.INFEASIBLE:
                return found
        return None

    def _test_descent(self, direction: Array | None) -> Outcome | None:
        model = self._model
        if direction is None or not model.may_be_unbounded:
            return None
        if (ray := descent_ray(model, self._context.scaling, direction)) is None:
            return None
        if not model.rows:
            return Outcome(statuses.UNBOUNDED, ray=ray)
        # A ray of descent shows that the model is unbounded only if it has a feasible point.
        found = self._solve(model.without_objective(), self._context.tol, has_budget=False)
        if found.status == statuses.OPTIMAL:
            return Outcome(statuses.UNBOUNDED, ray=ray)
        is_infeasible = found.status.startswith(statuses.INFEASIBLE)
        return found if is_infeasible else Outcome(statuses.USER_LIMIT, found.limit)
