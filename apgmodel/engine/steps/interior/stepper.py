"""Follows the central path of the lifted model, and proposes its iterates in the user's terms."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial

from ....model.protocols import LiftedModel
from ...context import Context, Work
from ...points import Drift, Step
from .course import Course
from .endgame import Endgame, count_step, estimate_of, summary_of
from .iterate import Iterate
from .method import InteriorMethod
from .path import CentralPath
from .start import cold_start, warm_start

# A run that ends short of the tolerance still proposes its best point, if it is this near.
NEAR = 1e-2
# So many more steps are spent on making a point exact that passes otherwise.
EXTRA_STEPS = 3
# The iterates are taken to run off once κ has grown by this factor.
RUNNING_OFF = 30.0
MOST_RESTARTS = 2
# A wide program is sifted when its error falls below each of the first two numbers. If the sifted
# program converges to this share of the wanted error and no point passes, it left out too much.
SIFTINGS, SIFTED_IN_VAIN = (1.5, 0.01), 1e-3

# A run returns None if one of its points passed, and otherwise its course.
Run = Generator[Step, None, Course | None]


def interior_steps(context: Context, method: InteriorMethod | None) -> Iterator[Step]:
    """A run from the last solution if there is one, and then from a cold start.

    A cold run that fails far from its start is repeated in the units of its last iterate.
    """
    assert method is not None
    start, ill_posed = warm_start(method), None
    method.last_solution, method.ends_on_face = None, False
    if start is not None and (yield from _run(context, method, start, is_warm=True)) is None:
        return
    for restarts in range(MOST_RESTARTS + 1):
        start = _counted_cold_start(context, method)
        if start is None or (course := (yield from _run(context, method, start))) is None:
            break
        if course.is_ill_posed:
            ill_posed = estimate_of(method.lifted, course.last)
        if restarts == MOST_RESTARTS or (sizes := course.better_units()) is None:
            break
        method = InteriorMethod(method.lifted.in_units(sizes))
    if ill_posed and method.lifted.is_careful and not context.model.is_polyhedral:
        yield Step(lambda: ill_posed, drift=Drift(ill_posed.x, None, is_ill_posed=True))


def last_face_steps(context: Context, method: InteriorMethod | None) -> Iterator[Step]:
    """Newton steps from the face of the last solve's answer."""
    assert method is not None
    return Endgame(context, method).steps_from_last_face()


def _counted_cold_start(context: Context, method: InteriorMethod) -> Iterate | None:
    context.work.factorizations += 1
    return cold_start(method)


def _run(
    context: Context,
    method: InteriorMethod,
    start: Iterate,
    is_warm: bool = False,
    is_sifted: bool = False,
) -> Run:
    lifted, path, course = (
        method.lifted,
        CentralPath(method, start, not is_warm),
        Course(start, is_warm),
    )
    endgame, last_drift, passes = Endgame(context, method), None, 0
    siftings = [*SIFTINGS] if not is_sifted and lifted.is_wide else []
    while not course.is_over and passes <= EXTRA_STEPS and _take_step(path, context.work, passes):
        here, last, error = path.here, course.last, endgame.error(path.here)
        course.add(here, error, path.growth, error <= endgame.wanted_error)
        is_running_off, drift = here.kappa > last.kappa and path.growth > RUNNING_OFF, None
        if is_sifted and is_running_off:
            return course
        if is_running_off and (context.model.is_polyhedral or not course.is_feasible_in_the_limit):
            # A Farkas ray's curved rows must be linearized at the x that goes with its y.
            base = path.of_least_kappa if method.form.is_quadratic else here
            drift = last_drift = _drift(lifted, here, last, base)
        step, has_passed = summary_of(lifted, here, path.length, error), False
        step.drift = drift
        yield step
        for step in endgame.steps(here, last, error, path.length):
            yield step
            has_passed |= bool(step.point and context.measure(step.point).error <= context.tol)
        passes += has_passed
        if is_sifted and not passes and error < SIFTED_IN_VAIN * endgame.wanted_error:
            return course
        if siftings and endgame.wanted_error < error < siftings[0]:
            siftings = [each for each in siftings if each <= error]
            if (smaller := lifted.sifted(here.s, here.z)) and (
                yield from _solves(context, smaller)
            ):
                return None
    if last_drift is not None:
        estimate = partial(estimate_of, lifted, course.last)
        yield Step(estimate, drift=replace(last_drift, is_improving=False))
    if not passes and course.least_error < NEAR:
        yield from endgame.last_steps(course.best, path.length)
    return None if passes else course


def _solves(context: Context, sifted: LiftedModel) -> Generator[Step, None, bool]:
    """Runs on a sifted program, and returns whether one of its points passed."""
    start = _counted_cold_start(context, method := InteriorMethod(sifted))
    return start is not None and (yield from _run(context, method, start, is_sifted=True)) is None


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
    return Drift(lifted.restore(base.x, base.y)[0], x - last_x, (change, ray), True)
