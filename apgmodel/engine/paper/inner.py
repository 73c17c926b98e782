"""Algorithms 1, 2 and 3.

x is the iterate, z the prox point and y the point between them where the gradient is taken.
γ is the step, α the momentum weight, μ the convexity parameter, and β = μγ/α.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._support.errors import SolverError
from ..._support.machine import EPSILON
from ...numerics.operators.base import Array
from ..settings import Settings
from .callables import norm
from .line_search import LineSearch
from .momentum import coefficients
from .smooth import Evaluated, SmoothPart


@dataclass(frozen=True, eq=False)
class ApgState:
    """Algorithm 1 after iteration t: the paper's xᵗ⁺¹, yᵗ, zᵗ⁺¹, αₜ, βₜ and γₜ."""

    t: int
    x: Array
    y: Array
    z: Array
    alpha: float
    beta: float
    gamma: float
    # The trials that failed in this iteration: the paper's nₜ under the step rule "restart".
    backtracks: int


@dataclass
class Check:
    """The output of Algorithm 3."""

    point: Evaluated
    gamma: float
    backtracks: int
    # An element of ∂P at the point, and its sum with the smooth part's gradient there.
    subgradient: Array
    residual: Array

    @property
    def resolution(self) -> float:
        """The residual that rounding the point and the subgradient can cause or hide."""
        return EPSILON * (norm(self.point.x) / self.gamma + norm(self.subgradient))


def proximal_gradient(
    smooth: SmoothPart, search: LineSearch, start: Evaluated, first: float, gamma0: float
) -> Check:
    """Algorithm 3, with its search starting at `first`."""
    gradient = smooth.gradient(start)
    for backtracks, gamma in search.steps(first, gamma0, smooth):
        forward = start.x - gamma * gradient
        if not np.isfinite(forward).all():
            continue
        end = smooth.at(smooth.problem.prox_P(forward, gamma))
        if search.load(smooth, start, end, gamma) <= 1:
            # The paper's (v − ṽ)/γ − ∇f(v) would certify any v that is too large for γ to move.
            subgradient = (forward - end.x) / gamma
            residual = subgradient + smooth.gradient(end)
            if np.isfinite(residual).all():
                return Check(end, gamma, backtracks, subgradient, residual)
    raise AssertionError("the search ends by raising")


def starting_point(smooth: SmoothPart, x: Array) -> Evaluated:
    point = smooth.at(x)
    if not math.isfinite(point.value):
        culprit = "value"
    elif not np.isfinite(smooth.gradient(point)).all():
        culprit = "gradient"
    else:
        return point
    if smooth.monitor.iterations:
        raise SolverError(f"The subproblem's {culprit} overflowed. Is the problem feasible?")
    raise ValueError(
        f"The smooth part's {culprit} is not finite at the starting point. Start where it is."
    )


class Apg:
    """Algorithm 1, one iteration at a time. Callers silence NumPy's warnings."""

    def __init__(
        self,
        smooth: SmoothPart,
        search: LineSearch,
        x: Array,
        mu: float,
        gamma0: float,
        settings: Settings,
    ) -> None:
        self.smooth, self.search, self.settings = smooth, search, settings
        self.mu, self.gamma0 = mu, gamma0
        self.point = starting_point(smooth, x)
        self.state = ApgState(0, x, x, x, settings.alpha0, math.nan, gamma0, 0)
        self.first_trial = gamma0

    def step(self) -> ApgState:
        smooth, last = self.smooth, self.state
        smooth.monitor.begin_iteration()
        x, z = last.x, last.z
        for backtracks, gamma in self.search.steps(self.first_trial, self.gamma0, smooth):
            alpha, beta, share = coefficients(gamma, last.gamma, last.alpha, self.mu)
            start = self.point if z is x else smooth.at(_between(x, z, share))
            if not math.isfinite(start.value):
                continue
            y, step = start.x, gamma / alpha
            forward = z + beta * (y - z) - step * smooth.gradient(start)
            if not np.isfinite(forward).all():
                continue
            new_z = smooth.problem.prox_P(forward, step)
            end = smooth.at(_between(x, new_z, alpha))
            load = self.search.load(smooth, start, end, gamma)
            if load <= 1:
                self.point = end
                self.state = ApgState(last.t + 1, end.x, y, new_z, alpha, beta, gamma, backtracks)
                self._choose_first_trial(gamma, load)
                break
        return self.state

    def check(self) -> Check:
        """Algorithm 3 at the current iterate."""
        return proximal_gradient(
            self.smooth, self.search, self.point, self.first_trial, self.gamma0
        )

    def checks(self, tol: float) -> Iterator[Check]:
        """Algorithm 2. The last check has a residual within tol, unless rounding forbids it."""
        smallest, decay = math.inf, 1.0
        while True:
            for _ in range(self.settings.M):
                decay *= 1 - self.step().alpha
            check = self.check()
            yield check
            residual = norm(check.residual)
            if residual < smallest:
                smallest, decay = residual, 1.0
            # In exact arithmetic the bound on the gap has shrunk by the factor `decay` since the
            # smallest residual. If it is tiny and no residual was smaller, rounding is the cause.
            if residual <= max(tol, check.resolution) or decay < EPSILON**2:
                return

    def _choose_first_trial(self, gamma: float, load: float) -> None:
        rule, delta = self.settings.step_rule, self.settings.delta
        if rule == "grow" and load <= delta:
            self.first_trial = min(self.gamma0, gamma / delta)
        elif rule != "restart":
            self.first_trial = gamma


def _between(x: Array, z: Array, share: float) -> Array:
    """(1 − share)x + share·z, in a form that rounding cannot take out of a box with x and z."""
    return x + share * (z - x) if share <= 0.5 else z + (1 - share) * (x - z)
