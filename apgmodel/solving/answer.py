"""Runs an engine on a compiled model, and gives what it found in one form."""

from __future__ import annotations

import math
import traceback
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from .._support.blas_threads import one_blas_thread
from .._support.errors import SolverError
from ..compiler.audit import auditor
from ..compiler.compilation import Compilation
from ..compiler.compiled_problem import CompiledProblem
from ..compiler.contradictions import contradiction
from ..compiler.duals import Duals
from ..engine import Settings, paper
from ..engine.driver import Driver
from ..engine.monitor import DEFAULT_MAX_ITER, Monitor
from ..engine.outcome import Outcome
from ..engine.points import Estimate
from ..engine.rays import Farkas
from ..engine.schedule import FIRST_ORDER_SCHEDULE, SCHEDULE, SCHEDULE_WITHOUT_VERTICES
from ..engine.traits import has_long_calls
from ..engine.warm_state import WarmState
from ..expressions import Constraint
from ..numerics.operators.base import Array
from .options import Options
from .own_stepper import run_stepper
from .result import Certificate

# A constraint whose share of a Farkas ray is smaller than this is not named as conflicting.
NEGLIGIBLE = 1e-6
DEFAULT_SETTINGS = Settings()


@dataclass
class Answer:
    status: str
    # Of the minimization.
    objective: float | None = None
    point: Estimate | None = None
    duals: Duals | None = None
    certificate: Certificate | None = None
    conflicts: tuple[Constraint, ...] = ()
    limit: str | None = None
    steps: tuple[str, ...] = ()
    # The ray of descent of an unbounded model.
    direction: Array | None = None
    # Whether the check of the whole curvature failed the best point.
    is_flat: bool = False


def find_answer(
    compilation: Compilation,
    start: Estimate | None,
    options: Options,
    monitor: Monitor,
    warm: WarmState,
    avoids_vertices: bool = False,
) -> Answer:
    if (duals := contradiction(compilation)) is not None:
        return Answer("infeasible", math.inf, duals=duals, conflicts=duals.involved())
    if compilation.model.constant == math.inf:
        return Answer("infeasible", math.inf)
    if not compilation.model.size:
        return _without_variables(compilation)
    if options.method != "auto" and monitor.max_iter is None:
        monitor.max_iter = DEFAULT_MAX_ITER
    every_kind = SCHEDULE_WITHOUT_VERTICES if avoids_vertices else SCHEDULE
    schedule = every_kind if options.method == "auto" else FIRST_ORDER_SCHEDULE
    with nullcontext() if has_long_calls(compilation.model) else one_blas_thread():
        if options.method == "paper":
            return _by_paper(compilation, start, options, monitor)
        if callable(options.method):
            has_limit = options.max_iter is not None
            ended = run_stepper(options.method, compilation, start, options.tol, monitor, has_limit)
            return _as_answer(compilation, ended, monitor)
        driver = Driver(schedule, options.settings or DEFAULT_SETTINGS, monitor)
        return _by_tuned(compilation, start, options.tol, driver, warm)


def _without_variables(compilation: Compilation) -> Answer:
    model = compilation.model
    at = model.evaluate(model.image(np.zeros(0)))
    slack = model.project_domain(at.g)
    duals = Duals(compilation)
    if np.abs(at.g - slack).max(initial=0.0) > 1e-12 * np.abs(at.g).max(initial=0.0):
        duals.add_coupled(at.g - slack, slack)
        return Answer("infeasible", math.inf, duals=duals, conflicts=duals.involved())
    value = at.f + model.constant + sum(block.value(slack[block.span]) for block in model.blocks)
    point = Estimate(np.zeros(0), np.zeros(model.rows), np.zeros(0))
    return Answer("optimal", value, point, duals, _absolute_certificate(0.0, 0.0, 0.0))


def _absolute_certificate(stationarity: float, feasibility: float, relative: float) -> Certificate:
    """For an answer whose relative figures were not measured, and are all `relative`."""
    return Certificate(
        stationarity=stationarity,
        feasibility=feasibility,
        relative_stationarity=relative,
        relative_feasibility=relative,
        relative_gap=relative,
        relative_rounding=relative,
    )


def _by_tuned(
    compilation: Compilation, start: Estimate | None, tol: float, driver: Driver, warm: WarmState
) -> Answer:
    try:
        outcome = driver.solve(compilation.model, start, tol, auditor(compilation), warm)
    except (OverflowError, ZeroDivisionError) as error:
        frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
        if not frames[-1].f_globals["__name__"].startswith("apgmodel.engine"):
            raise  # It came from one of the user's own functions.
        raise SolverError(
            "The squares of the model's numbers leave the range of float64. Rescale the data so "
            "that they lie between 1e-100 and 1e100."
        ) from error
    return _as_answer(compilation, outcome, driver.monitor)


def _as_answer(compilation: Compilation, outcome: Outcome, monitor: Monitor) -> Answer:
    answer = Answer(outcome.status, limit=outcome.limit, steps=tuple(monitor.kinds))
    if isinstance(ray := outcome.ray, Farkas):
        answer.objective, answer.duals = math.inf, _ray_duals(compilation, ray, 0.0)
        answer.conflicts = _ray_duals(compilation, ray, NEGLIGIBLE).involved()
    elif outcome.status == "unbounded":
        answer.objective, answer.direction = -math.inf, ray
    elif outcome.status == "infeasible_inaccurate":
        answer.objective = math.inf
    elif (point := outcome.point) and (found := point.residuals) and outcome.metric is not None:
        answer.objective, answer.is_flat = found.objective, found.flat_direction is not None
        answer.point, answer.duals = point.estimate(), Duals(compilation)
        answer.duals.add_coupled(point.y, point.slack)
        answer.duals.add_simple(point.x, point.subgradient, 1 / outcome.metric, False)
        answer.certificate = Certificate(
            stationarity=math.sqrt(point.residual @ point.residual),
            feasibility=math.sqrt(found.violation @ found.violation),
            relative_stationarity=found.stationarity,
            relative_feasibility=found.feasibility,
            relative_gap=found.gap,
            relative_rounding=found.gap_rounding / found.unit,
        )
    return answer


def _ray_duals(compilation: Compilation, ray: Farkas, least_share: float) -> Duals:
    duals = Duals(compilation)
    duals.add_coupled(ray.y * (ray.row_shares >= least_share), ray.slack)
    duals.add_simple(ray.corner, ray.normal * (ray.entry_shares >= least_share), ray.steps, True)
    return duals


def _by_paper(
    compilation: Compilation, start: Estimate | None, options: Options, monitor: Monitor
) -> Answer:
    oracles = CompiledProblem(compilation)
    stretch, start = compilation.model.simple.stretch, start or Estimate(np.zeros(oracles.size))
    multipliers = np.zeros(oracles.rows) if start.y is None else oracles.project_dual(start.y)
    found = paper.run(
        oracles, start.x * stretch, multipliers, options.tol, options.settings, monitor
    )
    point = Estimate(found.x / stretch, found.multipliers)
    answer = Answer(found.status, found.objective, point, limit=found.limit, steps=("paper",))
    answer.certificate = _absolute_certificate(found.stationarity, found.feasibility, math.nan)
    if np.isfinite(found.subgradient).all() and np.isfinite(found.slack).all():
        point.subgradient, answer.duals = found.subgradient * stretch, Duals(compilation)
        answer.duals.add_coupled(found.multipliers, found.slack)
        answer.duals.add_simple(point.x, point.subgradient, stretch**-2, False)
    return answer
