"""Chooses the order in which the unknowns of a stacked KKT system are eliminated.

A row of A is either *condensed*, which adds its weighted outer product to the variables' block, or
*kept* as an unknown of its own. The nodes of the graph are the variables and then the kept rows. A
*stage* eliminates nodes of which no two are adjacent, so that its pivots form a diagonal. The nodes
that no stage takes form the last block, which is ordered for a narrow band.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...._support import lazy_sparse as sp
from ...operators.base import Array
from .band import band_cost, envelope
from .matrices import StackedPattern

MOST_STAGES = 4
# Costs are in nanoseconds for each instance of a few hundred. These are of one product of two
# entries: of A, which goes through BLAS or compiled loops, and of the fill, which is gathered.
DATA_PAIR_COST, FILL_PAIR_COST = 0.15, 3.0
# Of writing one entry of the fill, and of a stage's calls.
ENTRY_COST, STAGE_COST = 3.0, 400.0


class Stage(NamedTuple):
    pivots: Array
    # The pivots' edges to the nodes that remain: the position in `pivots`, and the other node.
    rows: Array
    cols: Array
    # For each pivot, whether all its edges are entries of A that no elimination has changed.
    is_untouched: Array


class Ordering(NamedTuple):
    cost: float
    kept_rows: Array
    stages: list[Stage]
    last: Array
    # For each node of `last`, the position of its first neighbour there.
    first_neighbours: Array


def choose_ordering(pattern: StackedPattern, is_equality: Array, cliques: Any) -> Ordering:
    """`cliques` has a row for each block of rows whose weight is a matrix, with its variables.

    The pattern holds the other rows. An equality of several variables is always kept, since its
    huge weight would swamp the other rows'.
    """
    lengths, orderings, tried = pattern.lengths, list[Ordering](), set()
    for longest in (np.inf, 64, 32, 16, 8, 2):
        is_kept = (lengths > longest) | (is_equality & (lengths > 1))
        if is_kept.tobytes() not in tried:
            tried.add(is_kept.tobytes())
            orderings += _orderings(pattern, is_kept, cliques)
    return min(orderings, key=lambda ordering: ordering.cost)


def _orderings(pattern: StackedPattern, is_kept: Array, cliques: Any) -> Iterator[Ordering]:
    """One for each number of stages."""
    n, kept = pattern.shape[1], np.flatnonzero(is_kept)
    matrix = sp.csr_array((np.ones(len(pattern.rows)), (pattern.rows, pattern.cols)), pattern.shape)
    condensed = sp.vstack([matrix[np.flatnonzero(~is_kept)], cliques]).tocsr()
    size, border = n + len(kept), matrix[kept]
    fill = _off_diagonal(condensed.T @ condensed)
    cost = DATA_PAIR_COST * float((np.diff(condensed.indptr) ** 2).sum()) / 2
    cost += ENTRY_COST * fill.nnz / 2
    fill.resize((size, size))
    data = (
        sp.block_array([[None, border.T], [border, None]], format="csr") if len(kept) else 0 * fill
    )
    remains, stages = np.ones(size, bool), list[Stage]()
    # An equality's own pivot is all but zero until one of its variables is eliminated.
    is_eligible = np.arange(size) < n
    while True:
        graph = _off_diagonal(fill + data)
        is_definite = not (remains[:n].any() and remains[n:].any())
        last_cost, last, first_neighbours = _banded_order(graph, remains, is_definite)
        yield Ordering(cost + last_cost, kept, stages, last, first_neighbours)
        pivots = _independent_nodes(graph, remains & is_eligible)
        if len(stages) == MOST_STAGES or not len(pivots):
            return
        edges = graph[pivots]
        degrees, is_untouched = np.diff(edges.indptr), np.diff(fill[pivots].indptr) == 0
        rows = np.repeat(np.arange(len(pivots)), degrees)
        stages = [*stages, Stage(pivots, rows, edges.indices.astype(int), is_untouched)]
        added = _off_diagonal(edges.T @ edges)
        cost += float(np.where(is_untouched, DATA_PAIR_COST, FILL_PAIR_COST) @ degrees**2) / 2
        cost += STAGE_COST + ENTRY_COST * (edges.nnz + added.nnz / 2)
        remains[pivots], is_eligible[edges.indices] = False, True
        fill, data = _off_diagonal(fill + added, remains), _off_diagonal(data, remains)


def _off_diagonal(graph: Any, remains: Array | None = None) -> Any:
    rows, cols = graph.nonzero()
    kept = rows != cols if remains is None else (rows != cols) & remains[rows] & remains[cols]
    return sp.csr_array((np.ones(kept.sum()), (rows[kept], cols[kept])), graph.shape)


def _independent_nodes(graph: Any, is_free: Array) -> Array:
    """Greedily, from the least degree up."""
    starts, chosen = graph.indptr, []
    for node in np.argsort(np.diff(starts), kind="stable").tolist():
        if is_free[node]:
            chosen.append(node)
            is_free[graph.indices[starts[node] : starts[node + 1]]] = False
    return np.sort(np.array(chosen, int))


def _banded_order(graph: Any, remains: Array, is_definite: bool) -> tuple[float, Array, Array]:
    """The cost, the order and the envelope of the nodes that remain.

    They keep their order, which has the variables first, unless Cuthill and McKee's is much better.
    """
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    if not len(nodes := np.flatnonzero(remains)):
        return 0.0, nodes, nodes
    among = graph[nodes][:, nodes].tocsr()
    order = reverse_cuthill_mckee(among, symmetric_mode=True)
    natural, narrow = envelope(among), envelope(among[order][:, order])
    cost, less = band_cost(natural, is_definite), band_cost(narrow, is_definite)
    return (less, nodes[order], narrow) if less < 0.8 * cost else (cost, nodes, natural)
