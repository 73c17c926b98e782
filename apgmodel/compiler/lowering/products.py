"""Products with constant matrices: multiplied into the rows if small, and linear nodes if not."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from ..._support import lazy_sparse as sp
from ...expressions import Constant, Expression, MatMul, Parameter
from ...expressions.data import LARGE_ARRAY, dense_value, first_flaw
from ...numerics.operators.base import Array, LinearMap
from ...numerics.operators.matrices import nonzeros, stored
from ...numerics.operators.structured import Convolution, CumulativeSum, repeated, transposed
from ..rows import FEW_CALLS, FEW_ROWS, LONG_ROW, MOST_COPIED
from .batch import NodeBatch
from .blocks import FormBlock, assemble, concatenated
from .cells import Cell, Lazy, derive, now
from .workspace import Workspace

# A small matrix is multiplied into the rows if that gives at most this many entries. Beyond that,
# one linear node is faster to make and to apply. Below it, a model keeps its interior steps.
SMALL_PRODUCT = 100_000
# A dense matrix with at most this share of nonzeros is converted to a sparse one. At three times
# this share, solves are slower for it.
SPARSE_SHARE = 0.05


def is_small_dense(node: MatMul, value: Lazy) -> bool:
    """A Parameter may be sparse today and dense tomorrow, so for it only the shape counts."""
    if type(value) is not np.ndarray and (
        type(value) is not Cell or isinstance(value.value, LinearMap)
    ):
        return False
    shape = node.args[node.side].shape
    if len(shape) == 1 or shape[node.side] <= FEW_ROWS:
        return True
    return (
        shape[0] * shape[1] <= LARGE_ARRAY
        and prod(node.shape) * shape[1 - node.side] <= SMALL_PRODUCT
    )


def is_poolable(node: MatMul, value: Lazy) -> bool:
    """Whether the matrix is fixed, meets a vector, and costs less to copy than its own batch."""
    if node.ndim != 1 or node.args[node.side].ndim != 2:
        return False
    return (type(value) is np.ndarray or sp.issparse(value)) and value.size <= SMALL_PRODUCT


def pooled_product(space: Workspace, batch: NodeBatch) -> FormBlock:
    """Products of one shape, each with its own matrix, which are all dense or all sparse."""
    source, side, height = batch.inputs[0], batch.nodes[0].side, len(batch.nodes) * batch.size
    matrices = []
    for node in batch.nodes:
        matrix = space.values.of(node.args[side])
        _require_finite(node.args[side], matrix, node)
        matrices.append(matrix.T if side else matrix)
    if type(matrices[0]) is np.ndarray:
        whole = np.concatenate(matrices)
        if _thinned(whole) is whole:
            return _own_dense_matrices(space, batch, whole)
        rows, cols, vals = nonzeros(whole)
    else:
        matrices = [matrix.tocsr() for matrix in matrices]
        starts = np.array([matrix.indptr for matrix in matrices])
        rows = np.arange(height).repeat(np.diff(starts).ravel())
        cols = np.concatenate([matrix.indices for matrix in matrices])
        vals = np.concatenate([matrix.data for matrix in matrices])
    sources = np.array(batch.members)[rows // max(batch.size, 1)] * source.size + cols
    return assemble([(space.take(source.block, sources).weighted(vals), rows)], height, True)


def _own_dense_matrices(space: Workspace, batch: NodeBatch, whole: Array) -> FormBlock:
    """`whole` has the matrices one below the other, and each acts on its own node's vector."""
    members, places = np.unique(batch.members, return_inverse=True)
    matrix, (height, n) = whole, whole.shape
    if len(members) > 1:
        cols = (places.repeat(batch.size)[:, None] * n + np.arange(n)).ravel()
        parts = (whole.ravel(), cols, n * np.arange(height + 1))
        matrix = sp.csr_array(parts, shape=(height, n * len(members)))
    return space.through(stored(matrix), height, space.rows(batch.inputs[0], members.tolist()))


def small_product(space: Workspace, batch: NodeBatch) -> FormBlock:
    first, count = batch.nodes[0], len(batch.nodes)
    side, (outer, m, n, inner) = first.side, first.dimensions()
    matrices = [node.args[side] for node in batch.nodes]
    is_shared = len(set(matrices)) == 1
    if space.gives_slots and is_shared and m > FEW_ROWS and count * batch.size * n > SMALL_PRODUCT:
        return large_product(space, batch)

    def flattened(stack: Array) -> Array:
        return (stack.swapaxes(1, -1) if side else stack).reshape(len(stack), m * n)

    entries = derive(flattened, space.values.stacked(matrices[:1] if is_shared else matrices))
    one_vector = outer * inner == 1 and len(set(batch.members)) == 1 and space.gives_slots
    if one_vector and not is_shared and type(entries) is not Cell and entries.size > SMALL_PRODUCT:
        # The rows of a large matrix, taken one by one in a loop, make that matrix again.
        for node in batch.nodes if not np.isfinite(entries).all() else ():
            _require_finite(node.args[side], space.values.of(node.args[side]), node)
        operator = stored(_thinned(entries.reshape(count * m, n)))
        return space.through(operator, count * m, space.rows(batch.inputs[0], batch.members[:1]))
    rows, cols = np.divmod(np.arange(m * n), max(n, 1))
    return _multiplied_in(space, batch, (outer, m, n, inner), rows, cols, entries)


def large_product(space: Workspace, batch: NodeBatch) -> FormBlock:
    first = batch.nodes[0]
    side, dimensions = first.side, first.dimensions()
    constant, (outer, m, _, inner) = first.args[side], dimensions
    value = space.values.of(constant)
    is_fixed = type(value) is not Cell

    def oriented(matrix: Any) -> Any:
        if isinstance(matrix, LinearMap):
            return transposed(matrix) if side else matrix
        _require_finite(constant, matrix, first)
        matrix = matrix.T if side else matrix
        return _thinned(matrix) if is_fixed else matrix

    matrix = derive(oriented, value)
    if sp.issparse(matrix):
        small = (
            matrix.nnz <= LARGE_ARRAY
            and len(batch.nodes) * outer * inner * matrix.nnz <= SMALL_PRODUCT
        )
        if small or m <= FEW_ROWS or matrix.nnz <= FEW_ROWS * m:
            rows, cols, vals = nonzeros(matrix)
            return _multiplied_in(space, batch, dimensions, rows, cols, vals[None])
    operator = derive(lambda each: each if isinstance(each, LinearMap) else stored(each), matrix)
    return _linear_nodes(space, batch, operator, outer, inner)


def cumulative_sum(space: Workspace, batch: NodeBatch) -> FormBlock:
    axis, shape = batch.nodes[0].axis, batch.shape
    outer, n, inner = prod(shape[:axis]), shape[axis], prod(shape[axis + 1 :])
    if n * n > LARGE_ARRAY or (n > LONG_ROW and len(batch.nodes) * batch.size * n > MOST_COPIED):
        return _linear_nodes(space, batch, CumulativeSum(n), outer, inner)
    rows, cols = np.tri(n).nonzero()
    return _multiplied_in(space, batch, (outer, n, n, inner), rows, cols, np.ones((1, len(rows))))


def convolution(space: Workspace, batch: NodeBatch) -> FormBlock:
    first = batch.nodes[0]
    constant, n = first.args[0], batch.inputs[0].size
    count = constant.size

    def checked(value: Any) -> Array:
        _require_finite(constant, value, first)
        return dense_value(value)

    taps = derive(checked, space.values.of(constant))
    if count * n > LARGE_ARRAY and min(count, n) > FEW_ROWS:
        return _linear_nodes(space, batch, derive(Convolution, taps, n), 1, 1)
    cols, which = np.divmod(np.arange(n * count), count)
    entries = derive(lambda each: each[None, which], taps)
    return _multiplied_in(space, batch, (1, batch.size, n, 1), cols + which, cols, entries)


def _require_finite(constant: Expression, value: Any, term: Expression) -> None:
    if not (isinstance(constant, Constant | Parameter) and constant.finite) and (
        flaw := first_flaw(value)
    ):
        raise ValueError(
            f"{constant} in {term} has {flaw}. Only the bound of an inequality may be infinite."
        )


def _thinned(matrix: Any) -> Any:
    """A dense matrix that is nearly all zeros, such as np.eye(n), as a sparse one."""
    if not isinstance(matrix, np.ndarray):
        return matrix
    sample = matrix[:: 1 + len(matrix) // 16]
    is_thin = all(np.count_nonzero(part) <= SPARSE_SHARE * part.size for part in (sample, matrix))
    return sp.csr_array(matrix) if is_thin else matrix


def _multiplied_in(
    space: Workspace,
    batch: NodeBatch,
    dimensions: Sequence[int],
    rows: Array,
    cols: Array,
    entries: Lazy,
) -> FormBlock:
    """The matrices share the pattern (rows, cols); `entries` has one line for each, or for all."""
    (outer, m, n, inner), count, source = dimensions, len(batch.nodes), batch.inputs[0]
    local, targets = cols.astype(int, copy=False), rows.astype(int, copy=False)
    if outer * inner != 1:
        before, after = np.arange(outer)[:, None, None], np.arange(inner)[:, None]
        local = ((before * n + local) * inner + after).ravel()
        targets = ((before * m + targets) * inner + after).ravel()
    block = space.rows(source, batch.members, local)
    if count > 1:
        targets = (batch.size * np.arange(count)[:, None] + targets).ravel()
    copies = outer * inner * (count if len(now(entries)) == 1 else 1)
    weights = derive(
        lambda each: (each if copies == 1 else each.repeat(copies, axis=0)).ravel(), entries
    )
    return assemble([(block.weighted(weights), targets)], count * batch.size, True)


def _linear_nodes(
    space: Workspace, batch: NodeBatch, factor: Lazy, outer: int, inner: int
) -> FormBlock:
    distinct = {member: number for number, member in enumerate(dict.fromkeys(batch.members))}
    groups = [[member] for member in distinct] if len(distinct) <= FEW_CALLS else [list(distinct)]
    blocks = []
    for members in groups:
        operator = derive(repeated, factor, outer * len(members), inner)
        rows = space.rows(batch.inputs[0], members)
        blocks.append(space.through(operator, len(members) * batch.size, rows))
    block = concatenated(blocks)
    if len(distinct) == len(batch.members):
        return block
    numbers = np.array([distinct[member] for member in batch.members])
    return block.take((batch.size * numbers[:, None] + np.arange(batch.size)).ravel())
