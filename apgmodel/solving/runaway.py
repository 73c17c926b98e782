"""The proof that a quasiconvex cost has no lower bound: a feasible path on which it keeps falling.

Two successive best points suggest the path. The entries that grew follow a ray of the constraints,
and those that shrank go to zero, as a denominator may. The cost is then evaluated along the path,
as far out as float64 allows.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..compiler.compilation import Compilation
from ..engine.context import Context
from ..engine.monitor import Monitor
from ..engine.rays import descent_ray
from ..numerics.operators.base import Array

# An entry is on its way to infinity, or to zero, if it changed by this factor.
TREND = 4.0
# The path is probed where x has this size, and where it has the square, whose own square is finite.
FAR_OUT = 1e70


def falls_without_end(
    compilation: Compilation,
    earlier: Array,
    x: Array,
    cost: Callable[[], float],
    violation: Callable[[], float],
) -> bool:
    """`cost` and `violation` read the variables' values, which this function overwrites."""
    model = compilation.model
    if len(earlier) != len(x):
        # The first step has no level, and may be compiled with other epigraph variables.
        return False
    earlier, x = earlier / model.simple.stretch, x / model.simple.stretch

    def at(point: Array, measure: Callable[[], float]) -> float:
        compilation.save_values(point)
        return measure()

    is_shrinking = TREND * np.abs(x) < np.abs(earlier)
    end = np.where(is_shrinking, 0.0, x)
    is_inside = (model.simple.project_domain(end, np.ones(len(x))) == end).all()
    is_shrinking &= is_inside and at(end, violation) <= at(x, violation)
    ray = _feasible_ray(compilation, (x - earlier) * (np.abs(x) > TREND * np.abs(earlier)))
    here, far, farther = (
        at(np.where(is_shrinking, x / length, x) + (length - 1) * ray, cost)
        for length in (1.0, FAR_OUT, FAR_OUT**2)
    )
    # Even a logarithm falls as much on the second stretch as on the first.
    return far == -np.inf or far - farther > (here - far) / 2 > 0


def _feasible_ray(compilation: Compilation, direction: Array) -> Array:
    """A ray of the constraints near the direction, with a largest entry of 1; or zero."""
    if not direction.any():
        return direction
    constraints = compilation.model.without_objective()
    scaling = Context.of(constraints, Monitor(), 1.0).scaling
    pulled = replace(constraints, linear=-direction / scaling.column_scale**2)
    ray = descent_ray(pulled, scaling, direction)
    return 0 * direction if ray is None else ray / np.abs(ray).max()
