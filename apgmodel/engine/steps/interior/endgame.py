"""Turns the last iterates of a run into points of the user's model, with exact zeros if it can.

There are four ways, in falling order of exactness:

    face      Newton steps on the optimal face (see `face`), followed by the prox below
    prox      one prox and one multiplier step from the iterate, which make it complementary
    snapped   x as the prox leaves its zeros and bounds, with the interior multipliers
    inside    the iterate as it is

Face and prox are skipped if they failed in the last few solves, unless the other ways fail too.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from ....model.protocols import LiftedModel
from ...context import Context, Work
from ...points import Estimate, Point, Step, interior_point, proposing, with_cancelling_subgradient
from ...progress import SHARP
from .face import face_steps
from .iterate import Iterate
from .method import InteriorMethod, LastRun

FACE, PROX, SNAPPED, INSIDE = "face", "prox", "snapped", "inside"

# Iterates are proposed once their estimated error is below this share of the tolerance.
EARLY = 0.05
# So many steps on faces take about half the work of a run of interior steps.
MOST_FACE_STEPS = 8
# If a step leaves more than this share of the error, the face is degenerate or wrong.
FACE_PROGRESS = 0.1
# After a step shorter than this, more steps may gain little, and the tolerance itself is enough.
LONG_STEP = 0.7


class Endgame:
    def __init__(self, context: Context, method: InteriorMethod) -> None:
        self._context, self._method = context, method
        self.wanted_error = EARLY * context.tol
        self._last_error = 0.0
        # A face is tried again only below this error, since a like iterate suggests a like face.
        self._face_error = math.inf
        self._was_near = False
        self._resting = {way for way in (FACE, PROX) if context.warm.is_resting(way)}
        self._tried: set[str] = set()

    def error(self, here: Iterate) -> float:
        """About what the certificate will find."""
        form, objective, standard = self._method.form, here.objective, self._context.standard
        residuals = abs(here.x.dot(here.at.residual)) + abs(here.y.dot(here.shortfall[form.size :]))
        gap, varying = here.gap + residuals, objective - self._context.model.constant
        unit = standard.objective_unit(objective, varying, gap)
        residual = here.residual_norm
        if len(edges := form.domain_columns):
            # An entry near the edge of a domain falls slowly, and a prox takes it there.
            weighted, sizes = here.at.residual.copy(), np.abs(here.x[edges])
            weighted[edges] *= sizes / sizes.max()
            residual = math.sqrt(weighted @ weighted)
        stationarity = residual / (here.dual_size + unit / here.primal_size)
        return max(gap / unit, stationarity, here.violation_norm / here.primal_size)

    def steps(self, here: Iterate, last: Iterate, error: float, length: float) -> Iterator[Step]:
        """The points that an iterate is near enough for, and the steps that lead to them."""
        tol, resting = self._context.tol, self._resting
        is_near = error <= (self.wanted_error if length > LONG_STEP else tol)
        # At the present rate the next step would be the last, so a step on the face replaces it.
        is_next_near = error <= min(FACE_PROGRESS, tol / (error or tol)) * self._last_error
        self._last_error = error
        takes_face = self._method.has_faces and FACE not in resting
        if takes_face and (is_near or is_next_near) and error < self._face_error:
            self._face_error = FACE_PROGRESS * error
            self._tried.add(FACE)
            yield from self._on_faces(here, last, error)
        if not is_near:
            return
        if PROX not in resting:
            yield self._proposal(PROX, here, self._complementary(here), length)
        # One more step mostly reveals a polyhedron's face, and so is worth more than these points.
        if self._was_near or not (takes_face and self._context.model.is_polyhedral):
            yield from self._inexact(here, length)
        self._was_near, self._resting = True, set()

    def last_steps(self, here: Iterate, length: float) -> Iterator[Step]:
        """For the best iterate of a run that ends without a point that passes."""
        yield proposing(self._complementary(here), length)
        yield from self._inexact(here, length)

    def steps_from_last_face(self) -> Iterator[Step]:
        method, last = self._method, self._method.last_run
        assert last is not None
        start = Iterate(method.form, method.pairs, last.vector, 0.0, last.floors)
        return self._on_faces(start, None, math.inf)

    def _on_faces(self, here: Iterate, last: Iterate | None, error: float) -> Iterator[Step]:
        form, work = self._method.form, self._context.work
        is_piecewise = form.is_quadratic and not form.barriers
        wanted = self._context.tol * (EARLY if is_piecewise else SHARP)
        # Without curvature, the step on a wrong face is too wild to suggest a better face.
        most = MOST_FACE_STEPS if form.hessian(here.at) or form.barriers else 1
        for face in islice(face_steps(self._method, here, last), most):
            count_step(work)
            work.factorizations += 1
            before, error = error, self.error(face)
            yield summary_of(self._method.lifted, face, 1.0, error)
            if error <= wanted:
                yield self._proposal(FACE, face, self._complementary(face), 1.0)
            # From the last solve's face the error may rise while the active set is being found.
            if not wanted < error < (math.inf if last is None else FACE_PROGRESS * before):
                return

    def _proposal(self, way: str, here: Iterate, point: Point, length: float) -> Step:
        """A point that passes is kept for the next solve, with which ways failed before it."""
        context, method = self._context, self._method
        if context.measure(point).error <= context.tol:
            method.last_run = LastRun(here.vector, here.floors, way == FACE)
            for tried in self._tried | {way}:
                context.warm.record_trial(tried, tried == way)
            self._tried.clear()
        elif way in (FACE, PROX):
            self._tried.add(way)
        return proposing(point, length)

    def _complementary(self, here: Iterate) -> Point:
        context, found = self._context, estimate_of(self._method.lifted, here)
        return context.complete(with_cancelling_subgradient(context.model, found))

    def _inexact(self, here: Iterate, length: float) -> Iterator[Step]:
        model, scaling = self._context.model, self._context.scaling
        found = estimate_of(self._method.lifted, here)
        found.x = model.simple.project_domain(found.x, 1 / scaling.metric)
        found = with_cancelling_subgradient(model, found)
        x, y, nu = found.x, found.y, found.subgradient
        assert y is not None
        snapped = x if nu is None else model.simple.snapped(x, nu, scaling.metric)
        yield self._proposal(
            SNAPPED, here, interior_point(model, scaling, snapped, y, True), length
        )
        if not np.array_equal(snapped, x):
            yield self._proposal(INSIDE, here, interior_point(model, scaling, x, y, False), length)


def count_step(work: Work) -> None:
    work.iterations += 1
    work.newton_steps += 1
    work.gradient_evaluations += 1


def summary_of(lifted: LiftedModel, here: Iterate, length: float, error: float) -> Step:
    figures = here.objective, here.residual_norm, here.violation_norm
    return Step(partial(estimate_of, lifted, here), None, length, math.nan, figures, None, error)


def estimate_of(lifted: LiftedModel, here: Iterate) -> Estimate:
    return Estimate(*lifted.restore(here.x, here.y))
