"""The penalties and the proximal weight of the Newton subproblems, as multiples of the scale's."""

from __future__ import annotations

import math

import numpy as np

from ..monitor import Array
from .certificate import Verdict
from .search import Search

FIRST_BOOST, NEAR_BOOST, GROWTH, MOST_BOOST = 10.0, 1e4, 15.0, 1e10
FIRST_WEIGHT, LEAST_WEIGHT = 1e-4, 1e-14
# Penalties stay as they are while the violation is below this share of the stationarity.
AHEAD = 1e-4


class Penalties:
    def __init__(self, search: Search, is_near: bool) -> None:
        self.search, self.model = search, search.model
        boost = NEAR_BOOST if is_near else FIRST_BOOST
        self.rows, self.entries = np.full(self.model.rows, boost), np.full(self.model.size, boost)
        self.weight, self.least_weight = FIRST_WEIGHT * FIRST_BOOST / boost, LEAST_WEIGHT
        if self.model.simple.is_zero and not self.model.rows:
            self.weight = 1e-10
        # How many times the data's size the iterates have reached.
        self.reach = 1.0
        self._last_misses = np.zeros(self.model.rows), np.zeros(self.model.size)

    def largest(self) -> float:
        return max(
            self.rows.max(initial=0.0), 0.0 if self.model.simple.is_zero else self.entries.max()
        )

    def in_users_units(self) -> tuple[Array, Array, Array]:
        """ρ, π and τ."""
        scale = self.search.scale
        tau = self.weight * scale.coupling + min(self.weight, LEAST_WEIGHT) * scale.curvature
        return self.rows * scale.penalty, self.entries * scale.stiffness, tau

    def ease(self) -> None:
        """After a subproblem that was too hard."""
        self.rows = np.maximum(np.minimum(1.0, self.rows), self.rows / 5)
        self.entries = np.maximum(np.minimum(1.0, self.entries), self.entries / 5)
        self.weight = min(FIRST_WEIGHT, self.weight * 5)

    def tighten(self, verdict: Verdict, steps: int, row_miss: Array, entry_miss: Array) -> None:
        """Raises the penalties whose violation is large and not falling fast."""
        search, model, scale = self.search, self.model, self.search.scale
        growth = GROWTH ** (2 if steps <= 1 else 1 if steps <= 5 else 0.5 if steps <= 20 else 0.25)
        self.weight = max(self.least_weight / self.reach**2, self.weight / growth)
        misses = (
            np.sqrt(model.pooled(row_miss**2) * scale.penalty),
            np.sqrt(model.simple.pooled(entry_miss**2 * scale.stiffness)),
        )
        befores, self._last_misses = self._last_misses, misses
        worst = max(misses[0].max(initial=0.0), misses[1].max())
        if search.passes or not worst > 1e-14 * math.sqrt(scale.omega) * scale.size:
            return
        moved = np.abs(entry_miss / scale.spread).max() / (search.data_scale.size * self.reach)
        price = verdict.slackness / (abs(verdict.objective) + search.judge.objective_floor)
        if max(verdict.feasibility, moved, 1e-2 * price) < AHEAD * min(1.0, verdict.stationarity):
            return
        for boost, now, before in zip((self.rows, self.entries), misses, befores, strict=True):
            factor = np.maximum(1.0, growth * (now / worst) ** 0.25) ** (now > 0.01 * before)
            factor = factor if before.any() else min(growth, GROWTH)
            np.minimum(boost * factor, MOST_BOOST * self.reach, out=boost)

    def limit(self, verdict: Verdict) -> None:
        """Keeps the rounding that they put in the multipliers below the error."""
        model, scale = self.model, self.search.scale
        rows, entries = self.search.judge.largest_penalties(verdict)
        self.rows = np.minimum(self.rows, 1 / model.pooled(scale.penalty / rows))
        self.entries = np.minimum(self.entries, 1 / model.simple.pooled(scale.stiffness / entries))
