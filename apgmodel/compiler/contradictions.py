"""Infeasibility that needs no solve: false constants, crossed bounds and planes out of reach."""

from __future__ import annotations

import numpy as np

from .._support.machine import ROUNDING
from ..expressions import Constraint
from ..expressions.data import dense_value
from ..numerics.operators.base import Array
from ..numerics.operators.entries import CANCELLED
from .compilation import Compilation
from .duals import Duals


def contradiction(compilation: Compilation) -> Duals | None:
    """A Farkas ray, if one of these shows the model to be infeasible."""
    for find in (_false_rows, _crossed_bounds, _unreachable_planes):
        if (duals := find(compilation)) is not None:
            return duals
    return None


def _false_rows(compilation: Compilation) -> Duals | None:
    program, constants = compilation.program, compilation.split.constants
    never = np.flatnonzero(program.inequalities.input.offset == np.inf)
    if not len(never) and not constants.rows.size:
        return None
    duals = Duals(compilation)
    if len(never):
        duals.rows[program.equalities.input.size + never[0]] = 1.0
        return duals
    offset = constants.rows.offset(program)
    excess = np.where(constants.equal, offset, np.maximum(offset, 0.0))
    if not excess.any():
        return None
    duals.add_rows(constants.origin, excess)
    for constraint, rows in duals.of_constraints():
        if rows.any():
            rows[np.abs(rows) <= CANCELLED * _constant_size(constraint)] = 0.0
    duals.rows = np.sign(duals.rows)
    return duals if duals.rows.any() else None


def _constant_size(constraint: Constraint) -> Array | float:
    sides = [np.abs(dense_value(arg.value)) for arg in constraint.args if not arg.variables()]
    return np.broadcast_to(sum(sides), constraint.shape).ravel() if sides else 0.0


def _crossed_bounds(compilation: Compilation) -> Duals | None:
    simple = compilation.model.simple
    crossed = (simple.lower > simple.upper) | (simple.lower == np.inf) | (simple.upper == -np.inf)
    for term in simple.scalars:
        # The bounds may leave only the edge of a domain that does not include it.
        pinned = (simple.lower == simple.upper)[term.index[0]]
        if pinned.any():
            with_value = term.kernel.value(term.kernel.project_domain(term.argument(simple.lower)))
            crossed[term.index[0]] |= pinned & (with_value == np.inf)
    if not crossed.any():
        return None
    normal, duals = np.zeros(len(crossed)), Duals(compilation)
    normal[crossed.argmax()] = 1.0
    if compilation.split.bounds.rows.size:
        duals.add_bounds(-normal, normal)
    return duals


def _unreachable_planes(compilation: Compilation) -> Duals | None:
    planes = compilation.model.simple.planes
    if planes is None:
        return None
    (least, most), margin = planes.reach(), 10 * ROUNDING * np.abs(planes.level)
    theta = (least > planes.level + margin) * 1.0 - (most < planes.level - margin)
    if not theta.any():
        return None
    theta[np.flatnonzero(theta)[1:]] = 0.0
    normal, duals = np.zeros(compilation.model.size), Duals(compilation)
    normal[planes.index] = -planes.for_entries(theta) * planes.normal
    duals.add_rows(compilation.split.planes.origin, theta)
    if compilation.split.bounds.rows.size:
        duals.add_bounds(np.minimum(normal, 0.0), np.maximum(normal, 0.0))
    return duals
