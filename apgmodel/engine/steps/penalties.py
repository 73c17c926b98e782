"""Chooses the penalties ρ and π and the proximal weight τ of the Newton subproblems.

Each is kept as a multiple of its natural size in `Scaling`. The multiple of a penalty is called its
*boost*. Large boosts and a small τ make the outer loop converge in few subproblems, but make each
subproblem harder, and put more rounding error into the multipliers.
"""

from __future__ import annotations

import math

import numpy as np

from ..._support.machine import EPSILON, ROUNDING
from ...numerics.operators.base import Array
from ..certificate import Residuals
from ..context import Context
from ..origin import LARGEST
from ..points import Estimate, Point
from ..scaling import LEAST_CURVATURE, Scaling
from ..subproblem import MOST_BOOST, PROXIMAL_WEIGHT, TOLERANCE_SHARE, Subproblem

# The first boost is low, where subproblems are easy, unless the multipliers are known to be good.
FIRST_BOOST, NEAR_BOOST = 10.0, 1e4
# After a subproblem that took a few steps, the boosts rise and τ falls by this factor.
GROWTH = 15.0
# A row's penalty does not rise if its violation fell to this share in the last subproblem.
# Raising all penalties alike leaves degenerate and badly scaled models inaccurate.
FAST_FALL = 0.01


class Penalties:
    def __init__(self, context: Context, scaling: Scaling, is_near: bool) -> None:
        self.context, self.model, self.scaling = context, context.model, scaling
        model, boost = self.model, NEAR_BOOST if is_near else FIRST_BOOST
        self.rows, self.entries = np.full(model.rows, boost), np.full(model.size, boost)
        is_smooth = model.simple.is_zero and not model.rows
        self.weight = PROXIMAL_WEIGHT if is_smooth else LEAST_CURVATURE * FIRST_BOOST / boost
        # With Cholesky's method τ may be far smaller, since that method raises the diagonal of a
        # singular matrix by itself, and conjugate gradients then remove the change.
        self.uses_cholesky = False
        # How many times the data's size the iterates have reached.
        self._reach = 1.0
        self._last_misses = np.zeros(model.rows), np.zeros(model.size)

    def largest(self) -> float:
        entries = 0.0 if self.model.simple.is_zero else self.entries.max()
        return max(self.rows.max(initial=0.0), entries)

    def subproblem(self, centre: Estimate, inward_shift: Array | float) -> Subproblem:
        scaling, weight = self.scaling, self.weight
        tau = weight * scaling.entry_penalty + min(weight, EPSILON) * scaling.curvature
        penalty, entry_penalty = self.rows * scaling.penalty, self.entries * scaling.metric
        return Subproblem(self.model, centre, penalty, tau, entry_penalty, inward_shift)

    def follow_growth(self, reach: float) -> bool:
        """Records the size of x over the data's. Returns whether it has doubled its record."""
        has_grown = 2 * self._reach < reach < LARGEST
        self._reach = min(LARGEST, max(self._reach, reach))
        return has_grown

    def ease(self) -> None:
        """Lowers the boosts and raises τ, after a subproblem that was not solved."""
        easing = GROWTH**0.5
        self.rows = np.maximum(np.minimum(1.0, self.rows), self.rows / easing)
        self.entries = np.maximum(np.minimum(1.0, self.entries), self.entries / easing)
        self.weight = min(LEAST_CURVATURE, self.weight * easing)

    def tighten(self, steps: int, row_miss: Array, entry_miss: Array, holds_rows: bool) -> None:
        """Lowers the proximal weight, and raises the penalties whose violation is not falling.

        The fewer steps the last subproblem took, the larger the changes. The misses are g − slack
        and x − prox. With `holds_rows` only τ changes.
        """
        model, scaling = self.model, self.scaling
        growth = GROWTH ** (2 if steps <= 1 else 1 if steps <= 5 else 0.5 if steps <= 20 else 0.25)
        least = ROUNDING ** (2 if self.uses_cholesky else 1) / self._reach**2
        self.weight = max(least, self.weight / growth)
        misses = (
            np.sqrt(model.pooled(row_miss**2) * scaling.penalty),
            np.sqrt(model.simple.pooled(entry_miss**2 * scaling.metric)),
        )
        befores, self._last_misses = self._last_misses, misses
        worst = max(misses[0].max(initial=0.0), misses[1].max())
        if holds_rows or not worst > ROUNDING * math.sqrt(scaling.omega) * scaling.size:
            return
        # A penalty rises most where the miss is largest. The first time, all rise alike.
        for boost, now, before in zip((self.rows, self.entries), misses, befores, strict=True):
            factor = np.maximum(1.0, growth * (now / worst) ** 0.25) ** (now > FAST_FALL * before)
            factor = factor if before.any() else min(growth, GROWTH)
            np.minimum(boost * factor, MOST_BOOST * self._reach, out=boost)

    def limit(self, point: Point, found: Residuals) -> None:
        """Caps the penalties: y = ρ·(v − prox(v)) has a rounding error that grows with ρ.

        That error must stay a small share of the tolerance, both in stationarity and in the gap.
        """
        model, scaling, standard = self.model, self.scaling, self.context.standard
        allowed, size = max(TOLERANCE_SHARE * standard.tol, ROUNDING), np.abs(point.x)
        most = np.minimum(found.sizes.columns, found.unit / (size + 1e-150)) / (size + 1e-150)
        most *= allowed / EPSILON
        self.entries = np.minimum(self.entries, 1 / model.simple.pooled(scaling.metric / most))
        rounding = model.multiplier_rounding(point.slack, point.y, np.ones(model.rows))
        if rounding is None:
            return
        norms = standard.scaling.row_norms
        largest = float(np.abs(point.y * norms).max(initial=standard.least_gradient))
        by_gap = found.unit / (np.abs(point.slack) @ (rounding > 0) + 1e-150)
        most = allowed * np.minimum(largest / norms, by_gap) / (rounding + 1e-150)
        self.rows = np.minimum(self.rows, 1 / model.pooled(scaling.penalty / most))
