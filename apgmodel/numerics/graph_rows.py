"""The kinds of row in a lifted model, and the rules that write graph forms as such rows.

The lifting of one model and that of a batch both follow these rules. They differ in where they
store the rows, and in which terms they use through their Hessians.
"""

from __future__ import annotations

from math import isqrt

import numpy as np

from .cones.barrier import Barrier
from .cones.exponential import ExponentialBarrier
from .cones.power import PowerBarrier
from .cones.second_order import SecondOrderBarrier
from .cones.semidefinite import SemidefiniteBarrier
from .kernels.affine import GraphAffine, Operand, broadcast, concatenate
from .operators.base import Array

# In the order of the lifted rows. HALF_LINE and SMOOTH rows are the arguments of terms that are
# used through their Hessians, the former with a half-line as their domain.
ZERO, HINGE, NONNEGATIVE, HALF_LINE = range(4)
SECOND_ORDER, EXPONENTIAL, POWER, SEMIDEFINITE, SMOOTH = range(4, 9)


def barrier_of(kind: int, d: int, k: int, alpha: Array | None) -> Barrier:
    """That of k cones with d rows each. Only power cones have an α."""
    if alpha is not None:
        return PowerBarrier(alpha.ravel())
    if kind == EXPONENTIAL:
        return ExponentialBarrier(k)
    return SecondOrderBarrier(d, k) if kind == SECOND_ORDER else SemidefiniteBarrier(isqrt(d), k)


class GraphRows:
    """The methods of `Graph` that only add rows. Subclasses define `variables` and `_add`."""

    def variables(self, *shape: int) -> GraphAffine:
        raise NotImplementedError

    def _add(self, kind: int, rows: GraphAffine, details: Array | None = None) -> object:
        """Stores rows of shape (d, k). The `details` of power cones are their α."""
        raise NotImplementedError

    def symmetric_variables(self, n: int, k: int) -> GraphAffine:
        cells, (i, j) = np.empty((n, n), int), np.triu_indices(n)
        cells[i, j] = cells[j, i] = np.arange(len(i))
        return self.variables(len(i), k)[cells]

    def zero(self, rows: GraphAffine) -> None:
        self._add(ZERO, rows.reshape(1, -1))

    def nonnegative(self, rows: GraphAffine) -> None:
        self._add(NONNEGATIVE, rows.reshape(1, -1))

    def second_order(self, height: Operand, vectors: GraphAffine) -> None:
        heights = GraphAffine.of(height).broadcast((1, *vectors.shape[1:]))
        self._add(SECOND_ORDER, concatenate([heights, vectors]))

    def exponential(self, x: Operand, y: Operand, z: Operand) -> None:
        self._add(EXPONENTIAL, concatenate([each.reshape(1, -1) for each in broadcast(x, y, z)]))

    def power(self, x: Operand, y: Operand, z: Operand, alpha: Array | float) -> None:
        *rows, exponents = (each.reshape(1, -1) for each in broadcast(x, y, z, alpha))
        self._add(POWER, concatenate(rows), exponents.constant)

    def semidefinite(self, matrices: GraphAffine) -> None:
        kind = NONNEGATIVE if len(matrices) == 1 else SEMIDEFINITE
        self._add(kind, matrices.reshape(len(matrices) ** 2, -1))

    def hinges(self, u: GraphAffine, left: float, right: float) -> GraphAffine:
        """Σ max(left·u, right·u), by epigraph variables. An objective may do without them."""
        bounds = self.variables(*u.shape)
        self.nonnegative(bounds - concatenate([left * u, right * u]).reshape(2, *u.shape))
        return bounds.sum()
