"""A ray of descent: a direction that keeps every constraint, on which F falls linearly."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..._support.machine import TINY
from ...model.protocols import Model
from ...numerics.linalg.terms import Term
from ...numerics.operators.base import Array
from ...numerics.operators.blocks import Diagonal
from ..certificate.yardsticks import CANCELLED
from ..scaling import Scaling
from .exactness import (
    CORRECTIONS,
    DUST_SHARES,
    NEAR_MISS,
    NoRay,
    bought_by,
    corrected,
    least_squares,
    without_dust,
)


def descent_ray(model: Model, scaling: Scaling, direction: Array) -> Array | NoRay:
    """A ray near the direction, of unit length in balanced units."""
    found = NoRay.FAR
    for ray in _candidates(model, scaling, direction):
        found = NoRay.NEAR
        if _is_proof(model, scaling, ray):
            return ray
    return found


def _candidates(model: Model, scaling: Scaling, direction: Array) -> Iterator[Array]:
    """The near rays that the direction suggests, each followed by its corrections."""
    last, cone = None, None
    for share in DUST_SHARES:
        cleaned = without_dust(direction, 1 / scaling.column_scale, share)
        if last is not None and np.array_equal(cleaned, last):
            continue
        last, ray = cleaned, _near_ray(model, scaling, cleaned)
        for corrections in range(CORRECTIONS + 1):
            if ray is None:
                break
            yield ray
            if corrections < CORRECTIONS:
                cone = cone or model.recession_model(scaling.entry_penalty)
                better = _correction(cone, ray)
                ray = None if np.array_equal(better, ray) else _near_ray(model, scaling, better)


def _near_ray(model: Model, scaling: Scaling, direction: Array) -> Array | None:
    """The nearest direction that P allows, if it descends and leaves the rows only slowly."""
    length = float(np.abs(direction / scaling.column_scale).max(initial=0.0))
    if not 0 < length < math.inf:
        return None
    ray, slope = model.simple.recession(direction / length, scaling.metric)
    slope += float(model.hints.linear @ ray)
    for rate, drift, _ in model.at_infinity(ray, scaling.column_scale):
        if not drift <= NEAR_MISS / 10:
            return None
        slope += rate
    return ray if slope < 0 else None


def _is_proof(model: Model, scaling: Scaling, ray: Array) -> bool:
    linear, simple = model.hints.linear, model.simple
    slope = simple.recession(ray, scaling.metric)[1]
    terms, error = abs(slope) + float(np.abs(linear) @ np.abs(ray)), 0.0
    slope, is_on_edge = slope + float(linear @ ray), simple.is_on_edge(ray, False).any()
    for rate, drift, touches_edge in model.at_infinity(ray, np.abs(ray), CANCELLED / 2):
        if not drift <= CANCELLED:
            return False
        slope, terms, error = slope + rate, terms + abs(rate), max(error, drift)
        is_on_edge |= touches_edge
    # A ray on a cone's boundary may be slightly off in any entry, so every cost counts. The
    # exceptions are its zero entries that appear in P.
    may_turn = (ray != 0) | ~simple.is_involved
    steepest = terms + float(np.linalg.norm(linear * scaling.column_scale * may_turn))
    return -slope > bought_by(error, terms, steepest * is_on_edge)


def _correction(cone: Model, ray: Array) -> Array:
    """The least relative change of the ray that zeroes the rows of the recession model which it
    violates or nearly cancels. It keeps the ray's signs and zeros."""
    if not cone.rows:
        return ray
    at = cone.evaluate(cone.image(ray))
    jacobians = cone.jacobians(at)[1]
    terms, side = [], np.zeros(len(ray))
    for block, jacobian in zip(cone.blocks, jacobians, strict=True):
        rows, squares = at.g[block.span], jacobian.row_squares(ray * ray)
        is_held = rows * rows <= DUST_SHARES[-1] ** 2 * squares
        is_violated = block.project_domain(rows) != rows
        # Near a cone's boundary a row that should vanish is about √violation, so this test is lax.
        is_held |= is_violated & ((block.shape[0] == 1) | (rows * rows <= NEAR_MISS**2 * squares))
        weights = np.where(is_held & block.is_constraint & (squares > 0), 1 / squares, 0.0)
        terms.append(Term(jacobian, Diagonal(weights[None]), (1, len(rows))))
        side -= jacobian.adjoint(weights * rows)
    diagonal = CANCELLED / (ray * ray + math.sqrt(TINY))
    return corrected(ray, least_squares(cone, diagonal, terms, side) * (ray != 0))
