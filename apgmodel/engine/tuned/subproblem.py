"""The smooth part of Algorithm 5's subproblem, with a penalty and a proximal weight per entry:

φ(x) = f(x) + minₛ [h(s) + ½‖g(x) + λ/ρ − s‖²_ρ] + ½‖x − centre‖²_τ
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._support.errors import SolverError
from ..monitor import Array

if TYPE_CHECKING:
    from ...model.evaluation import Evaluation
    from ...model.model import Model

# Negative curvature counts when it is this share of the gradients' size over the step's length.
CURVATURE_TOLERANCE = 1e-6


@dataclass(slots=True)
class State:
    image: Array
    at: Evaluation
    # g + λ/ρ, the multiplier and the slack that it gives, and τ(x − centre).
    shifted: Array
    y: Array
    slack: Array
    pull: Array | None
    value: float
    magnitude: float


class Subproblem:
    def __init__(
        self,
        model: Model,
        centre: Array,
        multipliers: Array,
        penalty: Array,
        tau: Array | None,
        margin: Array | float,
    ) -> None:
        self.model, self.centre, self.multipliers = model, centre, multipliers
        self.penalty, self.tau, self._shift = penalty, tau, multipliers / penalty + margin

    def state(self, image: Array, derivatives: bool = True) -> State:
        model = self.model
        at = model.evaluate(image, derivatives)
        state = State(image, at, at.g, at.g, at.g, None, at.f, at.magnitude)
        if model.rows:
            state.shifted = shifted = at.g + self._shift
            state.y, state.slack, value = model.multiplier_step(shifted, self.penalty)
            envelope = 0.5 * float(state.y @ (shifted - state.slack))
            state.value += value + envelope
            state.magnitude += abs(value) + envelope
        if self.tau is not None:
            away = image[: model.size] - self.centre
            state.pull = self.tau * away
            state.value += 0.5 * float(state.pull @ away)
        return state

    def covector(self, state: State) -> Array:
        covector = self.model.covector(state.at, state.y)
        if state.pull is not None:
            covector[: self.model.size] += state.pull
        return covector

    def movement(self, state: State) -> float:
        """The squared distance from the centre and its multipliers, in the proximal metric."""
        change = state.y - self.multipliers
        moved = float(change @ (change / self.penalty))
        if state.pull is not None:
            moved += float(state.pull @ (state.image[: self.model.size] - self.centre))
        return moved


def check_curvature(before: Array, after: Array, change: Array, image: Array) -> None:
    """Given the covectors at both ends of a step, and the step and its end as images."""
    sizes = (np.abs(before) + np.abs(after)) @ (np.abs(change) + 1e-6 * np.abs(image))
    if (after - before) @ change < -CURVATURE_TOLERANCE * sizes:
        raise SolverError(
            "The model curves downward between two iterates, so it is not convex. Check the terms "
            "given through assume_convex or smooth_function, and the gradients of the latter."
        )
