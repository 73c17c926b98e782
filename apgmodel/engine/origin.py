"""The cold start: the point of dom P nearest to zero, unless f or g overflows there."""

from __future__ import annotations

import numpy as np

from .._support import lazy_sparse as sp
from .._support.errors import SolverError
from ..model.protocols import FirstOrder, Model
from ..numerics.operators.base import Array

# Squares of values and gradients are formed, so these must stay well below overflow.
LARGEST = 1e120
# The search for a usable point: the products that estimate the columns' lengths, its rounds, and
# the products of each.
PROBES, ROUNDS, PRODUCTS = 3, 4, 200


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
    if given is not None and is_usable(model, origin := inside(given)):
        return origin
    for candidate in (_with_small_arguments(model), ones):
        if is_usable(model, origin := inside(candidate)):
            return origin
    raise SolverError(
        "The objective or a constraint overflows, or is NaN, at every starting point tried. "
        "Give the variables a .value at which the model is finite, or rescale its data."
    )


def _with_small_arguments(model: Model) -> Array:
    """Brings the arguments of the terms that may overflow near zero, by least squares.

    Each round holds the entries that dom P has moved, and fits the others again.
    """
    kept, ones = model.may_overflow(), np.ones(model.size)
    probes = np.random.default_rng(0).standard_normal((PROBES, len(kept)))
    lengths = np.sqrt(sum(model.pullback(kept * probe) ** 2 for probe in probes))
    x, units = np.zeros(model.size), np.where(lengths > 0, 1 / lengths, 0.0)
    operator = sp.linalg.LinearOperator(
        (len(kept), model.size),
        lambda move: kept * model.image(units * move, shifted=False),
        lambda covector: units * model.pullback(kept * covector),
        dtype=float,
    )
    for _ in range(ROUNDS):
        misses = kept * model.image(x)
        move = sp.linalg.lsqr(operator, -misses, atol=0, btol=0, conlim=0, iter_lim=PRODUCTS)[0]
        fitted = x + units * move
        x = model.simple.project_domain(fitted, ones)
        if is_usable(model, x):
            break
        units[x != fitted] = 0.0
    return x
