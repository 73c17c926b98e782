"""What the interior-point method asks of a block of k cones of one kind and size.

Slacks s lie in the cone and multipliers z in its dual, as (d, k) arrays. Linearizing
complementarity around (s, z) gives

    ds + V·dz = aim − s,

where the scaling V is symmetric positive definite and has V·z = s.
"""

from __future__ import annotations

import numpy as np

from ..operators.base import Array
from ..operators.blocks import BlockMatrix


class Barrier:
    shape: tuple[int, int]
    # The barrier parameter of the whole block: s·z is this times μ on the central path.
    degree: int
    # Whether it is a self-scaled cone, for which steps may go nearer to the boundary.
    is_symmetric = True
    # Whether V has few enough entries to stand in a sparse matrix.
    has_sparse_scaling = True
    # So many leading rows can each be rescaled at will, if the others follow.
    free_rows = 0

    def centre(self) -> Array:
        """The point of the central path at which s = z and μ = 1."""
        raise NotImplementedError

    def row_scales(self, squares: Array) -> Array:
        """Factors near 1/√squares, which is zero for a constant row, that keep the cone."""
        largest = squares.max(axis=0)
        return np.broadcast_to(np.where(largest > 0, largest, 1.0) ** -0.5, self.shape)

    def scale(self, s: Array, z: Array) -> None:
        """Computes V. Raises LinAlgError if rounding has taken s or z to the boundary."""
        raise NotImplementedError

    def weight(self) -> BlockMatrix:
        """V⁻¹."""
        raise NotImplementedError

    def apply_scaling(self, dz: Array) -> Array:
        """V·dz. Only if the scaling is sparse, as are the next two."""
        raise NotImplementedError

    def scaling_pattern(self) -> tuple[Array, Array, Array]:
        """The rows and columns of the upper triangle of a matrix whose Schur complement is −V.

        Its first d·k rows are the cones'. The third array has the pivot's sign for each other row.
        """
        d, k = self.shape
        rows, cols = (index[:, None] * k + np.arange(k) for index in np.triu_indices(d))
        return rows.ravel(), cols.ravel(), np.zeros(0)

    def scaling_entries(self) -> Array:
        raise NotImplementedError

    def aim(self, mu: float, ds: Array, dz: Array) -> Array:
        """For the central path at μ, less the second-order error of the direction (ds, dz)."""
        raise NotImplementedError

    def longest_steps(self, ds: Array, dz: Array, most: float) -> tuple[float, float]:
        """How far s and z can move along these and stay inside. More than `most` is of no use."""
        raise NotImplementedError


def longest_step(shrinkage: float) -> float:
    """Given the largest relative rate at which anything positive falls. NaN allows no step."""
    return 1 / shrinkage if shrinkage > 0 else np.inf if shrinkage <= 0 else 0.0


def dots(a: Array, b: Array) -> Array:
    """The inner product of each pair of columns."""
    return np.einsum("ij,ij->j", a, b)
