"""Solves the model's quadratic approximation by pivoting, from the last solve's active set.

A linear or quadratic program needs two such steps, of which the second removes the first's
regularization; its factorization is kept for as long as its matrices are. On any other model this
is sequential quadratic programming, with a line search on an exact penalty function.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ....model.protocols import RowForm, RowValues
from ....numerics.linalg.costs import CALL
from ....numerics.linalg.range_space import is_best_dense
from ....numerics.operators.base import Array
from ...context import Context
from ...points import Estimate, Step, proposing
from .quadratic import Move, QuadraticModel, column_units, is_equality

# The most steps on a quadratic program, and on any other.
QUADRATIC_STEPS, NONLINEAR_STEPS = 6, 25
# The proximal weight, in natural units. On a nonlinear model it begins at the second, and falls or
# rises by the third after a whole or a shortened step.
LEAST_WEIGHT, FIRST_WEIGHT, WEIGHT_FACTOR = 1e-6, 1e-2, 10.0
# After a step this short beside x, the next would be lost in rounding: quadratic, and nonlinear.
QUADRATIC_END, NONLINEAR_END = 1e-3, 1e-5
# A step or a change of multipliers this long suggests a ray.
PRIMAL_RUNAWAY, DUAL_RUNAWAY = 1e5, 1e7
# Without multipliers, the rows that are this near to zero are taken to be active.
NEARLY_ACTIVE = 1e-6
# The multipliers have settled if they change by no more than this, in natural units.
SETTLED = 1e-2
# Further points would be no better than these, if they do not pass.
MOST_PROPOSALS = 3
# A step that is this share of the one before is taken whole.
CONVERGING = 0.1
# A step leaves this share of the way to the edge of a term's domain, where Newton's model is poor.
KEPT_MARGIN = 0.1
MOST_HALVINGS = 12
# The NumPy calls that make and use one quadratic model.
MODEL_CALLS = 500


@dataclass(slots=True)
class LastSolution:
    # The x of the point that was proposed, by which the next solve knows that it starts there.
    x: Array
    z: Array
    multipliers: Array


def active_set_steps(
    context: Context, form: RowForm, start: Estimate, budget: float
) -> Iterator[Step]:
    """Ends when it has done `budget` work."""
    return _Run(context, form, start, budget).steps()


class _Run:
    def __init__(self, context: Context, form: RowForm, start: Estimate, budget: float) -> None:
        self.context, self.model, self.form = context, context.model, form
        self.start, self.budget = start, budget
        last = self.model.past.get("active set")
        fits = last and (len(last.z), len(last.multipliers)) == (form.size, len(form.low))
        self.last: LastSolution | None = last if fits and last.x is start.x else None
        self.weight = LEAST_WEIGHT if form.is_quadratic or self.last else FIRST_WEIGHT
        self._penalties: Array | float = 0.0

    def spend(self, work: float) -> bool:
        self.budget -= work
        return self.budget >= 0 and not self.context.work.is_out_of_time()

    def steps(self) -> Iterator[Step]:
        form, work, quadratic, earlier = self.form, self.context.work, None, None
        if (here := self._first_point()) is None:
            return
        multipliers = self.last.multipliers if self.last else self._first_multipliers(here)
        active, proposals = np.zeros(len(multipliers), bool), 0
        for _ in range(QUADRATIC_STEPS if form.is_quadratic else NONLINEAR_STEPS):
            if quadratic is None or not form.is_quadratic:
                quadratic = self._quadratic_model(here, multipliers)
            if quadratic is None:
                return
            if earlier is None and self.start.y is not None and not self.last:
                active = np.abs(here.rows * quadratic.row_scale) <= NEARLY_ACTIVE
            work.iterations += 1
            work.newton_steps += 1
            work.gradient_evaluations += 1
            move = quadratic.solve(form, here, multipliers, active, self.spend)
            if move is None or _suggests_a_ray(move, earlier):
                return
            reach = max(float(np.abs(here.z / quadratic.columns).max()), QUADRATIC_END)
            end = QUADRATIC_END if form.is_quadratic and earlier else NONLINEAR_END
            is_last = move.primal_length <= end * reach and move.dual_length <= SETTLED
            length, z = 1.0, here.z + move.direction
            if not form.is_quadratic:
                # Near the solution a good step may raise the penalty function.
                is_converging = earlier and move.primal_length < CONVERGING * earlier.primal_length
                if (found := self._line_search(here, move, bool(is_last or is_converging))) is None:
                    return
                (here, length), z = found, found[0].z
            multipliers, active, earlier = move.multipliers, move.active, move
            yield self._step(here, z, multipliers, length, is_last)
            if (proposals := proposals + is_last) == MOST_PROPOSALS:
                return
            here = here if here.z is z else form.evaluate(z)

    def _step(
        self, here: RowValues, z: Array, multipliers: Array, length: float, is_last: bool
    ) -> Step:
        """`here` has the slopes of the rows at z."""

        def estimate() -> Estimate:
            y, nu = self.form.model_multipliers(here, multipliers)
            return Estimate(z[: self.model.size], y, nu)

        if not is_last:
            return Step(estimate, None, length)
        point = self.context.complete(estimate())
        self.model.past["active set"] = LastSolution(point.x, z, multipliers)
        return proposing(point, length)

    def _first_point(self) -> RowValues | None:
        """The start, or if a term has no slope there, a point further inside the bounds."""
        scaling, x = self.context.scaling, self.start.x
        others = self.last.z[len(x) :] if self.last else np.zeros(self.form.size - len(x))
        for side in (1.0, -1.0, 0.0):
            here = self.form.evaluate(np.concatenate([x, others]))
            if self.form.is_quadratic or _is_finite(here):
                return here
            x = self.start.x + side * scaling.size * scaling.column_scale
            x = self.model.simple.project_domain(x, 1 / scaling.metric)
        return None

    def _first_multipliers(self, here: RowValues) -> Array:
        """Those that the rows' signs call for. A curved row needs one to have any curvature."""
        form, scaling = self.form, self.context.scaling
        ends = np.where(here.rows > 0, form.high, form.low)
        wanted = np.where(np.isfinite(ends) & (here.rows != 0), ends, 0.0)
        if not form.is_quadratic and form.is_curved.any():
            rows = form.dense_matrices(here, wanted)[1]
            lengths = np.sqrt((rows * rows) @ column_units(scaling, rows) ** 2)
            natural = scaling.omega * scaling.size**2 / np.maximum(lengths, np.abs(here.rows))
            signs = np.sign(form.low) + np.sign(form.high)
            wanted = np.where(form.is_curved & np.isfinite(natural), signs * natural, wanted)
        return np.minimum(np.maximum(wanted, form.low), form.high)

    def _quadratic_model(self, here: RowValues, multipliers: Array) -> QuadraticModel | None:
        form, memo, mask = self.form, self.model.memo, is_equality(self.form)
        key = (form.fingerprint, mask.tobytes()) if form.is_quadratic else None
        if key and self.start.y is not None and memo.get("active set", (None,))[0] == key:
            return memo["active set"][1]
        is_dense = not form.is_quadratic or is_best_dense(form.size + np.count_nonzero(mask))
        matrices = form.dense_matrices(here, multipliers) if is_dense else form.sparse_matrices()
        if matrices is None:
            return None
        found = QuadraticModel(form, self.context.scaling, matrices, self.weight)
        if not self.spend(MODEL_CALLS * CALL + found.system.factor_cost(self.budget)):
            return None
        self.context.work.factorizations += 1
        if not found.system.factor():
            return None
        if key:
            memo["active set"] = key, found
        return found

    def _line_search(
        self, here: RowValues, move: Move, is_trusted: bool
    ) -> tuple[RowValues, float] | None:
        form, length = self.form, 1.0
        # Powell's rule: each penalty stays above its multiplier, and falls only slowly.
        sizes = 2 * np.abs(move.multipliers)
        self._penalties = np.maximum(sizes, 0.5 * (sizes + self._penalties))
        low = np.where(np.isinf(form.low), -self._penalties, form.low)
        high = np.where(np.isinf(form.high), self._penalties, form.high)

        def merit(at: RowValues) -> float:
            return at.objective + float(np.maximum(low * at.rows, high * at.rows).sum())

        start = merit(here)
        for _ in range(MOST_HALVINGS):
            self.context.work.function_evaluations += 1
            there = form.evaluate(here.z + length * move.direction)
            used = float((1 - there.margins / here.margins).max(initial=0.0))
            if used > 1 - 0.5 * KEPT_MARGIN:
                length *= (1 - KEPT_MARGIN) / used
                continue
            if _is_finite(there) and ((is_trusted and length == 1) or merit(there) < start):
                factor = 1 / WEIGHT_FACTOR if length == 1 else min(WEIGHT_FACTOR, 0.5 / length)
                self.weight = max(LEAST_WEIGHT, self.weight * factor)
                return there, length
            length /= 2
        return None


def _suggests_a_ray(move: Move, earlier: Move | None) -> bool:
    """Other steppers can prove one. Infeasible rows add as much to λ at each step, but not to x."""
    if not (move.primal_length < PRIMAL_RUNAWAY and move.dual_length < DUAL_RUNAWAY):
        return True
    is_growing = earlier is not None and move.dual_length > max(1.0, 0.9 * earlier.dual_length)
    return is_growing and move.primal_length < NONLINEAR_END


def _is_finite(here: RowValues) -> bool:
    parts = (here.rows, np.log(here.margins), *here.gradients, *here.at.gradients)
    return math.isfinite(here.objective + sum(float(part.sum()) for part in parts))
