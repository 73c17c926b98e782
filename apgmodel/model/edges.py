"""Tells whether a direction lies on the curved boundary of a cone, where an error ε buys √ε."""

from __future__ import annotations

import numpy as np

from ..numerics.cones.semidefinite import SemidefiniteCone
from ..numerics.kernels.base import Kernel
from ..numerics.operators.base import Array

# A direction is inside a cone if each entry can change by this share, and it still is.
MARGIN = 1e-8


def is_on_edge(kernel: Kernel, v: Array, is_normal: bool) -> Array:
    """For each column of v, whether it is on the edge of the cone, or for a normal of the polar.

    An entry that is exactly zero has no error, so it may lie on a face.
    """
    height, count = v.shape
    is_cone = kernel.indicator and kernel.degree == 1
    if height == 1 or not is_cone or not v.any():
        return np.zeros(count, bool)
    if isinstance(kernel, SemidefiniteCone):
        matrices = (v.T * (-0.5 if is_normal else 0.5)).reshape(count, kernel.n, kernel.n)
        matrices = matrices + matrices.mT
        is_blank = ~matrices.any(axis=1)
        diagonal = np.einsum("kii->ki", matrices)
        diagonal[is_blank] = 1.0
        roots = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        least = np.linalg.eigvalsh(matrices / roots[:, None] / roots[:, :, None])[:, 0]
        return np.asarray(least <= MARGIN)
    change = MARGIN * v * np.random.default_rng(0).standard_normal((height, 1))
    leaves = [kernel.prox(u, 1.0) != (0.0 if is_normal else u) for u in (v + change, v - change)]
    return np.asarray(np.any(leaves, axis=(0, 1)))
