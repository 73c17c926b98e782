"""Refines a solution until only rounding is left, so that its active set is certain."""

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
from .kkt import Linearization

# The relative residual at which Newton's method ends.
TARGET_ERROR = 1e-10
# Above this relative residual the refinement has failed, and the active set is in doubt.
MAX_ERROR = 1e-7
# Newton's method gives up after this many steps in a row that do not halve the error.
MAX_STALLS = 4
# The tolerance and the most iterations of a further solve by the engine.
FURTHER_TOL, MAX_ITERATIONS = 1e-8, 100


def refined(conditions: Conditions, estimate: Estimate) -> Linearization:
    """The linearization at the refined solution.

    If Newton's method fails from the solve's `estimate`, the engine supplies a better start.
    """
    point, last = _newton(conditions, conditions.start)
    if point.error > TARGET_ERROR:
        estimate = _solved_again(conditions.solved_model, estimate)
        other, its_last = _newton(conditions, conditions.from_estimate(estimate))
        if other.error < point.error:
            point, last = other, its_last
    return _linearized(conditions, _without_tiny_multipliers(conditions, point), last)


def _solved_again(model: SplitModel, estimate: Estimate) -> Estimate:
    # From a warm start the engine would try Newton steps, which have just failed. So a model that
    # does not suit them starts cold.
    is_cold = not Traits(Context.of(model, Monitor(), FURTHER_TOL)).suits_newton
    monitor = Monitor(MAX_ITERATIONS)
    driver = Driver(SCHEDULE, Settings(), monitor)
    outcome = driver.solve(model, None if is_cold else estimate, FURTHER_TOL)
    if outcome.limit == "interrupt":
        raise KeyboardInterrupt
    return outcome.point.estimate() if outcome.point else estimate


def _linearized(
    conditions: Conditions, point: PrimalDual, previous: Linearization | None
) -> Linearization:
    system = Linearization(conditions, point)
    if previous is not None:
        system.reuse(previous)
    return system


def _newton(conditions: Conditions, point: PrimalDual) -> tuple[PrimalDual, Linearization | None]:
    """The best point of semismooth Newton steps, and the last linearization.

    There is no line search, since the error may have to rise while the active set changes.
    """
    best, system, stalls = point, None, 0
    while best.error > TARGET_ERROR and stalls < MAX_STALLS and np.isfinite(point.error):
        system = _linearized(conditions, point, system)
        # A step needs only the digits that take the error to the target, and never more than seven.
        accuracy = max(MAX_ERROR, 0.1 * TARGET_ERROR / point.error)
        change = system.solve(point.gradient, point.at.g - point.slack, accuracy)
        point = conditions.point_at(point.x + change.x, point.y + change.y)
        stalls = 0 if point.error < 0.5 * best.error else stalls + 1
        best = min(best, point, key=lambda each: each.error)
    return best, system


def _without_tiny_multipliers(conditions: Conditions, point: PrimalDual) -> PrimalDual:
    """Moves each multiplier that is within rounding of an end of its range to that end.

    An inequality or a kink with such a multiplier then counts as inactive.
    """
    y, allowed = point.y.copy(), TARGET_ERROR * point.size * np.sqrt(conditions.penalty)
    for block in conditions.model.blocks:
        if isinstance(block, Sloped):
            own = y[block.span]
            for end in (block.low, block.high):
                np.copyto(own, end, where=np.abs(own - end) <= allowed[block.span])
    return replace(point, y=y)
