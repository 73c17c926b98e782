"""The cone of positive semidefinite matrices: its projection and its barrier."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..kernels.affine import (
    GraphAffine,
    Operand,
)
from ..kernels.base import Step
from ..kernels.graph import Graph
from ..kernels.memo import Memo
from ..kernels.spectra import (
    eigen_decomposition,
    eigen_jacobian,
    symmetric_part,
    to_columns,
    to_matrices,
    with_eigenvalues,
)
from ..linalg.congruence import Congruence
from ..operators.base import Array
from ..operators.blocks import Diagonal, Implicit
from .barrier import Barrier
from .base import Cone

# Each round of equilibration takes the square root of the imbalance that is left.
CONGRUENCE_ROUNDS = 3


@dataclass(frozen=True)
class SemidefiniteCone(Cone):
    """The n × n matrices whose symmetric part is positive semidefinite; the skew part is free."""

    n: int
    decompositions: Memo[tuple[Array, Array]] = field(
        default_factory=Memo, init=False, compare=False, repr=False
    )

    keeps_symmetry = True

    @property
    def effort(self) -> float:  # type: ignore[override]
        return 100.0 + self.n

    def prox(self, v: Array, step: Step) -> Array:
        matrices = to_matrices(v, self.n, self.n)
        symmetric = symmetric_part(matrices)
        values, vectors = self.decompositions.get(v, lambda: eigen_decomposition(symmetric))
        if (values >= 0).all():
            return v.copy()
        point = with_eigenvalues(symmetric, values, vectors, np.maximum(values, 0.0))
        return to_columns(point + (matrices - symmetric))

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> Implicit:
        values, vectors = self.decompositions.get(
            v, lambda: eigen_decomposition(symmetric_part(to_matrices(v, self.n, self.n)))
        )
        slopes = Diagonal((values.T > 0).astype(float))
        return eigen_jacobian(values, vectors, np.maximum(values, 0.0), slopes, skew=1.0)

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        matrices = u.reshape(self.n, self.n, -1)
        graph.semidefinite(0.5 * (matrices + matrices.transposed()))
        return 0.0


class SemidefiniteBarrier(Barrier):
    """Nesterov and Todd's scaling: RᵀZR = R⁻¹SR⁻ᵀ = diag(λ), and V takes X to RRᵀ·X·RRᵀ.

    Matrices come in stacks (k, n, n).
    """

    has_sparse_scaling = False

    def __init__(self, n: int, k: int) -> None:
        self.n, self.shape, self.degree = n, (n * n, k), n * k

    def _matrices(self, columns: Array) -> Array:
        return symmetric_part(to_matrices(columns, self.n, self.n))

    def centre(self) -> Array:
        return np.repeat(np.eye(self.n).reshape(-1, 1), self.shape[1], axis=1)

    def row_scales(self, squares: Array) -> Array:
        """A diagonal congruence, which takes each index's unit from the largest entry it has."""
        squares = squares.reshape(self.n, self.n, -1)
        scales = np.ones(squares.shape[1:])
        for _ in range(CONGRUENCE_ROUNDS):
            largest = (squares * scales**2).max(axis=1) * scales**2
            scales *= np.where(largest > 0, largest, 1.0) ** -0.25
        return (scales[:, None] * scales).reshape(self.shape)

    def scale_columns(self, s: Array, z: Array) -> Array:
        """Raises LinAlgError if a matrix is not positive definite."""
        left, right = np.linalg.cholesky(self._matrices(s)), np.linalg.cholesky(self._matrices(z))
        product = right.mT @ left
        squares, vectors = np.linalg.eigh(product.mT @ product)
        self._values = values = np.sqrt(squares)[:, None]
        self._root = left @ (vectors / np.sqrt(values))
        self._inverse = (right @ (product @ (vectors / values**1.5))).mT
        return squares[:, 0] > 0

    def weight(self) -> Congruence:
        return Congruence(self._inverse.mT @ self._inverse, self._root)

    def aim(self, mu: Array | float, ds: Array, dz: Array) -> Array:
        root, values = self._root, self._values
        product = self._inverse @ self._matrices(ds) @ (self._matrices(dz) @ root)
        q = (
            2
            * (np.reshape(mu, (-1, 1, 1)) * np.eye(self.n) - symmetric_part(product))
            / (values + values.mT)
        )
        return to_columns(root @ q @ root.mT)

    def shrinkages(self, ds: Array, dz: Array, most: float) -> Array:
        root, inverse, values = self._root, self._inverse, self._values
        scaled = inverse @ self._matrices(ds) @ inverse.mT, root.mT @ self._matrices(dz) @ root
        both = np.stack(scaled) / np.sqrt(values * values.mT)
        if not np.isfinite(both).all():
            return np.full(both.shape[:2], np.inf)
        return -np.linalg.eigvalsh(both)[:, :, 0]
