"""What `cvxpy_problem.solve(method="apgmodel")` runs."""

from __future__ import annotations

import time
from typing import Any
from weakref import WeakKeyDictionary

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution

from ..._support import errors
from ...expressions.data import dense_value
from .inbound import Inbound
from .inbound_leaves import copy_parameter, copy_start, parameter_value

_translations: WeakKeyDictionary[Any, tuple[Inbound, list[Any]]] = WeakKeyDictionary()


def solve(problem: Any, solver: Any = None, algorithm: str = "auto", **options: Any) -> Any:
    if solver is not None:
        raise TypeError('solve(method="apgmodel") uses its own engine: drop the solver argument.')
    try:
        started = time.perf_counter()
        translation = _up_to_date(problem)
        seconds = time.perf_counter() - started
        translation.problem.solve(algorithm, **options)
    except (errors.DCPError, errors.ParameterError, errors.SolverError) as error:
        # The program around this call catches CVXPY's exceptions.
        raise getattr(cp.error, type(error).__name__)(str(error)) from error
    _write_back(problem, translation, seconds)
    return problem.value


def _up_to_date(problem: Any) -> Inbound:
    if problem in _translations:
        translation, frozen_values = _translations[problem]
        if all(map(np.array_equal, _frozen_values(translation), frozen_values)):
            for parameter, twin in translation.parameters.items():
                copy_parameter(parameter, twin)
            for variable, expression in translation.variables.items():
                copy_start(variable, expression)
            return translation
    translation = Inbound(problem)
    _translations[problem] = translation, _frozen_values(translation)
    return translation


def _frozen_values(translation: Inbound) -> list[Any]:
    return [np.array(dense_value(parameter_value(each))) for each in translation.frozen]


def _write_back(problem: Any, translation: Inbound, translation_time: float) -> None:
    """Does what `Problem.unpack` does, which would evaluate the objective again.

    That repeats a pass over the data, and for `partial_optimize` calls one of CVXPY's solvers.
    """
    ours, primal, dual = translation.problem, {}, {}
    for variable, twin in translation.variables.items():
        value = twin.value
        variable.save_value(value)
        if value is not None:
            primal[variable.id] = value
    for constraint, counterpart in translation.constraints.items():
        value = None if counterpart is None else counterpart.dual_value
        parts = value if isinstance(value, list) else [value] * len(constraint.dual_variables)
        for holder, part in zip(constraint.dual_variables, parts, strict=True):
            holder.save_value(part)
        if value is not None:
            dual[constraint.id] = value
    stats = ours.solver_stats
    assert stats is not None
    attributes = {
        cp.settings.SOLVE_TIME: stats.solve_time,
        cp.settings.SETUP_TIME: stats.setup_time,
        cp.settings.NUM_ITERS: stats.num_iters,
        cp.settings.EXTRA_STATS: stats.extra_stats,
    }
    problem._status, problem._value = ours.status, ours.value
    problem._solution = Solution(ours.status, ours.value, primal, dual, attributes)
    problem._solver_stats = SolverStats.from_dict(attributes, stats.solver_name)
    problem._compilation_time = translation_time + stats.setup_time
    problem._solve_time = stats.solve_time
