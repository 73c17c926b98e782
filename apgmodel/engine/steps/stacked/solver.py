"""Rounds of interior steps, Newton steps and a verdict. An instance leaves when it passes."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ....numerics.operators.base import Array
from .interior import InteriorSteps, start
from .newton import NewtonSteps, Pair, Point
from .program import StackedProgram
from .verdict import judge


class Round(NamedTuple):
    # The relative gap at which interior steps hand over, and the most steps of each kind.
    gap: float
    interior_steps: int
    newton_steps: int


# Most instances pass in the first round. One whose active set is not yet clear needs a later one.
ROUNDS = (Round(1e-3, 30, 5), Round(1e-6, 15, 5), Round(1e-10, 15, 3))
# Newton steps end on a step that is worth this share of `tol`.
LAST_STEP_SHARE = 1e-4
# Finished instances stand still until they are this share of the stack, since removing them copies.
IDLE_SHARE = 0.2
# An answer near zero keeps this share of the start's sizes as its own.
LEAST_SIZE_SHARE = 1e-2


@dataclass
class Solved:
    """An instance that has not `passed` has no value, and its point may be far off or NaN."""

    passed: Array
    point: Point
    value: Array
    # The steps of each kind that instances took, idle ones included.
    work: Counter[str]


@np.errstate(all="ignore")
def solve(program: StackedProgram, tol: float, max_iter: int | None = None) -> Solved:
    count, iterate, work = program.count, start(program), Counter[str]()
    answer = Point(iterate.x.copy(), iterate.y.copy(), *np.ones((3, count)))
    solved = Solved(np.zeros(count, bool), answer, np.full(count, np.nan), work)
    left, steps_left = np.arange(count), np.inf if max_iter is None else max_iter
    for gap, interior_steps, newton_steps in ROUNDS:
        steps_left -= _iterate(
            InteriorSteps, program, iterate, gap, min(interior_steps, steps_left), work
        )
        sizes = program.balanced_sizes(iterate.x, iterate.y)
        length, slope = np.maximum(
            sizes, LEAST_SIZE_SHARE * np.array([iterate.length, iterate.slope])
        )
        answer.x[:, left], answer.y[:, left] = iterate.x, iterate.y
        is_near = iterate.error < ROUNDS[0].gap
        point = Point(
            iterate.x.copy(), iterate.y.copy(), length, slope, np.where(is_near, np.inf, np.nan)
        )
        target = LAST_STEP_SHARE * tol
        steps_left -= _iterate(
            NewtonSteps, program, point, target, min(newton_steps, steps_left), work
        )
        passes = np.zeros(program.count, bool)
        if len(ended := np.flatnonzero(point.error <= target)):
            pair = Pair(program.take(ended), point.take(ended), is_final=True)
            value, error = judge(pair, tol)
            pair.point.x, pair.point.y, passes[ended] = pair.x, pair.y, error <= tol
            answer.put(left[ended], pair.point)
            solved.value[left[ended]], solved.passed[left] = value, passes
        if not len(remaining := np.flatnonzero(is_near & ~passes)):
            break
        program, iterate, left = program.take(remaining), iterate.take(remaining), left[remaining]
        work["retries"] += len(left)
    return solved


def _iterate(
    kind: Any, program: StackedProgram, state: Any, target: float, most: float, work: Counter[str]
) -> int:
    """Moves each instance of `state` until its error meets the target. Returns the steps taken."""
    own, members, taken = state, np.arange(program.count), 0
    steps = kind(program, own)
    while True:
        steps.evaluate()
        is_moving = own.error > target
        moving = np.count_nonzero(is_moving)
        is_over = not moving or taken >= most
        if is_over or moving <= (1 - IDLE_SHARE) * len(members) or np.isnan(own.error).any():
            if own is not state:
                done = np.flatnonzero(~is_moving | is_over)
                state.put(members[done], own.take(done))
            if is_over:
                return taken
            kept = np.flatnonzero(is_moving)
            program, own, members = program.take(kept), own.take(kept), members[kept]
            steps = kind(program, own)
            continue
        steps.step(is_moving, target)
        taken += 1
        work[kind.__name__] += len(members)
        work["factorizations"] += 1
