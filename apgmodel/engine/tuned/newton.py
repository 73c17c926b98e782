"""Algorithm 5's outer loop around semismooth Newton steps.

P is treated as one more block of rows, with multiplier ν and penalty π, so that the subproblem is
differentiable everywhere and a step cannot stall on a bound. The point that is judged is P's prox.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..monitor import Array
from .certificate import Point, witness
from .line_search import near_minimum
from .penalties import LEAST_WEIGHT, Penalties
from .search import Search, Start
from .subproblem import State, Subproblem, check_curvature

INEXACTNESS = 0.3
MOST_INNER, CONFIRMING_STEPS = 60, 4
# These steps aim at this share of the tolerance; see `Search.consider`.
MARGIN = 1e-3
# The run is given up after this many subproblems without a better point.
PATIENCE = 20


@dataclass(slots=True)
class Iterate:
    state: State
    covector: Array
    # P's prox at x + ν/π, and the multiplier that it gives.
    trace: Any
    nu: Array | None
    value: float


class Newton:
    def __init__(self, search: Search, start: Start, is_near: bool) -> None:
        self.search, self.model, self.monitor = search, search.model, search.monitor
        self.x, self.penalties = start.x, Penalties(search, is_near)
        self.y = np.zeros(self.model.rows) if start.y is None else start.y
        self.nu = np.zeros(self.model.size) if start.subgradient is None else start.subgradient
        self.steps, self.step_length = 0, math.nan

    def run(self, most_steps: float = math.inf) -> None:
        """Returns when the steps are used up or progress ends."""
        search, penalties, data = self.search, self.penalties, self.search.data_scale
        self.most_steps, search.passes = most_steps, 0
        stale, record, last_error = 0, math.inf, math.inf
        while True:
            began, centre, last_y = self.steps, self.x, self.y
            iterate, solved = self._solve_subproblem()
            point, state = self._witness(iterate), iterate.state
            verdict = search.consider(
                point, "newton", self.step_length, penalties.largest(), MARGIN
            )
            self.x, self.y = state.image[: self.model.size], state.y
            self.nu = self.nu if iterate.nu is None else iterate.nu
            if not verdict.error < 0.3 * last_error:
                search.look_for_rays(verdict, self.x - centre, self.y - last_y)
            # An answer far beyond the data's size is approached by growth, at a constant error.
            reach = float(np.abs(self.x / data.spread).max()) / data.size
            has_progressed = verdict.error < 0.8 * record or 2 * penalties.reach < reach < 1e100
            stale = 0 if has_progressed else stale + 2 - solved
            record, last_error = min(record, verdict.error), verdict.error
            penalties.reach = min(1e100, max(penalties.reach, reach))
            is_spent = self.steps >= most_steps and not search.passes
            if stale > PATIENCE or is_spent or not math.isfinite(iterate.value):
                return
            if solved:
                misses = state.at.g - state.slack, self.x - point.x
                penalties.tighten(verdict, self.steps - began, *misses)
            else:
                penalties.ease()
            search.rescale(point)
            penalties.limit(verdict)

    def _solve_subproblem(self) -> tuple[Iterate, bool]:
        model, scale = self.model, self.search.scale
        penalty, self.pi, tau = self.penalties.in_users_units()
        self.problem = Subproblem(model, self.x, self.y, penalty, tau, self.search.margin)
        self._prox_steps, self._nu_shift = 1 / self.pi, self.nu / self.pi
        iterate, last = self._iterate(model.image(self.x)), math.inf
        for count in range(CONFIRMING_STEPS if self.search.passes else MOST_INNER):
            self.monitor.gradient_evaluations += 1
            gradient = model.pullback(iterate.covector)
            residual = math.sqrt(float(gradient @ (gradient / scale.stiffness)))
            movement = self.problem.movement(iterate.state)
            if iterate.nu is not None:
                change = iterate.nu - self.nu
                movement += float(change @ (change * self._prox_steps))
            enough = INEXACTNESS * math.sqrt(movement)
            if residual == 0 or (count and (residual <= enough or self.steps >= self.most_steps)):
                return iterate, True
            accuracy = min(0.1, max(1e-3, 0.5 * enough / residual))
            found = self._step(iterate, gradient, tau, accuracy)
            if found is None or (self._is_noise and residual > 0.5 * last):
                return iterate, self._is_noise
            iterate, last = found, residual
        return iterate, False

    def _iterate(self, image: Array) -> Iterate:
        state, simple = self.problem.state(image), self.model.simple
        covector = self.problem.covector(state)
        if simple.is_zero:
            return Iterate(state, covector, None, None, state.value)
        n = self.model.size
        source = image[:n] + self._nu_shift
        trace = simple.trace(source, self._prox_steps)
        away = source - trace.x
        nu = self.pi * away
        covector[:n] += nu
        value = simple.value(trace.x) + 0.5 * float(nu @ away)
        state.magnitude += abs(value)
        return Iterate(state, covector, trace, nu, state.value + value)

    def _step(
        self, iterate: Iterate, gradient: Array, tau: Array, accuracy: float
    ) -> Iterate | None:
        model, monitor, state = self.model, self.monitor, iterate.state
        monitor.begin_iteration()
        monitor.newton_steps += 1
        self.steps += 1
        terms = model.hessian(state.at, state.shifted, self.problem.penalty, state.y, state.slack)
        diagonal = tau
        if iterate.trace is not None:
            diagonal, more = model.simple.envelope_hessian(iterate.trace, self.pi)
            diagonal, terms = diagonal + tau, terms + more
        direction = self._direction(diagonal, terms, gradient, accuracy)
        change = model.image(direction, shifted=False)

        def probe(t: float) -> tuple[float, float, Iterate]:
            monitor.function_evaluations += 1
            monitor.check_clock()
            trial = self._iterate(state.image + t * change)
            if model.on_trust and math.isfinite(trial.value):
                check_curvature(iterate.covector, trial.covector, t * change, trial.state.image)
            return trial.value, float(trial.covector @ change), trial

        slope, noise = float(gradient @ direction), 1e-14 * state.magnitude
        self._is_noise = -slope <= 0.01 * noise
        found = near_minimum(probe, iterate.value, slope, noise) if slope < 0 else None
        if found is None:
            return None
        self.step_length = found[0]
        return found[1]

    def _direction(self, diagonal: Array, terms: list, gradient: Array, accuracy: float) -> Array:
        system, monitor = self.model.system, self.monitor
        plan = system.plan(terms)
        direct = not plan.iterates
        factor = system.factor(diagonal, terms, plan, direct)
        direction = factor.solve(-gradient, 1e-5 if direct else accuracy, monitor.check_clock)
        if direct:
            monitor.factorizations += 1
            # Cholesky's method survives any weight, and conjugate gradients then find the rest.
            self.penalties.least_weight = LEAST_WEIGHT ** (2 if plan.route == "primal" else 1)
        else:
            plan.products = factor.products * (1 if factor.error <= accuracy else 2)
        if gradient @ direction < 0:
            return direction
        # A factorization that broke down still leaves the scaled gradient.
        return -gradient / (diagonal + sum(term.diagonal() for term in terms))

    def _witness(self, iterate: Iterate) -> Point:
        model, state = self.model, iterate.state
        x = state.image[: model.size] if iterate.trace is None else iterate.trace.x
        image = model.image(x)
        at = model.evaluate(image)
        self.monitor.gradient_evaluations += 1
        gradient = model.pullback(model.covector(at, state.y))
        nu = self.nu if iterate.nu is None else iterate.nu
        rows = (state.y, state.slack, self.problem.penalty)
        return witness(model, image, at, rows, (nu, self.pi), gradient)
