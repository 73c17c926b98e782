"""LDLᵀ by dense fronts, in NumPy alone so that only one BLAS has threads at work."""

from __future__ import annotations

import numpy as np

from ...operators.base import Array, Matrix
from .layout import Layout
from .stages import new_stage
from .supernodes import Supernodes


class Supernodal:
    def __init__(self, upper: Matrix, nodes: Supernodes, signs: Array | None) -> None:
        layout = Layout(upper, nodes, signs)
        self._slot, self._entries = layout.slot, layout.entries
        # Padded rows point at one more slot, which stays zero.
        self._storage, self._x = np.empty(layout.stored), np.zeros(layout.size + 1)
        self._weights = np.ones(layout.size + 1)
        self._stages = [new_stage(layout, part, self._storage, self._x) for part in layout.parts]
        # A spare pivot continues the run of signs before it.
        is_used, slot_signs = np.zeros(layout.size, bool), np.ones(layout.size)
        is_used[self._slot], slot_signs[self._slot] = True, 1.0 if signs is None else signs
        slot_signs = slot_signs[np.flatnonzero(is_used)[np.cumsum(is_used) - 1]]
        self._spare, self._spare_values = layout.diagonal[~is_used], slot_signs[~is_used]
        self._signs = None if signs is None else slot_signs

    def factor(self, values: Array) -> bool:
        storage, signs, weights = self._storage, self._signs, self._weights
        storage.fill(0.0)
        storage[self._entries], storage[self._spare] = values, self._spare_values
        with np.errstate(all="ignore"):
            for stage in self._stages:
                weights[stage.slots] = stage.factor(None if signs is None else signs[stage.slots])
        # An entry that is not finite reaches the pivot of its row.
        return bool(np.isfinite(weights).all() and weights.all())

    def solve(self, b: Array) -> Array:
        x = self._x
        x.fill(0.0)
        x[self._slot] = b
        with np.errstate(all="ignore"):
            for stage in self._stages:
                stage.forward()
            x *= self._weights
            for stage in reversed(self._stages):
                stage.backward()
        return x[self._slot]
