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

from ...numerics.operators.base import Array
from ..context import Work
from ..points import Point, kkt_point
from ..subproblem import State, Subproblem, check_curvature

# Up to this cost of an iteration, NumPy's overhead is most of it.
SMALL_COST = 1e6
# β = k/(k + FRICTION), k steps after a restart. The worst-case bound needs 3, but a restart ends
# any overshoot, and a smaller friction builds momentum sooner.
FRICTION = 0.5
# Checks are at most this many iterations apart, or this share of the subproblem's so far.
CHECK_EVERY, CHECK_SHARE = 20, 0.3
# γ times the curvature along a step, which is at most 1 in the paper's test: what the next step
# aims at, and the most that is accepted. Full momentum is stable up to 4/3.
AIM, MOST_RATIO = 0.8, 1.3
# γ grows slowly, since the curvature of one step says little of the next. It grows fast if the
# step could have been this many times longer.
GROWTH, FAST_GROWTH, AMPLE_ROOM = 1.05, 2.0, 10.0
# A failed trial shrinks the step by this factor at least. A smaller one would waste more in short
# steps than it saves in trials.
LEAST_DELTA = 0.7
# A failed trial shrinks the step by this factor at most. An overflow gives no other measure.
MOST_SHRINKING = 0.05
# The search gives up after this many trials.
MOST_TRIALS = 200
# A step whose squared length is this share of x's is a few units in the last place.
ROUNDING_STEP = 1e-30
# φ(x⁺) − φ(y) has enough correct digits if ∇φ(y)·(x⁺ − y) is at least this share of φ's terms.
RESOLVED_SLOPE = 1e-10

# A state, its covector and its gradient.
Linearized = tuple[State, Array, Array]


@dataclass(slots=True)
class CheckedStep:
    point: Point
    # The subproblem's own residual, and the squared distance from its centre.
    residual: Array
    movement: float


class Accelerated:
    def __init__(self, work: Work, gamma: float, shrink: float) -> None:
        self.work, self.gamma, self.shrink = work, gamma, shrink
        # The gradient mapping's length, and the one at which the caller wants a check.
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
        began = checked = work.iterations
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
            if self.age == 1 or (self.age and self._is_due(checked - began, checked)):
                at_x, checked = self._linearized(x), work.iterations
                yield self._check(at_x, source)
            else:
                yield x[:n]

    def _is_due(self, earlier: int, checked: int) -> bool:
        """Given the subproblem's iterations before its last check, and the count at that check."""
        since = self.work.iterations - checked
        return self.mapping <= self.wanted or since >= max(CHECK_EVERY, CHECK_SHARE * earlier)

    def _extrapolated(self, x: Array) -> Linearized | None:
        """At y; or None if that is x, or if φ overflows there and the momentum is dropped."""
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
        for _ in range(MOST_TRIALS):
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
            gamma *= max(MOST_SHRINKING, min(self.shrink, AIM / ratio))
        return None

    def _is_lost_in_rounding(self, length: float, x: Array, curvature: float) -> bool:
        return curvature < math.inf and length <= ROUNDING_STEP * float((self.metric * x) @ x)

    def _curvature(
        self, state: State, covector: Array, image: Array, change: Array, slope: float
    ) -> float:
        """2(φ(x⁺) − φ(y) − ∇φ(y)·(x⁺ − y)), or infinity if φ(x⁺) is not finite."""
        problem = self.problem
        if self._weights is not None:
            return _or_infinity(float((self._weights * change) @ change))
        self.work.function_evaluations += 1
        if not problem.model.on_trust and abs(slope) > RESOLVED_SLOPE * state.magnitude:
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
    if ratio * AMPLE_ROOM <= AIM:
        return FAST_GROWTH
    return min(GROWTH, AIM / ratio)


def _or_infinity(value: float) -> float:
    return value if math.isfinite(value) else math.inf
