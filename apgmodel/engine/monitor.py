"""The one owner of a run's limits, counts, history and callback."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from .._support.interrupts import raise_if_deferred
from ..numerics.operators.base import Array
from .points import Step

# The history keeps the points of models this small, for plotting.
LARGEST_KEPT_POINT = 16
# Where first-order methods stop if the user set no limit. Without a solution they never would.
DEFAULT_MAX_ITER = 200_000


@dataclass(frozen=True)
class Record:
    """The state of a run at one check. A figure that the method does not have is NaN.

    Attributes:
        iteration: The iterations so far.
        gradient_evaluations: The gradients so far.
        seconds: The time since the run began.
        kind: The kind of step, a stepper's name, "paper", or "start" for a warm start.
        objective: The objective at the point.
        stationarity: The 2-norm of the Lagrangian's gradient, with a subgradient of P added.
        feasibility: The 2-norm of the constraints' violation.
        step: The length of the step, in that kind's own units.
        penalty: The augmented Lagrangian's penalty, in that kind's own units.
        x: The point, flat. A callback always gets it. The history has it under
            `keep_iterates=True`, and otherwise only up to 16 entries.
        multipliers: Those of g, flat. A callback always gets them, and the history has them under
            `keep_iterates=True`.
    """

    iteration: int
    gradient_evaluations: int
    seconds: float
    kind: str
    objective: float
    stationarity: float
    feasibility: float
    step: float
    penalty: float
    x: Array | None
    multipliers: Array | None = None


class LimitReached(Exception):
    """Unwinds one of the paper's algorithms or a user's stepper. The message names the limit."""


@dataclass
class Monitor:
    max_iter: int | None = None
    time_limit: float | None = None
    # Called with each record, which then has x and λ; returning True stops the run.
    callback: Callable[[Record], object] | None = None
    # Whether the history keeps x and the multipliers, whatever their size.
    keeps_iterates: bool = False
    iterations: int = 0
    gradient_evaluations: int = 0
    function_evaluations: int = 0
    newton_steps: int = 0
    factorizations: int = 0
    # The kinds of step taken, in order.
    kinds: list[str] = field(default_factory=list)
    # Why the run must end at once: "callback" or "interrupt".
    stop: str | None = None
    is_auxiliary: bool = False
    history: list[Record] = field(default_factory=list)
    started: float = field(default_factory=time.perf_counter)
    # When this stage's last step ended, and how long it took.
    _step_ended: float = math.inf
    _step_seconds: float = 0.0

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    @contextmanager
    def auxiliary(self, iterations: int | None = None) -> Iterator[None]:
        """For a run on an auxiliary problem, which is counted and limited but not recorded."""
        kept = self.max_iter, self.callback, self.history, self.is_auxiliary
        self.callback, self.history, self.is_auxiliary = None, [], True
        if iterations is not None:
            limit = self.iterations + iterations
            self.max_iter = limit if self.max_iter is None else min(limit, self.max_iter)
        try:
            yield
        finally:
            self.max_iter, self.callback, self.history, self.is_auxiliary = kept

    def is_out_of_time(self, ahead: float = 0.0) -> bool:
        """Whether the time limit will have passed, `ahead` seconds from now."""
        return self.time_limit is not None and self.seconds + ahead >= self.time_limit

    def limit(self) -> str | None:
        """The limit that forbids another step, if any. Its time is estimated by the last step."""
        raise_if_deferred()
        if self.stop is None and self.max_iter is not None and self.iterations >= self.max_iter:
            return "max_iter"
        return self.stop or ("time_limit" if self.is_out_of_time(self._step_seconds) else None)

    def begin_stage(self) -> None:
        self._step_ended, self._step_seconds = math.inf, 0.0

    def record_step(self, kind: str | None, step: Step, size: int) -> None:
        """A step with a point or a summary goes into the history. `size` is that of x."""
        if self.time_limit is not None:
            now = self.seconds
            self._step_ended, self._step_seconds = now, max(0.0, now - self._step_ended)
        if kind is not None and kind not in self.kinds:
            self.kinds.append(kind)
        x = y = None
        if (point := step.point) and (found := point.residuals):
            x, y, r, violation = point.x, point.y, point.residual, found.violation
            figures = found.objective, math.sqrt(r @ r), math.sqrt(violation @ violation)
        elif step.summary is None:
            return
        else:
            figures = step.summary
            if size <= LARGEST_KEPT_POINT or self.keeps_iterates or self.callback is not None:
                estimate = step.estimate()
                x, y = estimate.x, estimate.y
        self.record(kind or "start", x, *figures, step.length, step.penalty, y)

    def check_clock(self) -> None:
        if self.is_out_of_time():
            raise LimitReached("time_limit")

    def begin_iteration(self) -> None:
        if limit := self.limit():
            raise LimitReached(limit)
        self.iterations += 1

    def record(
        self,
        kind: str,
        x: Array | None,
        objective: float,
        stationarity: float = math.nan,
        feasibility: float = math.nan,
        step: float = math.nan,
        penalty: float = math.nan,
        multipliers: Array | None = None,
    ) -> None:
        """A callback that asks for the end sets `stop`."""
        counts = (self.iterations, self.gradient_evaluations, self.seconds, kind)
        figures = (float(objective), float(stationarity), float(feasibility), step, penalty)
        if self.keeps_iterates and not self.is_auxiliary:
            kept = _copy(x), _copy(multipliers)
        else:
            kept = _copy(x) if x is not None and x.size <= LARGEST_KEPT_POINT else None, None
        self.history.append(Record(*counts, *figures, *kept))
        if self.callback is not None and x is not None:
            answer = self.callback(Record(*counts, *figures, x.copy(), _copy(multipliers)))
            if answer is True or answer is np.True_:
                self.stop = "callback"


def _copy(array: Array | None) -> Array | None:
    return None if array is None else array.copy()
