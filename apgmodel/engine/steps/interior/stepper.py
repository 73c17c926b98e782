"""Follows the central path of the lifted model, and proposes its iterates in the user's terms."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ....model.protocols import LiftedModel, Model
from ....numerics.linalg.saddle import SparseSaddle
from ...context import Context
from ...points import Drift, Estimate, Step, interior_point, proposing
from .kkt import KktSystem
from .pairs import Pairs
from .path import CentralPath, Iterate
from .start import starting_point

MOST_STEPS = 200
# The run is given up after this many steps in which nothing fell to this share of its record.
PATIENCE, PROGRESS = 10, 0.8
# Points are proposed from this share of the tolerance on, or from the tolerance if steps are short.
EARLY = 0.05
# A run that ends short of the tolerance still proposes its best point, if it is this near.
NEAR = 1e-2
# So many more steps are spent on making a point exact that passes otherwise.
EXTRA_STEPS = 3
# The iterates are taken to run off once κ has grown by this factor.
RUNNING_OFF = 30.0
# Nothing is gained once the error, or τ, has fallen by this factor.
RANGE = 1e20
# A model is ill-posed if x and y grow by this factor while the violation falls by it.
ILL_POSED = 1e3
# One centrality corrector is worth its solve for each factor of 4 by which a factorization costs
# more than this.
CORRECTOR_COST, MOST_CORRECTORS = 2e6, 4


class InteriorMethod:
    """A lifted model with its linear algebra planned, so that the cost of a step is known."""

    def __init__(self, model: Model, lifted: LiftedModel) -> None:
        self.lifted, self.form = lifted, lifted.program
        self.pairs = Pairs(self.form)
        self.kkt = KktSystem(self.form, self.pairs, model.memo.get("pattern"))
        if isinstance(self.kkt.saddle, SparseSaddle):
            model.memo["pattern"] = self.kkt.saddle.pattern
        self.cost = self.kkt.saddle.cost


def interior_steps(context: Context, method: InteriorMethod) -> Iterator[Step]:
    form, lifted, work = method.form, method.lifted, context.work
    work.factorizations += 1
    if (start := starting_point(form, method.pairs, method.kkt)) is None:
        return
    correctors = min(MOST_CORRECTORS, int(math.log(max(1.0, method.cost / CORRECTOR_COST), 4)))
    path = CentralPath(form, method.pairs, method.kkt, correctors)
    path.begin(*start)
    best, least_error, is_proposed = path.here, math.inf, True
    records, stale, extra, last = np.full(4, np.inf), 0, 0, path.here
    # The last iterate before they began to run off, if they did.
    settled, last_drift, first, was_ill_posed = last, None, last, False
    for _ in range(MOST_STEPS):
        before, has_moved = path.factorizations, path.step()
        work.factorizations += path.factorizations - before
        if not has_moved:
            break
        work.iterations += 1
        work.newton_steps += 1
        work.gradient_evaluations += 1
        here = path.here
        objective = here.at.objective + method.pairs.hinge_cost(here.s)
        error = _error(context, here, objective)
        summary = objective, here.residual_norm, here.violation_norm
        settled = min(settled, here, key=lambda iterate: iterate.kappa)
        is_running_off = here.kappa > max(last.kappa, RUNNING_OFF * settled.kappa)
        drift = (
            _drift(lifted, here, last, settled if form.is_quadratic else here)
            if is_running_off
            else None
        )
        yield Step(
            partial(_estimate, lifted, here), None, path.length, math.nan, summary, drift, error
        )
        last_drift = drift or last_drift
        if error < least_error:
            best, least_error, is_proposed = here, error, False
        if error <= context.tol * (EARLY if path.length > 0.7 else 1.0):
            is_proposed = True
            for step in _proposals(context, lifted, here, path.length):
                yield step
            assert step.point is not None
            extra += context.measure(step.point).error <= context.tol
        # While the iterates run off along a ray, progress is the growth of κ.
        measures = np.array(
            [error, here.residual_norm, here.violation_norm, settled.kappa / here.kappa]
        )
        measures[1:3] *= error > context.tol * EARLY
        stale = 0 if (measures < PROGRESS * records).any() else stale + 1
        records, last = np.where(measures < PROGRESS * records, measures, records), here
        if stale > PATIENCE or extra > EXTRA_STEPS or not min(error, measures[3]) > 1 / RANGE:
            break
        was_ill_posed = was_ill_posed or _is_ill_posed(first, here)
        if was_ill_posed and here.primal_size > RANGE * first.primal_size:
            break
    if last_drift is not None:
        yield Step(partial(_estimate, lifted, last), drift=replace(last_drift, is_improving=False))
    if not is_proposed and least_error < NEAR:
        yield from _proposals(context, lifted, best, path.length)
    if was_ill_posed and lifted.is_careful and not context.model.is_polyhedral:
        yield Step(partial(_estimate, lifted, last), drift=Drift(last.x, None, is_ill_posed=True))


def _is_ill_posed(first: Iterate, last: Iterate) -> bool:
    growth = min(last.primal_size / first.primal_size, last.dual_size / first.dual_size)
    return growth > ILL_POSED and last.violation_norm < first.violation_norm / ILL_POSED


def _error(context: Context, here: Iterate, objective: float) -> float:
    """About what the certificate will find."""
    residuals = abs(float(here.x @ here.at.residual)) + abs(float(here.y @ here.violation))
    gap, varying = here.gap + residuals, objective - context.model.constant
    unit = context.standard.objective_unit(objective, varying, gap, 0.0)
    stationarity = here.residual_norm / (here.dual_size + unit / here.primal_size)
    return max(gap / unit, stationarity, here.violation_norm / here.primal_size)


def _estimate(lifted: LiftedModel, here: Iterate) -> Estimate:
    return Estimate(*lifted.restore(here.x, here.y))


def _drift(lifted: LiftedModel, here: Iterate, last: Iterate, base: Iterate) -> Drift:
    x, ray = lifted.restore(here.x, here.y, 0.0)
    last_x, change = lifted.restore(last.x, here.y - last.y, 0.0)
    return Drift(lifted.restore(base.x, base.y)[0], x - last_x, (change, ray), True)


def _proposals(
    context: Context, lifted: LiftedModel, here: Iterate, length: float
) -> Iterator[Step]:
    """From the most exact point that the iterate suggests to the iterate itself."""
    model, scaling, (x, y) = context.model, context.scaling, lifted.restore(here.x, here.y)
    simple, nu = model.simple, None
    inside = simple.project_domain(x, 1 / scaling.metric)
    if not simple.is_zero:
        nu = -model.pullback(model.covector(model.evaluate(model.image(inside)), y))
    yield proposing(context.complete(Estimate(inside, y, nu)), length)
    snapped = inside if nu is None else simple.snapped(inside, nu, scaling.metric)
    yield proposing(interior_point(model, scaling, snapped, y, True), length)
    if not np.array_equal(snapped, inside):
        yield proposing(interior_point(model, scaling, inside, y, False), length)
