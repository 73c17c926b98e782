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
from .certificate import Point, Verdict, witness
from .line_search import near_minimum
from .search import Search, Start
from .subproblem import State, Subproblem, check_curvature

# Penalties and the proximal weight are multiples of the scale's.
FIRST_BOOST, NEAR_BOOST, GROWTH, MOST_BOOST = 10.0, 1e4, 15.0, 1e10
FIRST_WEIGHT, LEAST_WEIGHT = 1e-4, 1e-14
INEXACTNESS = 0.3
MOST_INNER = 60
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
        model, boost = search.model, NEAR_BOOST if is_near else FIRST_BOOST
        self.x = start.x
        self.y = np.zeros(model.rows) if start.y is None else start.y
        self.nu = np.zeros(model.size) if start.subgradient is None else start.subgradient
        self.row_boost, self.entry_boost = np.full(model.rows, boost), np.full(model.size, boost)
        self.weight = FIRST_WEIGHT * FIRST_BOOST / boost
        if model.simple.is_zero and not model.rows:
            self.weight = 1e-10
        self._least_weight = LEAST_WEIGHT
        self.steps, self.step_length, self.reach = 0, math.nan, 1.0

    def run(self, most_steps: float = math.inf) -> None:
        """Returns when the steps are used up or progress ends."""
        search, model = self.search, self.model
        self.most_steps, stale, record, search.passes = most_steps, 0, math.inf, 0
        last_rows, last_entries = np.zeros(model.rows), np.zeros(model.size)
        last_error = math.inf
        while True:
            began, centre = self.steps, self.x
            iterate, solved = self._solve_subproblem()
            point, state = self._witness(iterate), iterate.state
            boost = max(self.row_boost.max(initial=0.0), self.entry_boost.max())
            verdict = search.consider(point, "newton", self.step_length, boost, 1e-3)
            self.x = state.image[: model.size]
            if not verdict.error < 0.3 * last_error:
                search.look_for_rays(verdict, self.x - centre, state.y - self.y)
            reach = float(np.abs(self.x / search.data_scale.spread).max()) / search.data_scale.size
            # An answer far beyond the data's size is approached by growth, at a constant error.
            has_progressed = verdict.error < 0.8 * record or 2 * self.reach < reach < 1e100
            stale, self.reach = 0 if has_progressed else stale + 2 - solved, max(self.reach, reach)
            record, last_error = min(record, verdict.error), verdict.error
            if stale > PATIENCE or not math.isfinite(iterate.value):
                return
            if self.steps >= most_steps and not search.passes:
                return
            scale, self.y = search.scale, state.y
            rows = np.sqrt(model.pooled((state.at.g - state.slack) ** 2) * scale.penalty)
            entries = np.zeros(model.size)
            if iterate.nu is not None:
                self.nu = iterate.nu
                entries = np.sqrt(model.simple.pooled((self.x - point.x) ** 2 * scale.stiffness))
            self._adapt(verdict, solved, self.steps - began, rows, entries, last_rows, last_entries)
            last_rows, last_entries = rows, entries
            search.rescale(point)
            self._limit_penalties(verdict)

    def _adapt(
        self,
        verdict: Verdict,
        solved: bool,
        steps: int,
        rows: Array,
        entries: Array,
        last_rows: Array,
        last_entries: Array,
    ) -> None:
        """Raises the penalties of the rows whose violation is large and not falling fast."""
        if not solved:
            self.row_boost = np.maximum(np.minimum(1.0, self.row_boost), self.row_boost / 5)
            self.entry_boost = np.maximum(np.minimum(1.0, self.entry_boost), self.entry_boost / 5)
            self.weight = min(FIRST_WEIGHT, self.weight * 5)
            return
        growth = (
            GROWTH**2
            if steps == 1 and self.steps > 1
            else GROWTH
            if steps <= 5
            else GROWTH**0.5
            if steps <= 20
            else 2.0
        )
        self.weight = max(self._least_weight / self.reach**2, self.weight / growth)
        worst = max(rows.max(initial=0.0), entries.max())
        scale = self.search.scale
        if worst > 1e-14 * math.sqrt(scale.omega) * scale.size:
            pairs = ((self.row_boost, rows, last_rows), (self.entry_boost, entries, last_entries))
            for boost, now, before in pairs:
                factor = np.maximum(1.0, growth * (now / worst) ** 0.25) ** (now > 0.01 * before)
                factor = factor if before.any() else growth
                np.minimum(boost * factor, MOST_BOOST * self.reach, out=boost)

    def _limit_penalties(self, verdict: Verdict) -> None:
        model, scale = self.model, self.search.scale
        rows, entries = self.search.judge.largest_penalties(verdict)
        self.row_boost = np.minimum(self.row_boost, 1 / model.pooled(scale.penalty / rows))
        self.entry_boost = np.minimum(
            self.entry_boost, 1 / model.simple.pooled(scale.stiffness / entries)
        )

    def _solve_subproblem(self) -> tuple[Iterate, bool]:
        model, scale = self.model, self.search.scale
        tau = self.weight * scale.coupling + min(self.weight, LEAST_WEIGHT) * scale.curvature
        penalty = self.row_boost * scale.penalty
        self.problem = Subproblem(model, self.x, self.y, penalty, tau, self.search.margin)
        self.pi = self.entry_boost * scale.stiffness
        self._prox_steps, self._nu_shift = 1 / self.pi, self.nu / self.pi
        iterate, last = self._iterate(model.image(self.x)), math.inf
        for count in range(MOST_INNER):
            self.monitor.gradient_evaluations += 1
            gradient = self.gradient = model.pullback(iterate.covector)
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
            self._least_weight = LEAST_WEIGHT**2 if plan.route == "primal" else LEAST_WEIGHT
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
