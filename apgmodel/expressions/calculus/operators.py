"""The Jacobians of the affine nodes. Those of products and running sums are linear operators."""

from __future__ import annotations

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np

from ...numerics.operators.base import Array, LinearMap
from ...numerics.operators.matrices import stored
from ...numerics.operators.structured import Convolution, CumulativeSum, repeated, transposed
from ..affine import Add, Bilinear, Convolve, CumSum, MatMul, Multiply, Sum
from ..data import dense_value
from ..expression import Expression
from ..jacobians import ALL, Jacobian, Products, Triplets, identity, selections
from ..scatter import Scatter
from ..shapes import Shape, numbered, positions, reduction_columns


def linear_jacobians(node: Expression, counted: Callable[[Shape], Array]) -> list[Any]:
    """In each arg of an affine node that is no product.

    `counted` gives the positions in a shape, from 1. The caller caches it, so that an index into a
    long vector costs only its result.
    """
    x = node.args[0]
    if isinstance(node, Add):
        terms = zip(node.args, node.signs, strict=True)
        return [_broadcast(arg.shape, node.shape, sign) for arg, sign in terms]
    if isinstance(node, Sum):
        columns = reduction_columns(numbered(x.shape), node.axis, node.size)
        return [Triplets.of((node.size, x.size), np.arange(node.size), columns)]
    if isinstance(node, CumSum):
        outer, inner = prod(x.shape[: node.axis]), prod(x.shape[node.axis + 1 :])
        return [Products.of(repeated(CumulativeSum(x.shape[node.axis]), outer, inner))]
    if isinstance(node, Scatter):
        return [Triplets((node.size, x.size), node.targets, ALL)]
    counts = [counted(x.shape)] if len(node.args) == 1 else positions(node.args, 1)
    return selections([arg.size for arg in node.args], node.evaluate(*counts) - 1)


def product_jacobian(node: Bilinear, place: int, other: Any) -> Jacobian:
    """In args[place], given the value of the other arg."""
    arg = node.args[place]
    if isinstance(node, Multiply):
        return _broadcast(arg.shape, node.shape, dense_value(other))
    if isinstance(node, Convolve):
        return Products.of(Convolution(dense_value(other), arg.size))
    assert isinstance(node, MatMul)
    outer, m, n, inner = node.dimensions()
    if place == node.side:
        return _in_matrix(node, dense_value(other))
    if isinstance(other, LinearMap):
        matrix = transposed(other) if node.side else other
    else:
        matrix = stored((other.T if node.side else other).reshape((m, n)))
    return Products.of(repeated(matrix, outer, inner))


def _broadcast(own: Shape, shape: Shape, weights: Any) -> Triplets:
    size = prod(shape)
    if np.ndim(weights):
        weights = (weights if weights.shape == shape else np.broadcast_to(weights, shape)).ravel()
    if own == shape:
        return identity(size, weights)
    sources = numbered(own)
    return Triplets((size, sources.size), ALL, np.broadcast_to(sources, shape).ravel(), weights)


def _in_matrix(node: MatMul, operand: Array) -> Jacobian:
    outer, m, n, inner = node.dimensions()

    def as_columns(x: Array, length: int) -> Array:
        return x.reshape(outer, length, inner).transpose(1, 0, 2).reshape(length, outer * inner)

    columns = as_columns(operand, n)

    def apply(change: Array) -> Array:
        matrix = change.reshape(n, m).T if node.side else change.reshape(m, n)
        return (matrix @ columns).reshape(m, outer, inner).transpose(1, 0, 2)

    def adjoint(y: Array) -> Array:
        left, right = (as_columns(y, m), columns)[:: -1 if node.side else 1]
        return left * right.T if outer * inner == 1 else left @ right.T

    return Products((node.size, m * n), apply, adjoint)
