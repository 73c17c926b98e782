"""Solves a CVXPY problem on our engine, and keeps its translation for the next solve."""

from __future__ import annotations

import time
from typing import Any
from weakref import WeakKeyDictionary

import cvxpy as cp
import numpy as np

from ..._support import errors
from ...expressions.data import dense_value
from ...solving.modes import ADVICE
from ...solving.options import Mode, read_mode
from ...solving.solver_names import APGMODEL
from .gradients import offer_derivatives
from .inbound import Inbound
from .inbound_checks import other_mode
from .inbound_leaves import leaf_value
from .refusal import UnsupportedProblem
from .write_back import write_back

# The program around a solve catches CVXPY's classes of these names.
SHARED_ERRORS = (
    errors.DCPError,
    errors.DGPError,
    errors.DQCPError,
    errors.ParameterError,
    errors.SolverError,
)

# For each problem and mode, the translation and the values that were written into it.
_translations: WeakKeyDictionary[Any, dict[Mode, tuple[Inbound, list[Any]]]] = WeakKeyDictionary()


def is_our_name(solver: Any) -> bool:
    return isinstance(solver, str) and solver.upper() == APGMODEL


def solve(problem: Any, solver: Any = None, algorithm: str = "auto", **options: Any) -> Any:
    # A switch of CVXPY's compiler, which does not run.
    options.pop("use_quad_obj", None)
    mode = read_mode(options.get("gp"), options.get("qcp"))
    try:
        started = time.perf_counter()
        translation = _up_to_date(problem, mode)
        seconds = time.perf_counter() - started
        if options.get("requires_grad") and translation.frozen:
            raise UnsupportedProblem(
                f"the derivative in {translation.frozen[0]} is not available, as its value is "
                "built into a perspective. Make it a constant there."
            )
        translation.problem.solve(algorithm, solver=solver, **options)
    except SHARED_ERRORS as error:
        raise _in_cvxpys_terms(error, problem, mode) from error
    write_back(problem, translation, seconds)
    if options.get("requires_grad"):
        offer_derivatives(problem, translation)
    return problem.value


def _in_cvxpys_terms(error: Exception, problem: Any, mode: Mode) -> Exception:
    kind = next(kind for kind in SHARED_ERRORS if isinstance(error, kind))
    message = str(error)
    if kind is errors.DCPError and mode == "qcp":
        kind = errors.DQCPError
    elif kind is errors.DCPError and (other := other_mode(problem)) is not None:
        message += f"\n{ADVICE[other]}"
    if kind is errors.DCPError:
        # Programs written for CVXPY may look for its sentence.
        message = f"Problem does not follow DCP rules. {message}"
    return getattr(cp.error, kind.__name__)(message)


def _up_to_date(problem: Any, mode: Mode) -> Inbound:
    kept = _translations.setdefault(problem, {})
    if mode in kept:
        translation, frozen_values = kept[mode]
        if all(map(np.array_equal, _frozen_values(translation), frozen_values)):
            translation.copy_values()
            return translation
    translation = Inbound(problem, mode)
    kept[mode] = translation, _frozen_values(translation)
    return translation


def _frozen_values(translation: Inbound) -> list[Any]:
    return [np.array(dense_value(leaf_value(each))) for each in translation.frozen]
