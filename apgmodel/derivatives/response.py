"""How x responds to a change of the offsets and of the cost, and the adjoint of that."""

from __future__ import annotations

import numpy as np

from ..model.coupling import gathered
from ..numerics.operators.base import Array, consecutive_slices
from .kkt import Change, KKTSystem
from .tape import Triplets


class Response:
    def __init__(self, system: KKTSystem, offset_map: Triplets) -> None:
        self.system, self.offset_map, self.model = system, offset_map, system.conditions.model
        sizes = [node.offset.size for node in self.model.smooth]
        *spans, self._rows = consecutive_slices([*sizes, self.model.rows])
        slopes = system.point.at.gradients
        self._smooth = list(zip(self.model.smooth, system.smooth, slopes, spans, strict=True))

    def forward(self, offsets: Array, cost: Array) -> tuple[Change, Array]:
        """Also returns the change of g."""
        model, shifts = self.model, self.offset_map.times(offsets)
        # A smooth term's value follows its argument, and moves whatever reads it.
        values, rows = np.zeros(model.value_count), shifts[self._rows]
        for node, term, slopes, span in self._smooth:
            shift = shifts[span] if node.inner is None else shifts[span] + node.inner.apply(values)
            values[node.out] = (slopes * shift.reshape(node.shape)).sum(axis=0)
            cost = cost + term.map.adjoint(term.weigh(shift))
        for block in model.curved:
            assert block.inner is not None
            rows[block.span] += block.inner.apply(values)
        change = self.system.solve(cost, rows)
        return change, self.system.along(change.x) + rows

    def backward(self, seed: Array) -> tuple[Array, Array]:
        """The gradients of seed·x in the offsets and in the cost. The system is symmetric."""
        model = self.model
        change = self.system.solve(seed, np.zeros(model.rows))
        values, parts = np.zeros(model.value_count), [change.y]
        for block in model.curved:
            assert block.inner is not None
            values += block.inner.adjoint(change.y[block.span])
        for node, term, slopes, _ in reversed(self._smooth):
            parts.append(term.weigh(term.map.apply(change.x)) + (slopes * values[node.out]).ravel())
            if node.inner is not None:
                values += node.inner.adjoint(parts[-1])
        return self.offset_map.T.times(gathered(parts[::-1])), change.x
