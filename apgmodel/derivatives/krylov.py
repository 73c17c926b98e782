"""The generalized conjugate residual method, which allows an inexact preconditioner."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..numerics.operators.base import Array

# It ends after this many iterations in a row that leave more than this share of the residual.
PATIENCE, STALLED = 3, 0.999
# A direction that changes the residual by less than this share lies in the null space.
NULL = 1e-7


def least_residual(
    product: Callable[[Array], Array],
    preconditioned: Callable[[Array], Array],
    side: Array,
    accuracy: float,
    most_iterations: int,
) -> tuple[Array, Array]:
    """A z that minimizes ‖side − product(z)‖, and that residual."""
    z, residual, stalls = np.zeros(len(side)), side, 0
    length = first = float(np.linalg.norm(side))
    basis: list[tuple[Array, Array]] = []
    while length > accuracy * first and stalls < PATIENCE and len(basis) < most_iterations:
        direction = preconditioned(residual)
        image = product(direction)
        for earlier, its_image in basis:
            overlap = image @ its_image
            direction, image = direction - overlap * earlier, image - overlap * its_image
        size = np.linalg.norm(image)
        if not NULL * length < size < np.inf:
            break
        direction, image = direction / size, image / size
        basis.append((direction, image))
        step = residual @ image
        z, residual = z + step * direction, residual - step * image
        last, length = length, float(np.linalg.norm(residual))
        stalls = stalls + 1 if length > STALLED * last else 0
    return z, residual
