"""Watches a run of interior steps: its best iterate, and whether going on is of any use."""

from __future__ import annotations

import math

import numpy as np

from ....numerics.operators.base import Array
from ...progress import PROGRESS
from .iterate import Iterate

# Where the optimum is not attained, the residuals can creep down for ever.
MOST_STEPS = 200
# A run ends after so many steps without progress in the error, a residual or 1/κ.
PATIENCE = 10
# A residual is negligible below this share of the merit.
NEGLIGIBLE = 1e-6
# A run ends once the iterates have grown by this factor.
RANGE = 1e20
# A change by this factor is large. A model is ill-posed if x and y both grow so much while the
# violation falls so much, and a new run in new units is worth trying if x has grown so much.
LARGE = 1e3


class Course:
    def __init__(self, first: Iterate) -> None:
        self._first = self.last = first
        self._steps = self._stale_steps = 0
        self._records = [math.inf] * 4
        self.best, self.least_error = first, math.inf
        self.is_ill_posed = self.is_over = False

    def add(self, here: Iterate, error: float, growth: float, is_accurate: bool) -> None:
        """`growth` is κ's, which is the progress while the iterates run off along a ray."""
        self.last, self._steps = here, self._steps + 1
        if error < self.least_error:
            self.best, self.least_error = here, error
        residuals = (0.0, 0.0) if is_accurate else _residuals_that_count(here)
        self._stale_steps += 1
        for number, measure in enumerate((error, *residuals, 1 / growth)):
            if measure < PROGRESS * self._records[number]:
                self._records[number], self._stale_steps = measure, 0
        first = self._first
        primal_growth = here.primal_size / first.primal_size
        if min(primal_growth, here.dual_size / first.dual_size) > LARGE:
            self.is_ill_posed |= here.violation_norm < first.violation_norm / LARGE
        is_in_range = max(growth, self.is_ill_posed * primal_growth) < RANGE
        self.is_over = self._steps >= MOST_STEPS or self._stale_steps > PATIENCE or not is_in_range

    @property
    def is_feasible_in_the_limit(self) -> bool:
        """Whether the violation vanishes as x grows, so that the multipliers are no Farkas ray."""
        vanished = self._first.violation_norm / LARGE**2
        return self.is_ill_posed and self.last.violation_norm < vanished

    @property
    def has_gone_far(self) -> bool:
        return self.last.primal_size > LARGE * self._first.primal_size

    def sizes_of_x(self) -> Array:
        """|x| of the last iterate, raised a little so that it can serve as units."""
        x, start = self.last.x, self._first.primal_size
        return np.abs(x) + start / LARGE**3 / math.sqrt(len(x))


def _residuals_that_count(here: Iterate) -> tuple[float, float]:
    """The two norms, with ∞ for a negligible one, which would set records by its noise alone."""
    residual, violation, least = here.residual_norm, here.violation_norm, NEGLIGIBLE * here.merit
    return (
        residual if residual * here.primal_size >= least else math.inf,
        violation if violation * here.dual_size >= least else math.inf,
    )
