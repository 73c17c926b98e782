"""Solves a problem with integer variables: CVXPY finds the integers, and our engine the duals."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from .._support import statuses
from ..expressions import Constraint, Variable
from ..expressions.substitution import Substitution
from ..numerics.operators.base import Array
from ..problem import Problem
from ..solving.options import Options
from ..solving.result import Result, SolverStats
from .cvxpy_bridge.integer_solve import IntegerAnswer, solve_with_cvxpy


def solve_mixed_integer(problem: Problem, options: Options) -> tuple[Result, SolverStats]:
    if options.mode == "gp":
        raise ValueError("a geometric program cannot have integer or boolean variables.")
    started = time.perf_counter()
    found = solve_with_cvxpy(problem, options)
    for rule in problem.constraints:
        rule.save_dual(None)
    if found.point:
        left = options.time_limit and max(options.time_limit - (time.perf_counter() - started), 0)
        # A search that used up the time must still get its duals, which take far less.
        limit = left if found.status == statuses.OPTIMAL else options.time_limit
        result = _with_integers_fixed(problem, found, replace(options, time_limit=limit))
    else:
        for x in problem.variables():
            x.assign(None)
        result = Result(status=found.status, value=found.value, message=_without_a_point(found))
    values = {x: None if x.value is None else np.array(x.compute()) for x in problem.variables()}
    model = problem.objective, tuple(problem.constraints)
    result = replace(result, _values=values, _model=model, x=None, multipliers=None)
    seconds = time.perf_counter() - started
    solve_time = min(getattr(found.stats, "solve_time", None) or seconds, seconds)
    iterations = getattr(found.stats, "num_iters", None) or 0
    extra = getattr(found.stats, "extra_stats", None)
    stats = SolverStats(found.solver, solve_time, seconds - solve_time, iterations, extra)
    if result.status not in (statuses.OPTIMAL, statuses.INFEASIBLE, statuses.UNBOUNDED):
        result = replace(result, _limit=result._limit or "integer_solver")
    return result, stats


def _without_a_point(found: IntegerAnswer) -> str:
    claim = f"{found.solver}, through CVXPY, reports this mixed-integer problem as {found.status}"
    if found.status == statuses.USER_LIMIT:
        return f"{claim}: it stopped before it found a feasible point."
    advice = " find_conflict() looks for the cause." if "infeasible" in found.status else ""
    return f"{claim}. Our certificate does not cover that.{advice}"


def _with_integers_fixed(problem: Problem, found: IntegerAnswer, options: Options) -> Result:
    """Solves for the other variables, and writes the values and the duals into the problem."""
    point = {x: _rounded(x, value) for x, value in found.point.items()}
    twins = {x: _fixed(x, value) for x, value in point.items() if x.discrete}
    swap = Substitution(dict(twins.items()))
    rules: dict[Constraint, Constraint] = {c: swap.constraint(c) for c in problem.constraints}
    objective = type(problem.objective)(swap.expression(problem.objective.expr))
    for x, value in point.items():
        twins.get(x, x).assign(value)
    result = Problem(objective, rules.values())._solve(options)
    opening = (
        f"{found.solver} found this point through CVXPY, with the status {found.status}. Our "
        "certificate does not cover the optimality of its integer entries."
    )
    if result.status != statuses.OPTIMAL:
        for x, value in point.items():
            x.assign(value)
            x.save_reduced_cost(None)
        for rule in rules:
            rule.save_dual(None)
        is_broken = result.status.startswith("infeasible") and found.status == statuses.OPTIMAL
        ending = (
            f"With the integers rounded and fixed, our solve ended {result.status}, so the point "
            "is that solver's own, and there are no duals."
        )
        if is_broken:
            ending += " A very large coefficient of an integer variable can cause that."
        status = statuses.OPTIMAL_INACCURATE if is_broken else found.status
        message, limit = f"{opening} {ending}", result._limit or "integer_solver"
        return Result(status=status, value=found.value, message=message, _limit=limit)
    for x, twin in twins.items():
        x.assign(twin.compute())
        x.save_reduced_cost(twin.reduced_cost)
    for rule, fixed in rules.items():
        rule.dual_value = fixed.dual_value
    ending = (
        f"With those fixed, the other entries are optimal to tol={options.tol:g}, and the duals "
        "are those of that convex problem."
    )
    return replace(result, status=found.status, message=f"{opening} {ending}")


def _rounded(x: Variable, value: Array) -> Array:
    return np.where(x.discrete_entries(), np.round(value) + 0.0, value) if x.discrete else value


def _fixed(x: Variable, value: Array) -> Variable:
    """A continuous variable whose bounds hold the integer entries at their values."""
    bounds = [np.where(x.discrete_entries(), value, ends) for ends in x.present_bounds()]
    attributes = x.attributes | {"integer": False, "boolean": False, "bounds": bounds}
    return Variable(x.shape, x.name(), **attributes)
