"""A ray of descent: a direction that keeps every constraint, on which F falls linearly."""

from __future__ import annotations

import math

import numpy as np

from ..._support.machine import TINY
from ...model.protocols import Model
from ...numerics.linalg.terms import Term
from ...numerics.operators.base import Array
from ...numerics.operators.blocks import Diagonal
from ..scaling import DUST, Scaling
from .exactness import (
    CORRECTIONS,
    NEAR_MISS,
    NEGLIGIBLE,
    cleaned,
    corrected,
    least_squares,
    required_gain,
)


def descent_ray(model: Model, scaling: Scaling, direction: Array) -> Array | None:
    """A ray near the direction, of unit length in balanced units, or None if none is found."""
    for guess in cleaned(direction, 1 / scaling.column_scale):
        for corrections_left in reversed(range(CORRECTIONS + 1)):
            if (ray := _near_ray(model, scaling, guess)) is None:
                break
            if _is_proof(model, scaling, ray):
                return ray
            if not corrections_left or np.array_equal(guess := _correction(model, ray), ray):
                break
    return None


def _near_ray(model: Model, scaling: Scaling, direction: Array) -> Array | None:
    """The nearest direction that P allows, if it descends and leaves the rows only slowly."""
    length = float(np.abs(direction / scaling.column_scale).max(initial=0.0))
    if not 0 < length < math.inf:
        return None
    ray, slope = model.simple.recession(direction / length, scaling.metric)
    slope += float(model.hints.linear @ ray)
    for rate, drift, _ in model.at_infinity(ray, scaling.column_scale):
        if not drift <= NEAR_MISS:
            return None
        slope += rate
    return ray if slope < 0 else None


def _is_proof(model: Model, scaling: Scaling, ray: Array) -> bool:
    linear, simple = model.hints.linear, model.simple
    slope = simple.recession(ray, scaling.metric)[1]
    terms, error = abs(slope) + float(np.abs(linear) @ np.abs(ray)), 0.0
    slope, is_on_edge = slope + float(linear @ ray), simple.is_on_edge(ray, False).any()
    for rate, drift, touches_edge in model.at_infinity(ray, np.abs(ray), DUST / 2):
        if not drift <= DUST:
            return False
        slope, terms, error = slope + rate, terms + abs(rate), max(error, drift)
        is_on_edge |= touches_edge
    # A ray on a cone's boundary may be slightly off in any entry, so every cost counts. But
    # its zero entries that appear in P are exact, since a prox put them there.
    may_turn = (ray != 0) | ~simple.is_involved
    steepest = terms + float(np.linalg.norm(linear * scaling.column_scale * may_turn))
    return -slope > required_gain(error, terms, steepest * is_on_edge)


def _correction(model: Model, ray: Array) -> Array:
    """The least relative change of the ray that mends the rows which it violates, and zeroes those
    which it nearly cancels. It keeps the ray's signs and zeros."""
    terms, side = [], np.zeros(len(ray))
    for operator, rows, nearest in model.recession_rows(ray):
        squares = operator.row_squares(ray * ray)
        is_cancelled = rows * rows <= NEGLIGIBLE**2 * squares
        weights = np.where((is_cancelled | (nearest != rows)) & (squares > 0), 1 / squares, 0.0)
        if weights.any():
            terms.append(Term(operator, Diagonal(weights[None]), (1, len(rows))))
            side -= operator.adjoint(weights * np.where(is_cancelled, rows, rows - nearest))
    if not terms:
        return ray
    diagonal = DUST / (ray * ray + math.sqrt(TINY))
    return corrected(ray, least_squares(model, diagonal, terms, side) * (ray != 0))
