"""Judges a point in the user's units, whatever proposed it. Nothing here has state.

A point comes with ν ∈ ∂P(a) and y ∈ ∂h(s). With r = ∇f(x) + ν + ∇g(x)·y, every x′ has

    F(x′) ≥ f(x) + P(a) + ν·(x − a) + h(s) + y·(g(x) − s) + r·(x′ − x) + curvature.

The point is optimal if each entry of r and each row's violation is small beside its own terms
(`sizes`), and if this bound is near F(x). `residuals` measures all that is cheap; `curvature`
bounds what r·(x′ − x) can gain.
"""

from __future__ import annotations

from dataclasses import replace

from ...model.protocols import Model
from ..points import Point
from .curvature import remaining_gain
from .residuals import Residuals, measure
from .sizes import Audit, Standard
from .yardsticks import Sizes

__all__ = ["DEFAULT_TOL", "Audit", "Residuals", "Sizes", "Standard", "certify", "measure"]

# The bound on the relative errors, unless the user gives another.
DEFAULT_TOL = 1e-6


def certify(model: Model, point: Point, standard: Standard) -> Residuals:
    """The point is optimal if the result's `error` is at most `standard.tol`."""
    found = point.residuals or measure(model, point, standard)
    if found.error > standard.tol or found.is_certified:
        return found
    gain, direction = remaining_gain(model, point, found, standard)
    gap = max(found.gap, gain * standard.tol)
    if gap <= standard.tol:
        return replace(found, gap=gap, is_certified=True)
    return replace(found, gap=gap, flat_direction=direction)
