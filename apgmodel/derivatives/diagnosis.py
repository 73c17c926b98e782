"""Tests whether the solution has a derivative, by the response to random changes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._support.machine import SQRT_EPSILON
from ..model.coupling import Sloped
from ..numerics.operators.base import Array
from .kkt import INCONSISTENT, Linearization
from .refinement import MAX_ERROR, TARGET_ERROR
from .response import Response

# A second difference of the prox that exceeds this share of a short step is a kink, and a smaller
# one is curvature.
KINK_SHARE = 0.01
# Two changes of x count as different if they are this far apart, relative to their size.
MIN_DIFFERENCE = 1e-5


class Diagnosis:
    """`response` is the one to use, and `cause` says why there is no derivative, if there is none.

    Only the `visible` entries of x count, which are the user's variables. The variable of an
    inactive epigraph is never unique, and that does no harm.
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
        # The residual of a random right side lies in the null space of the equations.
        if (np.abs(probe.stationarity) * self.visible).max() > INCONSISTENT:
            moving = self._use_least_squares(probe.stationarity)
            return f"the solution is not unique: {moving} can move at no cost"
        if self._is_held_by_rounding(probe.x, self.conditions.length(cost, shift)):
            moving = self._use_least_squares(probe.x * columns)
            return f"the solution is not unique: {moving} can move at no cost"
        if point.error > MAX_ERROR:
            return f"the optimality conditions could be met only to {point.error:.0e}"
        if point.error > TARGET_ERROR:
            # The refinement has stalled. One more Newton step shows how far off x may be.
            step = self.response.system.solve(
                point.gradient, point.at.g - point.slack, MIN_DIFFERENCE
            ).x
            if np.linalg.norm(step * columns * self.visible) > MIN_DIFFERENCE * point.size:
                moving = self._use_least_squares(step * columns)
                return f"the solution is nearly not unique: {moving} can move at almost no cost"
        is_redundant = (np.abs(probe.feasibility) * unilateral > INCONSISTENT).any()
        is_at_kink = self._kinked_rows(self._kink_step(rng.standard_normal(len(rows)) / rows)).any()
        # Redundant rows and kinks matter only if the Parameters can move them.
        return self._cause_of_change(unilateral) if is_redundant or is_at_kink else None

    def _is_held_by_rounding(self, dx: Array, size: float) -> bool:
        """Whether a right side of this size moves x far along a face of an active cone or kernel.

        The curvature along such a face is zero, but is computed with rounding. The equations then
        have a huge solution in place of none.
        """
        system = self.response.system
        moves = np.abs(system.along(dx * self.visible)) * self._roots[1]
        return any(MAX_ERROR * moves[span].max() > size for span in system.active_kernels())

    def _use_least_squares(self, direction: Array) -> str:
        """Switches `response` to least squares. Returns the variable that moves most."""
        system = Linearization(self.conditions, self.point, is_singular=True)
        self.response = Response(system, self.response.offset_map)
        slot, program = np.abs(direction * self.visible).argmax(), self.conditions.offsets.program
        return [each for each, start in program.variables if start <= slot][-1].title

    def _cause_of_change(self, unilateral: Array) -> str | None:
        """Tests whether a random change of the Parameters has one consistent response."""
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
        if not np.abs(moves * self._roots[1]).max() > MIN_DIFFERENCE * length:
            return None
        step = self._kink_step(moves)
        kinked = self._kinked_rows(step)
        for side in (step, -step) if kinked.any() else ():
            beside = conditions.point_at(point.x, point.y + conditions.penalty * side)
            response = Response(Linearization(conditions, beside), self.response.offset_map)
            gap = self.visible * (response.forward(*perturbation)[0].x - change.x)
            if np.linalg.norm(gap * self._roots[0]) > MIN_DIFFERENCE * length:
                return (
                    f"{self.name(kinked)} is active with a zero multiplier, or with one at the end "
                    "of its range"
                )
        return None

    def _unilateral_rows(self) -> Array:
        """A mask of the active inequalities and kinks, and of the cones, but not of equalities."""
        mask, y = np.ones(self.conditions.model.rows, bool), self.point.y
        for block in self.conditions.model.blocks:
            if isinstance(block, Sloped):
                own = y[block.span]
                mask[block.span] = (own > block.low) & (own < block.high) & block.has_interior()
        return mask

    def _kink_step(self, direction: Array) -> Array:
        """The direction, scaled to the relative length √ε."""
        largest = np.abs(direction * self._roots[1]).max(initial=0.0)
        return direction * (SQRT_EPSILON * self.point.size / (largest or 1.0))

    def _kinked_rows(self, step: Array) -> Array:
        """The prox's second difference along the step, where it is too large to be curvature."""
        model, penalty, point = self.conditions.model, self.conditions.penalty, self.point
        v = point.slack + point.y / penalty
        above, at, below = (model.multiplier_step(v + t * step, penalty)[0] for t in (1, 0, -1))
        bends = np.abs(above - 2 * at + below) / self._roots[1]
        return bends * (bends > KINK_SHARE * SQRT_EPSILON * point.size)

    def name(self, scores: Array) -> str:
        """The constraint or the term of the row of g with the highest score."""
        matrix = self.response.offset_map
        row = matrix.shape[0] - len(scores) + scores.argmax()
        entries = np.asarray(matrix.cols)[matrix.rows == row]
        return self.conditions.offsets.owner(entries.min()) if len(entries) else "a constraint"
