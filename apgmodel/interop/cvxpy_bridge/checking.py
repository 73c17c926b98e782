"""Runs a cross-check: two solves, one evaluator, and the user's values put back."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import cvxpy as cp
import numpy as np

from ..._support.errors import ConvergenceWarning, SolverError
from ...compiler.convexity import convex_model
from ...expressions import Constraint, Expression, Maximize
from ...expressions.data import dense_value
from ...problem import Problem
from ..comparison import CrossCheck, Side, judge
from .dispatch import reserved_for_cvxpy
from .evaluator import Evaluator, Point, kkt_residual, largest
from .outbound import CvxpyProblem, translate_out
from .solve_method import is_our_name

TOLERANCE = 1e-4
# Objectives smaller than this are compared as if they had this size.
LEAST_SCALE = 1e-3
# Measuring stationarity is a small solve of its own. It gets this many seconds, or more if the
# answer took long.
LEAST_MEASURING_TIME = 10.0


@dataclass
class _Answer:
    side: Side
    point: Point | None = None
    duals: list[Any] = field(default_factory=list)


def check(
    problem: Problem, solver: Any, theirs: Mapping[str, Any], ours: Mapping[str, Any]
) -> CrossCheck:
    copy = translate_out(problem)
    if is_our_name(solver):
        raise ValueError("a cross-check needs another solver than ours: name one of CVXPY's.")
    if isinstance(solver, str) and solver.upper() not in cp.installed_solvers():
        known = ", ".join(name for name in cp.installed_solvers() if not is_our_name(name))
        raise ValueError(f"CVXPY has no solver {solver!r} installed; it has {known}.")
    sense = -1.0 if isinstance(problem.objective, Maximize) else 1.0
    objective, constraints = convex_model(problem.objective.expr, problem.constraints, sense < 0)
    with _values_kept(problem):
        a = _our_answer(problem, ours)
        b = _their_answer(problem, copy, solver or cp.CLARABEL, theirs)
        with np.errstate(all="ignore"):
            scale = max(_objective_scale(objective, answer.point) for answer in (a, b))
            first, second = (_measured(x, objective, constraints, sense, scale) for x in (a, b))
    tolerance = max(TOLERANCE, 10 * ours.get("tol", 0.0))
    difference = primal = dual = math.nan
    if a.point is not None and b.point is not None:
        difference = abs(first.objective - second.objective) / scale
        primal = _difference(list(a.point.values()), list(b.point.values()))
        dual = _difference(a.duals, b.duals)
    holds_up, verdict = judge(first, second, difference, sense, tolerance)
    return CrossCheck(
        apgmodel=first,
        cvxpy=second,
        agrees=holds_up == "both",
        holds_up=holds_up,
        verdict=verdict,
        tolerance=tolerance,
        objective_difference=difference,
        primal_difference=primal,
        dual_difference=dual,
    )


@contextmanager
def _values_kept(problem: Problem) -> Iterator[None]:
    values = [(x, x._value) for x in problem.variables()]
    duals = [(rule, rule.dual_value) for rule in problem.constraints]
    try:
        yield
    finally:
        for x, value in values:
            x._value = value
        for rule, dual in duals:
            rule.dual_value = dual


def _our_answer(problem: Problem, options: Mapping[str, Any]) -> _Answer:
    fresh, started = Problem(problem.objective, problem.constraints), time.perf_counter()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            fresh.solve(**{"warm_start": False, **options})
    except SolverError as error:
        return _Answer(Side(solver="apgmodel", status="solver_error", error=str(error)))
    return _answer("apgmodel", fresh, problem, lambda item: item, time.perf_counter() - started)


def _their_answer(
    problem: Problem, copy: CvxpyProblem, solver: Any, options: Mapping[str, Any]
) -> _Answer:
    name = f"CVXPY/{solver.upper() if isinstance(solver, str) else solver.name()}"
    started = time.perf_counter()
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"), reserved_for_cvxpy():
            warnings.simplefilter("ignore")
            copy.solve(solver=solver, **{"warm_start": False, "ignore_dpp": True, **options})
    except cp.SolverError as error:
        return _Answer(Side(solver=name, status="solver_error", error=str(error)))
    return _answer(name, copy, problem, copy.twin, time.perf_counter() - started)


def _answer(name: str, solved: Any, problem: Problem, twin: Any, seconds: float) -> _Answer:
    side = Side(solver=name, status=solved.status, seconds=seconds)
    values = {x: twin(x).value if x.size else np.zeros(x.shape) for x in problem.variables()}
    if solved.status not in cp.settings.SOLUTION_PRESENT or any(v is None for v in values.values()):
        return _Answer(replace(side, objective=math.nan if solved.value is None else solved.value))
    point = {x: np.array(dense_value(value), float).reshape(x.shape) for x, value in values.items()}
    return _Answer(side, point, [twin(rule).dual_value for rule in problem.constraints])


def _objective_scale(objective: Expression, point: Point | None) -> float:
    """Its size or, where it is near zero, how much it changes when the point shrinks by 1%."""
    if point is None:
        return LEAST_SCALE
    value = Evaluator(point).value(objective).item()
    nearby = Evaluator({x: 0.99 * v for x, v in point.items()})
    change = nearby.value(objective).item() - value
    sizes = (value, 0.0 if nearby.outside else change)
    return max([LEAST_SCALE, *(abs(size) for size in sizes if math.isfinite(size))])


def _measured(
    answer: _Answer,
    objective: Expression,
    constraints: Sequence[Constraint],
    sense: float,
    scale: float,
) -> Side:
    if answer.point is None:
        return answer.side
    if not all(np.isfinite(value).all() for value in answer.point.values()):
        return replace(answer.side, violation=math.inf)
    at = Evaluator(answer.point)
    value, violation = at.value(objective).item(), at.violation(constraints)
    time_limit = max(LEAST_MEASURING_TIME, 3 * answer.side.seconds)
    residual = kkt_residual(at, sense * objective, constraints, answer.duals, scale, time_limit)
    kkt = float(np.max([residual, violation]))
    return replace(answer.side, objective=value, violation=violation, kkt_residual=kkt)


def _difference(first: list[Any], second: list[Any]) -> float:
    """The largest difference over the largest entry. Items are arrays or lists of them."""
    flattened = []
    for items in (first, second):
        parts = [part for item in items for part in (item if isinstance(item, list) else [item])]
        if not parts or any(part is None for part in parts):
            return math.nan
        flattened.append(list(map(np.ravel, parts)))
    pairs = [(a, b) for a, b in zip(*flattened, strict=True) if a.size]
    size = max((max(largest(a), largest(b)) for a, b in pairs), default=0.0)
    return max(largest(a - b) for a, b in pairs) / size if size else 0.0
