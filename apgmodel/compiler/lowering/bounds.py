"""The bounds that the variables' attributes put on their slots."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...expressions import Variable
from ...expressions.data import dense_value, first_flaw
from ...numerics.operators.base import Array
from .cells import Cell, Lazy, Values, derive, steady

_FLAGS = (frozenset({"nonneg", "pos"}), frozenset({"nonpos", "neg"}))


def slot_bounds(starts: dict[Variable, int], size: int, values: Values, upper: bool) -> Lazy:
    fixed = np.full(size, np.inf if upper else -np.inf)
    varying, cells = [], []
    for variable, start in starts.items():
        if variable.discrete:
            raise ValueError(
                f"{variable.title} has integer entries, which our engine cannot take. Only "
                "Problem.solve, find_conflict and find_repair hand such a model to CVXPY."
            )
        if variable.flags and not variable.flags.isdisjoint(_FLAGS[upper]):
            fixed[start : start + variable.free_size] = 0.0
        if variable.bounds and (bound := variable.bounds[upper]) is not None:
            value = values.of(bound)
            if type(value) is Cell:
                varying.append((variable, start))
                cells.append(value)
            else:
                _tighten(fixed, variable, start, value, upper)

    def current(*limits: Any) -> Array:
        bounds = fixed.copy()
        for (variable, start), limit in zip(varying, limits, strict=True):
            _tighten(bounds, variable, start, limit, upper)
        return bounds

    return steady(derive(current, *cells)) if cells else fixed


def _tighten(bounds: Array, variable: Variable, start: int, value: Any, upper: bool) -> None:
    if flaw := first_flaw(value, np.isnan):
        raise ValueError(f"a bound of {variable.title} has {flaw}.")
    tighter = np.minimum if upper else np.maximum
    limits = np.broadcast_to(dense_value(value), variable.shape)
    if variable.is_diag():
        off_diagonal = limits[variable.slot_numbers() < 0]
        if (off_diagonal < 0 if upper else off_diagonal > 0).any():
            raise ValueError(f"the bounds of {variable.title} exclude the zeros off its diagonal.")
        limits = limits.diagonal()
    elif variable.is_structured():
        limits = tighter(limits, limits.T)[np.triu_indices(len(limits))]
    own = bounds[start : start + variable.free_size]
    tighter(own, limits.ravel(), out=own)
