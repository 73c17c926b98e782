"""Limited-memory BFGS steps, for a model that is f alone.

They learn the few directions of low curvature that hold Algorithm 1 back. The line search runs on
images, so that a step still costs one forward and one adjoint product.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from ..monitor import Array
from .certificate import Point, Verdict, witness
from .line_search import near_minimum
from .search import Search, Start
from .subproblem import State, Subproblem, check_curvature

MEMORY = 8
# A point is judged at least this often, and whenever it may pass.
CHECK_EVERY = 8


class QuasiNewton:
    def __init__(self, search: Search) -> None:
        self.search, self.model, self.monitor = search, search.model, search.monitor
        nothing = np.zeros(0)
        self.problem = Subproblem(self.model, nothing, nothing, nothing, None, 0.0)
        # Steps, the changes of the gradient along them, and the inverses of their products.
        self.pairs: deque[tuple[Array, Array, float]] = deque(maxlen=MEMORY)

    def run(self, start: Start, should_leave: Callable[[Verdict], bool]) -> Point:
        """Returns the last point when `should_leave` says so or when progress ends."""
        search, model = self.search, self.model
        point = search.plain_point(start.x)
        state, gradient = self.problem.state(point.image), point.residual
        steps = 1 / (search.scale.curvature + 1e-4 * search.scale.coupling)
        last_error, passing_norm, age = math.inf, math.inf, 0
        while True:
            found = self._step(state, gradient, steps)
            if found is None:
                return point
            length, state, gradient = found
            age += 1
            norm = math.sqrt(gradient @ gradient)
            if age < CHECK_EVERY and norm > passing_norm:
                continue
            last_x, point = point.x, self._witness(state, gradient, norm <= passing_norm)
            verdict = search.consider(point, "quasi-newton", length, math.nan)
            if not verdict.error < 0.7 * last_error:
                search.look_for_rays(verdict, point.x - last_x, point.y)
            if should_leave(verdict):
                return point
            last_error, age = verdict.error, 0
            passing_norm = norm * min(1.0, search.tol / verdict.error)
            if not model.is_quadratic and len(self.pairs) > 1:
                steps = self._refreshed_steps(point, steps)

    def _refreshed_steps(self, point: Point, steps: Array) -> Array:
        """Follows the diagonal of the Hessian, where that costs little beside a step."""
        if self.model.cost > 1e6:
            return steps
        self.search.rescale(point)
        scale = self.search.scale
        return 1 / (scale.curvature + 1e-4 * scale.coupling)

    def _witness(self, state: State, gradient: Array, may_pass: bool) -> Point:
        model, x = self.model, state.image[: self.model.size]
        if may_pass and len(self.pairs) > 1:
            # The image has been summed from steps; the certificate takes a fresh one.
            return self.search.plain_point(x)
        rows = (state.y, state.slack, state.y)
        return witness(model, state.image, state.at, rows, (gradient, gradient), gradient)

    def _direction(self, gradient: Array, steps: Array) -> Array:
        direction, shares = -gradient, []
        for step, change, inverse in reversed(self.pairs):
            shares.append(inverse * float(step @ direction))
            direction -= shares[-1] * change
        direction *= steps
        if self.pairs:
            _, change, inverse = self.pairs[-1]
            direction /= inverse * float(change @ (steps * change))
        for (step, change, inverse), share in zip(self.pairs, reversed(shares), strict=True):
            direction += (share - inverse * float(change @ direction)) * step
        return direction

    def _step(
        self, state: State, gradient: Array, steps: Array
    ) -> tuple[float, State, Array] | None:
        model, problem, monitor = self.model, self.problem, self.monitor
        monitor.begin_iteration()
        direction = self._direction(gradient, steps)
        change, slope = model.image(direction, shifted=False), float(gradient @ direction)

        def probe(t: float) -> tuple[float, float, tuple[State, Array]]:
            monitor.function_evaluations += 1
            trial = problem.state(state.image + t * change)
            covector = problem.covector(trial)
            if model.on_trust and math.isfinite(trial.value):
                check_curvature(problem.covector(state), covector, t * change, trial.image)
            return trial.value, float(covector @ change), (trial, covector)

        noise = 1e-14 * state.magnitude
        found = near_minimum(probe, state.value, slope, noise, 0.5) if slope < 0 else None
        if found is None:
            return None
        length, (trial, covector) = found
        monitor.gradient_evaluations += 1
        new_gradient = model.pullback(covector)
        step, turn = length * direction, new_gradient - gradient
        if (bend := float(step @ turn)) > 1e-12 * length * -slope:
            self.pairs.append((step, turn, 1 / bend))
        return length, trial, new_gradient
