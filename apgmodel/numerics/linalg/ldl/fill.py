"""Predicts a sparse factorization's size, since one that has begun cannot be interrupted."""

from __future__ import annotations

import numpy as np

from ...._support import lazy_sparse as sp
from ...operators.base import Array, Matrix

WIDEST_ORDERED, MOST_PEELED_DEGREE = 1200, 40


def _without_dense_rows(upper: Matrix) -> tuple[Matrix, int]:
    """The symmetric pattern, less the rows that an ordering puts last, and their number."""
    ones = sp.csc_array((np.ones(upper.nnz), upper.indices, upper.indptr), shape=upper.shape)
    graph = sp.csr_array(ones + ones.T)
    light = np.diff(graph.indptr) <= max(16, 10 * graph.shape[0] ** 0.5)
    graph = graph if light.all() else graph[light][:, light]
    graph.indices, graph.indptr = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
    return graph, int((~light).sum())


def _with_dense_rows(counts: Array, dense_rows: int) -> Array:
    return np.concatenate([counts + dense_rows, np.arange(dense_rows)]).astype(float)


def banded_counts(upper: Matrix) -> Array:
    """A quick bound on the entries of each column of the factor, from a banded ordering."""
    graph, dense_rows = _without_dense_rows(upper)
    return _with_dense_rows(_banded(graph), dense_rows)


def _banded(graph: Matrix) -> Array:
    if not graph.shape[0]:
        return np.zeros(0)
    place = np.empty(graph.shape[0], int)
    place[sp.csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)] = np.arange(len(place))
    first = np.minimum.reduceat(place[graph.indices], graph.indptr[:-1])
    # Column j holds the rows that begin at or before it and have not ended.
    return np.cumsum(np.bincount(first, minlength=len(place)) - 1)


def column_counts(upper: Matrix) -> Array:
    """The entries of each column of the factor under a minimum degree ordering."""
    graph, dense_rows = _without_dense_rows(upper)
    peeled = np.zeros(0)
    if _banded(graph).max(initial=0) > min(WIDEST_ORDERED, graph.shape[0] / 8):
        graph, peeled = _peel(graph)
    width = int(_banded(graph).max(initial=0))
    # Ordering a graph without small separators takes many seconds; it ends in a dense block.
    is_tangled = width > min(WIDEST_ORDERED, max(300, graph.shape[0] / 3))
    counts = np.arange(width) if is_tangled else _ordered_counts(graph)
    return _with_dense_rows(np.concatenate([peeled, counts]), dense_rows)


def _peel(graph: Matrix) -> tuple[Matrix, Array]:
    """Eliminates nodes of low degree, many at a time. Returns the rest, and their counts."""
    rng, counts = np.random.default_rng(0), [np.zeros(0)]
    while graph.shape[0] > 100:
        degrees = np.diff(graph.indptr)
        keys = degrees + rng.random(len(degrees))
        is_least = keys == np.minimum.reduceat(keys[graph.indices], graph.indptr[:-1])
        chosen = is_least & (degrees <= MOST_PEELED_DEGREE)
        if chosen.mean() < 0.03:
            break
        counts.append(degrees[chosen] - 1)
        rest = graph[~chosen]
        links = rest[:, chosen]
        graph = sp.csr_array(rest[:, ~chosen] + links @ links.T)
        graph.data[:] = 1.0
    return graph, np.concatenate(counts)


def _ordered_counts(graph: Matrix) -> Array:
    size = graph.shape[0]
    if size < 2:
        return np.zeros(size)
    # An incomplete factorization that drops everything costs no more than its ordering.
    dominant = sp.csc_array(graph + 1e12 * sp.eye_array(size))
    options = {"SymmetricMode": True}
    place = sp.linalg.spilu(dominant, 1.0, 1.0, None, "MMD_AT_PLUS_A", 0.0, options=options).perm_c
    entries = graph.tocoo()
    rows, cols = place[entries.row], place[entries.col]
    rows, cols = rows[rows > cols], cols[rows > cols]
    parent = _elimination_tree(rows, cols, size)
    return _counts_in_tree(parent, rows, cols)


def _elimination_tree(rows: Array, cols: Array, size: int) -> Array:
    """Each column's parent, with `size` above the roots. A spanning forest has the same tree."""
    weighted = sp.csr_array((rows.astype(float), (rows, cols)), shape=(size, size))
    forest = sp.csgraph.minimum_spanning_tree(weighted).tocoo()
    later, earlier = np.maximum(forest.row, forest.col), np.minimum(forest.row, forest.col)
    order = np.argsort(later, kind="stable")
    parent, top = [size] * (size + 1), list(range(size))
    for row, node in zip(later[order].tolist(), earlier[order].tolist(), strict=True):
        while top[node] != node:
            top[node] = top[top[node]]
            node = top[node]
        parent[node] = top[node] = row
    return np.array(parent)


def _counts_in_tree(parent: Array, rows: Array, cols: Array) -> Array:
    """Row i of the factor is the union of the tree's paths from its entries up to i."""
    size = len(parent) - 1
    parents, weight = parent.tolist(), [1] * (size + 1)
    for node in range(size):
        weight[parents[node]] += weight[node]
    # In a preorder, a node's subtree is the interval from its rank on, of its weight's length.
    ranks, free = [0] * (size + 1), [1] * (size + 1)
    for node in range(size - 1, -1, -1):
        ranks[node] = free[parents[node]]
        free[parents[node]] += weight[node]
        free[node] = ranks[node] + 1
    rank = np.array(ranks)
    end = rank + np.array(weight)
    order = np.lexsort((rank[cols], rows))
    rows, cols = rows[order], cols[order]
    same = rows[1:] == rows[:-1]
    low, target = cols[:-1][same], rank[cols[1:][same]]
    jumps = [parent]
    while (jumps[-1] != size).any():
        jumps.append(jumps[-1][jumps[-1]])
    for jump in reversed(jumps):
        low = np.where(end[jump[low]] <= target, jump[low], low)
    meeting = np.where(end[low] <= target, parent[low], low)
    change = np.bincount(rank[cols], minlength=size + 1)
    change -= np.bincount(rank[np.concatenate([meeting, np.unique(rows)])], minlength=size + 1)
    totals = np.concatenate([[0], np.cumsum(change)])
    return (totals[end] - totals[rank])[:size]
