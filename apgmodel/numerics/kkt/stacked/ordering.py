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
from ...prices import BLAS, ROUTINE, SPARSE
from .band import USUAL_COUNT, band_cost, envelope
from .matrices import StackedPattern

# More stages save a long chain about a tenth of its steps' work, but take longer to plan.
MOST_STAGES = 4


class Stage(NamedTuple):
    pivots: Array
    # The pivots' edges to the nodes that remain: the position in `pivots`, and the other node.
    rows: Array
    cols: Array
    # For each pivot, whether all its edges are entries of A that no elimination has changed.
    is_untouched: Array


class Ordering(NamedTuple):
    # The work of one factorization and two solves, for each instance.
    cost: float
    kept_rows: Array
    stages: list[Stage]
    last: Array
    # For each node of `last`, the position of its first neighbour there.
    first_neighbours: Array


def choose_ordering(pattern: StackedPattern, is_equality: Array, cliques: Any) -> Ordering:
    """`cliques` has a row for each block of rows whose weight is a matrix, with its variables.

    The pattern holds the other rows. An equality of several variables is always kept, since its
    huge weight would swamp the other rows'. Other rows are kept if they are longer than a limit,
    for which each power of two is tried.
    """
    lengths, orderings = pattern.lengths, list[Ordering]()
    is_long_equality = is_equality & (lengths > 1)
    limits = 2 ** np.ceil(np.log2(np.append(lengths[~is_long_equality & (lengths > 2)], 2)))
    for longest in np.unique(limits)[::-1]:
        orderings += _orderings(pattern, is_long_equality | (lengths > longest), cliques)
    return min(orderings, key=lambda ordering: ordering.cost)


def _orderings(pattern: StackedPattern, is_kept: Array, cliques: Any) -> Iterator[Ordering]:
    """Yields one ordering for each number of stages."""
    n, kept = pattern.shape[1], np.flatnonzero(is_kept)
    matrix = sp.csr_array((np.ones(len(pattern.rows)), (pattern.rows, pattern.cols)), pattern.shape)
    condensed = sp.vstack([matrix[np.flatnonzero(~is_kept)], cliques]).tocsr()
    size, border = n + len(kept), matrix[kept]
    fill = _off_diagonal(condensed.T @ condensed)
    cost = BLAS * float((np.diff(condensed.indptr) ** 2).sum()) + SPARSE * fill.nnz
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
        # Products of entries of A go through BLAS, and those of the fill are gathered.
        cost += float(np.where(is_untouched, BLAS, SPARSE) @ degrees**2)
        cost += ROUTINE / 2 / USUAL_COUNT + SPARSE * (2 * edges.nnz + added.nnz)
        remains[pivots], is_eligible[edges.indices] = False, True
        fill, data = _off_diagonal(fill + added, remains), _off_diagonal(data, remains)


def _off_diagonal(graph: Any, remains: Array | None = None) -> Any:
    rows, cols = graph.nonzero()
    kept = rows != cols if remains is None else (rows != cols) & remains[rows] & remains[cols]
    return sp.csr_array((np.ones(kept.sum()), (rows[kept], cols[kept])), graph.shape)


def _independent_nodes(graph: Any, is_free: Array) -> Array:
    """Free nodes of which no two are adjacent, chosen greedily from the least degree up."""
    starts, chosen = graph.indptr, []
    for node in np.argsort(np.diff(starts), kind="stable").tolist():
        if is_free[node]:
            chosen.append(node)
            is_free[graph.indices[starts[node] : starts[node + 1]]] = False
    return np.sort(np.array(chosen, int))


def _banded_order(graph: Any, remains: Array, is_definite: bool) -> tuple[float, Array, Array]:
    """The cost, the order and the envelope of the nodes that remain.

    They keep their order, which has the variables first, unless Cuthill and McKee's is better.
    """
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    if not len(nodes := np.flatnonzero(remains)):
        return 0.0, nodes, nodes
    among = graph[nodes][:, nodes].tocsr()
    order = reverse_cuthill_mckee(among, symmetric_mode=True)
    natural, narrow = envelope(among), envelope(among[order][:, order])
    cost, less = band_cost(natural, is_definite), band_cost(narrow, is_definite)
    return (less, nodes[order], narrow) if less < cost else (cost, nodes, natural)
