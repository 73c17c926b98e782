"""The sparse Jacobian of one node in each of its args, with all entries counted row by row."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._support import lazy_sparse as sp
from ...expressions import (
    Add,
    Certified,
    Convolve,
    CumSum,
    Expression,
    MatMul,
    Multiply,
    Rearrange,
    Sum,
)
from ...expressions.atom import Atom
from ...expressions.data import dense_value
from ...expressions.implicit import ImplicitAtom
from ...expressions.shapes import Shape, reduction_columns
from ...numerics.operators.base import Array, LinearMap, Matrix
from ..matrix.matrix_frac import MatrixFraction
from .subgradients import slopes


def positions(args: Sequence[Expression], first: int = 0) -> list[Array]:
    """For each arg, the place of each of its entries among those of all the args."""
    starts = np.cumsum([first, *(arg.size for arg in args)])
    return [
        np.arange(at, at + x.size).reshape(x.shape) for at, x in zip(starts, args, strict=False)
    ]


def jacobians(node: Expression, values: Sequence[Any]) -> list[Matrix | None] | None:
    """None outside the domain. The entry for a constant arg may be None."""
    if isinstance(node, MatMul):
        matrix = _product_matrix(node, values[node.side])
        return [matrix, None] if node.side else [None, matrix]
    if isinstance(node, Convolve):
        taps, shape = dense_value(values[0]), (node.size, node.args[1].size)
        return [None, sp.diags_array(list(taps), offsets=-np.arange(len(taps)), shape=shape)]
    if isinstance(node, CumSum):
        triangle = np.tri(node.shape[node.axis])
        return [
            _along(triangle, *map(_size, (node.shape[: node.axis], node.shape[node.axis + 1 :])))
        ]
    if isinstance(node, Certified):
        return [sp.eye_array(node.size)]
    entries = _entries(node, values)
    if entries is None:
        return None
    rows, columns, weights = (np.ravel(each) for each in np.broadcast_arrays(*entries))
    kept, sizes = columns >= 0, [arg.size for arg in node.args]
    whole = sp.csc_array((weights[kept], (rows[kept], columns[kept])), (node.size, sum(sizes)))
    return [whole[:, end - size : end] for size, end in zip(sizes, np.cumsum(sizes), strict=True)]


def _entries(node: Expression, values: Sequence[Any]) -> tuple[Any, Any, Any] | None:
    """Rows, columns among all the args' entries, and weights, which broadcast together."""
    own, at = np.arange(node.size).reshape(node.shape), positions(node.args)
    if isinstance(node, Rearrange):
        return own, node.evaluate(*(each + 1 for each in at)) - 1, 1.0
    if isinstance(node, Sum):
        return own.ravel(), reduction_columns(at[0], node.axis, node.size), 1.0
    if isinstance(node, Add):
        columns = np.stack([np.broadcast_to(each, node.shape) for each in at], axis=-1)
        return own[..., None], columns, np.array(node.signs)
    if isinstance(node, Multiply):
        return own, at[1], dense_value(values[0])
    assert isinstance(node, Atom)
    values = [np.asarray(dense_value(value), dtype=float) for value in values]
    if isinstance(node, ImplicitAtom | MatrixFraction):
        parts = node.gradients(*values)
        return None if parts is None else (0, _flat(at), _flat(parts))
    weights = slopes(node, node.layout(*values))
    return None if weights is None else (own.ravel(), node.layout(*at), weights)


def _flat(arrays: Sequence[Array]) -> Array:
    return np.concatenate([np.ravel(array) for array in arrays])


def _size(shape: Shape) -> int:
    return int(np.prod(shape))


def _along(matrix: Matrix, outer: int, inner: int) -> Matrix:
    """The matrix, acting on the middle axis of an (outer, n, inner) array."""
    return sp.kron(sp.eye_array(outer), sp.kron(sp.csr_array(matrix), sp.eye_array(inner)))


def _product_matrix(node: MatMul, matrix: Any) -> Matrix:
    outer, m, n, inner = node.dimensions()
    if isinstance(matrix, LinearMap):
        matrix = np.column_stack([matrix.apply(unit) for unit in np.eye(matrix.shape[1])])
    return _along((matrix.T if node.side else matrix).reshape((m, n)), outer, inner)
