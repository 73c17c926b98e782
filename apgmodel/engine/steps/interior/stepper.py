"""Follows the central path of the lifted model, and proposes its iterates in the user's terms."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ....model.protocols import ConicForm, LiftedModel
from ...context import Context, Work
from ...points import Drift, Estimate, Point, Step, interior_point, proposing
from .course import Course
from .iterate import Iterate
from .method import InteriorMethod
from .path import CentralPath
from .start import cold_start, warm_start

# Iterates are proposed once their estimated error is below this share of the tolerance. Where sets
# are curved, x and y are off by the root of the error, so the share is lower.
EARLY, EARLY_IF_CURVED = 0.3, 0.05
# After a step shorter than this, more steps may gain little, and the tolerance itself is enough.
LONG_STEP = 0.7
# A run that ends short of the tolerance still proposes its best point, if it is this near.
NEAR = 1e-2
# So many more steps are spent on making a point exact that passes otherwise.
EXTRA_STEPS = 3
# The iterates are taken to run off once κ has grown by this factor.
RUNNING_OFF = 30.0
MOST_RESTARTS = 2
# A wide program is sifted when its error falls below each of these. The sifted one is left when its
# own error is this far below what should pass.
SIFTINGS, SIFTED_IN_VAIN = (1.5, 0.01), 1e-3

# A run returns its course if it took steps and no point passed, for the caller to learn from.
Run = Generator[Step, None, Course | None]


def interior_steps(context: Context, method: InteriorMethod | None) -> Iterator[Step]:
    """A run from the last solution if there is one, and then from a cold start.

    A cold run that fails far from its start is repeated in the units of its last iterate.
    """
    assert method is not None
    start, method.last_solution, ill_posed = warm_start(method), None, None
    if start is not None and (yield from _run(context, method, start)) is None:
        return
    for restarts in range(MOST_RESTARTS + 1):
        if (course := (yield from _cold_run(context, method))) is None:
            break
        if course.is_ill_posed:
            ill_posed = _estimate(method.lifted, course.last)
        if restarts == MOST_RESTARTS or (sizes := course.better_units()) is None:
            break
        method = InteriorMethod(method.lifted.in_units(sizes))
    if ill_posed and method.lifted.is_careful and not context.model.is_polyhedral:
        yield Step(lambda: ill_posed, drift=Drift(ill_posed.x, None, is_ill_posed=True))


def _cold_run(context: Context, method: InteriorMethod, is_sifted: bool = False) -> Run:
    context.work.factorizations += 1
    if (start := cold_start(method)) is None:
        return None
    return (yield from _run(context, method, start, is_sifted))


def _run(context: Context, method: InteriorMethod, start: Iterate, is_sifted: bool = False) -> Run:
    form, lifted, work = method.form, method.lifted, context.work
    path, course, last_drift, passes = CentralPath(method, start), Course(start), None, 0
    early = context.tol * (EARLY if context.model.is_polyhedral else EARLY_IF_CURVED)
    siftings = [*SIFTINGS] if not is_sifted and lifted.is_wide else []
    while not course.is_over and passes <= EXTRA_STEPS and _take_step(path, work):
        here, last = path.here, course.last
        objective = here.at.objective + method.pairs.hinge_cost(here.s)
        error, drift = _error(context, form, here, objective), None
        course.add(here, error, path.growth, error <= early)
        is_running_off = here.kappa > last.kappa and path.growth > RUNNING_OFF
        if is_sifted and is_running_off:
            return course
        if is_running_off and (context.model.is_polyhedral or not course.is_feasible_in_the_limit):
            # Curved rows are linearized where the multipliers are.
            base = path.of_least_kappa if form.is_quadratic else here
            drift = last_drift = _drift(lifted, here, last, base)
        summary = objective, here.residual_norm, here.violation_norm
        estimate = partial(_estimate, lifted, here)
        yield Step(estimate, None, path.length, math.nan, summary, drift, error)
        if error <= (early if path.length > LONG_STEP else context.tol):
            course.unproposed, method.last_solution = None, here.vector
            for point in _proposals(context, lifted, here):
                yield proposing(point, path.length)
            passes += context.measure(point).error <= context.tol
            if is_sifted and not passes and error < SIFTED_IN_VAIN * early:
                return course
        elif siftings and error < siftings[0]:
            siftings = [each for each in siftings if each <= error]
            if smaller := lifted.sifted(here.s, here.z):
                trial = _cold_run(context, InteriorMethod(smaller), is_sifted=True)
                # If it left out too much, none of its points passes, and this run goes on.
                if (yield from trial) is None:
                    return None
    if last_drift is not None:
        estimate = partial(_estimate, lifted, course.last)
        yield Step(estimate, drift=replace(last_drift, is_improving=False))
    if course.unproposed is not None and course.least_error < NEAR:
        for point in _proposals(context, lifted, course.unproposed):
            yield proposing(point, path.length)
    return None if passes else course


def _take_step(path: CentralPath, work: Work) -> bool:
    before, has_moved = path.factorizations, path.step()
    work.factorizations += path.factorizations - before
    work.iterations += has_moved
    work.newton_steps += has_moved
    work.gradient_evaluations += has_moved
    return has_moved


def _error(context: Context, form: ConicForm, here: Iterate, objective: float) -> float:
    """About what the certificate will find."""
    residuals = abs(here.x.dot(here.at.residual)) + abs(here.y.dot(here.shortfall[form.size :]))
    gap, varying = here.gap + residuals, objective - context.model.constant
    unit = context.standard.objective_unit(objective, varying, gap)
    residual = here.residual_norm
    if len(edges := form.domain_columns):
        # An entry near the edge of a domain falls slowly, and a prox takes it the rest of the way.
        weighted, sizes = here.at.residual.copy(), np.abs(here.x[edges])
        weighted[edges] *= sizes / sizes.max()
        residual = math.sqrt(weighted @ weighted)
    stationarity = residual / (here.dual_size + unit / here.primal_size)
    return max(gap / unit, stationarity, here.violation_norm / here.primal_size)


def _estimate(lifted: LiftedModel, here: Iterate) -> Estimate:
    return Estimate(*lifted.restore(here.x, here.y))


def _drift(lifted: LiftedModel, here: Iterate, last: Iterate, base: Iterate) -> Drift:
    x, ray = lifted.restore(here.x, here.y, 0.0)
    last_x, change = lifted.restore(last.x, here.y - last.y, 0.0)
    return Drift(lifted.restore(base.x, base.y)[0], x - last_x, (change, ray), True)


def _proposals(context: Context, lifted: LiftedModel, here: Iterate) -> Iterator[Point]:
    """From the most exact point that the iterate suggests to the iterate itself."""
    model, scaling, (x, y) = context.model, context.scaling, lifted.restore(here.x, here.y)
    simple, nu = model.simple, None
    inside = simple.project_domain(x, 1 / scaling.metric)
    if not simple.is_zero:
        nu = -model.pullback(model.covector(model.evaluate(model.image(inside)), y))
    yield context.complete(Estimate(inside, y, nu))
    snapped = inside if nu is None else simple.snapped(inside, nu, scaling.metric)
    yield interior_point(model, scaling, snapped, y, True)
    if not np.array_equal(snapped, inside):
        yield interior_point(model, scaling, inside, y, False)
