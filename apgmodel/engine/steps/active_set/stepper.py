"""Solves the model's quadratic approximation by pivoting, from the last solve's active set.

A linear or quadratic program needs two such steps, of which the second removes the first's
regularization; its factorization is kept for as long as its matrices are. On any other model this
is sequential quadratic programming, with a line search on an exact penalty function.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Generator, Iterator
from functools import partial
from typing import cast
from weakref import ref

import numpy as np

from ....model.protocols import RowForm, RowValues
from ....numerics.linalg.costs import CALL
from ....numerics.operators.base import Array
from ...context import Context
from ...points import Estimate, Point, Step, proposing
from .planning import MODEL_CALLS, LastSolution, last_solution, takes_sparse_route
from .quadratic import Move, QuadraticModel, column_units, is_equality, objective_unit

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
# A slope this small, in natural units, is rounding.
LEVEL = 1e-14
# A step that is this share of the one before is taken whole.
CONVERGING = 0.1
# A step leaves this share of the way to the edge of a term's domain, where Newton's model is poor.
KEPT_MARGIN = 0.1
MOST_HALVINGS = 12


def active_set_steps(
    context: Context, form: RowForm, start: Estimate, budget: float
) -> Iterator[Step]:
    """Ends when it has done `budget` work."""
    return _Run(context, form, start, budget).steps()


class _Run:
    def __init__(self, context: Context, form: RowForm, start: Estimate, budget: float) -> None:
        self.context, self.model, self.form = context, context.model, form
        self.start, self.budget = start, budget
        last = last_solution(self.model, start)
        self.last = last if last and last.fits(form) else None
        self.weight = LEAST_WEIGHT if form.is_quadratic or self.last else FIRST_WEIGHT
        self._penalties: Array | float = 0.0

    def steps(self) -> Iterator[Step]:
        form, work, quadratic = self.form, self.context.work, None
        earlier: Move | None = None
        if (here := self._first_point()) is None:
            return
        multipliers = self.last.multipliers if self.last else self._first_multipliers(here)
        gradient, active = form.gradient(here, multipliers), np.zeros(len(multipliers), bool)
        for _ in range(QUADRATIC_STEPS if form.is_quadratic else NONLINEAR_STEPS):
            if quadratic is None or not form.is_quadratic:
                quadratic = self._quadratic_model(here, multipliers)
            if quadratic is None:
                return
            if earlier is None and self.start.y is not None and not self.last:
                active = np.abs(here.rows * quadratic.row_scale) <= NEARLY_ACTIVE
            work.newton_steps += 1
            work.gradient_evaluations += 1
            waiting = Step(partial(self._estimate, here, here.z, multipliers))
            pivots = quadratic.solve(form, here, gradient, multipliers, active)
            move = yield from self._within_budget(pivots, waiting)
            if move is None or _suggests_a_ray(move, earlier):
                return
            is_last = self._has_converged(quadratic, here, move, earlier is None)
            z, multipliers, active = here.z + move.direction, move.multipliers, move.active
            length = 1.0
            if not form.is_quadratic:
                # Near the solution a good step may raise the penalty function.
                is_converging = earlier and move.primal_length < CONVERGING * earlier.primal_length
                if (found := self._line_search(here, move, is_last or bool(is_converging))) is None:
                    return
                (here, length), z = found, found[0].z
            if is_last and (point := self._proposal(here, z, multipliers)):
                yield proposing(point, length)
            here = here if here.z is z else form.evaluate(z)
            gradient, earlier = form.gradient(here, multipliers), move
            estimate = partial(self._estimate, here, z, multipliers)
            yield Step(estimate, None, length, summary=self._summary(here, gradient))

    def _within_budget(
        self, pivots: Generator[float, None, Move | None], waiting: Step
    ) -> Generator[Step, None, Move | None]:
        """Each pivot is an iteration. The caller yields the step of the last."""
        for count in itertools.count():
            try:
                self.budget -= next(pivots)
            except StopIteration as end:
                return cast("Move | None", end.value)
            if self.budget < 0:
                break
            if count:
                yield waiting
            self.context.work.iterations += 1
        return None

    def _has_converged(
        self, quadratic: QuadraticModel, here: RowValues, move: Move, is_first: bool
    ) -> bool:
        """Whether the move was short, and not only because the proximal term held it back.

        That term would do so along a flat direction, unless the slope there is mere rounding.
        """
        reach = max(float(np.abs(here.z / quadratic.columns).max()), QUADRATIC_END)
        end = QUADRATIC_END if self.form.is_quadratic and not is_first else NONLINEAR_END
        if move.primal_length > end * reach or move.dual_length > SETTLED:
            return False
        is_level = quadratic.system.tau * move.primal_length <= LEVEL
        return is_level or not quadratic.is_flat(move.active)

    def _estimate(self, here: RowValues, z: Array, multipliers: Array) -> Estimate:
        """`here` has the slopes of the rows at z."""
        y, nu = self.form.model_multipliers(here, multipliers)
        return Estimate(z[: self.model.size], y, nu)

    def _proposal(self, here: RowValues, z: Array, multipliers: Array) -> Point | None:
        """Only a point that passes, so that after a failure the next stage begins afresh."""
        context = self.context
        point = context.complete(self._estimate(here, z, multipliers))
        if not context.measure(point).error <= context.tol:
            return None
        self.model.past["active set"] = LastSolution(ref(self.model), point.x, z, multipliers)
        return point

    def _summary(self, here: RowValues, gradient: Array) -> tuple[float, float, float]:
        slopes = np.where(here.rows > 0, self.form.high, self.form.low)
        is_violated = np.isinf(slopes)
        misses, terms = here.rows * is_violated, np.where(is_violated, 0.0, slopes) @ here.rows
        objective = here.objective + self.model.constant + float(terms)
        return objective, math.sqrt(gradient @ gradient), math.sqrt(misses @ misses)

    def _first_point(self) -> RowValues | None:
        """The start, or if a term has no slope there, a point further inside the bounds."""
        scaling, x = self.context.scaling, self.start.x
        others = self.last.z[len(x) :] if self.last else np.zeros(self.form.size - len(x))
        for side in (0.0, 1.0, -1.0):
            if side:
                x = self.start.x + side * scaling.size * scaling.column_scale
                x = self.model.simple.project_domain(x, 1 / scaling.metric)
            here = self.form.evaluate(np.concatenate([x, others]))
            if self.form.is_quadratic or _is_finite(here):
                return here
        return None

    def _first_multipliers(self, here: RowValues) -> Array:
        """Those that the rows' signs call for. A curved row needs one to have any curvature."""
        form, scaling = self.form, self.context.scaling
        ends = np.where(here.rows > 0, form.high, form.low)
        wanted = np.where(np.isfinite(ends) & (here.rows != 0), ends, 0.0)
        if not form.is_quadratic and form.is_curved.any():
            rows = form.dense_matrices(here, wanted)[1]
            lengths = np.sqrt((rows * rows) @ column_units(scaling, rows, form.size) ** 2)
            natural = objective_unit(scaling) / np.maximum(lengths, np.abs(here.rows))
            signs = np.sign(form.low) + np.sign(form.high)
            wanted = np.where(form.is_curved & np.isfinite(natural), signs * natural, wanted)
        return np.minimum(np.maximum(wanted, form.low), form.high)

    def _quadratic_model(self, here: RowValues, multipliers: Array) -> QuadraticModel | None:
        form, memo, past = self.form, self.model.memo, self.model.past
        key = (form.fingerprint, is_equality(form).tobytes()) if form.is_quadratic else None
        is_warm = self.start.y is not None
        if key and is_warm and memo.get("active set", (None,))[0] == key:
            return memo["active set"][1]
        # Its sparse factorization may be overwritten now.
        memo.pop("active set", None)
        is_sparse = takes_sparse_route(self.model, form, is_warm)
        matrices = form.sparse_matrices() if is_sparse else form.dense_matrices(here, multipliers)
        if matrices is None:
            return None
        known = past.get("active set pattern")
        found = QuadraticModel(form, self.context.scaling, matrices, self.weight, known)
        past["active set pattern"] = found.system.pattern
        self.budget -= MODEL_CALLS * CALL + found.system.factor_cost(self.budget)
        if self.budget < 0:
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
