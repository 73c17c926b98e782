"""How much a sequence of KKT matrices is regularized, and what is done when a solve fails.

A regularization ε adds ε to D and to V before the factorization, which makes the matrix
quasi-definite. Refinement then removes its effect. After a failed solve ε rises, and after an
accurate one it falls. Once it is too high for refinement, a more stable route is taken.
"""

from __future__ import annotations

from ..._support.machine import ROUNDING
from .factor import Factor
from .matrix import KktMatrix
from .system import KktSystem

# The largest ε, which a matrix cone that is too large for QR can need.
LARGEST = 1e-2
# ε rises and falls by this factor.
GROWTH = 100.0
# Refinement may fail to remove a larger ε than this.
LARGEST_REMOVABLE = 3e-8


class Regularization:
    """The ε and the route of one run of steps. The given system is not changed."""

    def __init__(self, system: KktSystem) -> None:
        self.system, self._may_stabilize = system, True
        self._floor = self._last = ROUNDING
        self._has_matrix_cones = False

    def factor(self, matrix: KktMatrix, wanted: float, balance: float = 1.0) -> Factor | None:
        """ε is `wanted`, or more after failures. `balance` is the size of y over that of x."""
        self._last = size = max(self._floor, wanted)
        self._has_matrix_cones = not all(b.has_sparse_scaling for b in matrix.rows.barriers)
        return self.system.factor(matrix, size * balance, size / balance)

    def record_success(self, is_accurate: bool) -> None:
        if is_accurate:
            self._floor = max(ROUNDING, self._floor / GROWTH)

    def guard_pivots(self) -> bool:
        """Turns to the guarded route. Returns False if that is in use, or does not apply."""
        guarded = self.system.guarded()
        self.system = guarded or self.system
        return guarded is not None

    def record_failure(self) -> bool:
        """Returns whether the next call of `factor` has something else to try."""
        # A matrix cone's V squares its iterate's condition number, and no ε restores those digits.
        # But QR is dense, and so comes last for the many small cones of a large sparse system.
        is_urgent = self._has_matrix_cones and not self.system.is_large_and_sparse
        if (self._last > LARGEST_REMOVABLE or is_urgent) and self._stabilize():
            return True
        self._floor = min(GROWTH * self._last, LARGEST)
        return self._last < LARGEST

    def _stabilize(self) -> bool:
        stable = self.system.stabilized() if self._may_stabilize else None
        self._may_stabilize = False
        if stable is not None:
            self.system, self._floor = stable, ROUNDING
        return stable is not None
