"""What the objective can still gain from the residual r, judged by the whole curvature.

A residual that is small in each entry says little along a flat direction. The gain is about
rᵀH⁻¹r, where H holds the Hessian and the active constraints. Between kinks and off the constraints
H is zero, so a little is added: enough that moving a row, or a bounded entry, by its own size costs
the allowed gap. The estimate thus covers every x′ whose *rows* are that near, however far x′ is.
"""

from __future__ import annotations

import numpy as np

from ..._support.machine import TINY
from ...model.protocols import Model
from ...numerics.kkt import decrement
from ...numerics.linalg.terms import Term
from ...numerics.operators.base import Array
from ..points import Estimate, Point
from ..subproblem import Subproblem
from .residuals import Residuals
from .sizes import Standard
from .yardsticks import ROUNDOFF

# Active constraints count as this many times the curvature that is natural for the model.
ACTIVE_STIFFNESS = 100.0
# The first estimate lets bounded entries move by this many times their size.
LONG_MOVE = 1e6
# A large component is not searched for flat directions if r gains too little even when each entry
# moves by its own size, or by FREE_MOVE times that if it has no bound or kink. The search takes
# about a tenth of a warm solve.
MOST_SEARCHED, FREE_MOVE = 50, 1e4


def remaining_gain(
    model: Model, point: Point, found: Residuals, standard: Standard
) -> tuple[float, Array | None]:
    """An estimate from above of the gain, over the gain that is allowed; and a direction that
    gains. Only whether the estimate is over 1 is reliable."""
    rounding, r = found.sizes.column_rounding, point.residual
    if point.entry_rounding is not None:
        rounding = rounding + point.entry_rounding
    matters = np.abs(r) > rounding
    if not matters.any():
        # The multipliers are dual feasible, so the gap is a bound.
        return 0.0, None
    return _Curvature(model, point, found, standard, rounding).gain(matters)


class _Curvature:
    def __init__(
        self, model: Model, point: Point, found: Residuals, standard: Standard, rounding: Array
    ) -> None:
        self.model, self.point, self.rounding, self.tol = model, point, rounding, standard.tol
        self.sizes, self.components = found.sizes, standard.components
        by_entry, self.scale = self.components.entries, standard.column_scale
        # Each component's gain counts against its own allowance, and their shares add up.
        self.allowances = self.tol * np.minimum(found.unit, by_entry.count * self.sizes.worth)
        self.allowed = by_entry.spread(self.allowances)
        gap_rounding = np.minimum(self.sizes.gap_rounding, found.gap_rounding)
        self.limit = by_entry.spread(self.allowances + gap_rounding)
        self.lengths = by_entry.spread(self.sizes.length) * self.scale

    def gain(self, matters: Array) -> tuple[float, Array | None]:
        """`matters` marks the entries of r that exceed their rounding."""
        model, point = self.model, self.point
        r = point.residual / np.sqrt(self.limit)
        # With this curvature, moving a bounded entry by its own size costs the allowed gap.
        spring = self.allowed / (np.abs(point.x) + self.lengths) ** 2
        on_bounded = spring * model.simple.is_involved
        # A diagonal that lies below H gives a bound without a solve.
        least = model.ridge + (on_bounded + spring / FREE_MOVE**2) * self._is_in_large_component()
        if (bound := float(np.add.reduce((r * r / least)[matters]))) <= 1:
            return bound, None
        self._set_stiffness()
        diagonal, terms = self._hessian()
        # Rounding in r may account for a tenth of the allowed gain.
        diagonal += 10 * model.size * self.rounding**2 / self.allowed + TINY
        # The data may understate an entry's size. It is at least the move that would double F.
        weak = np.minimum(on_bounded, self.tol / self.sizes.inverse_curvature) / LONG_MOVE**2
        gain, direction = decrement(diagonal + weak, terms, -r, 1.0)
        if not gain <= 1 and on_bounded.any():
            # H ignores the inactive bounds, which may block the direction. A step along it tells.
            if (gain := self._gain_along(direction)) <= 1:
                held = self._blocking_bound(direction * np.sqrt(self.limit))
                gain, direction = decrement(diagonal + on_bounded + held, terms, -r, 1.0)
        elif not gain <= self.tol:
            gain = max(gain, self._gain_along(direction))
        return gain if gain >= 0 else np.inf, direction * np.sqrt(self.limit)

    def _is_in_large_component(self) -> Array | bool:
        if (labels := self.components.entries.labels) is None:
            return self.model.size > MOST_SEARCHED
        return np.bincount(labels)[labels] > MOST_SEARCHED

    def _set_stiffness(self) -> None:
        """The penalties on active rows and on P, and the size by which each row may move."""
        model, sizes, by_row = self.model, self.sizes, self.components.rows
        reach = (by_row.spread(sizes.length) * sizes.norms) ** 2
        squares = model.pooled(self.point.at.g**2) + reach
        self.row_squares = np.where(squares > 0, squares, 1.0)
        energy = ACTIVE_STIFFNESS * sizes.slope * sizes.length
        self.penalty = by_row.spread(energy) / np.where(reach > 0, reach, self.row_squares)
        # A row that is far smaller than its component is as stiff as its own constant implies.
        own = ACTIVE_STIFFNESS * np.abs(self.point.y)
        own /= np.maximum(np.abs(model.hints.offsets), sizes.rows)
        for span in (block.span for block in model.blocks if block.shape[0] == 1):
            self.penalty[span] = np.maximum(self.penalty[span], own[span])
        natural = self.components.entries.spread(energy) / self.lengths**2
        self.metric = model.simple.conform(natural + ACTIVE_STIFFNESS / sizes.inverse_curvature)

    def _hessian(self) -> tuple[Array, list[Term]]:
        model, point, penalty, metric = self.model, self.point, self.penalty, self.metric
        y, slack = point.y, point.slack
        shifted = slack + y / penalty
        if point.anchor is not None and model.rows:
            shifted = point.at.g + y / penalty
            y, slack, _ = model.multiplier_step(shifted, penalty)
        terms = model.hessian(point.at, shifted, penalty, y, slack, float(np.min(self.allowances)))
        weights = self.components.rows.spread(self.allowances) / self.row_squares
        for block, term in zip(model.blocks[::-1], terms[::-1], strict=False):
            if block.shape[0] > 1:
                term.weight = block.own_hessian(point.slack[block.span]) or term.weight
            term.weight = term.weight.affine(weights[block.span][: block.shape[1]], 1.0)
        if model.simple.is_zero:
            return np.zeros(model.size), terms
        trace = model.simple.trace(point.x + point.subgradient / metric, 1 / metric)
        diagonal, more = model.simple.envelope_hessian(trace, metric)
        return diagonal, terms + more

    def _blocking_bound(self, direction: Array) -> Array:
        """Curvature for one entry that is on a bound and would cross it, if there is such a one.

        That bound is active, though rounding hides its multiplier. Of two, one might not be.
        Without it, a fit to Unix times that ends on a bound is never certified.
        """
        x, metric, held = self.point.x, self.metric, np.zeros(self.model.size)
        stays = self.model.simple.project_domain(x + direction, 1 / metric) == x
        blocked = np.where(stays & (x + direction != x), metric * direction**2, 0.0)
        if blocked.any():
            held[blocked.argmax()] = metric[blocked.argmax()]
        return held

    def _gain_along(self, direction: Array) -> float:
        """How far the augmented Lagrangian falls in the component that gains most, at a step whose
        slope promises a few times the allowed gain."""
        model, point, by_entry, limit = self.model, self.point, self.components.entries, self.limit
        if by_entry.labels is not None:
            worst = by_entry.total(point.residual * direction / np.sqrt(limit)).argmin()
            is_moved = by_entry.labels == worst
            direction, limit = direction * is_moved, limit[is_moved.argmax()]
        slope = -float(point.residual @ direction)
        if not slope > 10 * float(self.rounding @ np.abs(direction)):
            return 0.0
        centre = Estimate(point.x, point.y, point.subgradient)
        problem = Subproblem(model, centre, self.penalty, entry_penalty=self.metric)
        change = model.image(direction * (4 * limit / slope), shifted=False)
        here = problem.state(point.image, False)

        def gain_at(length: float) -> float:
            there = problem.state(point.image + length * change, False)
            gain = here.value - there.value - 5 * ROUNDOFF * (here.magnitude + there.magnitude)
            return float(gain / limit) if gain > 0 else 0.0

        # The error in r can overstate the slope, and then the first gain shows the true one.
        gain = gain_at(1.0)
        return max(gain, gain_at(2 / gain)) if 0 < gain < 1 else gain
