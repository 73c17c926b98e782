"""The cone of positive semidefinite matrices: its projection and its barrier."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import isqrt

import numpy as np

from ..kernels.affine import GraphAffine, Operand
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
from ..linalg.congruence import Congruence, symmetric_matrices
from ..operators.base import Array
from ..operators.blocks import Diagonal, Implicit
from .barrier import Barrier, longest_step
from .base import Cone

# Each round of equilibration takes the square root of the imbalance that is left.
CONGRUENCE_ROUNDS = 3
# From this many cones on, a step's length is found on a sample and only checked on the others.
MANY_CONES = 40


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
        self._pair = np.array([s, z])
        left, right = np.linalg.cholesky(symmetric_matrices(self._pair, self.n))
        product = right.mT @ left
        squares, vectors = np.linalg.eigh(product.mT @ product)
        self._values = values = np.sqrt(squares)[:, None]
        # These two congruences take S and Z to the identity: R⁻ᵀ and R, each times λ^(−1/2).
        self._to_identity = np.array([right @ (product @ (vectors / values)), left @ vectors])
        self._to_identity /= values
        inverse, self._root = self._to_identity * np.sqrt(values)
        self._inverse = inverse.mT
        self._weight = Congruence(inverse @ inverse.mT, self._root)
        return squares[:, 0] > 0

    def weight(self) -> Congruence:
        return self._weight

    def aim(self, mu: Array | float, ds: Array, dz: Array) -> Array:
        root, values = self._root, self._values
        primal, dual = symmetric_matrices(np.array([ds, dz]), self.n)
        product = self._inverse @ primal @ (dual @ root)
        target = 2 * np.reshape(mu, (-1, 1, 1)) * np.eye(self.n) - product - product.mT
        return to_columns(root @ (target / (values + values.mT)) @ root.mT)

    def shrinkages(self, ds: Array, dz: Array, most: float) -> Array:
        return self._shrinkages(symmetric_matrices(np.array([ds, dz]), self.n), self._to_identity)

    @staticmethod
    def _shrinkages(changes: Array, to_identity: Array) -> Array:
        scaled = to_identity.mT @ changes @ to_identity
        if not np.isfinite(scaled).all():
            return np.full(scaled.shape[:-2], np.inf)
        return -np.linalg.eigvalsh(scaled)[..., 0]

    def longest_steps(self, ds: Array, dz: Array, most: float) -> tuple[float, float]:
        """A step that suits a sample of √k cones leaves about √k of the others to be measured."""
        k = self.shape[1]
        if k < MANY_CONES:
            return super().longest_steps(ds, dz, most)
        changes, steps = np.array([ds, dz]), np.full(2, most)

        def shorten(cones: Array | slice) -> None:
            chosen = symmetric_matrices(changes[:, :, cones], self.n)
            rates = self._shrinkages(chosen, self._to_identity[:, cones]).max(axis=1)
            steps[:] = np.minimum(steps, [longest_step(rate, most) for rate in rates.tolist()])

        shorten(slice(None, None, isqrt(k)))
        moved = (self._pair + steps[:, None, None] * changes).reshape(2, self.n, self.n, k)
        if len(outside := np.flatnonzero(~_are_definite(moved + moved.swapaxes(1, 2)))):
            shorten(outside)
        return float(steps[0]), float(steps[1])


def _are_definite(matrices: Array) -> Array:
    """For each of the k columns of (…, n, n, k), whether all its matrices have positive pivots.

    The matrices are overwritten. LAPACK would take a call for each, and stop at the first failure.
    """
    n, k = matrices.shape[-2:]
    with np.errstate(all="ignore"):
        for step in range(n - 1):
            row = matrices[..., step, step + 1 :, :]
            factors = row / matrices[..., step, step, None, :]
            matrices[..., step + 1 :, step + 1 :, :] -= factors[..., None, :] * row[..., None, :, :]
    return (np.einsum("...iik->...ik", matrices) > 0).reshape(-1, k).all(axis=0)
