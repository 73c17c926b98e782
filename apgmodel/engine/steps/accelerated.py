"""Accelerated proximal gradient steps in a diagonal metric, with a step γ that follows the
curvature, and with restarts:

    y = x + β(x − x⁻),    x⁺ = prox_P(y − γ∇φ(y)/metric)

Where P is zero this is Algorithm 1 with other coefficients. Here y does not depend on γ, so a
failed trial costs no gradient; and x⁺ is a prox, so one more gradient completes its certificate.
Points are kept as images, so that an iteration costs one forward and one adjoint product.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from ..._support.machine import EPSILON, SQRT_EPSILON, TINY
from ...numerics.operators.base import Array
from ..context import Work
from ..points import Point, kkt_point
from ..subproblem import State, Subproblem, check_curvature
from .line_search import AFTER_OVERFLOW

# NumPy's overhead is most of the time of an iteration that costs less than this.
SMALL_COST = 1e6
# β = k/(k + FRICTION), k steps after a restart. The worst-case bound needs 3, but a restart ends
# any overshoot, and a smaller friction builds momentum sooner. With 1, a QCQP takes 7% more steps.
FRICTION = 0.5
# A point is checked at least once in this many iterations.
CHECK_EVERY = 20
# γ times the curvature along a step, which is at most 1 in the paper's test: what the next step
# aims at, and the most that is accepted. Full momentum is stable up to 4/3.
AIM, MOST_RATIO = 0.8, 1.3
# γ grows by this factor at most, since the curvature of one step says little of the next. It is
# doubled only if the step could have been twice as long as that.
GROWTH = 1.05

# A state, its covector and its gradient.
Linearized = tuple[State, Array, Array]


@dataclass(slots=True)
class CheckedStep:
    point: Point
    # The subproblem's own residual, and the squared distance from its centre.
    residual: Array
    movement: float


class Accelerated:
    def __init__(self, work: Work, gamma: float) -> None:
        self.work, self.gamma = work, gamma
        # The length of the gradient mapping, ‖x⁺ − y‖/γ. A point is checked as soon as that length
        # falls to `wanted`, which the caller sets to where it expects its own test to pass.
        self.mapping, self.wanted = math.inf, 0.0
        # The number of steps since the last restart.
        self.age = 0
        self._growth = 1.0

    def checks(
        self, problem: Subproblem, metric: Array, image: Array, gradient: Array | None = None
    ) -> Iterator[CheckedStep | Array]:
        """Runs from `image`, which need not be in dom P. It ends when no step can be taken.

        Each iteration yields a check or just x. The step γ is that which the last call left.
        """
        self.problem, self.metric, self._steps = problem, metric, 1 / metric
        work, n = self.work, problem.model.size
        self._weights = None if problem.model.rows else problem.model.image_curvature
        self.age, self.wanted = 0, 0.0
        checked = work.iterations
        at_x: Linearized | None = self._linearized(image, gradient)
        x = image
        while True:
            work.iterations += 1
            step = self._step(self._extrapolated(x) or at_x or self._linearized(x))
            if step is None:
                return
            new, source, weighted = step
            self._velocity, x, at_x, self.age = new - x, new, None, self.age + 1
            if self.age > 1 and weighted @ self._velocity[:n] < 0:
                # The momentum has begun to point uphill.
                self.age = 0
            # The step after a first one has β = 0, and so shares its gradient with the check.
            is_due = self.mapping <= self.wanted or work.iterations - checked >= CHECK_EVERY
            if self.age == 1 or (self.age and is_due):
                at_x, checked = self._linearized(x), work.iterations
                yield self._check(at_x, source)
            else:
                yield x[:n]

    def _extrapolated(self, x: Array) -> Linearized | None:
        """Linearizes φ at y. None if y is x, or if φ overflows at y; that drops the momentum."""
        model, k = self.problem.model, self.age - 1
        if k < 1:
            return None
        y = k / (k + FRICTION) * self._velocity
        y += x
        if model.on_trust:
            # A user's function need not be convex, or even defined, outside dom P.
            inside = model.simple.project_domain(y[: model.size], self._steps)
            y = y if (inside == y[: model.size]).all() else model.image(inside)
        found = self._linearized(y)
        if math.isfinite(found[0].value):
            return found
        self.age = 0
        return None

    def _check(self, at_x: Linearized, source: Array) -> CheckedStep:
        """x is the prox of `source`, which gives an element of ∂P(x), as in Algorithm 3."""
        problem, (state, _, gradient) = self.problem, at_x
        x, metric = state.image[: problem.model.size], self.metric / self.gamma
        proximal = 0.0 if state.proximal_gradient is None else state.proximal_gradient
        rows, entries = (state.y, state.slack, problem.penalty), ((source - x) * metric, metric)
        point = kkt_point(problem.model, state.image, state.at, rows, entries, gradient - proximal)
        return CheckedStep(point, point.residual + proximal, problem.movement(state))

    def _linearized(self, image: Array, gradient: Array | None = None) -> Linearized:
        state = self.problem.state(image)
        covector = self.problem.covector(state)
        if gradient is None:
            self.work.gradient_evaluations += 1
            gradient = self.problem.model.pullback(covector)
        return state, covector, gradient

    def _step(self, at_y: Linearized) -> tuple[Array, Array, Array] | None:
        """x⁺, the prox's argument, and metric·(x⁺ − y)."""
        model, n = self.problem.model, self.problem.model.size
        gamma, (state, covector, gradient) = self.gamma * self._growth, at_y
        while gamma > TINY:
            steps = gamma * self._steps
            source = state.image[:n] - steps * gradient
            new = model.image(model.simple.prox(source, steps))
            change = new - state.image
            weighted = self.metric * change[:n]
            length = float(weighted @ change[:n])
            curvature = self._curvature(state, covector, new, change, float(gradient @ change[:n]))
            ratio = _or_infinity(gamma * curvature / length) if length else 0.0
            if ratio <= MOST_RATIO or self._is_lost_in_rounding(length, new[:n], curvature):
                self.gamma, self.mapping = gamma, math.sqrt(length) / gamma
                # A step that cannot move x grows only up to the one that the metric suggests.
                may_grow = ratio <= MOST_RATIO and (length > 0 or gamma < 1)
                self._growth = _growth(ratio) if may_grow else 1.0
                return new, source, weighted
            gamma *= max(AFTER_OVERFLOW, AIM / ratio)
        return None

    def _is_lost_in_rounding(self, length: float, x: Array, curvature: float) -> bool:
        """Whether the step, of this squared length, moves x by a few units in the last place."""
        return curvature < math.inf and length <= (4 * EPSILON) ** 2 * float((self.metric * x) @ x)

    def _curvature(
        self, state: State, covector: Array, image: Array, change: Array, slope: float
    ) -> float:
        """2(φ(x⁺) − φ(y) − ∇φ(y)·(x⁺ − y)), or infinity if φ(x⁺) is not finite."""
        problem = self.problem
        if self._weights is not None:
            return _or_infinity(float((self._weights * change) @ change))
        self.work.function_evaluations += 1
        if not problem.model.on_trust and abs(slope) > SQRT_EPSILON * state.magnitude:
            return _or_infinity(2 * (problem.state(image, False).value - state.value - slope))
        # Near the optimum the difference of values is rounding noise; that of gradients is not.
        after = problem.state(image)
        if not math.isfinite(after.value):
            return math.inf
        new_covector = problem.covector(after)
        if problem.model.on_trust:
            check_curvature(covector, new_covector, change, image)
        return _or_infinity(float((new_covector - covector) @ change))


def _growth(ratio: float) -> float:
    """The factor on γ after an accepted step."""
    return 2.0 if 4 * ratio <= AIM else min(GROWTH, AIM / ratio)


def _or_infinity(value: float) -> float:
    return value if math.isfinite(value) else math.inf
