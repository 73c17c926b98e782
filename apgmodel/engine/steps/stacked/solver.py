"""Rounds of interior steps, Newton steps and a verdict. An instance leaves when it passes."""

from __future__ import annotations

import itertools
from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ....numerics.operators.base import Array
from .accelerated import AcceleratedSteps, at_rest
from .interior import InteriorSteps, handover, start
from .newton import NewtonSteps, Pair, Point
from .program import StackedProgram
from .verdict import judge

# The relative gaps at which interior steps hand over to Newton steps. Most instances pass in the
# first round. One whose active set is not yet clear needs a later one.
GAPS = (2e-4, 1e-7, 1e-12)
# The most steps of each kind in a round.
INTERIOR_STEPS, NEWTON_STEPS = 25, 7
# Newton steps stop once the last step's relative error is at most this share of `tol`.
LAST_STEP_SHARE = 1e-4
# Finished instances stand still until they are this share of the stack, since removing them copies.
IDLE_SHARE = 0.2
# Accelerated steps end on a step this short, from which one Newton step is usually the last.
SHORT_STEP = 1e-13


class Solved:
    """An instance that has not `passed` has no value, and its point may be far off or NaN."""

    def __init__(self, program: StackedProgram, tol: float, max_iter: int | None) -> None:
        count, self._tol = program.count, tol
        self.passed, self.value = np.zeros(count, bool), np.full(count, np.nan)
        x, y = np.zeros_like(program.cost), np.zeros_like(program.offset)
        self.point = Point(x, y, *np.ones((3, count)))
        # The steps of each kind that instances took, idle ones included, and the factorizations.
        self.work = Counter[str]()
        self._steps_left = np.inf if max_iter is None else max_iter

    def iterate(
        self, kind: Any, program: StackedProgram, state: Any, target: float, most: float
    ) -> None:
        """Moves each instance of `state` until its error meets the target."""
        own, members, steps = state, np.arange(program.count), kind(program, state)
        for taken in itertools.count():
            steps.evaluate()
            is_moving = own.error > target
            moving = np.count_nonzero(is_moving)
            is_over = not moving or taken >= most or not self._steps_left
            if is_over or moving <= (1 - IDLE_SHARE) * len(members) or np.isnan(own.error).any():
                if own is not state:
                    done = np.flatnonzero(~is_moving | is_over)
                    state.put(members[done], own.take(done))
                if is_over:
                    return
                kept = np.flatnonzero(is_moving)
                program, own, members = program.take(kept), own.take(kept), members[kept]
                steps, is_moving = kind(program, own), is_moving[kept]
                steps.evaluate()
            try:
                steps.step(is_moving)
            except np.linalg.LinAlgError:
                self._iterate_halves(kind, program, own, target, most - taken)
                state.put(members, own)
                return
            self._steps_left -= 1
            self.work[type(steps).__name__] += len(members)
            self.work["factorizations"] += kind is not AcceleratedSteps

    def _iterate_halves(
        self, kind: Any, program: StackedProgram, state: Any, target: float, most: float
    ) -> None:
        """A matrix cone's factorization fails for all instances if it fails for one."""
        if program.count == 1:
            state.error[:] = np.nan
            return
        for half in np.array_split(np.arange(program.count), 2):
            self.iterate(kind, program.take(half), own := state.take(half), target, most)
            state.put(half, own)

    def finish(self, program: StackedProgram, members: Array, point: Point, share: float) -> Array:
        """Takes Newton steps from these instances' points, and returns which of them pass.

        The steps aim at this share of their usual target, since at a degenerate solution they
        converge only linearly.
        """
        self.point.put(members, point)
        target = LAST_STEP_SHARE * self._tol
        steps = partial(NewtonSteps, target=target)
        self.iterate(steps, program, point, share * target, NEWTON_STEPS)
        if len(ended := np.flatnonzero(point.error <= target)):
            pair = Pair(program.take(ended), point.take(ended), is_final=True)
            value, error = judge(pair, self._tol)
            self.point.put(members[ended], replace(pair.point, x=pair.x, y=pair.y))
            self.value[members[ended]], self.passed[members[ended]] = value, error <= self._tol
        return self.passed[members]


@np.errstate(all="ignore")
def solve(program: StackedProgram, tol: float, max_iter: int | None = None) -> Solved:
    solved, left = Solved(program, tol, max_iter), np.arange(program.count)
    if most := program.analysis.accelerated_steps:
        momentum = at_rest(program)
        solved.iterate(AcceleratedSteps, program, momentum, SHORT_STEP, most)
        point = AcceleratedSteps(program, momentum).point()
        point.error[~(momentum.error < SHORT_STEP**0.5)] = np.nan
        left = np.flatnonzero(~solved.finish(program, left, point, 1.0))
        if not len(left):
            return solved
        program = program.take(left)
    iterate = start(program)
    for gap in GAPS:
        solved.iterate(InteriorSteps, program, iterate, gap, INTERIOR_STEPS)
        point, is_near = handover(program, iterate), iterate.error < GAPS[0]
        point.error[~is_near] = np.nan
        passes = solved.finish(program, left, point, gap / GAPS[0])
        if not len(remaining := np.flatnonzero(is_near & ~passes)):
            break
        program, iterate, left = program.take(remaining), iterate.take(remaining), left[remaining]
        solved.work["retries"] += len(left)
    return solved
