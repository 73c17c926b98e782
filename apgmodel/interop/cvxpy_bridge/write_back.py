"""Puts our answer into a CVXPY problem, with the types and values that CVXPY's own solve leaves.

It stands in for `Problem.unpack`, which would evaluate the objective again. That repeats a pass
over the data, and for `partial_optimize` calls one of CVXPY's solvers.
"""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution

from ..._support import lazy_sparse as sp
from .inbound import Inbound
from .listings import Listing


def write_back(problem: Any, translation: Inbound, translation_time: float) -> None:
    ours, primal, dual = translation.problem, {}, {}
    for variable, twin in translation.variables.items():
        value = _primal_value(variable, twin.value)
        variable.save_value(value)
        if value is not None:
            primal[variable.id] = value
    for listing in translation.listings:
        parts = _dual_parts(listing)
        for constraint in listing.constraints:
            for number, holder in enumerate(constraint.dual_variables):
                holder.save_value(parts[number] if parts else None)
            if parts:
                dual[constraint.id] = parts if len(parts) > 1 else parts[0]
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


def _primal_value(variable: Any, value: Any) -> Any:
    if value is None:
        return None
    if not variable.shape:
        # CVXPY leaves a plain scalar as an array with no axes, and any other as a NumPy number.
        return np.asarray(value)[()] if variable.num_attributes else np.asarray(value)
    if variable.attributes["diag"] and variable.ndim == 2:
        return sp.diags_array(value.diagonal())
    return value


def _dual_parts(listing: Listing) -> list[Any]:
    """One for each of the constraint's dual variables, or none if it has no multiplier."""
    if len(listing.constraints) == len(listing.twins) == 1:
        # The usual case, of which a model written in a loop has thousands.
        if type(dual := listing.twins[0].dual_value) is np.ndarray and dual.shape:
            return [dual]
        if type(dual) is np.float64:
            return [float(dual)]
    duals = [twin.dual_value for twin in listing.twins]
    if not duals or any(dual is None for dual in duals):
        return []
    rows = [dual if isinstance(dual, list) else [dual] for dual in duals]
    parts = rows[0]
    if len(listing.constraints) > 1:
        parts = [sum(column) / len(listing.constraints) for column in zip(*rows, strict=True)]
    if len(parts) == 1 and not np.ndim(parts[0]):
        return [np.asarray(parts[0]).item()]
    return list(map(np.asarray, parts)) if type(listing.constraints[0]) is cp.ExpCone else parts
