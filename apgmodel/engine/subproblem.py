"""The smooth part of Algorithm 5's subproblem, with a penalty and a proximal weight per entry:

    φ(x) = f(x) + minₛ [h(s) + ½‖g(x) + λ/ρ − s‖²_ρ] + ½‖x − centre‖²_τ

Given an entry penalty π, it also holds P, as one more block of rows with the multiplier ν.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._support.errors import SolverError
from ..model.protocols import Evaluation, FirstOrder, ProxTrace
from ..numerics.operators.base import Array
from .points import Estimate

# Negative curvature is an error once it is this share of the curvature that the step's length and
# the gradients' size suggest. Less may be rounding.
CURVATURE_TOLERANCE = 1e-6
# A subproblem is solved when its residual is this share of the distance from its centre.
INEXACTNESS = 0.5
# The proximal weight that only makes a subproblem strongly convex, and the largest penalty. Both
# are multiples of their natural sizes in `Scaling`.
PROXIMAL_WEIGHT, MOST_BOOST = 1e-10, 1e10
# A run ends after so many points in a row without progress.
PATIENCE = 20
# The share of the tolerance that an error of the method's own may use up: the rounding in a
# multiplier, or the inward shift of a row.
TOLERANCE_SHARE = 0.1
# If the error stays above this share of the last one, the iterates are tested for a ray.
STALLED = 0.25


@dataclass(slots=True)
class State:
    image: Array
    at: Evaluation
    # g + λ/ρ, and the multiplier and the slack that it gives.
    shifted: Array
    y: Array
    slack: Array
    value: float
    # The size of the value's terms before they cancel.
    magnitude: float
    # τ(x − centre).
    proximal_gradient: Array | None = None
    # P's prox at x + ν/π, and the multiplier that it gives.
    trace: ProxTrace | None = None
    nu: Array | None = None


class Subproblem:
    def __init__(
        self,
        model: FirstOrder,
        centre: Estimate,
        penalty: Array,
        tau: Array | None = None,
        entry_penalty: Array | None = None,
        inward_shift: Array | float = 0.0,
    ) -> None:
        """`inward_shift` is added to g, to aim the rows inside their domains."""
        self.model, self.centre, self.penalty, self.tau = model, centre.x, penalty, tau
        self.y = np.zeros(model.rows) if centre.y is None else centre.y
        self.nu = 0.0 if centre.subgradient is None else centre.subgradient
        self.entry_penalty = None if model.simple.is_zero else entry_penalty
        self._shift = self.y / penalty + inward_shift

    def state(self, image: Array, derivatives: bool = True) -> State:
        model = self.model
        at, x = model.evaluate(image, derivatives), image[: model.size]
        state = State(image, at, at.g, at.g, at.g, at.f, at.magnitude)
        if model.rows:
            state.shifted = shifted = at.g + self._shift
            state.y, state.slack, value = model.multiplier_step(shifted, self.penalty)
            envelope = 0.5 * float(state.y @ (shifted - state.slack))
            state.value += value + envelope
            state.magnitude += abs(value) + envelope
        if self.tau is not None:
            away = x - self.centre
            state.proximal_gradient = self.tau * away
            state.value += 0.5 * float(state.proximal_gradient @ away)
        if self.entry_penalty is not None:
            steps = 1 / self.entry_penalty
            source = x + self.nu * steps
            state.trace = model.simple.trace(source, steps)
            away = source - state.trace.x
            state.nu = self.entry_penalty * away
            value = model.simple.value(state.trace.x) + 0.5 * float(state.nu @ away)
            state.value += value
            state.magnitude += abs(value)
        return state

    def covector(self, state: State) -> Array:
        covector = self.model.covector(state.at, state.y)
        for part in (state.proximal_gradient, state.nu):
            if part is not None:
                covector[: self.model.size] += part
        return covector

    def movement(self, state: State) -> float:
        """The squared distance from the centre and its multipliers, in the proximal metric."""
        change = state.y - self.y
        moved = float(change @ (change / self.penalty))
        if state.proximal_gradient is not None:
            moved += float(state.proximal_gradient @ (state.image[: self.model.size] - self.centre))
        if state.nu is not None and self.entry_penalty is not None:
            change = state.nu - self.nu
            moved += float(change @ (change / self.entry_penalty))
        return moved


def check_curvature(before: Array, after: Array, change: Array, image: Array) -> None:
    """Given the covectors at both ends of a step, and the step and its end as images."""
    sizes = (np.abs(before) + np.abs(after)) @ (np.abs(change) + 1e-6 * np.abs(image))
    if (after - before) @ change < -CURVATURE_TOLERANCE * sizes:
        raise SolverError(
            "The model curves downward between two iterates, so it is not convex. Check the terms "
            "given through assume_convex or smooth_function, and the gradients of the latter."
        )
