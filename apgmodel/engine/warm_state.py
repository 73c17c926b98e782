"""All that one solve keeps for the next solve of the same problem.

Nothing here decides a status. The Parameters may have changed, so every field is only a guess that
saves work, and the driver repeats a failed solve without it.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ..model.protocols import LiftedModel, Model
from ..numerics.kkt import SystemCache
from ..numerics.labels import Components
from .points import Estimate
from .scaling import Scaling

if TYPE_CHECKING:
    from .steps.active_set.range_space import ActiveSetState
    from .steps.interior.method import InteriorMethod

# After its k-th failure in a row, a stage sits out REST_GROWTH**(k − 1) − 1 solves.
REST_GROWTH = 4


@dataclass
class Prices:
    """What pricing the steps found, which can cost more than a solve. None is not yet known."""

    newton_step: float | None = None
    interior_step: float | None = None
    starts_accelerated: bool | None = None


@dataclass
class Failures:
    in_a_row: int
    # The number of the first solve in which the stage is tried again.
    next_try: int


@dataclass
class WarmState:
    # The last answer, and the model with the values of the Parameters that it answered.
    answer: Estimate | None = None
    model: Model | None = None
    scaling: Scaling | None = None
    lifted: LiftedModel | None = None
    interior: InteriorMethod | None = None
    active_set: ActiveSetState | None = None
    # The model's components, which are found again if its maps have changed.
    components: Components | None = None
    # The analysed KKT systems of Newton steps.
    systems: SystemCache = field(default_factory=SystemCache)
    prices: Prices = field(default_factory=Prices)
    # The number of solves so far. By name, the stages and the ways to end an interior run that
    # failed when they were last tried.
    solves: int = 0
    failures: dict[str, Failures] = field(default_factory=dict)

    def fitted_to(self, model: Model, is_warm: bool) -> WarmState:
        """What is still of use to a solve of this model. A cold solve is scaled and priced anew."""
        last = self.model
        if is_warm and last is not None and (last.size, last.rows) == (model.size, model.rows):
            return self
        return WarmState(self.answer)

    def forget_guesses(self) -> None:
        """For a second attempt from a cold start, whose findings the next solve then keeps."""
        self.scaling = self.lifted = self.interior = self.active_set = None
        self.systems, self.prices, self.failures = SystemCache(), Prices(), {}

    def is_resting(self, stage: str) -> bool:
        return stage in self.failures and self.solves < self.failures[stage].next_try

    def record_trial(self, stage: str, has_helped: bool) -> None:
        earlier = self.failures.pop(stage, None)
        if not has_helped:
            in_a_row = 1 if earlier is None else earlier.in_a_row + 1
            self.failures[stage] = Failures(in_a_row, self.solves + REST_GROWTH ** (in_a_row - 1))
