"""When first-order steps should give way, judged by the work that each kind of step costs."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .certificate import Verdict
from .search import CONFIRMATIONS, Search

if TYPE_CHECKING:
    from ...model.interior import InteriorForm

# The iterations that first-order steps need at best, without and with rows.
FREE_ITERATIONS, COUPLED_ITERATIONS = 40, 300
# The Newton steps that a solve is expected to take, without and with rows.
FREE_STEPS, COUPLED_STEPS, INTERIOR_STEPS = 7, 25, 15
# First-order steps get this many iterations before their rate is judged; a large model twice that.
FIRST_LOOK = 15
# With no more norms, cones and inequalities than this, semismooth steps beat interior ones.
FEW_CONES = 30
# Up to this cost of an iteration, NumPy's overhead is most of it.
SMALL = 1e6
CHEAP_STEP = 2e7


class Choice:
    def __init__(self, search: Search) -> None:
        self.search, self.model = search, search.model
        self.is_smooth = search.model.simple.is_zero and not search.model.rows
        # First-order steps on a small model can afford to overshoot the tolerance.
        self.margin = 1e-2 if search.model.cost < SMALL and not search.monitor.is_aside else 1.0
        self._began = search.monitor.iterations
        self._errors: list[tuple[int, float]] = []

    @cached_property
    def interior_form(self) -> InteriorForm | None:
        """The form, if the model has one and can afford its factorizations."""
        form = None if self.model.on_trust else self.model.interior_form(self.search.origin)
        if form is None or not form.plan.direct_cost <= 1500 * form.plan.product_cost:
            return None
        return form

    def prefers_interior(self, was_slow: bool) -> bool:
        """Semismooth steps are few where curvature, and not a set of active rows, holds x.

        Where first-order steps were slow, there is little curvature.
        """
        model = self.model
        was_slow = was_slow and (model.cost > SMALL or model.size > 200)
        if not was_slow and model.smooth and not (model.rows and model.has_quadratic_kernels):
            return False
        form = self.interior_form
        if form is None or not model.rows + form.degree:
            return False
        return not form.has_only_norms or form.degree > FEW_CONES

    @cached_property
    def semismooth_cost(self) -> float:
        model, search = self.model, self.search
        plan = model.system.plan(model.sample_hessian(search.origin, search.scale.penalty))
        # Penalties make conjugate gradients slower with every subproblem.
        return min(plan.direct_cost, plan.cost * (8 if model.rows else 1))

    def polishing_is_cheap(self) -> bool:
        """Whether exact complementarity is worth a few semismooth steps after interior ones."""
        form = self.interior_form
        if form is None or form.plan.direct_cost > CHEAP_STEP:
            return False
        return form.plan.route != "matrix" or self.semismooth_cost <= CHEAP_STEP

    def planned_steps(self) -> tuple[str, ...]:
        """What a cold start tries, in order."""
        first = ("quasi-newton" if self.is_smooth else "apg",) if self.starts_first_order() else ()
        if self.prefers_interior(bool(first)):
            return (*first, "interior", "newton")
        return (*first, "newton", "interior") if self.interior_form else (*first, "newton")

    @cached_property
    def newton_iterations(self) -> float:
        """A solve by second-order steps, in first-order iterations of the same cost."""
        model = self.model
        form = self.interior_form if self.prefers_interior(False) else None
        step = self.semismooth_cost if form is None else form.plan.direct_cost
        steps = INTERIOR_STEPS if form else COUPLED_STEPS if model.rows else FREE_STEPS
        return steps * (4 + step / model.cost)

    def starts_first_order(self) -> bool:
        model = self.model
        if not model.rows and (model.cost > SMALL or (model.smooth and not model.simple.is_zero)):
            return True
        return self.newton_iterations > (COUPLED_ITERATIONS if model.rows else FREE_ITERATIONS)

    def should_leave(self, verdict: Verdict) -> bool:
        search = self.search
        done, error = search.monitor.iterations - self._began, search.best_error
        self._errors.append((done, error))
        if search.passes:
            return search.passes >= CONFIRMATIONS
        if done < (FIRST_LOOK if self.model.cost < SMALL else 2 * FIRST_LOOK):
            return False
        # The rate over the later half of the run predicts what remains.
        older = (pair for pair in reversed(self._errors) if pair[0] <= done / 2)
        then, earlier = next(older, self._errors[0])
        rate = np.log(earlier / error) / max(1, done - then)
        remaining = np.log(error / search.tol) / rate if rate > 0 else math.inf
        if remaining < FREE_ITERATIONS:
            return False
        budget = self.newton_iterations
        # Early progress understates the later rate, above all while a support is being found.
        trial = (0.05 if self.model.rows else 0.3) * budget
        return (remaining > 0.5 * budget and done > trial) or done > 1.5 * budget
