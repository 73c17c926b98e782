"""Solves a CVXPY problem on our engine, and keeps its translation for the next solve."""

from __future__ import annotations

import time
from typing import Any
from weakref import WeakKeyDictionary

import cvxpy as cp
import numpy as np

from ..._support import errors
from ...expressions.data import dense_value
from ...solving.solver_names import APGMODEL
from .inbound import Inbound
from .inbound_leaves import parameter_value
from .write_back import write_back

# Switches of CVXPY's own compiler and log, which do not run.
IDLE_OPTIONS = ("bibtex", "solver_verbose", "use_quad_obj")

_translations: WeakKeyDictionary[Any, tuple[Inbound, list[Any]]] = WeakKeyDictionary()


def is_our_name(solver: Any) -> bool:
    return isinstance(solver, str) and solver.upper() == APGMODEL


def solve(problem: Any, solver: Any = None, algorithm: str = "auto", **options: Any) -> Any:
    options = {name: value for name, value in options.items() if name not in IDLE_OPTIONS}
    if solver is not None and not is_our_name(solver):
        raise TypeError('solve(method="apgmodel") uses its own engine: drop the solver argument.')
    try:
        started = time.perf_counter()
        translation = _up_to_date(problem)
        seconds = time.perf_counter() - started
        translation.problem.solve(algorithm, **options)
    except (errors.DCPError, errors.ParameterError, errors.SolverError) as error:
        # The program around this call catches CVXPY's exceptions.
        raise getattr(cp.error, type(error).__name__)(str(error)) from error
    write_back(problem, translation, seconds)
    return problem.value


def _up_to_date(problem: Any) -> Inbound:
    if problem in _translations:
        translation, frozen_values = _translations[problem]
        if all(map(np.array_equal, _frozen_values(translation), frozen_values)):
            translation.copy_values()
            return translation
    translation = Inbound(problem)
    _translations[problem] = translation, _frozen_values(translation)
    return translation


def _frozen_values(translation: Inbound) -> list[Any]:
    return [np.array(dense_value(parameter_value(each))) for each in translation.frozen]
