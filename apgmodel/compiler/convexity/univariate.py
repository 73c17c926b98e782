"""Deciding whether polynomials of one variable are convex on their intervals, many at a time.

Coefficients are arrays (degree + 1, k), lowest power first, one polynomial in each column.

On the half-line t ≥ 0, write t = a/b with a + b = 1. A polynomial is nonnegative between two such
points if its Bernstein coefficients there are, and halving the interval settles every case in the
end: either all coefficients turn nonnegative or an end point has a negative value. The halving only
averages, so its rounding errors stay far below CANCELLED times the size of the terms.
"""

from __future__ import annotations

import sys
from math import comb

import numpy as np

from ...numerics.operators.base import Array
from ...numerics.operators.entries import CANCELLED

# Halving this often exhausts the doubles.
MAX_DEPTH = sys.float_info.mant_dig - sys.float_info.min_exp


def horner(coefficients: Array, t: Array) -> Array:
    result = coefficients[-1] + 0.0 * t
    for coefficient in coefficients[-2::-1]:
        result = result * t + coefficient
    return result


def derivative(coefficients: Array) -> Array:
    return coefficients[1:] * np.arange(1, len(coefficients))[:, None]


def degrees(coefficients: Array) -> Array:
    return ((coefficients != 0) * np.arange(len(coefficients))[:, None]).max(axis=0)


def shifted(coefficients: Array, center: Array) -> Array:
    """The coefficients in powers of t − center."""
    result = coefficients.copy()
    for stop in range(len(result) - 1):
        for j in range(len(result) - 2, stop - 1, -1):
            result[j] += center * result[j + 1]
    return result


def downward_points(coefficients: Array, lower: Array, upper: Array) -> Array:
    """For each polynomial a point of [lower, upper] where it curves downward, or NaN if none."""
    if len(lower) > 1 and all(
        (each == each[..., :1]).all() for each in (coefficients, lower, upper)
    ):
        return np.repeat(downward_points(coefficients[:, :1], lower[:1], upper[:1]), len(lower))
    bend = derivative(derivative(coefficients))
    found, orders = np.full(len(lower), np.nan), degrees(bend)
    for side, low, high in ((1.0, lower, upper), (-1.0, -upper, -lower)):
        mirrored = bend * side ** np.arange(len(bend))[:, None]
        pending = np.isnan(found) & (high >= 0) & (low <= high) & (mirrored < 0).any(axis=0)
        for order in np.unique(orders[pending]):
            chosen = pending & (orders == order)
            part = mirrored[: order + 1, chosen]
            padded = part + CANCELLED * np.abs(part)
            found[chosen] = side * _negative_points(
                padded, np.maximum(low[chosen], 0), high[chosen]
            )
    return found + 0.0


def _negative_points(coefficients: Array, low: Array, high: Array) -> Array:
    # In a unit near the size of the roots, neither end of the polynomial underflows.
    order, columns = len(coefficients) - 1, np.arange(len(low))
    first = (coefficients != 0).argmax(axis=0)
    sizes = np.frexp(coefficients)[1]
    unit = np.round((sizes[first, columns] - sizes[-1]) / np.maximum(order - first, 1)).astype(int)
    unit = np.where(np.abs(unit) > 4, unit, 0)
    coefficients = np.ldexp(
        coefficients, (np.arange(order + 1)[:, None] - order) * unit - sizes[-1]
    )
    left, right = _on_segment(np.ldexp(low, -unit)), _on_segment(np.ldexp(high, -unit))
    control = _bernstein(coefficients, left, right)
    found = np.full(len(low), np.nan)
    for _ in range(MAX_DEPTH):
        for end, values in ((left, control[0]), (right, control[-1])):
            hit = (values < 0) & (end[1] > 0) & np.isnan(found[columns])
            found[columns[hit]] = end[0, hit] / end[1, hit]
        undecided = (control < 0).any(axis=0) & np.isnan(found[columns])
        if not undecided.any():
            break
        control, left, right = control[:, undecided], left[:, undecided], right[:, undecided]
        middle = 0.5 * (left + right)
        control, columns = _halves(control), np.tile(columns[undecided], 2)
        left, right = np.hstack([left, middle]), np.hstack([middle, right])
    return np.clip(np.ldexp(found, unit), low, high)


def _on_segment(t: Array) -> Array:
    return np.array([np.divide(t, 1 + t, out=np.ones(len(t)), where=t < np.inf), 1 / (1 + t)])


def _bernstein(coefficients: Array, left: Array, right: Array) -> Array:
    """The Bernstein coefficients of Σ cⱼ aʲ bⁿ⁻ʲ on the segment between two points (a, b)."""

    def times(form: Array, which: int) -> Array:
        product = np.zeros((len(form) + 1, form.shape[1]))
        product[:-1] = form * left[which]
        product[1:] += form * right[which]
        return product

    order = len(coefficients) - 1
    form, power = coefficients[-1:], np.ones((1, coefficients.shape[1]))
    for coefficient in coefficients[-2::-1]:
        power = times(power, 1)
        form = times(form, 0) + coefficient * power
    return form / np.array([float(comb(order, j)) for j in range(order + 1)])[:, None]


def _halves(control: Array) -> Array:
    """De Casteljau's rule: the coefficients of all left halves, then of all right halves."""
    left, right = np.empty_like(control), np.empty_like(control)
    for j in range(len(control)):
        left[j], right[-1 - j] = control[0], control[-1]
        control = 0.5 * (control[:-1] + control[1:])
    return np.hstack([left, right])


def least_curvature(coefficients: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The least second derivative on each interval, perhaps −inf, and where it is taken.

    It is found among computed roots, so `downward_points` must confirm what is built on it.
    """
    bend = derivative(derivative(coefficients))
    slope, orders = derivative(bend), degrees(bend)
    points = np.zeros((len(slope) + 2, len(lower)))
    points[-2:] = np.where(np.isfinite([lower, upper]), [lower, upper], 0.0)
    for order in np.unique(orders[orders > 1]):
        chosen = orders == order
        companion = np.tile(np.eye(order - 1, k=-1), (chosen.sum(), 1, 1))
        companion[:, :, -1] = np.nan_to_num(
            -slope[: order - 1, chosen] / slope[order - 1, chosen]
        ).T
        points[: order - 1, chosen] = np.linalg.eigvals(companion).real.T
    points = np.clip(points, lower, upper)
    values, columns = horner(bend, points), np.arange(len(lower))
    best, leading = values.argmin(axis=0), bend[orders, columns] * (orders > 0)
    falls = ((leading < 0) & (upper == np.inf)) | (
        (leading * (-1.0) ** orders < 0) & (lower == -np.inf)
    )
    return np.where(falls, -np.inf, values[best, columns]), points[best, columns]
