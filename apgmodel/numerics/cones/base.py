"""What all cones share."""

from __future__ import annotations

import numpy as np

from ..kernels.base import Kernel
from ..operators.base import Array


class Cone(Kernel):
    """The indicator of a closed convex cone K. Subclasses define `prox` and `prox_jacobian`."""

    proximable = True
    indicator = True
    restricted = True
    degree = 1.0

    def value(self, u: Array) -> Array:
        return np.zeros(u.shape[1])
