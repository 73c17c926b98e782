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
    # Whether V has few enough entries to stand in a sparse matrix.
    has_sparse_scaling = True
    # Whether a run can end with a step to the optimal face.
    has_faces = False
    # So many leading rows can each be rescaled at will, if the others follow.
    free_rows = 0

    def centre(self) -> Array:
        """The point of the central path at which s = z and μ = 1."""
        raise NotImplementedError

    def row_scales(self, squares: Array) -> Array:
        """Factors near 1/√squares, which is zero for a constant row, that keep the cone."""
        largest = squares.max(axis=0)
        return np.broadcast_to(np.where(largest > 0, largest, 1.0) ** -0.5, self.shape)

    def scale_columns(self, s: Array, z: Array) -> Array:
        """Computes V. For each cone, returns whether s and z are strictly inside, as V needs."""
        raise NotImplementedError

    def scale(self, s: Array, z: Array) -> None:
        """Computes V. Raises LinAlgError if rounding has taken s or z to the boundary."""
        if np.count_nonzero(self.scale_columns(s, z)) < self.shape[1]:
            raise np.linalg.LinAlgError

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

    def aim(self, mu: Array | float, ds: Array, dz: Array) -> Array:
        """For the central path at μ, less the second-order error of the direction (ds, dz).

        μ is one number, or one for each cone.
        """
        raise NotImplementedError

    def shrinkages(self, ds: Array, dz: Array, most: float) -> Array:
        """The inverses of the longest steps along ds and dz that stay inside, as a (2, k) array.

        Where a step of `most` stays inside, the entry is any number up to 1/most.
        """
        raise NotImplementedError

    def near_face(self, pairs: Array, balance: float) -> Array:
        """Given z and s, and a z and s for reference, a central pair (z, s) with a tiny μ.

        Of two complementary eigenvalues, the one that is smaller beside its reference vanishes.
        `balance` is a typical z over a typical s. This method and the next need `has_faces`.
        """
        raise NotImplementedError

    def clipped(self, pair: Array) -> Array:
        """s and z, which may be just outside the cone, moved into it."""
        raise NotImplementedError

    def reaches(self, ds: Array, dz: Array, most: float) -> Array:
        """For each cone, how far s and z can both move and stay inside, up to `most`."""
        return 1 / np.maximum(self.shrinkages(ds, dz, most).max(axis=0), 1 / most)

    def longest_steps(self, ds: Array, dz: Array, most: float) -> tuple[float, float]:
        """How far s, and how far z, can move and stay inside all cones. NaN allows no step."""
        primal, dual = np.maximum.reduce(self.shrinkages(ds, dz, most), axis=1).tolist()
        return longest_step(primal, most), longest_step(dual, most)


def longest_step(shrinkage: float, most: float) -> float:
    """Given the largest relative rate at which anything positive falls. NaN allows no step."""
    return 1 / shrinkage if shrinkage * most > 1 else most if shrinkage * most <= 1 else 0.0


def dots(a: Array, b: Array) -> Array:
    """The inner product of each pair of columns."""
    return np.einsum("ij,ij->j", a, b)
