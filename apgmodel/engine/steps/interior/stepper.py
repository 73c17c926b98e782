"""Follows the central path of the lifted model, and proposes its iterates in the user's terms."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial

from ....model.protocols import LiftedModel
from ...context import Context, Work
from ...points import Drift, Estimate, Step
from ...progress import NEAR, SHARPENING_POINTS
from .course import LARGE, Course
from .endgame import Endgame, count_step, estimate_of, summary_of
from .iterate import Iterate
from .method import InteriorMethod
from .path import CentralPath
from .start import cold_start, warm_start

# The iterates are taken to run off once κ has grown by this factor.
RUNNING_OFF = 30.0
MOST_COLD_RUNS = 3


def interior_steps(context: Context, method: InteriorMethod | None) -> Iterator[Step]:
    """A run from the last solution if there is one, and unless that passes, from a cold start."""
    assert method is not None
    start, method.last_run = warm_start(method), None
    if start is not None and (yield from _run(context, method, start, is_warm=True)) is None:
        return
    yield from _cold_runs(context, method)


def careful_steps(context: Context) -> Iterator[Step]:
    """Runs on the careful lifting, from a cold start."""
    if (lifted := context.model.lifted(True, context.sizes_of_x)) is None:
        return
    ill_posed = yield from _cold_runs(context, InteriorMethod(lifted))
    if ill_posed is not None and not context.model.is_polyhedral:
        yield Step(lambda: ill_posed, drift=Drift(ill_posed.x, None, is_ill_posed=True))


def last_face_steps(context: Context, method: InteriorMethod | None) -> Iterator[Step]:
    """Newton steps from the face of the last solve's answer."""
    assert method is not None
    return Endgame(context, method).steps_from_last_face()


def _cold_runs(context: Context, method: InteriorMethod) -> Generator[Step, None, Estimate | None]:
    """Returns the end of the last run that was ill-posed, if any was.

    A run that fails is repeated in the units of its last x, if that is far from its start. The
    first careful run is repeated in any case, since no other interior run follows.
    """
    ill_posed = None
    for number in range(MOST_COLD_RUNS):
        context.work.factorizations += 1
        if method.cost == math.inf or (start := cold_start(method)) is None:
            break
        if (course := (yield from _run(context, method, start))) is None:
            break
        if course.is_ill_posed:
            ill_posed = estimate_of(method.lifted, course.last)
        if not (course.has_gone_far or (method.lifted.is_careful and number == 0)):
            break
        method = InteriorMethod(method.lifted.in_units(course.sizes_of_x()))
    return ill_posed


def _run(
    context: Context, method: InteriorMethod, start: Iterate, is_warm: bool = False
) -> Generator[Step, None, Course | None]:
    """Returns None if one of its points passed, and otherwise its course."""
    path, course = CentralPath(method, start, not is_warm), Course(start)
    lifted, endgame, last_drift, passes = method.lifted, Endgame(context, method), None, 0
    while (
        not course.is_over
        and passes <= SHARPENING_POINTS
        and _take_step(path, context.work, passes)
    ):
        here, last, error = path.here, course.last, endgame.error(path.here)
        course.add(here, error, path.growth, error <= endgame.wanted_error)
        is_running_off, drift = here.kappa > last.kappa and path.growth > RUNNING_OFF, None
        # Equalities that contradict each other block no step, but make the multipliers leap.
        is_running_off |= here.dual_size > LARGE * last.dual_size
        if is_running_off and course.least_error < NEAR and not lifted.is_careful:
            # The rows may conflict by less than the tolerance, as when the data come from an
            # earlier answer. So the best iterate is polished before a ray is sought.
            break
        if is_running_off and (context.model.is_polyhedral or not course.is_feasible_in_the_limit):
            # A Farkas ray's curved rows must be linearized at the x that goes with its y.
            base = path.of_least_kappa if method.form.is_quadratic else here
            drift = last_drift = _drift(lifted, here, last, base)
        step = summary_of(lifted, here, path.length, error)
        step.drift = drift
        yield step
        passes += yield from _proposals(context, endgame.steps(here, last, error, path.length))
    if last_drift is not None:
        estimate = partial(estimate_of, lifted, course.last)
        yield Step(estimate, drift=replace(last_drift, is_improving=False))
    if not passes and course.least_error < NEAR:
        passes += yield from _proposals(context, endgame.last_steps(course.best, path.length))
    return None if passes else course


def _proposals(context: Context, steps: Iterator[Step]) -> Generator[Step, None, bool]:
    """Yields the steps, and returns whether one had a point that passes."""
    has_passed = False
    for step in steps:
        yield step
        has_passed |= bool(step.point and context.measure(step.point).error <= context.tol)
    return has_passed


def _take_step(path: CentralPath, work: Work, passes: int) -> bool:
    """Once a point has passed, a step that breaks down is not worth a slower route."""
    before, has_moved = path.factorizations, path.step(is_needed=not passes)
    work.factorizations += path.factorizations - before
    if has_moved:
        count_step(work)
    return has_moved


def _drift(lifted: LiftedModel, here: Iterate, last: Iterate, base: Iterate) -> Drift:
    x, ray = lifted.restore(here.x, here.y, 0.0)
    last_x, change = lifted.restore(last.x, here.y - last.y, 0.0)
    # Only homogeneous steps, which have a κ, converge to a ray.
    return Drift(lifted.restore(base.x, base.y)[0], x - last_x, (change, ray), here.kappa > 0)
