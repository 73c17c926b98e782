"""The one owner of a run's limits, counts, history and callback."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, Any]

# The history keeps the points of models this small, for plotting.
LARGEST_KEPT_POINT = 16


@dataclass(frozen=True)
class Record:
    """The state of a run at one check. A figure that the method does not have is NaN."""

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
    """Unwinds a run to the place that holds its best point. The message names the limit."""


@dataclass
class Monitor:
    max_iter: int | None = None
    time_limit: float | None = None
    # Called with each record, which then has x and λ; returning True stops the run.
    callback: Callable[[Record], object] | None = None
    iterations: int = 0
    gradient_evaluations: int = 0
    function_evaluations: int = 0
    newton_steps: int = 0
    factorizations: int = 0
    is_aside: bool = False
    history: list[Record] = field(default_factory=list)
    started: float = field(default_factory=time.perf_counter)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    @contextmanager
    def aside(self, iterations: int | None = None) -> Iterator[None]:
        """For a run on an auxiliary problem, which is counted and limited but not recorded."""
        kept = self.max_iter, self.callback, self.history
        self.callback, self.history, was_aside, self.is_aside = None, [], self.is_aside, True
        if iterations is not None:
            limit = self.iterations + iterations
            self.max_iter = limit if self.max_iter is None else min(limit, self.max_iter)
        try:
            yield
        finally:
            (self.max_iter, self.callback, self.history), self.is_aside = kept, was_aside

    def may_stop(self) -> bool:
        """Whether the run may end at the next iteration, so that its point should be kept."""
        near_limit = self.time_limit is not None and self.seconds > 0.5 * self.time_limit
        return near_limit or self.callback is not None or self.iterations == self.max_iter

    def check_clock(self) -> None:
        if self.time_limit is not None and self.seconds >= self.time_limit:
            raise LimitReached("time_limit")

    def begin_iteration(self) -> None:
        if self.max_iter is not None and self.iterations >= self.max_iter:
            raise LimitReached("max_iter")
        self.check_clock()
        self.iterations += 1

    def record(
        self,
        kind: str,
        x: Array,
        objective: float,
        stationarity: float = math.nan,
        feasibility: float = math.nan,
        step: float = math.nan,
        penalty: float = math.nan,
        multipliers: Array | None = None,
    ) -> None:
        counts = (self.iterations, self.gradient_evaluations, self.seconds, kind)
        figures = (float(objective), float(stationarity), float(feasibility), step, penalty)
        kept = x.copy() if x.size <= LARGEST_KEPT_POINT else None
        self.history.append(Record(*counts, *figures, kept))
        if self.callback is not None:
            duals = None if multipliers is None else multipliers.copy()
            answer = self.callback(Record(*counts, *figures, x.copy(), duals))
            if answer is True or answer is np.True_:
                raise LimitReached("callback")
