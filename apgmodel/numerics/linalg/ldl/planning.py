"""Chooses between qdldl and dense fronts, with no more analysis than the choice is worth.

A factorization that has begun cannot be interrupted, so a long one is always predicted first.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...operators.base import Matrix
from ...prices import ENTRY, LOOP, MOST_STORED, ORDERING, REUSES
from . import costs
from .graph import AdjacencyGraph
from .simplicial import Simplicial
from .supernodes import Supernodes, supernodes
from .tree import Tree, elimination_tree

# The largest front of a random graph, the worst case, has a row for about this many cycles.
CYCLES_PER_ROW = 5
# qdldl may factor before the fill is known, if that costs no more than this at worst. Counting the
# fill first adds a quarter to the time of a typical model's factorizations.
LONGEST_TRIAL = 5e8
# Contracting a graph to this size removes its short cycles, which cause little fill.
SKETCH_SIZE = 600


class EliminationPlan(NamedTuple):
    cost: float
    nodes: Supernodes | None  # None stands for qdldl


class Planner:
    def __init__(self, upper: Matrix) -> None:
        self._upper = upper

    @cached_property
    def simplicial(self) -> Simplicial:
        return Simplicial(self._upper)

    @cached_property
    def _graph(self) -> AdjacencyGraph:
        return AdjacencyGraph.of(self._upper)

    @cached_property
    def least_cost(self) -> float:
        """The cost of a minor's largest front, or zero if no front can be too large for memory.

        Ordering the whole graph can take many seconds if it has such a front.
        """
        rows = int(MOST_STORED**0.5)
        if self._upper.shape[0] < 4 * rows or self._graph.cycles <= CYCLES_PER_ROW * rows:
            return 0.0
        counts = _ordered(self._graph.minor(2 * rows)).counts
        return costs.dense_cost(int(counts.max(initial=0)))

    @cached_property
    def plan(self) -> EliminationPlan:
        # `setup` is the preparation that qdldl still needs, less what dense fronts need. Building
        # the tree and laying out the fronts each take about as long as qdldl's own ordering.
        if self._is_safe_to_try():
            tree, counts = None, self.simplicial.counts
            setup = -2 * ORDERING * self._upper.nnz
        else:
            tree = _ordered(self._graph)
            counts, setup = tree.counts, self._graph.amd_cost()
        plain = EliminationPlan(costs.simplicial_cost(counts), None)
        if counts.sum() > MOST_STORED:
            return plain
        to_beat = plain.cost + setup / REUSES
        entries = self._upper.nnz - len(counts)
        if to_beat < costs.least_supernodal_cost(len(counts), entries, counts.sum() - entries):
            return plain
        tree = tree or elimination_tree(self._graph, self.simplicial.order)
        nodes = supernodes(_improved(self._graph, tree))
        return EliminationPlan(nodes.cost, nodes) if nodes.cost < to_beat else plain

    def _is_safe_to_try(self) -> bool:
        """Whether to let qdldl factor at once and count its fill, which saves a second ordering."""
        size, entries = self._upper.shape[0], self._upper.nnz
        most_cycles = CYCLES_PER_ROW * np.cbrt(6 * LONGEST_TRIAL / LOOP)
        if entries - size <= most_cycles:
            return True
        graph = self._graph
        if graph.amd_cost() > 2 * ORDERING * entries:
            return False
        # Columns with many entries among the hubs are work for BLAS.
        if LOOP * graph.hub_products() > ENTRY * entries:
            return False
        if graph.cycles <= most_cycles:
            return True
        # A long cycle may stand for t² parallel ones, which make a front about t/2 times as large.
        long_cycles = max(graph.without(graph.hubs).minor(SKETCH_SIZE).cycles, SKETCH_SIZE)
        return bool(long_cycles * max(1.0, (graph.cycles / long_cycles) ** 0.5 / 2) <= most_cycles)


def _ordered(graph: AdjacencyGraph) -> Tree:
    return elimination_tree(graph, graph.ordering(graph.hubs))


def _improved(graph: AdjacencyGraph, tree: Tree) -> Tree:
    """Tries the rows of highest degree last. Minimum degree misses rows that link many blocks."""

    def work(tree: Tree) -> float:
        return float(costs.panel_cost(1.0, tree.counts).sum())

    trial_cost, most = ORDERING * len(graph.low), int(tree.counts.max())
    # Another ordering is tried if that costs less than one factorization.
    while trial_cost < work(tree):
        last = graph.busiest(most)
        if len(last) <= len(graph.hubs):
            break
        trial = elimination_tree(graph, graph.ordering(last))
        if work(trial) >= work(tree):
            break
        tree, most = trial, len(last) * 2 // 3
    return tree
