"""Limited-memory BFGS steps, for a model that is f alone.

They learn the few directions of low curvature that hold Algorithm 1 back. The line search runs on
images, so that a step still costs one forward and one adjoint product.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from functools import partial

from ..._support.machine import ROUNDING
from ...numerics.operators.base import Array
from ..context import Context
from ..points import Drift, Estimate, Step, kkt_point, proposing
from ..scaling import Scaling
from ..subproblem import STALLED, Subproblem
from .line_search import search_along

# The number of pairs that are kept. More cost more in each step than they save. A point is judged
# each time that all have been replaced, and whenever it may pass.
MEMORY = 8

# A step, the change of the gradient along it, and the inverse of their product.
Pair = tuple[Array, Array, float]


def quasi_newton_steps(context: Context, start: Estimate, scaling: Scaling) -> Iterator[Step]:
    model, work, point = context.model, context.work, context.at_entries(start.x)
    problem, pairs = Subproblem(model, start, point.y), deque[Pair](maxlen=MEMORY)
    state, gradient, steps = problem.state(point.image), point.residual, 1 / scaling.smooth_metric
    covector, last_error, passing_norm, age = problem.covector(state), math.inf, math.inf, 0
    while True:
        work.iterations += 1
        direction = _direction(gradient, steps, pairs)
        found = search_along(problem, work, state, covector, direction, float(gradient @ direction))
        if found is None:
            yield proposing(context.at_entries(state.image[: model.size]))
            return
        length, (state, covector) = found
        work.gradient_evaluations += 1
        last, gradient, step = gradient, model.pullback(covector), length * direction
        # A pair is dropped if the slope along its step rose by no more than rounding.
        if (curvature := float(step @ (gradient - last))) > -ROUNDING * float(step @ last):
            pairs.append((step, gradient - last, 1 / curvature))
        x, norm, age = state.image[: model.size], math.sqrt(gradient @ gradient), age + 1
        if age < MEMORY and norm > passing_norm:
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
