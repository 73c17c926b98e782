"""The generalized conjugate residual method, which allows an inexact preconditioner."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..numerics.kkt.krylov import GcrLimits, conjugate_residuals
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
    z, residual = np.zeros(len(side)), side
    first = float(np.linalg.norm(side))
    if first:
        # A full first step: one that only errs in the multipliers is mended by the second.
        z = np.nan_to_num(preconditioned(side, accuracy), posinf=0.0, neginf=0.0)
        residual = side - product(z)
    found = conjugate_residuals(
        product,
        lambda rest: preconditioned(rest, accuracy * first / float(np.linalg.norm(rest))),
        z,
        residual,
        accuracy * first,
        GcrLimits(most_iterations, PATIENCE, STALLED, NULL),
    )
    is_slow = found.error > accuracy * first and found.iterations == most_iterations
    return Solved(found.z, found.residual, found.error / (first or 1.0), is_slow)
