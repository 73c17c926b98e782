"""One term AᵀWA of a Newton matrix."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..operators.algebra import Selection
from ..operators.base import Array, LinearMap
from ..operators.blocks import BlockMatrix, Diagonal


@dataclass(slots=True)
class Term:
    map: LinearMap
    weight: BlockMatrix
    # The (d, k) that the weight acts on.
    shape: tuple[int, int]
    # The same at every step, so that its product is worth keeping.
    fixed: bool = False

    @property
    def is_diagonal(self) -> bool:
        return type(self.map) is Selection and type(self.weight) is Diagonal

    def weigh(self, u: Array) -> Array:
        return self.weight.apply(u.reshape(self.shape)).ravel()

    def apply(self, x: Array) -> Array:
        return self.map.adjoint(self.weigh(self.map.apply(x)))

    def diagonal(self) -> Array:
        return self.map.column_squares(np.maximum(self.weight.diagonal().ravel(), 0.0))
