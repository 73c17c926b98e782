"""Hands a problem with integer variables to one of CVXPY's solvers."""

from __future__ import annotations

import math
import warnings
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ..._support.errors import ParameterError, SolverError
from ...expressions import Variable
from ...expressions.data import dense_value
from ...numerics.operators.base import Array
from ...problem import Problem
from ...solving.options import Options
from .dispatch import reserved_for_cvxpy
from .inbound_leaves import leaf_value
from .outbound import mode_of, translate_out

# Where each solver takes a limit in seconds: the option, and the dictionary that holds it, if any.
TIME_LIMITS = {
    "CBC": (None, "maximumSeconds"),
    "COPT": (None, "TimeLimit"),
    "CPLEX": ("cplex_params", "timelimit"),
    "GUROBI": (None, "TimeLimit"),
    "HIGHS": (None, "time_limit"),
    "MOSEK": ("mosek_params", "MSK_DPAR_OPTIMIZER_MAX_TIME"),
    "SCIP": ("scip_params", "limits/time"),
    "SCIPY": ("scipy_options", "time_limit"),
}


class IntegerAnswer(NamedTuple):
    solver: str
    status: str
    value: float | None
    # Empty if the solver found no point.
    point: dict[Variable, Array]
    stats: Any


def solve_with_cvxpy(problem: Problem, options: Options) -> IntegerAnswer:
    for parameter in problem.parameters():
        if parameter.stored is None:
            raise ParameterError(f"{parameter.title} has no value: set it before solving.")
    copy = translate_out(problem, mode_of(problem, options.mode))
    solver, given = options.solver, {"ignore_dpp": True, **dict(options.solver_options)}
    given |= {"verbose": options.verbose, "warm_start": options.warm_start}
    if options.mode == "qcp":
        given |= {"qcp": True, "low": options.low, "high": options.high}
    try:
        with warnings.catch_warnings(), reserved_for_cvxpy():
            # The result says all that CVXPY's own warnings would.
            warnings.filterwarnings("ignore", "Solution may be inaccurate|.*mixed-integer but not")
            warnings.filterwarnings("ignore", r"\s*The problem is either infeasible or unbounded")
            if options.time_limit is not None:
                solver = solver or _default_solver(copy, options)
                _add_time_limit(given, solver, options.time_limit)
            copy.solve(solver=solver, **given)
    except cp.SolverError as error:
        raise SolverError(_advice(error, copy, solver)) from error
    values = {
        x: leaf_value(copy.twin(x)) if x.size else np.zeros(x.shape) for x in problem.variables()
    }
    name = copy.solver_stats.solver_name if copy.solver_stats else "CVXPY"
    has_point = copy.status in cp.settings.SOLUTION_PRESENT
    if not has_point or any(value is None for value in values.values()):
        value = None if has_point or copy.value is None else float(copy.value)
        return IntegerAnswer(name, copy.status, value, {}, copy.solver_stats)
    # A solver that a limit has stopped may return its blank start as if it were a point.
    if copy.status != cp.OPTIMAL and not _is_nearly_feasible(copy):
        return IntegerAnswer(name, cp.USER_LIMIT, None, {}, copy.solver_stats)
    point = {x: np.reshape(dense_value(value), x.shape) for x, value in values.items()}
    return IntegerAnswer(name, copy.status, float(copy.value), point, copy.solver_stats)


def _is_nearly_feasible(copy: Any) -> bool:
    def size(rule: Any) -> float:
        return max(np.abs(dense_value(arg.value)).max(initial=1.0) for arg in rule.args)

    holds = all(np.max(rule.violation()) <= 1e-4 * size(rule) for rule in copy.constraints)
    return holds and math.isfinite(copy.value)


def _default_solver(copy: Any, options: Options) -> str | None:
    if options.mode == "qcp":
        return None
    return copy.get_problem_data(None, ignore_dpp=True)[1].solver.name()


def _add_time_limit(given: dict[str, Any], solver: Any, seconds: float) -> None:
    name = solver.upper() if isinstance(solver, str) else solver and solver.name()
    if name not in TIME_LIMITS:
        raise ValueError(
            f"time_limit cannot be passed on to {name or 'an unnamed solver'}. Name the solver, "
            "and use its own option for a limit."
        )
    holder, option = TIME_LIMITS[name]
    if holder is None:
        given.setdefault(option, float(seconds))
    else:
        given[holder] = {option: float(seconds), **given.get(holder, {})}


def _advice(error: Exception, copy: Any, solver: Any) -> str:
    if "failed" in str(error):
        return f"CVXPY's solve of this mixed-integer problem failed: {error}"
    if copy.is_lp() if hasattr(copy, "is_lp") else copy.objective.expr.is_pwl() and copy.is_qp():
        remedy = 'For a linear one: pip install highspy, and leave solver= out or pass "HIGHS".'
    else:
        remedy = (
            "For quadratic terms or second-order cones: pip install pyscipopt, or use Gurobi, "
            "CPLEX or Xpress. Exponential and power cones need MOSEK."
        )
    if solver is None:
        return f"No installed solver takes this mixed-integer problem. {remedy}"
    return f"CVXPY cannot solve this mixed-integer problem with {solver}: {error} {remedy}"
