"""Symmetric block-diagonal matrices: the Hessians and prox Jacobians of kernels.

They act on arrays of shape (d, k), each column being one block, and on stacks (..., d, k) of them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .base import Array, Matrix


class BlockMatrix:
    def apply(self, v: Array) -> Array:
        raise NotImplementedError

    def diagonal(self) -> Array:
        """The (d, k) diagonal, or an estimate of it that is fit for preconditioning."""
        raise NotImplementedError

    def affine(self, shift: Array | float, scale: Array | float) -> BlockMatrix:
        """shift·I + scale·M, with one shift and one scale for each block."""
        return Implicit(
            lambda v: shift * v + scale * self.apply(v), shift + scale * self.diagonal()
        )


@dataclass
class Diagonal(BlockMatrix):
    entries: Array  # (d, k), float

    def apply(self, v: Array) -> Array:
        return self.entries * v

    def diagonal(self) -> Array:
        return self.entries

    def affine(self, shift: Array | float, scale: Array | float) -> Diagonal:
        return Diagonal(shift + scale * self.entries)


@dataclass
class LowRank(BlockMatrix):
    """diag(entries) + Σᵣ weightsᵣ vectorsᵣ vectorsᵣᵀ in each block; weights have either sign."""

    entries: Array  # (d, k)
    vectors: Array  # (r, d, k)
    weights: Array  # (r, k)

    def apply(self, v: Array) -> Array:
        result = self.entries * v
        for vector, weight in zip(self.vectors, self.weights, strict=True):
            result += vector * (weight * (vector * v).sum(axis=-2, keepdims=True))
        return result

    def diagonal(self) -> Array:
        return self.entries + (self.weights[:, None] * self.vectors**2).sum(axis=0)

    def affine(self, shift: Array | float, scale: Array | float) -> LowRank:
        return LowRank(shift + scale * self.entries, self.vectors, scale * self.weights)


@dataclass
class DenseBlocks(BlockMatrix):
    blocks: Array  # (d, d, k)

    def apply(self, v: Array) -> Array:
        return np.einsum("ijk,...jk->...ik", self.blocks, v)

    def diagonal(self) -> Array:
        return np.einsum("iik->ik", self.blocks)

    def affine(self, shift: Array | float, scale: Array | float) -> DenseBlocks:
        return DenseBlocks(shift * np.eye(len(self.blocks))[:, :, None] + scale * self.blocks)


@dataclass
class Whole(BlockMatrix):
    """weight·matrix as the only block (k = 1); the matrix is dense or sparse and is not copied."""

    matrix: Matrix
    weight: float

    def apply(self, v: Array) -> Array:
        columns = v.reshape(-1, v.shape[-2]).T
        return self.weight * (self.matrix @ columns).T.reshape(v.shape)

    def diagonal(self) -> Array:
        return self.weight * self.matrix.diagonal()[:, None]


@dataclass
class Implicit(BlockMatrix):
    """Known by its products, as the Jacobian of a spectral function is."""

    product: Callable[[Array], Array]  # takes and returns (..., d, k)
    estimate: Array  # (d, k)

    def apply(self, v: Array) -> Array:
        return self.product(v)

    def diagonal(self) -> Array:
        return self.estimate
