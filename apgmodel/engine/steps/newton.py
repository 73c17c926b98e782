"""Algorithm 5's outer loop around semismooth Newton steps.

P is treated as one more block of rows, with multiplier ν and penalty π, so that the subproblem is
differentiable everywhere and a step cannot stall on a bound. The point that is judged is P's prox.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from functools import partial

from ..._support.machine import EPSILON
from ...numerics.kkt import KktMatrix
from ...numerics.linalg.terms import Term
from ...numerics.operators.base import Array
from ...numerics.prices import MOST_PRODUCTS
from ..context import Context
from ..points import Drift, Estimate, Point, Step, kkt_point, proposing
from ..progress import PROGRESS
from ..scaling import Scaling
from ..subproblem import INEXACTNESS, PATIENCE, STALLED, State, Subproblem
from .inward_shift import InwardShift
from .line_search import search_along
from .penalties import Penalties

# A subproblem that needs more Newton steps than this is given up for one with lower penalties.
MOST_INNER = 60
# Conjugate gradients stop at this relative residual. Without a factorization as the preconditioner
# they stop sooner, if that is enough to solve the subproblem.
FINEST_ACCURACY = 1e-3


def newton_steps(
    context: Context, start: Estimate, scaling: Scaling, is_near: bool
) -> Iterator[Step]:
    """`is_near` says that the start's multipliers are good, so that penalties can begin high."""
    model, work, shift = context.model, context.work, InwardShift(context)
    penalties, centre, passes = Penalties(context, scaling, is_near), start, False
    idle, least_error, last_error = 0, math.inf, math.inf
    while True:
        problem, began = penalties.subproblem(centre, shift.rows), work.newton_steps
        inner = _InnerSteps(context, problem, penalties)
        state, is_solved = yield from inner.run()
        point, centre = _proposal(context, problem, state), _estimate(model.size, state)
        found, drift = context.measure(point), None
        if not found.error < STALLED * last_error:
            drift = Drift(point.x, centre.x - problem.centre, (state.y - problem.y, state.y))
        yield proposing(point, inner.length, penalties.largest(), drift)
        shift.update(point)
        found = context.measure(point)
        # On the way to an answer far beyond the data's size, x grows while the error stays put.
        has_grown = penalties.follow_growth(context.scaling.reach(centre.x))
        # An unsolved subproblem counts twice.
        idle = 0 if found.error < PROGRESS * least_error or has_grown else idle + 2 - is_solved
        least_error, last_error = min(least_error, found.error), found.error
        passes = found.error <= context.tol or (passes and found.flat_direction is None)
        if idle > PATIENCE or not math.isfinite(state.value):
            return
        if is_solved:
            misses = state.at.g - state.slack, centre.x - point.x
            penalties.tighten(work.newton_steps - began, *misses, holds_rows=passes)
        else:
            penalties.ease()
        penalties.scaling = context.scaling_at(point)
        penalties.limit(point, found)


def _estimate(size: int, state: State) -> Estimate:
    return Estimate(state.image[:size], state.y, state.nu)


def _proposal(context: Context, problem: Subproblem, state: State) -> Point:
    model, x = context.model, state.image[: context.model.size]
    image = model.image(x if state.trace is None else state.trace.x)
    at = model.evaluate(image)
    context.work.gradient_evaluations += 1
    gradient = model.pullback(model.covector(at, state.y))
    entries = (x, x)
    if state.nu is not None and problem.entry_penalty is not None:
        entries = state.nu, problem.entry_penalty
    return kkt_point(model, image, at, (state.y, state.slack, problem.penalty), entries, gradient)


class _InnerSteps:
    """Newton's method with a line search, on one subproblem."""

    def __init__(self, context: Context, problem: Subproblem, penalties: Penalties) -> None:
        self.model, self.work, self.problem = context.model, context.work, problem
        self.penalties, self.length, self._systems = penalties, math.nan, context.warm.systems
        # Whether the decrease that the last step predicted is below the value's rounding error.
        self._is_noise = False

    def run(self) -> Generator[Step, None, tuple[State, bool]]:
        """Returns the last state, and whether the subproblem is solved."""
        model, problem, last = self.model, self.problem, math.inf
        state = problem.state(model.image(problem.centre))
        covector = problem.covector(state)
        for count in range(MOST_INNER):
            self.work.gradient_evaluations += 1
            gradient = model.pullback(covector)
            residual = math.sqrt(float(gradient @ (gradient / self.penalties.scaling.metric)))
            enough = INEXACTNESS * math.sqrt(problem.movement(state))
            if residual == 0 or (count and residual <= enough):
                return state, True
            if count:
                yield Step(partial(_estimate, model.size, state))
            accuracy = max(FINEST_ACCURACY, 0.5 * min(1.0, enough / residual))
            found = self._step(state, covector, gradient, accuracy)
            if found is None or (self._is_noise and residual > 0.5 * last):
                return state, self._is_noise
            (state, covector), last = found, residual
        return state, False

    def _step(
        self, state: State, covector: Array, gradient: Array, accuracy: float
    ) -> tuple[State, Array] | None:
        model, problem = self.model, self.problem
        self.work.iterations += 1
        self.work.newton_steps += 1
        terms = model.hessian(state.at, state.shifted, problem.penalty, state.y, state.slack)
        diagonal = problem.tau
        assert diagonal is not None
        if state.trace is not None and problem.entry_penalty is not None:
            own, more = model.simple.envelope_hessian(state.trace, problem.entry_penalty)
            diagonal, terms = diagonal + own, terms + more
        direction = self._direction(diagonal, terms, gradient, accuracy)
        slope = float(gradient @ direction)
        self._is_noise = -slope <= EPSILON * state.magnitude
        found = search_along(problem, self.work, state, covector, direction, slope)
        if found is None:
            return None
        self.length = found[0]
        return found[1]

    def _direction(
        self, diagonal: Array, terms: list[Term], gradient: Array, accuracy: float
    ) -> Array:
        matrix = KktMatrix(diagonal, terms)
        system = self._systems.system_for(matrix)
        factor = system.cheapest_factor(matrix, system.expected_products, MOST_PRODUCTS)
        accuracy = FINEST_ACCURACY if factor.is_direct else accuracy
        found = factor.solve_definite(-gradient, accuracy, self.work.is_out_of_time)
        if factor.is_direct:
            self.work.factorizations += 1
            self.penalties.uses_cholesky = system.route == "normal"
        else:
            system.expected_products = found.products * (1 if found.error <= accuracy else 2)
        direction = found.x
        if gradient @ direction < 0:
            return direction
        # Rounding has spoiled the direction, so the step follows the scaled gradient.
        return -gradient / (diagonal + sum(term.diagonal() for term in terms))
