"""The generalized conjugate residual method, which allows an inexact preconditioner."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..numerics.operators.base import Array

# It ends after this many iterations in a row that leave more than this share of the residual.
PATIENCE, STALLED = 3, 0.999
# A direction that changes the residual by less than this share lies in the null space.
NULL = 1e-7


class Solved(NamedTuple):
    z: Array
    residual: Array
    # Its length over that of the right side.
    error: float
    # Whether the iterations ran out while they were still making progress.
    is_slow: bool


def least_residual(
    product: Callable[[Array], Array],
    preconditioned: Callable[[Array, float], Array],
    side: Array,
    accuracy: float,
    most_iterations: int,
) -> Solved:
    """A z that minimizes ‖side − product(z)‖. The preconditioner is told what gain is needed."""
    z, residual, stalls = np.zeros(len(side)), side, 0
    length = first = float(np.linalg.norm(side))
    if first:
        # A full first step: one that only errs in the multipliers is mended by the second.
        z = np.nan_to_num(preconditioned(side, accuracy), posinf=0.0, neginf=0.0)
        residual = side - product(z)
        length = float(np.linalg.norm(residual))
    basis: list[tuple[Array, Array]] = []
    while length > accuracy * first and stalls < PATIENCE and len(basis) < most_iterations:
        direction = preconditioned(residual, accuracy * first / length)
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
    is_slow = length > accuracy * first and len(basis) == most_iterations
    return Solved(z, residual, length / (first or 1.0), is_slow)
