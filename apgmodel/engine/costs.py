"""What each kind of step would cost on a model. Work is counted, and never timed."""

from __future__ import annotations

import math
from functools import cached_property

from .context import Context
from .progress import Progress
from .steps.interior import InteriorMethod

# The iterations that first-order steps need at best, without rows, with rows, and with rows but
# no curvature.
FREE_ITERATIONS, COUPLED_ITERATIONS, FLAT_ITERATIONS = 40, 300, 1500
# The factorizations that a solve is expected to take: Newton's without and with rows, and interior.
FREE_STEPS, COUPLED_STEPS, INTERIOR_STEPS = 7, 25, 15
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


class Costs:
    """Each figure is computed when it is first asked for, since some need the lifted model."""

    def __init__(self, context: Context) -> None:
        self.context, self.model = context, context.model
        self.is_small = self.model.cost < SMALL_COST

    def _method(self, is_careful: bool) -> InteriorMethod | None:
        lifted = self.model.lifted(is_careful)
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

    def prefers_interior(self, after_first_order: bool) -> bool:
        """Semismooth steps are few where curvature, and not a set of active rows, holds x.

        Where first-order steps were slow, there is little curvature.
        """
        model = self.model
        was_slow = after_first_order and (not self.is_small or model.size > SMALL_SIZE)
        is_curved = model.has_curvature and not (model.rows and model.has_quadratic_terms)
        if (is_curved and not was_slow) or (model.simple.is_zero and not model.rows):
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
            steps, cost = COUPLED_STEPS if self.model.rows else FREE_STEPS, self.newton_step
        return steps * (STEP_OVERHEAD + cost / self.model.cost)

    def starts_first_order(self) -> bool:
        model = self.model
        if model.rows:
            needed = COUPLED_ITERATIONS if model.has_curvature else FLAT_ITERATIONS
            return self.second_order_iterations > needed
        if not self.is_small or (model.has_curvature and not model.simple.is_zero):
            return True
        return self.second_order_iterations > FREE_ITERATIONS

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
