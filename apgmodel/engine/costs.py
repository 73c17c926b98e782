"""What each kind of step would cost on a model. Work is counted, and never timed."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..model.protocols import Model, RowForm
from ..numerics.linalg.costs import CALL, hides_structure
from .context import Context
from .points import Estimate
from .progress import Progress
from .steps.active_set import affordable_form, gram_cost
from .steps.interior import InteriorMethod

# The iterations that first-order steps need at best: without rows, with rows, and with rows where
# curvature does not hold x.
FREE_ITERATIONS, COUPLED_ITERATIONS, FLAT_ITERATIONS = 40, 300, 1500
# The factorizations that a solve is expected to take: Newton's without and with inequalities, and
# interior.
FREE_STEPS, COUPLED_STEPS, INTERIOR_STEPS = 7, 25, 15
# The NumPy calls of an interior step, with its share of the lifting.
INTERIOR_CALLS = 400
# Active-set steps are given up after this many times the work of a solve by interior steps.
ACTIVE_SET_TRIAL = 1.5
# Semismooth steps find which rows are active a few at a time, so curvature does not help them with
# more rows than this.
FEW_ROWS = 200
# Nor does it with a prox of more NumPy passes than this, since each line search takes several.
SLOW_SEARCH = 1000
# A second-order step takes this many first-order ones' work besides its linear algebra.
STEP_OVERHEAD = 4
# Penalties make conjugate gradients slower with every subproblem, by about this factor in all.
PENALIZED_PRODUCTS = 8
# Newton steps by conjugate gradients come first if a factorization costs more iterations than this.
HEAVY_FACTORIZATION = 3000
# First-order steps get this many iterations before their rate is judged; a large model twice that.
FIRST_LOOK = 15
# With no more norms, cones and inequalities than this, semismooth steps beat interior ones.
FEW_CONES = 30
# Up to this cost of an iteration, and this number of entries, NumPy's overhead is most of it.
SMALL_COST, SMALL_SIZE = 1e6, 200
# Early progress understates the later rate, above all while a support is being found. So
# first-order steps get this share of a second-order solve's work, without and with rows.
FREE_TRIAL, COUPLED_TRIAL = 0.3, 0.05
# BLAS's threads pay from this work of a model's products, of its proxes, or of a second-order step.
LONG_PRODUCTS, LONG_PROX, LONG_STEP = 3e6, 2e8, 1e9


def has_long_calls(model: Model) -> bool:
    """What the user's own functions and operators do is not known, so they count as long."""
    is_unknown = model.on_trust or model.entries == math.inf
    return is_unknown or model.map_cost >= LONG_PRODUCTS or model.cost >= LONG_PROX


class Costs:
    """Each figure is computed when it is first asked for, since some need the lifted model."""

    def __init__(self, context: Context, start: Estimate | None = None) -> None:
        self.context, self.model, self.start = context, context.model, start
        self.is_warm = start is not None and start.y is not None
        self.is_small = self.model.cost < SMALL_COST

    def _method(self, is_careful: bool) -> InteriorMethod | None:
        scaling = self.context.scaling
        lifted = self.model.lifted(is_careful, scaling.size * scaling.column_scale)
        method = lifted and InteriorMethod(self.model, lifted)
        return method if method and method.cost < math.inf else None

    @cached_property
    def interior(self) -> InteriorMethod | None:
        """None unless the model can be lifted, and its factorization fits in memory."""
        return self._method(False)

    @cached_property
    def careful_interior(self) -> InteriorMethod | None:
        return self._method(True)

    @cached_property
    def newton_step(self) -> float:
        model, context = self.model, self.context
        plan = model.system.plan(model.sample_hessian(context.origin, context.scaling.penalty))
        return min(plan.direct_cost, plan.cost * (PENALIZED_PRODUCTS if model.rows else 1))

    @cached_property
    def small_interior_solve(self) -> float:
        """The work of a solve by interior steps on a small model, estimated without lifting it."""
        model = self.model
        gram = min(gram_cost(model), INTERIOR_CALLS * model.cost)
        return INTERIOR_STEPS * (INTERIOR_CALLS * CALL + 2 * model.cost + gram)

    @cached_property
    def row_form(self) -> RowForm | None:
        """None unless active-set steps are expected to be the quickest second-order ones."""
        if self.is_held_by_curvature and not (self.is_warm and self.model.is_quadratic):
            return None
        return affordable_form(self.model, self.start, self.small_interior_solve)

    @cached_property
    def is_held_by_curvature(self) -> bool:
        """Semismooth steps are few where curvature, and not a set of active rows, holds x."""
        model = self.model
        if not model.has_curvature or (model.rows and model.has_quadratic_terms):
            return False
        return model.rows <= FEW_ROWS and model.search_effort <= SLOW_SEARCH

    @property
    def needs_lifting(self) -> bool:
        """Whether only the lifted model shows a factorization the structure of the maps."""
        model = self.model
        return hides_structure(model.entries, model.map_cost) and self.interior is not None

    def prefers_interior(self, after_first_order: bool) -> bool:
        """Where first-order steps were slow, there is little curvature."""
        model = self.model
        was_slow = after_first_order and (not self.is_small or model.size > SMALL_SIZE)
        if (self.is_held_by_curvature and not was_slow) or (
            model.simple.is_zero and not model.rows
        ):
            return False
        method = self.interior
        if method is None or method.cost > HEAVY_FACTORIZATION * model.cost:
            return False
        barriers = method.form.barriers
        has_only_norms = bool(barriers) and all(
            b.is_symmetric and b.has_sparse_scaling for b in barriers
        )
        return not has_only_norms or method.pairs.degree > FEW_CONES

    @cached_property
    def second_order_iterations(self) -> float:
        """A solve by second-order steps, in first-order iterations of the same cost."""
        if self.prefers_interior(False) and self.interior:
            steps, cost = INTERIOR_STEPS, self.interior.cost
        else:
            has_inequalities = any(np.any(block.has_interior()) for block in self.model.blocks)
            is_few = not self.model.rows or (self.is_held_by_curvature and not has_inequalities)
            steps, cost = FREE_STEPS if is_few else COUPLED_STEPS, self.newton_step
        return steps * (STEP_OVERHEAD + cost / self.model.cost)

    def starts_first_order(self) -> bool:
        """A warm solve decides as the last one did, since deciding may cost more than solving."""
        model = self.model
        key = f"starts first order at {model.size} x {model.rows}"
        if not (self.is_warm and key in model.past):
            model.past[key] = self._is_first_order_cheaper()
        return bool(model.past[key])

    def _is_first_order_cheaper(self) -> bool:
        model = self.model
        if model.rows:
            if self.row_form is not None:
                return False
            is_held = model.rows <= model.size and self._is_mostly_curved()
            return self.second_order_iterations > (
                COUPLED_ITERATIONS if is_held else FLAT_ITERATIONS
            )
        if not self.is_small or (model.has_curvature and not model.simple.is_zero):
            return True
        return self.second_order_iterations > FREE_ITERATIONS

    def _is_mostly_curved(self) -> bool:
        return bool(2 * np.count_nonzero(self.model.is_curved) >= self.model.size)

    def first_order_is_slow(self, progress: Progress) -> bool:
        """Whether the rate so far predicts more work than second-order steps would take."""
        done, error = progress.errors[-1]
        if progress.passes or done < FIRST_LOOK * (1 if self.is_small else 2):
            return False
        # The rate over the later half of the run predicts what remains.
        older = (pair for pair in reversed(progress.errors) if pair[0] <= done / 2)
        then, earlier = next(older, progress.errors[0])
        rate = math.log(earlier / error) / max(1, done - then) if error < earlier else 0.0
        remaining = math.log(error / self.context.tol) / rate if rate > 0 else math.inf
        if remaining < FREE_ITERATIONS and not (rate == math.inf or done > 10 * FREE_ITERATIONS):
            return False
        budget = self.second_order_iterations
        trial = (COUPLED_TRIAL if self.model.rows else FREE_TRIAL) * budget
        return (remaining > 0.5 * budget and done > trial) or done > 1.5 * budget
