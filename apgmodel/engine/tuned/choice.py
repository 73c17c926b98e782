"""When first-order steps should give way, judged by the work that each kind of step costs."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .certificate import Verdict
from .search import Search

if TYPE_CHECKING:
    from ...compiler.oracles.interior import InteriorForm

# The iterations that first-order steps need at best, without and with rows.
FREE_ITERATIONS, COUPLED_ITERATIONS = 40, 300
# The Newton steps that a solve is expected to take, without and with rows.
FREE_STEPS, COUPLED_STEPS, INTERIOR_STEPS = 7, 25, 15
# Up to this cost of an iteration, NumPy's overhead is most of it.
SMALL = 1e6


class Choice:
    def __init__(self, search: Search, is_warm: bool) -> None:
        self.search, self.model, self.is_warm = search, search.model, is_warm
        self._errors: list[tuple[int, float]] = []

    def interior_form(self) -> InteriorForm | None:
        return self._form

    @cached_property
    def _form(self) -> InteriorForm | None:
        """The form, if its steps are cheaper in all than semismooth ones."""
        model = self.model
        import os
        suits = (model.rows or not model.smooth) and not model.on_trust and (os.environ.get('NL') or all(n.kernel.quadratic for n in model.smooth)) and not os.environ.get('NOIPM')
        form = model.interior_form(self.search.origin) if suits else None
        if form is None or not math.isfinite(form.plan.direct_cost):
            return None
        return form if form.plan.direct_cost <= 1500 * form.plan.product_cost else None

    @cached_property
    def newton_iterations(self) -> float:
        """A solve by second-order steps, in first-order iterations of the same cost."""
        model, search = self.model, self.search
        if self._form is not None:
            step = self._form.plan.direct_cost
        else:
            step = model.system.plan(model.sample_hessian(search.origin, search.scale.penalty)).cost
        steps = INTERIOR_STEPS if self._form else COUPLED_STEPS if model.rows else FREE_STEPS
        return steps * (3 + step / model.cost)

    def starts_first_order(self) -> bool:
        model = self.model
        if not model.rows and model.cost > SMALL:
            return True
        return self.newton_iterations > (COUPLED_ITERATIONS if model.rows else FREE_ITERATIONS)

    def should_leave(self, verdict: Verdict) -> bool:
        search = self.search
        done, error = search.monitor.iterations, search.best_error
        self._errors.append((done, error))
        if done < (COUPLED_ITERATIONS / 10 if self.model.rows else FREE_ITERATIONS):
            return False
        # The rate over the later half of the run predicts what remains.
        then, earlier = next(pair for pair in reversed(self._errors) if pair[0] <= max(1, done / 2))
        rate = np.log(earlier / error) / (done - then)
        remaining = np.log(error / search.tol) / rate if rate > 0 else math.inf
        if remaining < FREE_ITERATIONS:
            return False
        budget = self.newton_iterations
        return (remaining > budget and done > 0.05 * budget) or done > 3 * budget
