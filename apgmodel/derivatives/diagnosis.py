"""Tests whether the solution has a derivative, by the response to random changes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..model.coupling import Sloped
from ..numerics.operators.base import Array
from .kkt import INCONSISTENT, KKTSystem
from .refinement import SUFFICIENT, UNREFINED
from .response import Response

# The relative length of the step across a kink, and the share of it by which the prox must bend.
STEP, BEND = 1e-8, 0.01
# Responses on the two sides of a kink are different if they are this far apart, relatively.
DIFFERENT = 1e-5


class Diagnosis:
    """`response` is the one to use, and `cause` says why there is no derivative, if there is none.

    Only the entries of x that the user sees count: those of an inactive epigraph are never unique.
    """

    def __init__(
        self,
        response: Response,
        visible: Array,
        random_change: Callable[[np.random.Generator], tuple[Array, Array]],
    ) -> None:
        self.response, self.visible = response, visible
        self.conditions, self.point = response.system.conditions, response.system.point
        self._random_change, self._rng = random_change, np.random.default_rng(0)
        self._roots = np.sqrt(self.conditions.metric), np.sqrt(self.conditions.penalty)
        self.cause = self._cause() if len(visible) else None

    def _cause(self) -> str | None:
        point, rng = self.point, self._rng
        (columns, rows), unilateral = self._roots, self._unilateral_rows()
        cost = self.visible * columns * rng.standard_normal(len(columns))
        shift = unilateral * rng.standard_normal(len(rows)) / rows
        probe = self.response.system.solve(cost, shift, 0.1 * INCONSISTENT)
        # What is left of a random right side lies in the null space.
        if (np.abs(probe.stationarity) * self.visible).max() > INCONSISTENT:
            moving = self._freed(probe.stationarity)
            return f"the solution is not unique: {moving} can move at no cost"
        if point.error > UNREFINED:
            return f"the optimality conditions could be met only to {point.error:.0e}"
        if point.error > SUFFICIENT:
            step = self.response.system.solve(point.gradient, point.at.g - point.slack, DIFFERENT).x
            if np.linalg.norm(step * columns * self.visible) > DIFFERENT * point.size:
                moving = self._freed(step * columns)
                return f"the solution is nearly not unique: {moving} can move at almost no cost"
        is_redundant = (np.abs(probe.feasibility) * unilateral > INCONSISTENT).any()
        is_at_kink = self._bent_rows(self._step(rng.standard_normal(len(rows)) / rows)).any()
        # Neither matters unless the Parameters can move those rows.
        return self._cause_of_change(unilateral) if is_redundant or is_at_kink else None

    def _freed(self, direction: Array) -> str:
        """Takes the least-squares response, and names the variable that is freest to move."""
        system = KKTSystem(self.conditions, self.point, is_singular=True)
        self.response = Response(system, self.response.offset_map)
        slot, program = np.abs(direction * self.visible).argmax(), self.conditions.offsets.program
        return [each for each, start in program.variables if start <= slot][-1].title

    def _cause_of_change(self, unilateral: Array) -> str | None:
        conditions, point = self.conditions, self.point
        perturbation = self._random_change(self._rng)
        change, rows = self.response.forward(*perturbation)
        if (conflicts := np.abs(change.feasibility) * unilateral).max() > INCONSISTENT:
            return (
                f"{self.name(conflicts)} is active at a degenerate vertex, whose rows the "
                "Parameters move apart"
            )
        moves = rows + change.y / conditions.penalty
        length = conditions.length(change.x * conditions.metric, moves)
        if not np.abs(moves * self._roots[1]).max() > DIFFERENT * length:
            return None
        step = self._step(moves)
        bent = self._bent_rows(step)
        for side in (step, -step) if bent.any() else ():
            beside = conditions.iterate(point.x, point.y + conditions.penalty * side)
            response = Response(KKTSystem(conditions, beside), self.response.offset_map)
            gap = self.visible * (response.forward(*perturbation)[0].x - change.x)
            if np.linalg.norm(gap * self._roots[0]) > DIFFERENT * length:
                return (
                    f"{self.name(bent)} is active with a zero multiplier, or with one at the end "
                    "of its range"
                )
        return None

    def _unilateral_rows(self) -> Array:
        """The active inequalities and kinks, and the cones. Dependent equalities are no cause."""
        mask, y = np.ones(self.conditions.model.rows, bool), self.point.y
        for block in self.conditions.model.blocks:
            if isinstance(block, Sloped):
                own = y[block.span]
                mask[block.span] = (own > block.low) & (own < block.high) & block.has_interior()
        return mask

    def _step(self, direction: Array) -> Array:
        largest = np.abs(direction * self._roots[1]).max(initial=0.0)
        return direction * (STEP * self.point.size / (largest or 1.0))

    def _bent_rows(self, step: Array) -> Array:
        """The prox's second difference along the step, where it is too large to be curvature."""
        model, penalty, point = self.conditions.model, self.conditions.penalty, self.point
        v = point.slack + point.y / penalty
        above, at, below = (model.multiplier_step(v + t * step, penalty)[0] for t in (1, 0, -1))
        bends = np.abs(above - 2 * at + below) / self._roots[1]
        return bends * (bends > BEND * STEP * point.size)

    def name(self, scores: Array) -> str:
        """The constraint or the term of the row of g with the highest score."""
        matrix = self.response.offset_map
        row = matrix.shape[0] - len(scores) + scores.argmax()
        entries = np.asarray(matrix.cols)[matrix.rows == row]
        return self.conditions.offsets.owner(entries.min()) if len(entries) else "a constraint"
