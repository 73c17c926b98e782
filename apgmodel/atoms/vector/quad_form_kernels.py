"""The numerics of quadratic forms: of one matrix, and of many small ones at a time."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._support import lazy_sparse as sp
from ..._support.machine import ROUNDING
from ...expressions.data import LARGE_ARRAY
from ...numerics.kernels.affine import GraphAffine, NoGraphForm, Operand
from ...numerics.kernels.base import Kernel, Step
from ...numerics.kernels.graph import Graph
from ...numerics.operators.base import Array, Matrix
from ...numerics.operators.blocks import BlockMatrix, DenseBlocks, Implicit, Whole
from ...numerics.operators.matrices import dense
from ...numerics.prices import CHUNK, MOST_PRODUCTS

# Terms that share one matrix are merged up to this order. Beyond it, the dense Hessian of all of
# them costs more than their calls.
LARGEST_SHARED = 256
# Below this curvature, relative to a unit diagonal, a direction may be near the null space.
NEARLY_FLAT = 1e-6


class FormKernel(Kernel):
    smooth = True
    differentiable = True
    quadratic = True
    degree = 2.0

    def value(self, u: Array) -> Array:
        return self.value_and_gradient(u)[0]

    def value_and_gradient(self, u: Array) -> tuple[Array, Array]:
        gradient = self.gradient(u)
        return 0.5 * np.einsum("ij,ij->j", u, gradient), gradient

    def matrix_of(self, column: int) -> Matrix:
        """The matrix of one column, up to its sign."""
        raise NotImplementedError

    def recession(self, direction: Array) -> tuple[Array, Array]:
        """A form is flat along its null space, which is looked for only near the direction."""
        nearest = np.zeros(direction.shape)
        diagonal = self.hessian(direction, 0.5).diagonal()
        usual = (diagonal * direction * direction).sum(axis=0)
        size = diagonal.max(axis=0) * (direction * direction * (diagonal == 0)).sum(axis=0)
        near = np.abs(self.value(direction)) <= NEARLY_FLAT * (usual + size)
        for column in np.flatnonzero(near & direction.any(axis=0)).tolist():
            nearest[:, column] = _null_part(self.matrix_of(column), direction[:, column])
        return nearest, np.zeros(direction.shape[1])

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        d, k = u.shape
        if d * u.constant.size > CHUNK:
            raise NoGraphForm
        matrices = np.array([dense(self.matrix_of(column)) for column in range(k)])
        values, vectors = np.linalg.eigh(matrices)
        roots = (vectors * np.sqrt(np.abs(values))[:, None]).transpose(1, 2, 0)
        return graph.squares((u[:, None] * roots).sum())


@dataclass(frozen=True, eq=False)
class QuadFormKernel(FormKernel):
    """sign·uᵀMu for a symmetric M, dense or sparse, that is never copied unless it is small."""

    matrix: Matrix
    sign: float = 1.0

    @property
    def effort(self) -> float:  # type: ignore[override]
        order = max(self.matrix.shape[0], 1)
        return 2.0 + (self.matrix.nnz / order if sp.issparse(self.matrix) else order / 6)

    def gradient(self, u: Array) -> Array:
        return (2.0 * self.sign) * (self.matrix @ u)

    def hessian(self, u: Array, weight: Step) -> BlockMatrix:
        scale = np.full(u.shape[1], 2.0 * self.sign) * weight
        if len(scale) == 1:
            return Whole(self.matrix, float(scale[0]))
        if len(u) ** 2 <= LARGE_ARRAY or len(u) * u.size <= CHUNK:
            return DenseBlocks(dense(self.matrix)[:, :, None] * scale)

        def product(v: Array) -> Array:
            rows = np.moveaxis(v, -2, 0)
            result = (self.matrix @ rows.reshape(len(u), -1)).reshape(rows.shape)
            return scale * np.moveaxis(result, 0, -2)

        return Implicit(product, self.matrix.diagonal()[:, None] * scale)

    def matrix_of(self, column: int) -> Matrix:
        return self.matrix

    def merge_key(self) -> Hashable:
        return QuadFormKernel if self.matrix.shape[0] ** 2 <= LARGE_ARRAY else self

    def merged(self, members: Sequence[tuple[Kernel, int]]) -> Kernel:
        forms = [form for form, _ in members if isinstance(form, QuadFormKernel)]
        if all(form is self for form in forms):
            return self
        matrices = np.array([dense(form.matrix) for form in forms])
        matrices *= np.array([form.sign for form in forms])[:, None, None]
        if (matrices == matrices[0]).all():
            return QuadFormKernel(matrices[0].copy())
        return StackedFormsKernel(np.repeat(2.0 * matrices, [k for _, k in members], axis=0))


@dataclass(frozen=True, eq=False)
class StackedFormsKernel(FormKernel):
    """½uᵀHu with an H for each column."""

    hessians: Array  # (k, d, d)

    @property
    def effort(self) -> float:  # type: ignore[override]
        return 2.0 + self.hessians.shape[1] / 2

    def gradient(self, u: Array) -> Array:
        return np.einsum("kij,kj->ik", self.hessians, np.ascontiguousarray(u.T))

    def hessian(self, u: Array, weight: Step) -> DenseBlocks:
        return DenseBlocks(self.hessians.transpose(1, 2, 0) * weight)

    def matrix_of(self, column: int) -> Matrix:
        return self.hessians[column]


def _null_part(matrix: Matrix, direction: Array) -> Array:
    """The part of the direction in a semidefinite matrix's null space, or zero if not found."""
    from scipy.sparse.linalg import LinearOperator, cg

    # With a unit diagonal, a coordinate that is merely in small units does not pass for flat.
    diagonal = matrix.diagonal()
    root, sign = np.sqrt(np.abs(diagonal)), np.sign(diagonal.sum())
    inverse = np.divide(1.0, root, out=np.ones(len(root)), where=root > 0)

    def product(z: Array) -> Array:
        return inverse * (matrix @ (inverse * z))

    noise = ROUNDING * np.sqrt(len(root))
    z = root * direction
    if z.any():
        scaled = LinearOperator(matrix.shape, lambda w: sign * product(w), dtype=float)
        accuracy = 0.1 * noise * np.linalg.norm(z)
        z = z - cg(scaled, sign * product(z), rtol=0.0, atol=accuracy, maxiter=MOST_PRODUCTS)[0]
    free = np.where(root > 0, 0.0, direction)
    for curved in (z, 0.0 * z):
        if np.linalg.norm(product(curved + free)) <= noise * np.linalg.norm(curved):
            return inverse * curved + free
    return np.zeros(len(root))
