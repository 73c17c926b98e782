"""Follows the central path: scale the pairs, factor, find a direction, move.

If rounding spoils a direction, the cures are tried from the cheapest on: the step's last solve is
refined, the pivots are guarded, all solves are refined, and then `Regularization` raises its ε or
takes a more stable route.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....numerics.kkt import Factor, KktMatrix, Regularization
from .direction import Directions, Move
from .iterate import Iterate
from .method import InteriorMethod

# A direction should miss its equations by no more than the first share of what the step is to
# remove. If it misses by the second share, it is computed again with the next cure.
ACCURATE, UNUSABLE = 1e-3, 0.1
# The regularization, as the geometric mean of its primal and dual parts, unless a factorization
# needs more. Near the end it falls, so that it holds a step back by at most ACCURATE of the gap.
USUAL_REGULARIZATION = 1e-9
# A step whose residuals stray far from their linear prediction is shortened: its primal and dual
# lengths are made equal, and then halved up to this many times.
MOST_HALVINGS = 12
# A plain step that is shorter than this is blocked, which suggests that there is no solution.
BLOCKED_STEP = 0.3


class _Trial(NamedTuple):
    move: Move
    # By how much its direction misses its equations, relative to the merit.
    error: float
    # What `_moved` gives for the whole move, if that is known.
    end: tuple[Iterate, float] | None


class CentralPath:
    def __init__(self, method: InteriorMethod, start: Iterate, seeks_rays: bool) -> None:
        """Steps are plain while κ = 0, which saves a solve each but never leads to a ray. With
        `seeks_rays` they turn homogeneous once one is blocked."""
        self._seeks_rays = seeks_rays
        self._form, self._pairs = form, _ = method.form, method.pairs
        self._correctors, self._regularization = method.correctors, Regularization(method.system)
        self._diagonal = np.zeros(form.size)
        # Whether refinement changed the last step's direction, and whether every solve gets it.
        self._needed_refinement = self._refines_all = False
        self.here = self.of_least_kappa = start
        self.factorizations, self.length = 0, math.nan

    @property
    def growth(self) -> float:
        """The factor by which κ has grown since it was least. `iterate` explains κ and the merit.

        While the iterates run off along a ray, the steps must be more accurate by this factor.
        """
        return self.here.kappa / self.of_least_kappa.kappa if self.here.kappa else 1.0

    def step(self, is_needed: bool = True) -> bool:
        """Returns False if no step can be taken. One that is not needed gets no costly cure."""
        here, form, regularization = self.here, self._form, self._regularization
        if self._seeks_rays and not here.kappa and self.length < BLOCKED_STEP:
            here.kappa, self.of_least_kappa = here.gap / self._pairs.degree, here
        try:
            scaling = self._pairs.scale(here.s, here.z)
        except np.linalg.LinAlgError:
            return False
        hessian, slopes = form.hessian(here.at), form.slopes(here.at)
        matrix = KktMatrix(self._diagonal, hessian, form.constraint_rows, scaling, slopes)
        harmless = ACCURATE * here.gap / (here.primal_size * here.dual_size)
        wanted = min(USUAL_REGULARIZATION, harmless) / self.growth
        while True:
            self.factorizations += 1
            factor = regularization.factor(matrix, wanted, here.dual_size / here.primal_size)
            trial = self._trial(factor) if factor else None
            if not (trial and trial.error <= UNUSABLE):
                if regularization.guard_pivots():
                    continue
                if factor and not self._refines_all:
                    self._refines_all = True
                    trial = self._trial(factor)
            if trial and trial.error <= UNUSABLE:
                regularization.record_success(trial.error <= ACCURATE)
                return self._advance(trial)
            if not (is_needed and regularization.record_failure()):
                return trial is not None and trial.error < 1 and self._advance(trial)

    def _trial(self, factor: Factor) -> _Trial | None:
        """The next iterate's residuals show a direction's error at no cost, so they come first."""
        here, is_quadratic, growth = self.here, self._form.is_quadratic, self.growth
        tolerance = ACCURATE * here.merit / growth
        directions = Directions(self._pairs, here, factor, self._refines_all, tolerance)
        if (move := directions.move(here.kappa > 0, self._correctors)) is None:
            return None
        end = None
        if not self._needed_refinement:
            end = self._moved(move, move.primal_step, move.dual_step)
            # They also show the curvature that the prediction leaves out: all of a nonlinear
            # model's, and a quadratic one's if x and y take steps of different lengths.
            allowed = ACCURATE if is_quadratic else UNUSABLE
            if factor.matrix.hessian:
                allowed = max(allowed, min(UNUSABLE, abs(move.primal_step - move.dual_step)))
            allowed *= here.merit / growth
            if end[1] <= allowed * min(move.primal_step, move.dual_step):
                return _Trial(move, 0.0, end)
        refined, error = directions.refined(move)
        self._needed_refinement = refined is not move
        return _Trial(refined, error, end if refined is move else None)

    def _advance(self, trial: _Trial) -> bool:
        move, _, end = trial
        primal, dual, form = move.primal_step, move.dual_step, self._form
        for _ in range(MOST_HALVINGS):
            there, error = end or self._moved(move, primal, dual)
            is_finite = math.isfinite(there.merit + there.at.objective)
            is_predicted = form.is_quadratic and (primal == dual or not there.at.arguments)
            if is_finite and (is_predicted or error <= max(self.here.merit, there.gap)):
                self.here, self.length = there, min(primal, dual)
                if there.kappa <= self.of_least_kappa.kappa:
                    self.of_least_kappa = there
                return True
            factor = 1.0 if primal != dual else 0.5 if is_finite else 0.1
            primal = dual = factor * min(primal, dual)
            end = None
        return False

    def _moved(self, move: Move, primal: float, dual: float) -> tuple[Iterate, float]:
        """The iterate after steps of these lengths, and how far its residuals are from the
        predicted ones, in the merit's units."""
        here, form, pairs, (d, dtau, dkappa) = self.here, self._form, self._pairs, move.direction
        step = min(primal, dual)
        kappa = (here.kappa + step * dkappa) / (1 + step * dtau)
        # Dividing by the new τ turns a step along the homogeneous model into a longer one.
        primal, dual = primal / (1 + primal * dtau), dual / (1 + dual * dtau)
        vector = here.vector + primal * d
        if dual != primal:
            duals = slice(pairs.y.start, pairs.z.stop)
            vector[duals] = here.vector[duals] + dual * d[duals]
        if len(form.domain_rows):
            form.meet_domain_rows(vector[pairs.x], vector[pairs.s][form.domain_rows + pairs.shift])
        there = Iterate(form, pairs, vector, kappa, here.floors)
        residual = there.at.residual - (1 - dual * move.share) * here.at.residual
        rows = there.shortfall[pairs.y] - (1 - primal * move.share) * here.shortfall[pairs.y]
        error = here.primal_size * math.sqrt(residual.dot(residual))
        return there, error + here.dual_size * math.sqrt(rows.dot(rows))
