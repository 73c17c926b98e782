"""Mehrotra's predictor-corrector steps.

Each is a Newton step on Algorithm 5's subproblem with a barrier added: τ weighs the proximal term
on x, δ is 1/ρ, and μ is the mean complementarity, of which a step aims at the share σ.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..monitor import Array
from .search import Search, Start

if TYPE_CHECKING:
    from ...model.evaluation import Evaluation
    from ...model.interior import InteriorForm

# The range of √(τδ), as a multiple of the scale's.
MOST_REGULARITY, LEAST_REGULARITY = 1e-9, 1e-14
# A solve that is less accurate than this is repeated with larger τ and δ.
ACCURATE = 1e-4
MOST_HALVINGS = 8


@dataclass(slots=True)
class Position:
    point: Start
    at: Evaluation
    residual: Array
    rows: list[Array]
    misses: list[Array]
    objective: float
    gap: float
    # The squared sizes of x and of the multipliers, in balanced units.
    primal_square: float
    dual_square: float
    # A rough relative error, then the two residuals in fixed units.
    errors: Array
    # The squared residuals and the gap, which must not grow in a step on a nonlinear model.
    merit: float


class PredictorCorrector:
    def __init__(self, search: Search, form: InteriorForm) -> None:
        self.search, self.form, self.monitor = search, form, search.monitor
        self.model, self.scale = search.model, search.scale
        self.least_regularity = LEAST_REGULARITY
        self.step_length = math.nan

    def start(self, least_size: float = 0.0) -> None:
        """Starts at the least-squares point, with slacks and multipliers centred around it."""
        model, form, scale = self.model, self.form, self.scale
        image, gradient = self.search.origin, self.search.gradient_at_origin
        x, root = image[: model.size], math.sqrt(scale.omega)
        form.take_units(scale.penalty, scale.coupling)
        rows = form.rows(x, model.evaluate(image).g)
        forces = [np.zeros(len(part.offset)) for member in form.members for part in member.parts]
        if model.is_quadratic:
            terms, targets = form.least_squares(rows, scale.size * root)
            self._factorize(terms, 1e-4)
            change, forces = self._solve(-gradient, targets, 1.0)
            x = x + change
            rows = form.rows(x, model.image(x)[model.g_start :])
        pull = float(np.abs(gradient * scale.spread).max()) / root
        self.size = max(scale.size * root, pull, form.distance(rows))
        self.size *= 10.0 if form.has_cones else 1.0
        self.size = max(self.size, least_size)
        form.start(rows, forces, self.size)
        self.step_length, self.here = math.nan, self._measure(x)

    def _factorize(self, terms: list[Any], tau: float) -> None:
        scale, form, monitor = self.scale, self.form, self.monitor
        monitor.begin_iteration()
        monitor.newton_steps += 1
        monitor.factorizations += 1
        diagonal = tau * scale.coupling + 1e-14 * scale.curvature
        self.factor = self.model.system.factor(diagonal, form.smooth + terms, form.plan, True)

    def _solve(self, b: Array, targets: list[Array], accuracy: float) -> tuple[Array, list[Array]]:
        skipped = [None] * len(self.form.smooth)
        x, z = self.factor.solve_split(b, skipped + targets, self.scale.spread, accuracy)
        return x, z[len(skipped) :]

    def _measure(self, x: Array) -> Position:
        model, form, scale = self.model, self.form, self.scale
        at, (y, nu) = model.evaluate(model.image(x)), form.multipliers()
        self.monitor.gradient_evaluations += 1
        residual = model.pullback(model.covector(at, y)) + nu
        rows = form.rows(x, at.g)
        misses, (miss_square, work, value, dual_square) = form.measure(rows)
        gap, objective = form.complementarity(), at.f + value + model.constant
        scaled, pulls = x / scale.spread, residual * scale.spread
        primal_square = scale.omega * float(scaled @ scaled)
        pull_square = float(pulls @ pulls) / scale.omega
        unit = scale.omega * scale.size**2
        floor = max(abs(objective), self.search.judge.objective_floor)
        error = max(
            math.sqrt(max(miss_square, pull_square) / max(unit, primal_square)),
            (gap + work + abs(float(residual @ x))) / floor,
        )
        merit = pull_square + miss_square + gap
        errors = np.array([error, math.sqrt(pull_square / unit), math.sqrt(miss_square / unit)])
        sizes = (objective, gap, primal_square, dual_square, errors + 0 * merit, merit)
        return Position(Start(x, y, nu), at, residual, rows, misses, *sizes)

    def step(self) -> bool:
        """False if no step can be taken."""
        form, here = self.form, self.here
        form.move_to(here.at, here.point.y)
        # Each proximal term must stay well below the gap, or the iterates lag behind the barrier.
        wanted = 1e-3 * here.gap / math.sqrt(here.primal_square * here.dual_square + 1e-300)
        wanted = min(MOST_REGULARITY, wanted)
        ratio = math.sqrt((here.dual_square + 1e-300) / (here.primal_square + 1e-300))
        ratio = min(1e5, max(1e-5, ratio)) if form.degree else 1.0
        while True:
            regularity = max(self.least_regularity, wanted)
            terms = form.linearized(regularity / ratio)
            if terms is None:
                return False
            # Cholesky's method needs no τ, and suffers only from the huge weights of equalities.
            is_cholesky = form.plan.route == "primal"
            self._factorize(terms, ratio * (max(wanted, 1e-17) if is_cholesky else regularity))
            change, forces, damping = self._direction()
            curable = regularity < 30 * MOST_REGULARITY and (form.has_equalities or not is_cholesky)
            if self.factor.error < ACCURATE or not curable:
                break
            self.least_regularity = 100 * regularity
        primal, dual = self._lengths(change, forces, damping)
        if not primal + dual > 1e-9:
            return False
        if 0 < self.factor.error < 1e-8 and min(primal, dual) > 0.9:
            # Full, accurate steps are held back only by the proximal terms.
            self.least_regularity = max(1e-16, self.least_regularity / 10)
        return self._advance(change, primal, dual)

    def _direction(self) -> tuple[Array, list[Array], float]:
        """The corrected direction, and the share of its longest step that may be taken."""
        form, here = self.form, self.here
        accuracy = 1.0 if self.factor.is_stable and here.errors[0] > 1e-3 else 1e-9
        targets = form.targets(here.rows, 0.0, 0.0)
        change, forces = self._solve(-here.residual, targets, 1.0 if form.degree else 1e-12)
        if not form.degree:
            return change, forces, 1.0
        primal, dual = self._lengths(change, forces, 1.0)
        share = min(1.0, max(0.0, form.complementarity(primal, dual) / (here.gap + 1e-300)))
        # After a short predictor step its second-order term would swamp the corrector.
        trust = 1.0 if min(primal, dual) > 0.1 else max(primal * dual, 1e-300)
        sigma = share**3
        # Residuals that fall faster than the gap drive the iterates far out on degenerate models.
        rows = [g - sigma * miss for g, miss in zip(here.rows, here.misses, strict=True)]
        mu, pull = sigma * here.gap / form.degree, (sigma - 1) * here.residual
        change, forces = self._solve(pull, form.targets(rows, mu, trust), accuracy)
        if form.has_cones:
            return change, forces, 0.9 + 0.09 * min(primal, dual)
        return change, forces, max(0.99, 1 - 10 * max(share, 1e-5))

    def _lengths(self, change: Array, forces: list[Array], damping: float) -> tuple[float, float]:
        primal, dual = self.form.follow(change, forces)
        primal, dual = min(1.0, damping * primal), min(1.0, damping * dual)
        shortest = min(primal, dual)
        return (shortest, shortest) if self.form.smooth else (primal, dual)

    def _advance(self, change: Array, primal: float, dual: float) -> bool:
        form, here = self.form, self.here
        saved = None if self.model.is_quadratic else form.saved()
        for _ in range(MOST_HALVINGS):
            form.advance(primal, dual)
            there = self._measure(here.point.x + primal * change)
            if saved is None or there.merit <= 2 * here.merit:
                self.here, self.step_length = there, min(primal, dual)
                return True
            form.restore(saved)
            primal = dual = primal * (0.5 if math.isfinite(there.merit) else 0.1)
        return False
