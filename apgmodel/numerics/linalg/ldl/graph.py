"""The graph of a symmetric pattern: its ordering, and quick bounds on its fill."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...._support import lazy_sparse as sp
from ...operators.base import Array, Matrix
from ...prices import INDEXED, REUSES
from .costs import panel_cost
from .indexing import distinct, offsets, packed, unpacked

NONE = np.iinfo(np.int64).max


class AdjacencyGraph:
    """Each edge joins `low` to a larger `high`."""

    def __init__(self, size: int, low: Array, high: Array) -> None:
        self.size, self.low, self.high = size, low, high

    @classmethod
    def of(cls, upper: Matrix) -> AdjacencyGraph:
        size = upper.shape[0]
        columns = np.repeat(np.arange(size), np.diff(upper.indptr))
        is_edge = upper.indices != columns
        return cls(size, upper.indices[is_edge].astype(np.int64), columns[is_edge])

    @cached_property
    def degrees(self) -> Array:
        return self._count(self.low) + self._count(self.high)

    def _count(self, nodes: Array) -> Array:
        return np.bincount(nodes, minlength=self.size)

    def renamed(self, names: Array, size: int) -> AdjacencyGraph:
        first, second = names[self.low], names[self.high]
        return AdjacencyGraph(size, np.minimum(first, second), np.maximum(first, second))

    def without(self, nodes: Array) -> AdjacencyGraph:
        """The graph without the edges of these nodes. All nodes keep their numbers."""
        if not len(nodes):
            return self
        is_kept = np.ones(self.size, bool)
        is_kept[nodes] = False
        kept = is_kept[self.low] & is_kept[self.high]
        return AdjacencyGraph(self.size, self.low[kept], self.high[kept])

    @cached_property
    def cycles(self) -> int:
        """Estimates the number of independent cycles that avoid the hubs, which bounds the fill."""
        graph = self.without(self.hubs)
        graph = graph.without(np.flatnonzero(graph.degrees == 1))
        return int(np.maximum(graph.degrees - 2, 0).sum()) // 2

    @cached_property
    def _hub_costs(self) -> Array:
        """AMD scans a node's list again whenever it eliminates a neighbor of far lower degree."""
        degrees = self.degrees
        low, high = degrees[self.low], degrees[self.high]
        spokes = self._count(self.low[low > 4 * high]) + self._count(self.high[high > 4 * low])
        return INDEXED * degrees * spokes

    @cached_property
    def hubs(self) -> Array:
        """The nodes of high degree that are cheaper to order last than by AMD, costliest last."""
        hubs = np.flatnonzero(self._hub_costs)
        hubs = hubs[np.argsort(-self._hub_costs[hubs], kind="stable")]
        # At worst, the hubs form one dense block at the end.
        harm = REUSES * panel_cost(1, np.arange(len(hubs)))
        return hubs[self._hub_costs[hubs] > harm][::-1]

    def amd_cost(self) -> float:
        """The hubs' cost in qdldl's own AMD, which sets aside only nodes of degree above 10√n."""
        return float(self._hub_costs[self.degrees <= 10 * self.size**0.5].sum())

    def hub_products(self) -> float:
        """The multiply-adds that the hubs' own entries take in a factorization."""
        is_hub = np.zeros(self.size, bool)
        is_hub[self.hubs] = True
        counts = self._count(self.low[is_hub[self.high]]) + self._count(self.high[is_hub[self.low]])
        return float(counts @ counts) / 2

    def busiest(self, most: int) -> Array:
        """All nodes above some degree, at most this many, by rising degree."""
        limit = np.sort(self.degrees)[-min(most + 1, self.size)]
        nodes = np.flatnonzero(self.degrees > limit)
        return nodes[np.argsort(self.degrees[nodes], kind="stable")]

    def ordering(self, last: Array) -> Array:
        """Approximate minimum degree, with these nodes at the end."""
        order = _minimum_degree(self.without(last))
        return np.concatenate([order[~np.isin(order, last, kind="table")], last])

    def minor(self, size: int) -> AdjacencyGraph:
        """Contracts edges until at most `size` nodes have any. This cannot raise the treewidth."""
        rng, graph = np.random.default_rng(0), self
        while graph.size > size:
            # Nodes of low degree join their neighbors of least degree, which keeps the parts even.
            degrees, names = graph.degrees, np.arange(graph.size)
            ranks, share = degrees + rng.random(graph.size), min(0.6, 1.1 - size / graph.size)
            last = int(share * (graph.size - 1))
            moves = (ranks <= np.partition(ranks, last)[last]) & (rng.random(graph.size) < 0.8)
            choices = np.where(moves, NONE, packed(degrees, names))
            best = np.full(graph.size, NONE)
            np.minimum.at(best, graph.low, choices[graph.high])
            np.minimum.at(best, graph.high, choices[graph.low])
            names = np.where(moves & (best < NONE), unpacked(best)[1], names)
            graph = graph.renamed(names, graph.size)
            is_edge = graph.low != graph.high
            low, high = graph.low[is_edge], graph.high[is_edge]
            is_linked = np.zeros(graph.size, bool)
            is_linked[low] = is_linked[high] = True
            names = offsets(is_linked)
            graph = AdjacencyGraph(int(names[-1]), names[low], names[high])
        return AdjacencyGraph(graph.size, *unpacked(distinct(packed(graph.low, graph.high))))


def _minimum_degree(graph: AdjacencyGraph) -> Array:
    """qdldl orders by the whole pattern but factors only the upper triangle, here the identity."""
    import qdldl

    if not len(graph.low):
        return np.arange(graph.size)
    each = np.arange(graph.size)
    rows, columns = np.concatenate([each, graph.high]), np.concatenate([each, graph.low])
    values = np.zeros(len(rows))
    values[: graph.size] = 1.0
    lower = sp.csc_matrix((values, (rows, columns)), shape=(graph.size, graph.size))
    return qdldl.Solver(lower, upper=True).factors()[2]
