"""The traits of a model from which the schedule chooses its stages. Work is counted, never timed.

Work is in multiply-adds of a dense matrix-vector product, with `CALL` for each NumPy call, and
`model.cost` is that of one first-order iteration. `price` and `interior_price` divide by that cost,
and so count iterations.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..model.protocols import Model
from ..numerics.kkt import KktMatrix, KktSystem
from ..numerics.kkt.costs import hides_structure, ordering_cost
from .context import Context
from .first_order_rules import SMALL_COST, starts_accelerated, starts_primal_dual
from .points import Estimate
from .steps.active_set import suits_pivots
from .steps.interior import InteriorMethod

# The expected number of second-order steps in a solve, without and with inequalities.
FREE_STEPS, COUPLED_STEPS = 7, 15
# Semismooth Newton steps find the active rows a few at a time, so they are slow with more rows.
FEW_ROWS = 200
# Rising penalties slow conjugate gradients down by about this factor.
PENALIZED_PRODUCTS = 8
# Newton steps, which can use conjugate gradients, come before interior ones if a factorization
# costs more first-order iterations than this.
HEAVY_FACTORIZATION = 3000
# On a large model with no more norms and inequalities than this, Newton steps beat interior ones.
FEW_CONES = 30
# A model of at least so many components, with at most so many entries each, is solved as a batch.
# That takes the work of about so many first-order iterations.
MANY_BLOCKS, LARGEST_BLOCK, BLOCKS_PRICE = 200, 150, 300
# BLAS's threads pay from this price of a model's products, and of a step that decomposes a
# matrix.
LONG_PRODUCTS, COSTLY_STEP = 3e6, 1e9


def has_long_calls(model: Model) -> bool:
    """The work of the user's own functions and operators is not known, so they count as long."""
    is_unknown = model.on_trust or model.entries == math.inf
    return is_unknown or model.map_cost >= LONG_PRODUCTS or model.cost >= COSTLY_STEP


class Traits:
    """Each trait is computed when it is first needed, since some of them lift the model."""

    def __init__(self, context: Context, start: Estimate | None = None) -> None:
        self._context, self._model, self._prices = context, context.model, context.warm.prices
        # Whether the start is an earlier answer, with its multipliers.
        self.is_warm = start is not None and start.y is not None
        self._answer = start if self.is_warm else None
        # Whether NumPy's overhead is most of the time of a first-order iteration.
        self.is_small = self._model.cost < SMALL_COST
        # Whether a few more first-order steps at the end are cheap, and of use to the caller.
        is_first_answer = not (self.is_warm or context.work.is_auxiliary)
        self.is_worth_sharpening = self.is_small and is_first_answer
        # Whether the model is f alone: no constraint, bound, norm or kink.
        self.is_smooth = self._model.simple.is_zero and not self._model.rows

    @cached_property
    def has_many_blocks(self) -> bool:
        """Whether the model falls into many small components, with more than one entry each."""
        model = self._model
        if model.size < 2 * MANY_BLOCKS:
            return False
        if (labels := self._context.standard.components.entries.labels) is None:
            return False
        sizes = np.bincount(labels)
        return bool(np.count_nonzero(sizes > 1) >= MANY_BLOCKS and sizes.max() <= LARGEST_BLOCK)

    @cached_property
    def is_held_by_curvature(self) -> bool:
        """Whether a smooth term, and not a large set of active rows, determines x.

        A quadratic program with rows does not count: its active set is the whole difficulty.
        """
        model = self._model
        if not model.has_curvature or (model.rows and model.has_only_quadratic_terms):
            return False
        return model.rows <= FEW_ROWS

    @cached_property
    def suits_newton(self) -> bool:
        """Whether Newton steps are expected to beat interior ones."""
        model = self._model
        if hides_structure(model.entries, model.map_cost) and self.interior is not None:
            # Only the lifted model writes a running sum or a recurrence as sparse rows.
            return False
        if self.is_smooth or (self.is_held_by_curvature and not (self.is_small and model.rows)):
            return True
        return self.is_costly_to_factor or (not self.is_small and self._has_few_norms)

    @property
    def _has_few_norms(self) -> bool:
        if self.interior is None or not self.interior.form.barriers:
            return False
        return self.interior.has_faces and self.interior.pairs.degree <= FEW_CONES

    @property
    def is_costly_to_factor(self) -> bool:
        return self.interior_step > HEAVY_FACTORIZATION * self._model.cost or self.interior is None

    @cached_property
    def suits_primal_dual(self) -> bool:
        """Whether primal-dual steps are expected to beat interior ones."""
        return not self.has_many_blocks and starts_primal_dual(self._context, self.interior_price)

    @property
    def suits_accelerated(self) -> bool:
        """Whether accelerated or quasi-Newton steps are expected to beat all others."""
        if self.suits_primal_dual:
            return False
        if self._prices.starts_accelerated is None:
            self._prices.starts_accelerated = starts_accelerated(self._context, self.price)
        return self._prices.starts_accelerated

    @cached_property
    def suits_pivots(self) -> bool:
        """Whether pivots are expected to beat all other steps."""
        if not self.is_warm and (self.is_held_by_curvature or not self._model.rows):
            # From a cold start, gradient or Newton steps suit such a model better.
            return False
        return suits_pivots(self._context, self._answer)

    @property
    def has_last_face(self) -> bool:
        """Whether the last solve left an active set, from which Newton steps can start."""
        earlier = self._context.warm.interior
        if not (self.is_warm and earlier and earlier.has_last_face):
            return False
        # The face is lost if the new values call for a new lifting.
        return self.interior is not None and self.interior.has_last_face

    @cached_property
    def interior(self) -> InteriorMethod | None:
        """None unless the model can be lifted, and its factorization fits in memory."""
        warm, lifted = self._context.warm, self._context.lifted
        if lifted is None:
            return None
        if warm.interior is None or warm.interior.lifted is not lifted:
            warm.interior = InteriorMethod(lifted, warm.interior)
        return warm.interior if warm.interior.cost < math.inf else None

    @property
    def interior_step(self) -> float:
        """The price of one interior step; infinite if there are none."""
        if self._prices.interior_step is None:
            self._prices.interior_step = self.interior.cost if self.interior else math.inf
        return self._prices.interior_step

    @cached_property
    def _newton_system(self) -> KktSystem:
        model, context = self._model, self._context
        terms = model.sample_hessian(context.origin, context.scaling.penalty)
        return context.warm.systems.system_for(KktMatrix(np.ones(model.size), terms))

    @property
    def newton_step(self) -> float:
        """The price of one Newton step, by factoring or by conjugate gradients."""
        if self._prices.newton_step is None:
            system, slowdown = self._newton_system, PENALIZED_PRODUCTS if self._model.rows else 1
            iterative = slowdown * system.expected_products * system.product_cost
            self._prices.newton_step = min(iterative, system.cost(iterative))
        return self._prices.newton_step

    @property
    def can_afford_polishing(self) -> bool:
        """Exact zeros are not worth Newton steps that cost over twice the interior ones in all."""
        interior_solve = COUPLED_STEPS * self.interior_step
        return self.is_small or FREE_STEPS * self.newton_step <= 2 * interior_solve

    def setup_exceeds(self, work: float) -> bool:
        """Whether counts alone show that ordering, or a dense factorization, takes more work."""
        model = self._model
        if ordering_cost(model.entries) <= work or self._prices.interior_step is not None:
            return False
        # The entries of a running sum overstate those of the lifted model.
        is_counted = not hides_structure(model.entries, model.map_cost)
        return is_counted and self._newton_system.most_cost > work

    def interior_price(self, enough: float = math.inf) -> float:
        """As `price`, but of a solve by interior steps.

        It is infinite, and nothing is planned, if counts alone show that it is above `enough`.
        """
        if self.setup_exceeds(enough * self._model.cost):
            return math.inf
        return COUPLED_STEPS * self.interior_step / self._model.cost

    def price(self) -> float:
        """The work of a solve by second-order steps, as a number of first-order iterations."""
        model = self._model
        if self.has_many_blocks:
            return BLOCKS_PRICE
        if not self.suits_newton:
            return self.interior_price()
        has_inequalities = any(np.any(block.has_interior()) for block in model.blocks)
        is_free = not model.rows or (self.is_held_by_curvature and not has_inequalities)
        return (FREE_STEPS if is_free else COUPLED_STEPS) * self.newton_step / model.cost
