"""What is done, from the cheapest cure on, when rounding spoils a direction.

1. Every solve of a step is refined, and not the last alone.
2. The regularization rises. It falls again after accurate steps.
3. If it stays so high that the directions lag behind the barrier, the system is solved by a stable
   route: with pivoting, or by QR. With matrix cones that comes second.
"""

from __future__ import annotations

from .kkt import KktSystem

# The range of the regularization. A matrix cone too large for QR can need the most.
LEAST, MOST = 1e-13, 1e-2
# Above this one, refinement may not undo it. So many such steps are borne.
HARMFUL, HARMFUL_STEPS = 3e-8, 3
RISE, FALL = 100.0, 10.0


class Safeguards:
    def __init__(self, kkt: KktSystem) -> None:
        self._kkt, self._harmful_steps, self._may_stabilize = kkt, 0, True
        self.regularization, self.refines_all = LEAST, False

    def begin_refining(self) -> bool:
        """False if that is no longer new."""
        was_refining, self.refines_all = self.refines_all, True
        return not was_refining

    def record_success(self, is_accurate: bool) -> None:
        if is_accurate:
            self.regularization = max(LEAST, self.regularization / FALL)
        elif self.regularization > HARMFUL:
            self._harmful_steps += 1
            if self._harmful_steps > HARMFUL_STEPS:
                self._stabilize()

    def record_failure(self, regularization: float) -> bool:
        """Whether there is another cure to try."""
        if (regularization > HARMFUL or self._kkt.has_matrix_cones) and self._stabilize():
            return True
        self.regularization = min(RISE * regularization, MOST)
        return regularization < MOST

    def _stabilize(self) -> bool:
        is_new, self._may_stabilize = self._may_stabilize and self._kkt.stabilize(), False
        self.regularization = LEAST if is_new else self.regularization
        return is_new
