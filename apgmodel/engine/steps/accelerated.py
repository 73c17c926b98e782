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

from ...numerics.operators.base import Array
from ..context import Work
from ..momentum import coefficients
from ..points import Point, kkt_point
from ..subproblem import State, Subproblem, check_curvature

# Momentum is dropped once the gradient mapping has fallen to this share.
RESTART = 0.1
# So many shrinkings take any step below the smallest float.
MOST_TRIALS = 200
# A check leaves the momentum alone once α is below this: so much of it is slow to rebuild.
SLOW_TO_REBUILD = 0.2
# Checks are at most this many iterations apart, or this share of the subproblem's so far. One
# that the caller wants comes no sooner than after the last share.
CHECK_EVERY, CHECK_SHARE, LEAST_SHARE = 15, 0.3, 0.1
# The step grows by these factors without and with rows. Each failed trial wastes a gradient, and
# only rows change the curvature often.
GROWTH = (1.05, 1.12)
# A failed trial shrinks the step by this factor at most. An overflow gives no other measure.
MOST_SHRINKING = 0.05

# A state, its covector and its gradient.
Linearized = tuple[State, Array, Array]


@dataclass(slots=True)
class Check:
    point: Point
    # The subproblem's own residual, and the squared distance from its centre.
    residual: Array
    movement: float


class Accelerated:
    def __init__(self, work: Work, gamma: float, shrink: float) -> None:
        self.work, self.gamma, self.shrink = work, gamma, shrink
        # The caller wants a check when the gradient mapping's length falls to this.
        self.wanted = 0.0
        self.mapping = math.inf
        # x, z and α, unless the next step is a restart.
        self.momentum: tuple[Array, Array, float] | None = None
        self._growth, self._goal = 1.0, 0.0

    def checks(
        self, problem: Subproblem, metric: Array, image: Array, gradient: Array | None = None
    ) -> Iterator[Check | Array]:
        """Runs from `image`, which need not be in dom P. It ends when no step can be taken.

        Each iteration yields a check or just x. Momentum that the last call left is kept.
        """
        self.problem, self.metric, self._steps = problem, metric, 1 / metric
        work, n = self.work, problem.model.size
        self._weights = None if problem.model.rows else problem.model.image_curvature
        began = work.iterations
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
            checked = work.iterations
            while True:
                step = self._step(here, x, z, alpha)
                if step is None:
                    return
                last, (x, z, alpha, _, change), here = x, step, None
                yield x[:n]
                if change @ (x[:n] - last[:n]) < 0 or self.mapping <= self._goal:
                    self.momentum = None
                    break
                age = work.iterations - checked
                is_wanted = self.mapping <= self.wanted and age >= LEAST_SHARE * (checked - began)
                if is_wanted or age >= max(CHECK_EVERY, CHECK_SHARE * (checked - began)):
                    self.momentum = (x, z, alpha) if alpha < SLOW_TO_REBUILD else None
                    break
            here = self._linearized(x)

    def _check(self, here: Linearized) -> tuple[Check, Linearized] | None:
        """Algorithm 3's step, and the gradient at its end."""
        problem, n = self.problem, self.problem.model.size
        step = self._step(here, here[0].image, here[0].image, None)
        if step is None:
            return None
        x, source, metric = step[0], step[3], self.metric / self.gamma
        there = state, _, gradient = self._linearized(x)
        plain = gradient if state.proximal_gradient is None else gradient - state.proximal_gradient
        rows, entries = (state.y, state.slack, problem.penalty), (source - x[:n]) * metric
        point = kkt_point(problem.model, x, state.at, rows, (entries, metric), plain)
        own = (
            point.residual
            if state.proximal_gradient is None
            else point.residual + state.proximal_gradient
        )
        return Check(point, own, problem.movement(state)), there

    def _linearized(self, image: Array, gradient: Array | None = None) -> Linearized:
        state = self.problem.state(image)
        covector = self.problem.covector(state)
        if gradient is None:
            self.work.gradient_evaluations += 1
            gradient = self.problem.model.pullback(covector)
        return state, covector, gradient

    def _step(
        self, known: Linearized | None, x: Array, z: Array, last_alpha: float | None
    ) -> tuple[Array, Array, float, Array, Array] | None:
        """x⁺, z⁺, α, the prox's argument and metric·(x⁺ − y). `known` is given where x = z."""
        self.work.iterations += 1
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
            curvature = self._curvature(
                state, covector, new_x, change, float(gradient @ change[:n])
            )
            # The paper's test holds if this is at most 1.
            ratio = gamma * curvature / length if length > 0 else 0.0
            if ratio <= 1 or self._is_lost_in_rounding(length, new_x[:n], curvature):
                self.gamma, self.mapping = gamma, math.sqrt(length) / gamma
                growth = GROWTH[model.rows > 0]
                room = 0.8 / ratio if ratio > 1e-9 else 4.0 if length > 0 else 1.0
                self._growth = max(1.0, min(room, growth if room < 4 else 2.0))
                return new_x, new_z, alpha, source, weighted
            gamma *= max(MOST_SHRINKING, min(self.shrink, 0.9 / ratio))
        return None

    def _is_lost_in_rounding(self, length: float, x: Array, curvature: float) -> bool:
        return curvature < math.inf and length <= 1e-30 * float((self.metric * x) @ x)

    def _curvature(
        self, state: State, covector: Array, image: Array, change: Array, slope: float
    ) -> float:
        """2(φ(x⁺) − φ(y) − ∇φ(y)·(x⁺ − y)), or infinity if φ(x⁺) is not finite."""
        problem = self.problem
        if self._weights is not None:
            curvature = float((self._weights * change) @ change)
            return curvature if math.isfinite(curvature) else math.inf
        if not problem.model.on_trust and abs(slope) > 1e-10 * state.magnitude:
            self.work.function_evaluations += 1
            curvature = 2 * (problem.state(image, False).value - state.value - slope)
            return curvature if math.isfinite(curvature) else math.inf
        # Near the optimum the difference of values is rounding noise; that of gradients is not.
        self.work.function_evaluations += 1
        after = problem.state(image)
        if not math.isfinite(after.value):
            return math.inf
        new_covector = problem.covector(after)
        if problem.model.on_trust:
            check_curvature(covector, new_covector, change, image)
        curvature = float((new_covector - covector) @ change)
        return curvature if np.isfinite(curvature) else math.inf
