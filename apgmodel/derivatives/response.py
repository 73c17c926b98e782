"""How x and the multipliers respond to a change of the offsets and of the cost, and the adjoint."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..expressions.calculus import tape
from ..expressions.calculus.tape import TapeStep
from ..expressions.jacobians import ALL, Products, Triplets, chained
from ..numerics.operators.base import Array, consecutive_slices
from .kkt import Change, Linearization
from .offsets import OFFSETS
from .perturbation import COST

# On the tape: the shifts of the smooth terms' arguments and of g, end to end; the changes of the
# smooth terms' values; and the whole change of g at a fixed x.
SHIFTS, VALUES, ROWS = "shifts", "values", "rows"


class Response:
    """Its tape maps OFFSETS and COST to the right side of the linearization: COST and ROWS."""

    def __init__(self, system: Linearization, offset_map: Triplets) -> None:
        self.system, self.offset_map, model = system, offset_map, system.conditions.model
        sizes = [node.offset.size for node in model.smooth]
        *spans, self._rows = consecutive_slices([*sizes, model.rows])
        total = offset_map.shape[0]
        self._tape = [TapeStep(OFFSETS, offset_map, SHIFTS)]
        smooth = zip(model.smooth, system.smooth, system.point.at.gradients, spans, strict=True)
        for number, (node, term, slopes, span) in enumerate(smooth):
            size = slopes.size
            self._tape.append(TapeStep(SHIFTS, Triplets((size, total), ALL, span), number))
            if node.inner is not None:
                self._tape.append(TapeStep(VALUES, Products.of(node.inner), number))
            # A smooth term's value and its gradient both follow its argument.
            targets = np.tile(np.arange(model.value_count)[node.out], node.shape[0])
            to_values = Triplets((model.value_count, size), targets, ALL, slopes.ravel())
            hessian = Products((size, size), term.weigh, term.weigh)
            self._tape.append(TapeStep(number, to_values, VALUES))
            self._tape.append(TapeStep(number, chained(Products.of(term.map).T, hessian), COST))
        self._tape.append(TapeStep(SHIFTS, Triplets((model.rows, total), ALL, self._rows), ROWS))
        for block in model.curved:
            inner: Any = block.inner
            into_rows = Triplets((model.rows, inner.shape[0]), block.span, ALL)
            self._tape.append(TapeStep(VALUES, chained(into_rows, Products.of(inner)), ROWS))

    def forward(self, offsets: Array, cost: Array) -> tuple[Change, Array]:
        """The changes of x and y, and the change of g."""
        side = tape.forward(self._tape, {OFFSETS: offsets, COST: cost})
        change = self.system.solve(side[COST], side[ROWS])
        return change, self.system.along(change.x) + side[ROWS]

    def dual_changes(self, change: Change) -> Array:
        """The changes of the offsets' multipliers. Only those of constraints have a meaning."""
        return self.offset_map.T.times(np.concatenate([np.zeros(self._rows.start), change.y]))

    def backward(self, seed: Array, dual_seed: Array) -> tuple[tape.Vectors, Change]:
        """The gradient of seed·x + dual_seed·multipliers in OFFSETS and in COST.

        The system is symmetric, so its adjoint is one more solve, which is returned too.
        """
        change = self.system.solve(seed, self.offset_map.times(dual_seed)[self._rows])
        found = tape.backward(self._tape, {COST: change.x, ROWS: change.y})
        return {name: found[name] for name in (OFFSETS, COST)}, change
