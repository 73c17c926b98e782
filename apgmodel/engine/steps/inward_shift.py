"""Shifts rows inward, so that augmented Lagrangian steps end inside the domain of every term.

Those steps approach the constraints from outside. If the optimum lies on the edge of a term's
domain, as for sqrt(u) at u = 0, then F is infinite at every iterate. Adding a small share of the
tolerance to the rows, along their outward normal, moves the limit just inside.
"""

from __future__ import annotations

import math

import numpy as np

from ..._support.machine import TINY
from ...numerics.operators.base import Array
from ..context import Context
from ..points import Point
from ..subproblem import TOLERANCE_SHARE


class InwardShift:
    def __init__(self, context: Context) -> None:
        self._context, self._outward = context, np.zeros(context.model.rows)
        # What the subproblems add to g.
        self.rows: Array | float = 0.0

    def update(self, point: Point) -> None:
        model, tol, found = self._context.model, self._context.tol, self._context.measure(point)
        is_outside = found.objective == math.inf and found.feasibility <= tol
        if not (model.rows and (is_outside or found.failed_audit)):
            return
        g, outward = point.at.g, np.zeros(model.rows)
        outside = g - model.project_domain(g)
        # If the domain has no interior, as that of symmetric matrices, the reflection of g is
        # outside too. No shift helps along such a normal, so it is taken out below.
        across = g - 2 * outside
        beyond = across - model.project_domain(across)
        for block in model.blocks:
            span, shape = block.span, block.shape
            if not block.is_constraint:
                normals, again = outside[span].reshape(shape), beyond[span].reshape(shape)
                normals = normals + again * ((again * normals).sum(axis=0) < 0)
                normals *= np.abs(normals) > 1e-3 * np.abs(again)
            elif found.failed_audit:
                normals = (point.y[span] * block.has_interior()).reshape(shape)
            else:
                continue
            outward[span] = (normals / (np.abs(normals).max(axis=0) + TINY)).ravel()
        self._outward = np.clip(self._outward + outward, -1.0, 1.0)
        price = float(np.abs(point.y * self._outward) @ found.sizes.rows) + TINY
        # The shift must be within the tolerance both in each row and in the objective.
        share = TOLERANCE_SHARE * tol * min(1.0, found.unit / price)
        self.rows = share * self._outward * found.sizes.rows
