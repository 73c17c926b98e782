"""Decides when a factorization should finish what primal-dual steps began.

Interior steps solve the working set's model exactly, and it is often far smaller than the whole.
Work is counted in primal-dual steps on the whole model.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator

from ....model.protocols import Model
from ...certificate import Residuals
from ...context import Context
from ...points import Step, proposing
from .structure import Pattern
from .working_set import WorkingSet

# The price of the factorizations of a solve by interior steps, in first-order iterations. It is a
# function, because finding it takes an ordering.
Price = Callable[[], float]

# Most solves take fewer primal-dual steps than this.
USUAL_ITERATIONS = 4000
# Lifting a model, and the vector work of its interior steps, take as long as this many primal-dual
# steps on it. Prices count first-order iterations, which cost LEANNESS primal-dual steps each.
INTERIOR_OVERHEAD, LEANNESS = 1000, 4
# Ordering takes this much work for each cell of the dense block that the factor may end in.
ORDERING_PER_CELL = 250
# The share of one method's work that is risked on the other: on ordering a model that seems too
# costly to factor, and on primal-dual steps where interior ones seem cheaper.
TRIAL = 0.15
# Above this relative gap the working set is still large, and factoring it wastes time.
SETTLED_GAP = 0.02


def interior_work(price: float) -> float:
    return INTERIOR_OVERHEAD + LEANNESS * price


def is_worth_pricing(model: Model, spent: float, budget: float) -> bool:
    """Whether to order the model's pattern, to learn if interior steps fit the budget.

    Both amounts are in primal-dual steps on this model. The order of the factor's dense block is
    only a guess, so a model that seems too costly is still priced once that adds little work.
    """
    if min(budget, 2 * spent) < INTERIOR_OVERHEAD:
        return False
    pattern = Pattern(model)
    planning = INTERIOR_OVERHEAD / 2 + ORDERING_PER_CELL * pattern.cycle_breakers**2 / model.cost
    is_promising = interior_work(pattern.guessed_price) < budget
    return planning < (spent if is_promising else TRIAL * spent)


class Finish:
    def __init__(self, context: Context, working: WorkingSet, price: Price) -> None:
        self._context, self._set, self._price = context, working, price
        # After a failed finish, the steps get as much work as it was allowed.
        self._retry_at = 0.0

    def _remaining(self, spent: float, found: Residuals) -> float:
        """The work still to come. The error falls about as the inverse square of the work."""
        return max(math.sqrt(found.error / self._context.tol) - 1, 0.0) * spent

    def steps(self, spent: float, found: Residuals) -> Iterator[Step]:
        """Solves the working set's model by factoring, if that should be quicker than going on."""
        context, working = self._context, self._set
        if found.gap > SETTLED_GAP or working.has_violators or spent < self._retry_at:
            return
        budget = min(spent, self._remaining(spent, found)) / working.share
        if not is_worth_pricing(working.part, spent / working.share, budget):
            return
        self._retry_at = spent + budget * working.share
        # A set that misses some entries or rows is enlarged, while the rounds fit the budget.
        for k in itertools.count(1):
            part = working.elastic_part(found.gap)
            answer = context.factor_part(part, context.tol / 2, budget / (k * LEANNESS))
            if answer is None:
                break
            yield proposing(working.judge_answer(answer))
            if not working.admit_violators():
                break

    def prefers_interior_steps(self, spent: float, found: Residuals) -> bool:
        """Whether they should take over, on the whole model."""
        # Until a finish has failed, the trial is longer on a smaller working set.
        trial = TRIAL if self._retry_at else min(1.0, TRIAL / self._set.share)
        budget = min(spent / trial, self._remaining(spent, found))
        if not is_worth_pricing(self._context.model, spent, budget):
            return False
        return interior_work(self._price()) < budget
