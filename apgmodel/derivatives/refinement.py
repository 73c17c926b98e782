"""Takes a solution from the solve's tolerance to rounding, where its active set is certain."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..engine import Settings
from ..engine.context import Context
from ..engine.driver import Driver
from ..engine.monitor import Monitor
from ..engine.points import Estimate
from ..engine.schedule import SCHEDULE
from ..engine.traits import Traits
from ..model.coupling import Sloped
from ..model.model import SplitModel
from .conditions import Conditions, PrimalDual
from .kkt import KKTSystem

# The relative residual that needs no further step, and the one that will do if steps stall.
EXACT, SUFFICIENT = 1e-12, 1e-10
# Newton's method ends after this many steps, or this many in a row that do not halve the error.
MOST_STEPS, PATIENCE = 20, 4
# Or when the error has risen to this many times the root of the best one, as it does once a step
# has run off along a flat direction.
LOST = 10.0
# The relative accuracy of a step: one takes the default tolerance to rounding.
STEP_ACCURACY = 1e-7
# Below this error the next system is near enough to use the same factor.
NEAR = 1e-4
# Above this relative residual the refinement has failed, and the active set is in doubt.
UNREFINED = 1e-7
# Further solves, for when Newton's method does not converge: the error that calls for each, and
# its tolerance.
TIGHTER = (SUFFICIENT, 1e-8), (UNREFINED, 1e-10)
# Their iterations. Interior steps that need more than these have stalled.
MOST_ITERATIONS, MOST_IF_INTERIOR = 300, 50
# A multiplier within this relative distance of an end of its range is at that end.
NEGLIGIBLE = 1e-10


def refined(conditions: Conditions, start: PrimalDual, estimate: Estimate) -> KKTSystem:
    """The system at the refined solution. `start` is the solve's `estimate`."""
    point, last = _newton(conditions, start)
    for allowed, tol in TIGHTER:
        if point.error <= allowed:
            break
        estimate = _solved_again(conditions.solved_model, estimate, tol)
        other, its_system = _newton(conditions, conditions.from_estimate(estimate))
        if other.error < point.error:
            point, last = other, its_system
    return _system(conditions, _released(conditions, point), last)


def _solved_again(model: SplitModel, estimate: Estimate, tol: float) -> Estimate:
    # From a start the engine would try Newton steps, which have just failed.
    is_cold = not Traits(Context.of(model, Monitor(), tol)).suits_newton
    monitor = Monitor(MOST_IF_INTERIOR if is_cold else MOST_ITERATIONS)
    driver = Driver(SCHEDULE, Settings(), monitor)
    outcome = driver.solve(model, None if is_cold else estimate, tol)
    if outcome.limit == "interrupt":
        raise KeyboardInterrupt
    return outcome.point.estimate() if outcome.point else estimate


def _system(conditions: Conditions, point: PrimalDual, last: KKTSystem | None) -> KKTSystem:
    system = KKTSystem(conditions, point)
    if last is not None:
        system.follow(last, last.point.error < NEAR)
    return system


def _newton(conditions: Conditions, point: PrimalDual) -> tuple[PrimalDual, KKTSystem | None]:
    """Full semismooth steps. The error may rise while the active set changes."""
    best, system, stalls = point, None, 0
    for _ in range(MOST_STEPS):
        is_enough = best.error <= (SUFFICIENT if stalls else EXACT)
        if is_enough or stalls >= PATIENCE or not point.error < LOST * best.error**0.5:
            break
        system = _system(conditions, point, system)
        accuracy = max(STEP_ACCURACY, 0.1 * EXACT / point.error)
        change = system.solve(point.gradient, point.at.g - point.slack, accuracy)
        point = conditions.iterate(point.x + change.x, point.y + change.y)
        stalls = 0 if point.error < 0.5 * best.error else stalls + 1
        best = min(best, point, key=lambda each: each.error)
    return best, system


def _released(conditions: Conditions, point: PrimalDual) -> PrimalDual:
    """Makes inactive each inequality whose multiplier is only rounding, and so each kink."""
    y, allowed = point.y.copy(), NEGLIGIBLE * point.size * np.sqrt(conditions.penalty)
    for block in conditions.model.blocks:
        if isinstance(block, Sloped):
            own = y[block.span]
            for end in (block.low, block.high):
                np.copyto(own, end, where=np.abs(own - end) <= allowed[block.span])
    return replace(point, y=y)
