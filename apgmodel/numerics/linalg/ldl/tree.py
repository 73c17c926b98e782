"""The elimination tree and the factor's column counts, found without forming the factor."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...operators.base import Array
from .graph import AdjacencyGraph
from .indexing import distinct, inverse, offsets, packed, run_starts, unpacked


class Tree(NamedTuple):
    """Columns are numbered in a postorder, and a root's parent is the number of columns."""

    order: Array  # each column's index in the matrix
    parent: Array
    counts: Array  # the entries below the diagonal


def elimination_tree(graph: AdjacencyGraph, order: Array) -> Tree:
    size = graph.size
    graph = graph.renamed(inverse(order), size)
    parent = _parents(graph)
    rank, descendants = _postorder(parent)
    old = inverse(rank[:size])
    parent = rank[parent[old]]
    rows = packed(rank[graph.high], rank[graph.low])
    return Tree(order[old], parent, _column_counts(rows, parent, descendants[old]))


def _parents(graph: AdjacencyGraph) -> Array:
    size, low, high = graph.size, graph.low, graph.high
    parent, before = np.full(size, size), np.inf
    # The tree stays the same if a column's later neighbors are joined in a path and not each to
    # the column. That merges most edges, and settles the leaves, before the loop below.
    while 200 < len(low) < 0.8 * before:
        before = len(low)
        low, high = unpacked(distinct(packed(low, high)))
        is_first, is_leaf = run_starts(low), np.ones(size, bool)
        is_leaf[high] = False
        settled = is_first & is_leaf[low]
        parent[low[settled]] = high[settled]
        low = np.where(is_first, low, np.roll(high, 1))
        low, high = low[~settled], high[~settled]
    # Liu's algorithm: `top` leads to the root of a node's subtree so far.
    high, low = unpacked(distinct(packed(high, low)))
    top, children, parents = list(range(size)), [], []
    for row, node in zip(high.tolist(), low.tolist(), strict=True):
        while (above := top[node]) != node:
            top[node] = row
            node = above
        if node != row:
            top[node] = row
            children.append(node)
            parents.append(row)
    parent[children] = parents
    return parent


def _postorder(parent: Array) -> tuple[Array, Array]:
    """Each node's rank and its number of descendants, with one more node above the roots."""
    size = len(parent)
    # After t rounds `jump` is the ancestor 2ᵗ levels up, for the nodes that have one.
    nodes, jump, rounds = np.flatnonzero(parent < size), np.append(parent, size), []
    weights = np.ones(size + 1, np.int64)
    while len(nodes):
        above = jump[nodes]
        rounds.append((nodes, above))
        np.add.at(weights, above, weights[nodes])
        jump[nodes] = above = jump[above]
        nodes = nodes[above < size]
    # A subtree starts after those of the earlier siblings of its root and of each ancestor.
    family, siblings = unpacked(np.sort(packed(parent, np.arange(size))))
    earlier = offsets(weights[siblings])[:-1]
    starts = np.full(size + 1, size)
    starts[siblings] = earlier - np.maximum.accumulate(earlier * run_starts(family))
    for nodes, above in rounds:
        starts[nodes] += starts[above]
    return starts + weights - 1, weights - 1


def _column_counts(entries: Array, parent: Array, descendants: Array) -> Array:
    """Row i of the factor is the union of the tree's paths from the matrix's entries up to i."""
    size = len(parent)
    rows, columns = unpacked(np.sort(entries))
    is_first = run_starts(rows)
    later = np.flatnonzero(~is_first)
    # Two paths meet at the largest parent of the columns from the one up to before the other.
    meetings = _range_maxima(parent, columns[later - 1], columns[later])
    ends = np.concatenate([meetings, rows[is_first]])
    totals = offsets(np.bincount(columns, minlength=size) - np.bincount(ends, minlength=size))
    return totals[1:] - totals[np.arange(size) - descendants]


def _range_maxima(values: Array, starts: Array, ends: Array) -> Array:
    """A range is covered by two windows whose length is a power of two."""
    powers = np.frexp(ends - starts)[1].astype(np.int8) - 1
    result, windows = np.empty(len(starts), np.int64), values.astype(np.int32)
    for power in range(powers.max(initial=-1) + 1):
        chosen, length = np.flatnonzero(powers == power), 1 << power
        result[chosen] = np.maximum(windows[starts[chosen]], windows[ends[chosen] - length])
        windows = np.maximum(windows[:-length], windows[length:])
    return result
