"""Judges a point outside a cone by the tangent plane that it violates, as if that were a row.

The Euclidean distance from a cone depends on how the cone is written, and on the units of its rows.
The plane n·g ≤ n·s, with n the normal at the nearest point s, is the same in every spelling of the
set, and its terms are those that are left after the cone's rows have cancelled each other.
"""

from __future__ import annotations

import numpy as np

from ..._support.machine import TINY
from ...model.protocols import Model, RowBlock
from ...numerics.operators.base import Array, LinearMap
from ..points import Point
from ..scaling import DUST
from .sizes import Standard
from .yardsticks import FLOOR, Sizes

# The products with random vectors that estimate the terms of many planes at once.
PROBES = 3


def cone_error(model: Model, point: Point, standard: Standard, sizes: Sizes) -> float:
    """The largest violation of a tangent plane, over that plane's terms."""
    cones = [block for block in model.blocks if block.is_constraint and block.shape[0] > 1]
    if not cones:
        return 0.0
    worst, jacobians = 0.0, model.jacobians(point.at)[1]
    length = standard.components.entries.spread(sizes.length)
    least_x = FLOOR * length * standard.column_scale
    x = np.abs(point.x) + np.minimum(least_x, model.simple.widths)
    for block, jacobian in zip(model.blocks, jacobians, strict=True):
        if not (block.is_constraint and block.shape[0] > 1):
            continue
        g, offsets = point.at.g[block.span], model.hints.offsets[block.span]
        terms = np.sqrt(jacobian.row_squares(x * x)) + np.abs(offsets) + np.abs(g)
        normal, excess = block.separating_normal(g, terms)
        if excess.any():
            # A row that is the constant zero has no terms, and takes the floor.
            least = min(1.0, DUST / standard.tol) * terms
            least = np.where(terms > 0, least, FLOOR * sizes.rows[block.span])
            size = plane_terms(block, jacobian, normal, x) + np.abs(_dots(block, normal, offsets))
            size += _dots(block, np.abs(normal), least)
            worst = max(worst, float((excess / (size + TINY)).max()))
    return worst


def plane_terms(block: RowBlock, jacobian: LinearMap, normal: Array, x: Array) -> Array:
    """For each cone with rows A and normal n, the 2-norm of the terms (Aᵀn)ⱼ·xⱼ."""
    if block.shape[1] == 1:
        return np.array([np.linalg.norm(jacobian.adjoint(normal) * x)])
    probes = np.random.default_rng(0).standard_normal((PROBES, len(x)))
    squares = sum(_dots(block, normal, jacobian.apply(probe * x)) ** 2 for probe in probes)
    return np.sqrt(squares / PROBES)


def _dots(block: RowBlock, first: Array, second: Array) -> Array:
    return np.add.reduce((first * second).reshape(block.shape))
