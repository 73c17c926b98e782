"""Diagonal matrices that bound ∇²f and KᵀρK from above, for steps that have no line search."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...numerics.operators.base import Array, LinearMap
from ..context import Context

# A stencil's rows have between so many entries on average. With fewer they couple nothing.
LEAST_ENTRIES, MOST_ENTRIES = 1.2, 6.0
# So many power iterations come within the margin of a norm, or else the steps show that they did
# not, and the bound is raised.
POWER_ITERATIONS, MARGIN = 15, 1.05
# They end sooner if the estimate grows by less than this factor.
SETTLED = 1.001
# The diagonal's floor, as a share of the natural curvature, for entries that nothing holds.
LEAST_CURVATURE = 1e-8


def is_stencil(rows: LinearMap) -> bool:
    """Whether each row reads a few entries, as a difference does."""
    return LEAST_ENTRIES * rows.shape[0] <= rows.entries <= MOST_ENTRIES * rows.shape[0]


class _PowerBound:
    """The multiple of a diagonal that bounds a Hessian, which maps an image to a covector."""

    def __init__(self, context: Context, hessian: Callable[[Array], Array], shape: Array) -> None:
        model, self._hessian, self.factor = context.model, hessian, 0.0
        self._shape = shape + LEAST_CURVATURE * context.scaling.entry_penalty
        v = np.random.default_rng(0).standard_normal(model.size) / np.sqrt(self._shape)
        for _ in range(POWER_ITERATIONS if shape.any() else 0):
            context.work.gradient_evaluations += 1
            v /= math.sqrt(v @ (self._shape * v)) or 1.0
            product = model.pullback(hessian(model.image(v, shifted=False)))
            v = product / self._shape
            last, self.factor = self.factor, MARGIN * math.sqrt(max(float(v @ product), 0.0))
            if self.factor <= SETTLED * last:
                break

    @property
    def diagonal(self) -> Array:
        return self.factor * self._shape

    def cover(self, change: Array) -> None:
        """Raises the bound if it fails along this image. A mode that it misses soon dominates."""
        if not self.factor:
            return
        step = change[: len(self._shape)]
        length, curvature = step @ (self._shape * step), self._hessian(change) @ change
        # The image of a tiny step is rounding noise, so the bound at most doubles.
        if curvature > self.factor * length > 0:
            self.factor = min(2 * self.factor, MARGIN * float(curvature / length))


class CurvatureBound(_PowerBound):
    """For a quadratic f."""

    def __init__(self, context: Context) -> None:
        model, origin, zeros = context.model, context.origin, np.zeros(context.model.rows)
        at_origin = model.covector(model.evaluate(origin), zeros)

        def hessian(change: Array) -> Array:
            if model.image_curvature is not None:
                return model.image_curvature * change
            return model.covector(model.evaluate(origin + change), zeros) - at_origin

        super().__init__(context, hessian, context.scaling.curvature)


class RowBound:
    """For any penalties on stencils, and up to a multiple of the natural ones on other rows."""

    def __init__(self, context: Context) -> None:
        model, penalty = context.model, context.scaling.penalty
        maps = model.jacobians(model.evaluate(context.origin))[1]
        blocks = [(block.span, each) for block, each in zip(model.blocks, maps, strict=True)]
        self.stencils = [(span, each) for span, each in blocks if is_stencil(each)]
        weights, diagonal = np.zeros(len(context.origin)), np.zeros(model.size)
        for span, each in blocks:
            if not is_stencil(each):
                weights[-model.rows :][span] = penalty[span]
                diagonal += each.column_squares(penalty[span])
        self._others = _PowerBound(context, lambda change: weights * change, diagonal)
        self.natural_trace = float(self.diagonal(penalty, 1.0).sum())

    def diagonal(self, penalty: Array, boost: float) -> Array:
        total = boost * self._others.diagonal
        for span, rows in self.stencils:
            # By Cauchy and Schwarz, a sum of k terms squared is at most k times their squares.
            total += rows.column_squares(penalty[span] * rows.row_entries)
        return total

    def cover(self, change: Array) -> None:
        self._others.cover(change)
