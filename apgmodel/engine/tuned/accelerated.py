"""Algorithm 1 in a diagonal metric, with a step that may grow and with restarts.

γ is the step and α the momentum weight. The sequences x, y and z are kept as images, so that an
iteration costs one forward and one adjoint product. The first step after a restart is the step of
Algorithm 3, and the gradient that the next one needs completes its certificate, so that a check
at a restart is free.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..momentum import coefficients
from ..monitor import Array, Monitor
from .certificate import Point, witness
from .subproblem import State, Subproblem, check_curvature

# Momentum is dropped once the gradient mapping has fallen to this share.
RESTART = 0.1
MOST_TRIALS = 200
# A check leaves the momentum alone once α is below this: so much of it is slow to rebuild.
PRECIOUS = 0.2

# A state, its covector and its gradient.
Linearized = tuple[State, Array, Array]


@dataclass(slots=True)
class Check:
    point: Point
    # The subproblem's own residual, and the squared distance from its centre.
    residual: Array
    movement: float


class Accelerated:
    def __init__(self, monitor: Monitor, gamma: float, shrink: float) -> None:
        self.monitor, self.gamma, self.shrink = monitor, gamma, shrink
        # The caller wants a check when the gradient mapping's length falls to this.
        self.wanted = 0.0
        self.mapping = math.inf
        # x, z and α, unless the next step is a restart.
        self.momentum: tuple[Array, Array, float] | None = None
        self._growth, self._goal = 1.0, 0.0

    def checks(
        self, problem: Subproblem, metric: Array, image: Array, gradient: Array | None = None
    ) -> Iterator[Check]:
        """Runs from `image`, which need not be in dom P. It ends when no step can be taken.

        Momentum that the last call left is kept.
        """
        self.problem, self.metric, self._steps = problem, metric, 1 / metric
        monitor, n = self.monitor, problem.model.size
        self._weights = None if problem.model.rows else problem.model.image_curvature
        began = monitor.iterations
        here = None if self.momentum else self._linearized(image, gradient)
        while True:
            if here is not None:
                kept = self.gamma, self._growth, self.mapping
                found = self._check(here)
                if found is None:
                    return
                check, here = found
                if self.momentum is None:
                    self._goal = RESTART * self.mapping
                else:
                    self.gamma, self._growth, self.mapping = kept
                yield check
            if self.momentum is None:
                assert here is not None
                x, z, alpha = here[0].image, here[0].image, 1.0
            else:
                (x, z, alpha), here = self.momentum, None
            checked = monitor.iterations
            while True:
                step = self._step(here, x, z, alpha)
                if step is None:
                    return
                last, (x, z, alpha, _, change), here = x, step, None
                if change @ (x[:n] - last[:n]) < 0 or self.mapping <= self._goal:
                    self.momentum = None
                    break
                age = monitor.iterations - checked
                is_wanted = self.mapping <= self.wanted and age >= 0.1 * (checked - began)
                if is_wanted or age >= max(15, 0.3 * (checked - began)):
                    self.momentum = (x, z, alpha) if alpha < PRECIOUS else None
                    break
            here = self._linearized(x)

    def _check(self, here: Linearized) -> tuple[Check, Linearized] | None:
        """Algorithm 3's step, and the gradient at its end."""
        problem, n = self.problem, self.problem.model.size
        step = self._step(here, here[0].image, here[0].image, None)
        if step is None:
            return None
        x, source, stiffness = step[0], step[3], self.metric / self.gamma
        there = state, _, gradient = self._linearized(x)
        plain = gradient if state.pull is None else gradient - state.pull
        rows, entries = (state.y, state.slack, problem.penalty), (source - x[:n]) * stiffness
        point = witness(problem.model, x, state.at, rows, (entries, stiffness), plain)
        own = point.residual if state.pull is None else point.residual + state.pull
        return Check(point, own, problem.movement(state)), there

    def _linearized(self, image: Array, gradient: Array | None = None) -> Linearized:
        state = self.problem.state(image)
        covector = self.problem.covector(state)
        if gradient is None:
            self.monitor.gradient_evaluations += 1
            gradient = self.problem.model.pullback(covector)
        return state, covector, gradient

    def _step(
        self, known: Linearized | None, x: Array, z: Array, last_alpha: float | None
    ) -> tuple[Array, Array, float, Array, Array] | None:
        """x⁺, z⁺, α, the prox's argument and metric·(x⁺ − y). `known` is given where x = z."""
        self.monitor.begin_iteration()
        model, n = self.problem.model, self.problem.model.size
        gamma, apart = self.gamma * self._growth, z - x
        for _ in range(MOST_TRIALS):
            alpha = 1.0
            if last_alpha is not None:
                alpha = coefficients(gamma, self.gamma, last_alpha, 0.0)[0]
            state, covector, gradient = known or self._linearized(x + alpha * apart)
            steps = (gamma / alpha) * self._steps
            source = z[:n] - steps * gradient
            new_z = model.image(model.simple.prox(source, steps))
            change = new_z - z
            if last_alpha is not None:
                change *= alpha
            new_x = new_z if last_alpha is None else state.image + change
            weighted = self.metric * change[:n]
            length = float(weighted @ change[:n])
            bend = self._bend(state, covector, new_x, change, float(gradient @ change[:n]))
            strain = gamma * bend / length if length > 0 else 0.0
            if strain <= 1 or self._is_lost_in_rounding(length, new_x[:n], bend):
                self.gamma, self.mapping = gamma, math.sqrt(length) / gamma
                # Each failed trial wastes a gradient; only rows change the curvature often.
                growth = 1.12 if model.rows else 1.05
                room = 0.8 / strain if strain > 1e-9 else 4.0 if length > 0 else 1.0
                self._growth = max(1.0, min(room, growth if room < 4 else 2.0))
                return new_x, new_z, alpha, source, weighted
            # An overflow gives no measure of how far off the step is.
            gamma *= max(0.05, min(self.shrink, 0.9 / strain)) if strain < math.inf else 0.05
        return None

    def _is_lost_in_rounding(self, length: float, x: Array, bend: float) -> bool:
        return bend < math.inf and length <= 1e-30 * float((self.metric * x) @ x)

    def _bend(
        self, state: State, covector: Array, image: Array, change: Array, slope: float
    ) -> float:
        """2(φ(x⁺) − φ(y) − ∇φ(y)·(x⁺ − y)), or infinity if φ(x⁺) is not finite."""
        problem = self.problem
        if self._weights is not None:
            bend = float((self._weights * change) @ change)
            return bend if math.isfinite(bend) else math.inf
        if not problem.model.on_trust and abs(slope) > 1e-10 * state.magnitude:
            self.monitor.function_evaluations += 1
            bend = 2 * (problem.state(image, False).value - state.value - slope)
            return bend if math.isfinite(bend) else math.inf
        # Near the optimum the difference of values is rounding noise; that of gradients is not.
        self.monitor.function_evaluations += 1
        after = problem.state(image)
        if not math.isfinite(after.value):
            return math.inf
        new_covector = problem.covector(after)
        if problem.model.on_trust:
            check_curvature(covector, new_covector, change, image)
        bend = float((new_covector - covector) @ change)
        return bend if np.isfinite(bend) else math.inf
