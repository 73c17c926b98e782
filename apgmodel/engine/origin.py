"""The cold start: the point of dom P nearest to zero, unless f or g overflows there."""

from __future__ import annotations

import numpy as np

from .._support import lazy_sparse as sp
from .._support.errors import SolverError
from ..model.protocols import FirstOrder, Model
from ..numerics.operators.base import Array

# Squares of values and gradients are formed, so these must stay well below overflow.
LARGEST = 1e120


def is_usable(model: FirstOrder, x: Array) -> bool:
    if model.is_quadratic:
        return bool(np.abs(x).max(initial=0.0) < LARGEST**0.5)
    at = model.evaluate(model.image(x))
    parts = (np.array([at.f]), at.g, *at.gradients)
    return all(np.abs(part).max(initial=0.0) < LARGEST for part in parts)


def finite_origin(model: Model, given: Array | None) -> Array:
    ones = np.ones(model.size)

    def inside(x: Array) -> Array:
        return x if model.simple.is_zero else model.simple.project_domain(x, ones)

    origin = inside(np.zeros(model.size))
    if model.is_quadratic or is_usable(model, origin):
        return origin
    for candidate in (given, _with_small_arguments(model), ones):
        if candidate is not None and is_usable(model, origin := inside(candidate)):
            return origin
    raise SolverError(
        "The objective or a constraint overflows, or is NaN, at every starting point tried. "
        "Give the variables a .value at which the model is finite, or rescale its data."
    )


def _with_small_arguments(model: Model) -> Array:
    """Brings the arguments of the terms that may overflow near zero, by least squares."""
    kept = model.may_overflow()
    operator = sp.linalg.LinearOperator(
        (len(kept), model.size),
        lambda x: kept * model.image(x, shifted=False),
        lambda covector: model.pullback(kept * covector),
        dtype=float,
    )
    return sp.linalg.lsqr(operator, -(kept * model.image(np.zeros(model.size))), iter_lim=200)[0]
