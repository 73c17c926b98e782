"""Runs a cross-check: two solves, one evaluator, and the user's values put back."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from ..._support.errors import ConvergenceWarning, SolverError
from ...expressions import PSD, Constraint, ExpCone
from ...expressions.data import dense_value
from ...expressions.implicit import ImplicitConstraint
from ...problem import Problem
from ...solving.options import Mode, read_mode
from ...solving.solver import values_restored
from ..comparison import CrossCheck, Side, judge
from .dispatch import reserved_for_cvxpy
from .evaluator import largest
from .inbound_leaves import leaf_value
from .measures import SideAnswer, logarithms_of, measures_for
from .outbound import CvxpyProblem, mode_of, translate_out
from .solve_method import is_our_name

TOLERANCE = 1e-4
HAS_OLDER_DUALS = tuple(map(int, cp.__version__.split(".")[:2])) < (1, 9)


def check(
    problem: Problem, solver: Any, theirs: Mapping[str, Any], ours: Mapping[str, Any]
) -> CrossCheck:
    if isinstance(problem, Problem) and problem.is_mixed_integer():
        raise ValueError(
            "CVXPY itself solves a problem with integer variables, so there is nothing of ours to "
            "check. To compare two of its solvers, name each in solve()."
        )
    is_asked = "gp" in ours or "qcp" in ours
    mode = mode_of(problem, read_mode(ours.get("gp"), ours.get("qcp")) if is_asked else None)
    reference = _reference(problem, mode)
    if is_our_name(solver):
        raise ValueError("a cross-check needs another solver than ours: name one of CVXPY's.")
    if isinstance(solver, str) and solver.upper() not in cp.installed_solvers():
        known = ", ".join(name for name in cp.installed_solvers() if not is_our_name(name))
        raise ValueError(f"CVXPY has no solver {solver!r} installed; it has {known}.")
    measures = measures_for(problem, mode)
    with values_restored(problem.variables(), problem.constraints):
        a = _our_answer(problem, ours if mode == "convex" else {**ours, mode: True})
        b = reference(solver or cp.CLARABEL, theirs)
        with np.errstate(all="ignore"):
            scale = max(measures.scale(answer.point) for answer in (a, b))
            first, second = (measures.side(answer, scale) for answer in (a, b))
    tolerance = max(TOLERANCE, 10 * ours.get("tol", 0.0))
    difference = primal = dual = math.nan
    if a.point is not None and b.point is not None:
        difference = abs(first.objective - second.objective) / scale
        primal = _difference(list(a.point.values()), list(b.point.values()))
        dual = _difference(a.duals, b.duals)
    holds_up, verdict = judge(first, second, difference, measures.sense, tolerance)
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


def _our_answer(problem: Problem, options: Mapping[str, Any]) -> SideAnswer:
    fresh, started = Problem(problem.objective, problem.constraints), time.perf_counter()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            fresh.solve(**{"warm_start": False, **options})
    except SolverError as error:
        return SideAnswer(Side(solver="apgmodel", status="solver_error", error=str(error)))
    return _answer("apgmodel", fresh, problem, lambda item: item, time.perf_counter() - started)


def _reference(problem: Problem, mode: Mode) -> Callable[..., SideAnswer]:
    """What gives CVXPY's answer, from a solver and its options. Raises if CVXPY can give none."""
    try:
        copy = translate_out(problem, mode)
    except ValueError:
        if mode != "gp":
            raise
        return _reference_in_logarithms(problem)
    flags: dict[str, bool] = {} if mode == "convex" else {mode: True}
    return partial(_their_answer, problem, copy, flags)


def _reference_in_logarithms(problem: Problem) -> Callable[..., SideAnswer]:
    """For a geometric program beyond CVXPY's rules, which can still solve its convex form."""
    reduced = logarithms_of(problem)
    goal = type(problem.objective)(reduced.after.objective)
    kept = [u == u for u in reduced.logarithms.values()]
    convex = Problem(goal, [*reduced.after.constraints, *kept])
    copy = translate_out(convex, "convex")

    def answer(solver: Any, options: Mapping[str, Any]) -> SideAnswer:
        found = _their_answer(convex, copy, {}, solver, options)
        if found.point is None:
            objective = reduced.restore_objective(found.side.objective)
            return SideAnswer(replace(found.side, objective=objective))
        point = {x: np.exp(found.point[u]) for x, u in reduced.logarithms.items()}
        return SideAnswer(found.side, point, found.duals[: len(problem.constraints)])

    return answer


def _their_answer(
    problem: Problem,
    copy: CvxpyProblem,
    flags: Mapping[str, bool],
    solver: Any,
    options: Mapping[str, Any],
) -> SideAnswer:
    name = f"CVXPY/{solver.upper() if isinstance(solver, str) else solver.name()}"
    # CVXPY's bisection reports a search that fails with Python's own errors.
    failures = (cp.SolverError, *((ValueError, RuntimeError) if "qcp" in flags else ()))
    started = time.perf_counter()
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"), reserved_for_cvxpy():
            warnings.simplefilter("ignore")
            copy.solve(
                solver=solver, **{"warm_start": False, "ignore_dpp": True, **flags, **options}
            )
    except failures as error:
        return SideAnswer(Side(solver=name, status="solver_error", error=str(error)))
    found = _answer(name, copy, problem, copy.twin, time.perf_counter() - started)
    if HAS_OLDER_DUALS and found.duals:
        found.duals = list(map(_as_since_1_9, problem.constraints, found.duals))
    return found


def _as_since_1_9(rule: Constraint, dual: Any) -> Any:
    """Older versions halve a Hermitian dual, and fill an ExpCone's by rows in place of columns."""
    if isinstance(rule, PSD) and rule.expr.is_complex() and dual is not None:
        return 2 * dual
    if isinstance(rule, ExpCone) and dual is not None and dual[0] is not None:
        return [np.ravel(part).reshape(rule.x.shape, order="F") for part in dual]
    return dual


def _answer(name: str, solved: Any, problem: Problem, twin: Any, seconds: float) -> SideAnswer:
    side = Side(solver=name, status=solved.status, seconds=seconds)
    values = {x: leaf_value(twin(x)) if x.size else np.zeros(x.shape) for x in problem.variables()}
    if solved.status not in cp.settings.SOLUTION_PRESENT or any(v is None for v in values.values()):
        return SideAnswer(
            replace(side, objective=math.nan if solved.value is None else solved.value)
        )
    point = {
        x: np.array(dense_value(value), complex if x.is_complex() else float).reshape(x.shape)
        for x, value in values.items()
    }
    duals = [
        None if isinstance(rule, ImplicitConstraint) else twin(rule).dual_value
        for rule in problem.constraints
    ]
    return SideAnswer(side, point, duals)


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
