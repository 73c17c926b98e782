"""What all cones share."""

from __future__ import annotations

import numpy as np

from ..kernels.base import Kernel
from ..operators.base import Array
from ..operators.blocks import BlockMatrix


class Cone(Kernel):
    """The indicator of a closed convex cone K. Subclasses define `prox` and `prox_jacobian`."""

    proximable = True
    indicator = True
    restricted = True
    degree = 1.0

    def value(self, u: Array) -> Array:
        return np.zeros(u.shape[1])

    def project_dual(self, v: Array) -> Array:
        """The projection on the dual cone K*, by Moreau's decomposition."""
        return v + self.prox(-v, 1.0)

    def dual_jacobian(self, v: Array) -> BlockMatrix:
        """A generalized Jacobian of `project_dual`."""
        return self.prox_jacobian(-v, 1.0, self.prox(-v, 1.0)).affine(1.0, -1.0)
