"""Follows the central path: scale the pairs, factor, find a direction, move.

If rounding spoils a direction, the cures are tried from the cheapest on: the step's last solve is
refined, the pivots are guarded, all solves are refined, and then `Regularization` raises its ε or
takes a more stable route.
"""

from __future__ import annotations

import math

import numpy as np

from ....numerics.kkt import Factor, KktMatrix, Regularization
from .direction import Directions, Move, Refinement
from .iterate import Iterate
from .method import InteriorMethod

# A direction should miss its equations by no more than the first share of what the step is to
# remove. If it misses by the second share, it is computed again with the next cure.
ACCURATE, UNUSABLE = 1e-3, 0.1
# The regularization, as the geometric mean of its primal and dual parts, unless a factorization
# needs more. Near the end it falls, so that it holds a step back by at most ACCURATE of the gap.
USUAL_REGULARIZATION = 1e-9
# A step on a nonlinear model is halved until its linearization errs by less than the residuals.
MOST_HALVINGS = 12


class CentralPath:
    def __init__(self, method: InteriorMethod, start: Iterate) -> None:
        """A start with κ = 0 takes plain steps, without the homogeneous model."""
        self._form, self._pairs = form, _ = method.form, method.pairs
        self._correctors, self._regularization = method.correctors, Regularization(method.system)
        self._diagonal = np.zeros(form.size)
        # The next iterate of a quadratic program shows a direction's error at no cost.
        self._refinement = Refinement.NONE if form.is_quadratic else Refinement.LAST
        self.here = self.of_least_kappa = start
        self.factorizations, self.length = 0, math.nan

    @property
    def growth(self) -> float:
        """Of κ since it was least. A ray is only as exact as the steps are beside this growth."""
        return self.here.kappa / self.of_least_kappa.kappa if self.here.kappa else 1.0

    def step(self) -> bool:
        """Returns False if no step can be taken."""
        here, form, regularization = self.here, self._form, self._regularization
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
            move = factor and self._move(factor)
            if factor and not self._refinement:
                error = self._try_unrefined_step(move) if move else math.inf
                if self.here is not here:
                    return True
                # Refinement cannot mend a factor whose step misses by more than it was to remove.
                if not error < 1 and regularization.guard_pivots():
                    continue
                self._refinement = Refinement.LAST
                move = self._move(factor)
            if not (move and move.error <= UNUSABLE):
                if regularization.guard_pivots():
                    continue
                if factor and self._refinement is not Refinement.ALL:
                    self._refinement = Refinement.ALL
                    move = self._move(factor)
            if move and move.error <= UNUSABLE:
                regularization.record_success(move.error <= ACCURATE)
                return self._advance(move)
            if not regularization.record_failure():
                return move is not None and move.error < 1 and self._advance(move)

    def _move(self, factor: Factor) -> Move | None:
        here = self.here
        tolerance = ACCURATE * here.merit / self.growth
        directions = Directions(self._pairs, here, factor, self._refinement, tolerance)
        return directions.move(here.kappa > 0, self._correctors)

    def _try_unrefined_step(self, move: Move) -> float:
        """Takes the step if it turns out accurate. Returns its error, relative to the merit."""
        there, error = self._moved(move, move.primal_step, move.dual_step)
        length, error = min(move.primal_step, move.dual_step), error / self.here.merit
        if length > 1e-9 and error <= ACCURATE * length / self.growth:
            self._accept(there, length)
        return error

    def _advance(self, move: Move) -> bool:
        primal, dual, is_quadratic = move.primal_step, move.dual_step, self._form.is_quadratic
        for _ in range(1 if is_quadratic else MOST_HALVINGS):
            if not primal + dual > 1e-9:
                break
            there, error = self._moved(move, primal, dual)
            is_finite = math.isfinite(there.merit + there.at.objective)
            if is_finite and (is_quadratic or error <= max(self.here.merit, there.gap)):
                self._accept(there, min(primal, dual))
                return True
            primal = dual = primal * (0.5 if is_finite else 0.1)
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

    def _accept(self, there: Iterate, length: float) -> None:
        self.here, self.length = there, length
        if there.kappa <= self.of_least_kappa.kappa:
            self.of_least_kappa = there
