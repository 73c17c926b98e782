"""Limited-memory BFGS steps, for a model that is f alone.

They learn the few directions of low curvature that hold Algorithm 1 back. The line search runs on
images, so that a step still costs one forward and one adjoint product.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from functools import partial

from ...numerics.operators.base import Array
from ..context import Context
from ..points import Drift, Estimate, Step, kkt_point, proposing
from ..scaling import Scaling
from ..subproblem import State, Subproblem, check_curvature
from .accelerated import SMALL_COST
from .line_search import near_minimum

# The number of pairs that are kept. More cost more in each step than they save.
MEMORY = 8
# A point is judged at least this often, and whenever it may pass.
CHECK_EVERY = 8
# An error above this share of the last suggests a ray.
STALLED = 0.7
# The line search ends when the slope has fallen to this share.
FLAT = 0.5
# A pair is kept if the slope rose by this share along its step. Less may be rounding.
LEAST_RISE = 1e-12
# The rounding error of a value of f, as a share of its terms.
VALUE_ROUNDING = 1e-14

# A step, the change of the gradient along it, and the inverse of their product.
Pair = tuple[Array, Array, float]


def quasi_newton_steps(context: Context, start: Estimate, scaling: Scaling) -> Iterator[Step]:
    model, work, point = context.model, context.work, context.at_entries(start.x)
    problem, pairs = Subproblem(model, start, point.y), deque[Pair](maxlen=MEMORY)
    state, gradient, steps = problem.state(point.image), point.residual, 1 / scaling.smooth_metric
    last_error, passing_norm, age = math.inf, math.inf, 0
    while True:
        work.iterations += 1
        direction = _direction(gradient, steps, pairs)
        found = _line_search(context, problem, state, direction, float(gradient @ direction))
        if found is None:
            yield proposing(context.at_entries(state.image[: model.size]))
            return
        length, (state, covector) = found
        work.gradient_evaluations += 1
        last, gradient, step = gradient, model.pullback(covector), length * direction
        if (curvature := float(step @ (gradient - last))) > -LEAST_RISE * float(step @ last):
            pairs.append((step, gradient - last, 1 / curvature))
        x, norm, age = state.image[: model.size], math.sqrt(gradient @ gradient), age + 1
        if age < CHECK_EVERY and norm > passing_norm:
            yield Step(partial(Estimate, x))
            continue
        last_x = point.x
        if norm <= passing_norm and len(pairs) > 1:
            # The image has been summed from steps; the certificate takes a fresh one.
            point = context.at_entries(x)
        else:
            point = kkt_point(model, state.image, state.at, (state.y,) * 3, (x, x), gradient)
        is_stalled = not context.measure(point).error < STALLED * last_error
        yield proposing(point, length, drift=Drift(x, x - last_x) if is_stalled else None)
        last_error, age = context.measure(point).error, 0
        passing_norm = norm * context.tol / max(last_error, context.tol)
        if not model.is_quadratic and len(pairs) > 1 and model.cost < SMALL_COST:
            steps = 1 / context.scaling_at(point).smooth_metric


def _direction(gradient: Array, steps: Array, pairs: deque[Pair]) -> Array:
    """The two-loop recursion."""
    direction, shares = -gradient, []
    for step, change, inverse in reversed(pairs):
        shares.append(inverse * float(step @ direction))
        direction -= shares[-1] * change
    direction *= steps
    if pairs:
        _, change, inverse = pairs[-1]
        direction /= inverse * float(change @ (steps * change))
    for (step, change, inverse), share in zip(pairs, reversed(shares), strict=True):
        direction += (share - inverse * float(change @ direction)) * step
    return direction


def _line_search(
    context: Context, problem: Subproblem, state: State, direction: Array, slope: float
) -> tuple[float, tuple[State, Array]] | None:
    change = context.model.image(direction, shifted=False)

    def probe(t: float) -> tuple[float, float, tuple[State, Array]]:
        context.work.function_evaluations += 1
        trial = problem.state(state.image + t * change)
        covector = problem.covector(trial)
        if context.model.on_trust and math.isfinite(trial.value):
            check_curvature(problem.covector(state), covector, t * change, trial.image)
        return trial.value, float(covector @ change), (trial, covector)

    noise = VALUE_ROUNDING * state.magnitude
    return near_minimum(probe, state.value, slope, noise, FLAT) if slope < 0 else None
