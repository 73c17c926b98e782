"""What one solve has found so far. The driver writes it, and the schedule's rules read it."""

from __future__ import annotations

import math

from .certificate import certify
from .context import Context
from .origin import LARGEST
from .points import Estimate, Point, Step, proposing
from .scaling import Scaling

# A point with no more error than this is a good start for Newton steps.
NEAR = 1e-3
# An error below this share of the least so far is progress.
PROGRESS = 0.8
# A point that passes may still be off by √tol. Where a Newton step more is cheap, the error is
# driven to this share of the tolerance.
SHARP = 1e-3
# After the first point that passes, a stage gets so many more to make it sharper or exact.
SHARPENING_POINTS = 3


class Progress:
    def __init__(self, context: Context, start: Estimate | None) -> None:
        self.context, self.start = context, start or context.cold_start()
        self.best: Point | None = None
        self._latest: Point | None = None
        self._last_step: Step | None = None
        # The x of the best point before the present one, and the first step that came near.
        self.earlier_x = self.start.x
        self.first_near: Step | None = None
        # Whether a point near the optimum was feasible within the tolerance. Any conflict between
        # the rows is then too small to be told from the errors of their data.
        self.has_feasible_point = False
        self.begin_stage()

    def begin_stage(self) -> None:
        self._began = self.context.work.iterations
        # For each point of this stage: its iterations so far, and the best error then.
        self.errors: list[tuple[int, float]] = []
        # The number of points since the best one first passed, in this stage.
        self.passes = 0
        # Whether its last point is so large that no steps can go on from it.
        self.has_diverged = False

    @property
    def iterations(self) -> int:
        """Those of this stage."""
        return self.context.work.iterations - self._began

    @property
    def error(self) -> float:
        return math.inf if self.best is None else self.context.measure(self.best).error

    @property
    def is_exact(self) -> bool:
        return self.best is not None and self.best.is_exact

    @property
    def has_new_point(self) -> bool:
        return self._last_step is not None and self._last_step.point is not None

    @property
    def has_near_point(self) -> bool:
        return self.error < NEAR

    @property
    def has_good_multipliers(self) -> bool:
        """For the next stage to start with."""
        return self.has_near_point or self.start.y is not None

    @property
    def resume_point(self) -> Point | None:
        """Where the next stage should go on, unless that is the start."""
        return self.best if self.has_near_point else self._latest

    @property
    def resume(self) -> Estimate:
        return self.start if self.resume_point is None else self.resume_point.estimate()

    def resume_scaling(self) -> Scaling:
        return self.context.scaling_at(self.resume_point)

    def add(self, step: Step) -> None:
        self._last_step, point = step, step.point
        error = step.rough_error if point is None else self.context.measure(point).error
        if self.first_near is None and error < NEAR:
            self.first_near = step
        if point is not None:
            self._add_point(point)

    def _add_point(self, point: Point) -> None:
        if self.best is None or self._rank(point) <= self._rank(self.best):
            self.earlier_x = self.earlier_x if self.best is None else self.best.x
            self.best = point
        found = self.context.measure(point)
        self.has_feasible_point |= found.error < NEAR and found.feasibility <= self.context.tol
        squares = point.x @ point.x + point.y @ point.y + point.residual @ point.residual
        self.has_diverged = not squares < LARGEST**2
        if not self.has_diverged:
            self._latest = point
        error = self.error
        self.passes = self.passes + 1 if error <= self.context.tol else 0
        self.errors.append((self.iterations, error))

    def _rank(self, point: Point) -> tuple[bool, bool, float]:
        """Points that pass come first, and among those the exact ones."""
        error = self.context.measure(point).error
        fails = not error <= self.context.tol
        return fails, not (fails or point.is_exact), error

    def judge_last_step(self) -> None:
        """So that the work since the last point is not lost, and there is a point at all."""
        last = self._last_step
        if self.best is None or not self.has_new_point:
            self._add_point(self.context.complete(last.estimate() if last else self.resume))

    def judge_start(self) -> Step:
        step = proposing(self.context.complete(self.start))
        self.add(step)
        return step

    def restarted(self, context: Context) -> Progress:
        """For a second pass from the cold start, which keeps only the best point."""
        again = Progress(context, None)
        again.best = self.best
        return again

    def is_finished(self, sharpness: float) -> bool:
        """Whether the best point passes the cheap tests, and is as good as this stage wants it."""
        if not (self.passes and self.has_new_point and self.best and self.best.is_exact):
            return False
        is_sharp = self.context.measure(self.best).stationarity <= sharpness * self.context.tol
        return is_sharp or self.passes > SHARPENING_POINTS

    def certify_best(self) -> bool:
        """Puts the best point to the whole certificate, which may raise its error."""
        if self.best is None or self.error > self.context.tol:
            return False
        self.best.residuals = certify(self.context.model, self.best, self.context.standard)
        self.passes *= self.best.residuals.is_certified
        return self.best.residuals.is_certified
