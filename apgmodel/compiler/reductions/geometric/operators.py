"""The logarithms of the operators: sums, products and rearrangements. Atoms give their own."""

from __future__ import annotations

from math import prod
from typing import Any, Protocol, TypeAlias

import numpy as np

from ...._support.errors import DGPError
from ....atoms.elementwise.arguments import is_affine
from ....expressions import (
    Convolve,
    CumSum,
    Expression,
    Gather,
    MatMul,
    Multiply,
    Product,
    Rearrange,
    Reciprocal,
    Sum,
)
from ....expressions.arithmetic import total
from ....expressions.shapes import numbered, reduced_shape
from .constants import nonzeros
from .posynomials import Posynomial, picked

# A node's logarithm, or its terms.
Form: TypeAlias = Expression | Posynomial


class Forms(Protocol):
    """The forms of a node's args."""

    def form(self, node: Expression) -> Form: ...

    def of(self, node: Expression) -> Expression: ...

    def terms(self, node: Expression) -> Posynomial: ...


def operator_form(node: Expression, logs: Forms) -> Form:
    """For any affine node but Add, and for a product or a quotient of two expressions."""
    if isinstance(node, Multiply | Product):
        return _product(node, logs)
    if isinstance(node, Reciprocal):
        return -logs.of(node.args[0])
    if isinstance(node, Sum):
        terms = logs.terms(node.args[0])
        kept = reduced_shape(terms.shape, node.axis, True)
        return terms.summed(np.broadcast_to(numbered(kept), terms.shape).ravel(), node.shape)
    if isinstance(node, MatMul):
        return _matrix_product(node, logs)
    if isinstance(node, CumSum):
        return _running_sum(node, logs)
    if isinstance(node, Convolve):
        return _convolution(node, logs)
    if isinstance(node, Rearrange):
        return _rearrangement(node, logs)
    raise DGPError(f"{node} is neither log-log convex nor log-log concave.")


def _rearrangement(node: Rearrange, logs: Forms) -> Form:
    inserts_zeros = isinstance(node, Gather) and (node.positions < 0).any()
    if not inserts_zeros and all(isinstance(logs.form(arg), Expression) for arg in node.args):
        return node.with_args(*map(logs.of, node.args))
    chunks, numbers, size = [], [], 0
    for arg in node.args:
        chunks += [(terms, owners + size) for terms, owners in logs.terms(arg).chunks]
        numbers.append(numbered(arg.shape) + size + 1)
        size += arg.size
    sources = np.ravel(node.evaluate(*numbers))
    rows = np.flatnonzero(sources)
    return Posynomial((size,), chunks).combined(rows, sources[rows] - 1, node.shape)


def _product(node: Expression, logs: Forms) -> Form:
    for a, b in (node.args, node.args[::-1]):
        terms, other = logs.form(a), logs.form(b)
        if isinstance(terms, Posynomial) and (
            terms.has_zeros or (isinstance(other, Expression) and is_affine(other))
        ):
            if not (isinstance(other, Posynomial) and other.has_zeros):
                return terms.times(logs.of(b), node.shape)
            return _product_with_zeros(terms, other, node)
    return total([logs.of(arg) for arg in node.args])


def _product_with_zeros(a: Posynomial, b: Posynomial, node: Expression) -> Form:
    a = a.broadcast(node.shape).collapsed()
    return b.broadcast(node.shape).combined(a.owners, a.owners, node.shape, a.terms)


def _through_middle_axis(
    x: Posynomial, entries: tuple[Any, Any, Any], sizes: tuple[int, int, int, int], node: Expression
) -> Form:
    """An m × n matrix, as rows, columns and log weights, applied to x as (outer, n, inner)."""
    (i, j, weights), (outer, m, n, inner) = entries, sizes
    rows, cols = numbered((outer, m, inner))[:, i], numbered((outer, n, inner))[:, j]
    if weights is not None:
        weights = picked(weights, np.broadcast_to(np.arange(len(i))[:, None], rows.shape).ravel())
    return x.combined(rows.ravel(), cols.ravel(), node.shape, weights)


def _matrix_product(node: MatMul, logs: Forms) -> Form:
    _, m, n, _ = sizes = node.dimensions()
    positions, weights = nonzeros(node.args[node.side])
    i, j = np.divmod(positions, m)[::-1] if node.side else np.divmod(positions, n)
    return _through_middle_axis(logs.terms(node.args[1 - node.side]), (i, j, weights), sizes, node)


def _running_sum(node: CumSum, logs: Forms) -> Form:
    n, inner = node.shape[node.axis], prod(node.shape[node.axis + 1 :])
    sizes = prod(node.shape[: node.axis]), n, n, inner
    return _through_middle_axis(logs.terms(node.args[0]), (*np.tril_indices(n), None), sizes, node)


def _convolution(node: Convolve, logs: Forms) -> Form:
    (delays, weights), x = nonzeros(node.args[0]), node.args[1]
    taps, cols = np.divmod(np.arange(len(delays) * x.size), x.size)
    return logs.terms(x).combined(delays[taps] + cols, cols, node.shape, picked(weights, taps))
