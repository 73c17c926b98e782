"""The derivatives of the affine nodes, each in one of its args."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from math import prod
from typing import Any

import numpy as np

from ..expressions import Add, Convolve, CumSum, Expression, MatMul, Multiply, Rearrange, Sum
from ..expressions.affine import Bilinear
from ..expressions.data import dense_value
from ..expressions.shapes import Shape, reduction_columns
from ..numerics.operators.base import Array, LinearMap
from ..numerics.operators.structured import Convolution, Kronecker, transposed
from .tape import ALL, Link, Products, Triplets, identity


class AffineRules:
    def __init__(self) -> None:
        # Kept for each shape, so that an index into a long vector costs only its result.
        self._counted: Callable[[Shape], Array] = cache(lambda shape: numbered(shape) + 1)
        self._placements: dict[Expression, list[Triplets]] = {}

    def link(self, node: Expression, place: int, value: Callable[[Expression], Any]) -> Link:
        arg = node.args[place]
        shape = node.size, arg.size
        if isinstance(node, Bilinear):
            return product_link(node, place, value(node.args[1 - place]))
        if isinstance(node, Add):
            return _broadcast(arg.shape, node.shape, node.signs[place])
        if isinstance(node, Sum):
            columns = reduction_columns(numbered(arg.shape), node.axis, node.size)
            return Triplets.of(shape, np.arange(node.size), columns)
        if isinstance(node, CumSum):
            axis = node.axis
            return Products(
                shape,
                lambda x: x.reshape(arg.shape).cumsum(axis),
                lambda y: np.flip(np.flip(y.reshape(arg.shape), axis).cumsum(axis), axis),
            )
        assert isinstance(node, Rearrange)
        if node not in self._placements:
            self._placements[node] = self._placed(node)
        return self._placements[node][place]

    def _placed(self, node: Rearrange) -> list[Triplets]:
        """Where the entries of each arg go. One evaluation serves a stack of any length."""
        if len(node.args) == 1:
            sources = np.ravel(node.evaluate(self._counted(node.args[0].shape))) - 1
            rows = np.flatnonzero(sources >= 0)
            return [Triplets((node.size, node.args[0].size), rows, sources[rows])]
        starts = np.cumsum([0, *(arg.size for arg in node.args)])
        pairs = list(zip(node.args, starts, strict=False))
        counts = (self._counted(arg.shape) + start for arg, start in pairs)
        sources = np.ravel(node.evaluate(*counts)) - 1
        order = sources.argsort(kind="stable")
        groups = np.split(order, sources[order].searchsorted(starts))[1:-1]
        return [
            Triplets((node.size, arg.size), rows, sources[rows] - start)
            for (arg, start), rows in zip(pairs, groups, strict=True)
        ]


def numbered(shape: Shape) -> Array:
    return np.arange(prod(shape)).reshape(shape)


def _broadcast(own: Shape, shape: Shape, weights: Any) -> Triplets:
    size = prod(shape)
    if np.ndim(weights):
        weights = (weights if weights.shape == shape else np.broadcast_to(weights, shape)).ravel()
    if own == shape:
        return identity(size, weights)
    sources = numbered(own)
    return Triplets((size, sources.size), ALL, np.broadcast_to(sources, shape).ravel(), weights)


def product_link(node: Bilinear, place: int, other: Any) -> Link:
    """The derivative in args[place], given the value of the other arg."""
    arg = node.args[place]
    shape = node.size, arg.size
    if isinstance(node, Multiply):
        return _broadcast(arg.shape, node.shape, dense_value(other))
    if isinstance(node, Convolve):
        operator = Convolution(dense_value(other), arg.size)
        return Products(shape, operator.apply, operator.adjoint)
    assert isinstance(node, MatMul)
    return _in_matrix(node, other) if place == node.side else _in_operand(node, other)


def cross_link(node: Bilinear, place: int, adjoint: Array) -> Link:
    """How a change of args[place] changes the gradient of adjoint·node in the other arg."""
    own, other = node.args[place], node.args[1 - place]

    def transposed_product(place: int, value: Array) -> Array:
        return product_link(node, place, value).T.times(adjoint)

    return Products(
        (other.size, own.size),
        lambda change: transposed_product(1 - place, change.reshape(own.shape)),
        lambda change: transposed_product(place, change.reshape(other.shape)),
    )


def _in_operand(node: MatMul, matrix: Any) -> Link:
    outer, m, n, inner = node.dimensions()
    shape = outer * m * inner, outer * n * inner
    if isinstance(matrix, LinearMap):
        whole = Kronecker(transposed(matrix) if node.side else matrix, outer, inner)
        return Products(shape, whole.apply, whole.adjoint)
    matrix = (matrix.T if node.side else matrix).reshape((m, n))
    return Products(
        shape,
        lambda x: _from_columns(matrix @ _columns(x, outer, n, inner), outer, inner),
        lambda y: _from_columns(matrix.T @ _columns(y, outer, m, inner), outer, inner),
    )


def _in_matrix(node: MatMul, operand: Any) -> Link:
    outer, m, n, inner = node.dimensions()
    columns = _columns(dense_value(operand), outer, n, inner)

    def apply(change: Array) -> Array:
        matrix = change.reshape(n, m).T if node.side else change.reshape(m, n)
        return _from_columns(matrix @ columns, outer, inner)

    def adjoint(y: Array) -> Array:
        left, right = (_columns(y, outer, m, inner), columns)[:: -1 if node.side else 1]
        return left * right.T if outer * inner == 1 else left @ right.T

    return Products((node.size, m * n), apply, adjoint)


def _columns(x: Array, outer: int, n: int, inner: int) -> Array:
    """An (outer, n, inner) array as a matrix of n rows."""
    return x.reshape(outer, n, inner).transpose(1, 0, 2).reshape(n, outer * inner)


def _from_columns(columns: Array, outer: int, inner: int) -> Array:
    return columns.reshape(len(columns), outer, inner).transpose(1, 0, 2)
