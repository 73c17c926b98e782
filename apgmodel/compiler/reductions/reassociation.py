"""Multiplies a chain of matrices from its narrow end, however it was bracketed.

`A @ diag(h) @ B @ u` becomes `A @ (diag(h) @ (B @ u))`, and `kron(A, X) @ u` becomes A·U·Xᵀ with
u read as the matrix U, so that the wide products in between are never formed.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...expressions import (
    Add,
    Constant,
    Expression,
    Index,
    MatMul,
    Multiply,
    Reshape,
    Sum,
    Transpose,
)
from ...expressions.constant import ChunkedVector
from ...expressions.data import LARGE_ARRAY, dense_value
from ...expressions.scatter import Scatter
from ...expressions.substitution import Substitution, rebuilt
from ...expressions.traits import AFFINE, CONSTANT, UNKNOWN
from ...expressions.traversal import postorder
from .base import Reduced, Statement, rewritten, shown_as
from .sparse.positions import is_thin

# A matrix is taken apart only if it has at most this many parts, a shared one counted at each use.
MOST_FACTORS = 64


class Factored(NamedTuple):
    """A matrix that can be applied part by part."""

    parts: int
    # The multiplications that its product with one vector then takes.
    work: float
    # Whether forming the matrix takes a product of matrices, which its parts would spare.
    has_product: bool


def reassociate_products(statement: Statement) -> Reduced | None:
    if not statement.has_large_matrix:
        return None
    nodes = statement.nodes
    # The proofs of convexity must see their terms as they were written.
    frozen = set(postorder(node for node in nodes if node.dcp_curvature is UNKNOWN))
    chains, new = Chains(), dict[Expression, Expression]()
    for node in nodes:
        if node.args and node.dcp_curvature is not CONSTANT:
            current = rebuilt(node, [new.get(arg, arg) for arg in node.args]) if new else node
            if type(node) in (MatMul, Sum) and node not in frozen:
                better = chains.reassociated(current)
                current = current if better is None else shown_as(node, better)
            if current is not node:
                new[node] = current
    if not new:
        return None
    swap = Substitution(new)
    constraints = list(map(swap.constraint, statement.constraints))
    after = rewritten(statement, swap.expression(statement.objective), constraints)
    name = "products taken from their narrow end"
    return None if after is None else Reduced(name, statement, after)


class Chains:
    def __init__(self) -> None:
        self._factored: dict[Expression, Factored] = {}

    def reassociated(self, node: Any) -> Expression | None:
        if type(node) is Sum:
            return self._summed(node)
        left, right = node.args
        if max(left.ndim, right.ndim) > 2:
            return None
        if (narrowed := _on_read_block(left, right)) is not None:
            return narrowed
        if self._pays(left, right):
            return self._times(left, right, False)
        if self._pays(right, left):
            return self._times(right, left.T, True).T
        return None

    def _summed(self, node: Sum) -> Expression | None:
        """A sum of rows or of columns is a product with ones."""
        x = node.args[0]
        if x.ndim != 2 or isinstance(node.axis, tuple) or x.size < LARGE_ARRAY:
            return None
        ones = Constant([1.0] * x.shape[node.axis != 0])
        if not self._pays(x, ones):
            return None
        sums = self._times(x, ones, node.axis == 0)
        return Reshape(sums.sum() if node.axis is None else sums, node.shape, "C")

    def _pays(self, matrix: Expression, narrow: Expression) -> bool:
        if matrix.ndim != 2 or matrix.size < LARGE_ARRAY or not matrix.args:
            return False
        if not is_thin(narrow.size, matrix.size) or not _is_stored(narrow):
            return False
        factored = self._factors(matrix)
        if not factored.has_product or factored.parts > MOST_FACTORS:
            return False
        if matrix.dcp_curvature is CONSTANT:
            # A product of constants is formed once, so its factors must be cheaper to apply.
            return is_thin(factored.work, matrix.size)
        return matrix.dcp_curvature is AFFINE

    def _factors(self, root: Expression) -> Factored:
        known = self._factored
        for node in postorder([root], lambda node: () if node in known else _parts(node)):
            if node in known:
                continue
            if not (parts := _parts(node)):
                entries = len(node.targets) if isinstance(node, Scatter) else node.size
                known[node] = Factored(1, entries, False)
                continue
            counts, works, products = zip(*(known[part] for part in parts), strict=True)
            work = sum(works)
            if type(node) is Reshape:
                work = works[0] * parts[1].shape[1] + works[1] * parts[0].shape[0]
            has_product = type(node) in (MatMul, Reshape) or _is_outer(node) or any(products)
            known[node] = Factored(min(1 + sum(counts), MOST_FACTORS + 1), work, has_product)
        return known[root]

    def _times(self, matrix: Any, u: Expression, transposed: bool) -> Expression:
        """matrix @ u, or matrix.T @ u, by the matrix's parts."""
        parts = _parts(matrix)
        if not parts or not self._factored[matrix].has_product:
            return (matrix.T if transposed else matrix) @ u
        if type(matrix) is Transpose:
            return self._times(parts[0], u, not transposed)
        if type(matrix) is Add:
            terms = tuple(self._times(part, u, transposed) for part in parts)
            return Add(terms, matrix.signs, terms[0].shape)
        if type(matrix) is Reshape:
            return self._kron_times(parts[0], parts[1], u, transposed)
        if len(parts) == 1:
            scalar = matrix.args[matrix.args[0] is parts[0]]
            return scalar * self._times(parts[0], u, transposed)
        last, first = parts[::-1] if transposed else parts
        return self._times(last, self._times(first, u, transposed), transposed)

    def _kron_times(self, a: Expression, b: Expression, u: Expression, transposed: bool) -> Any:
        """The first factor acts on the rows of u as a matrix, and the second on its columns."""
        if transposed:
            a, b = a.T, b.T
        (m, n), (p, q), count = a.shape, b.shape, u.size // u.shape[0]
        # The factor that holds a variable comes last, so that the other one meets only constants.
        if a.dcp_curvature is CONSTANT:
            half = (a @ u.reshape((n, q * count), "C")).reshape((m, q, count), "C")
            whole = b @ half
        else:
            half = b @ u.reshape((n, q, count), "C")
            whole = a @ half.reshape((n, p * count), "C")
        return whole.reshape((m * p, *u.shape[1:]), "C")


def _on_read_block(left: Expression, right: Expression) -> Expression | None:
    """a @ X @ b for sparse vectors a and b, with only the block of X that they reach."""
    if type(left) is MatMul and right.is_constant():
        (a, x), b = left.args, right
    elif type(right) is MatMul and left.is_constant():
        a, (x, b) = left, right.args
    else:
        return None
    if x.ndim != 2 or x.size < LARGE_ARRAY or x.dcp_curvature is not AFFINE:
        return None
    if not all(c.is_constant() and c.is_vector() and _is_stored(c) for c in (a, b)):
        return None
    if a.parameters() or b.parameters() or (a.size, b.size) != x.shape:
        return None
    first, last = dense_value(a.value), dense_value(b.value)
    rows, cols = np.flatnonzero(first), np.flatnonzero(last)
    if not 0 < len(rows) * len(cols) <= min(x.shape):
        return None
    return first[..., rows] @ x[rows[:, None], cols] @ last[cols]


def _parts(node: Any) -> tuple[Expression, ...]:
    """The matrices of which the node is a sum, a product or a multiple."""
    if node.ndim != 2 or not node.args or not all(map(_is_stored, node.args)):
        return ()
    kind, args = type(node), node.args
    if kind is Add:
        return args if all(arg.shape == node.shape for arg in args) else ()
    if kind is MatMul:
        return args if all(arg.ndim == 2 for arg in args) else ()
    if _is_outer(node):
        return args if args[0].shape[1] == 1 else args[::-1]
    if kind is Multiply:
        return tuple(arg for arg in args if arg.shape) if not all(a.shape for a in args) else ()
    if kind is Transpose:
        return args if node.axes == (1, 0) else ()
    return _kron_factors(node) if kind is Reshape else ()


def _is_outer(node: Expression) -> bool:
    if type(node) is not Multiply or min(node.shape) < 2:
        return False
    return {arg.shape for arg in node.args} == {(node.shape[0], 1), (1, node.shape[1])}


def _kron_factors(node: Reshape) -> tuple[Expression, ...]:
    """`kron` multiplies a[:, None, :, None] by b[None, :, None, :], and reshapes the result."""
    blocks, whole = node.args[0], slice(None)
    if type(blocks) is not Multiply or blocks.ndim != 4 or node.order != "C":
        return ()
    keys = [(whole, None, whole, None), (None, whole, None, whole)]
    spread = [arg for arg in blocks.args if type(arg) is Index and arg.args[0].ndim == 2]
    found = [arg.args[0] for key in keys for arg in spread if repr(arg.key) == repr(key)]
    is_kron = len(found) == 2 and spread[0].key != spread[1].key
    return tuple(found) if is_kron and node.shape[0] == blocks.shape[0] * blocks.shape[1] else ()


def _is_stored(node: Expression) -> bool:
    """A matrix-free or chunked constant allows too few operations to be moved in a chain."""
    if node.dcp_curvature is not CONSTANT:
        return True
    return not any(type(c) is ChunkedVector or c.is_matrix_free() for c in node.constants())
