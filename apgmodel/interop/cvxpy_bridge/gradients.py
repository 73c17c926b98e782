"""CVXPY's `backward()` and `derivative()` after one of our solves with `requires_grad=True`.

CVXPY's own two methods read diffcp's cache. Ours are set on the one problem and not on its class,
so they outlast an `as_default` block and leave every other problem alone.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import cvxpy as cp
import numpy as np

from ..._support.errors import SolverError
from ...derivatives.leaves import direction
from ...expressions import Gather
from .inbound import Inbound

# The translation that each problem was last solved through.
_solved: WeakKeyDictionary[Any, Inbound] = WeakKeyDictionary()


def offer_derivatives(problem: Any, translation: Inbound) -> None:
    _solved[problem] = translation
    problem.backward = partial(_dispatch, _backward, cp.Problem.backward, problem)
    problem.derivative = partial(_dispatch, _derivative, cp.Problem.derivative, problem)


def _dispatch(ours: Callable[..., None], theirs: Callable[..., None], problem: Any) -> None:
    """Calls CVXPY's method if one of its solvers has solved the problem since."""
    translation, stats = _solved.get(problem), problem.solver_stats
    if translation is None or stats is None or stats.extra_stats is not translation.problem.result:
        return theirs(problem)
    try:
        return ours(problem, translation)
    except SolverError as error:
        raise cp.SolverError(str(error)) from error


def _backward(problem: Any, translation: Inbound) -> None:
    # The variables that the translation has added take no part in the loss.
    for each in translation.problem.variables():
        each.gradient = 0.0
    for variable in problem.variables():
        twin: Any = translation.variables[variable]
        gradient = 1.0 if variable.gradient is None else variable.gradient
        if isinstance(twin, Gather):
            name = f"the gradient of {variable}"
            whole = direction(gradient, name, twin.shape, twin.is_complex())
            twin, slots = twin.args[0], twin.positions
            gradient = np.zeros(twin.shape, whole.dtype)
            np.add.at(gradient, slots[slots >= 0], whole[slots >= 0])
        twin.gradient = gradient
    translation.problem.backward()
    for parameter, twin in translation.parameters.items():
        parameter.gradient = np.zeros(parameter.shape) if twin.gradient is None else twin.gradient


def _derivative(problem: Any, translation: Inbound) -> None:
    # Of the Parameters that share a twin, the first decides.
    for parameter, twin in reversed(translation.parameters.items()):
        twin.delta = parameter.delta
    translation.problem.derivative()
    for variable in problem.variables():
        whole: Any = translation.variables[variable]
        is_gathered = isinstance(whole, Gather)
        variable.delta = whole.evaluate(whole.args[0].delta) if is_gathered else whole.delta
