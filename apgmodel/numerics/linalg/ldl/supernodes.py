"""Groups the factor's columns into dense fronts, and the fronts into stages.

A front has some pivots and the rows below them. A stage is a set of fronts that do not depend on
each other, and so share their NumPy calls. Each choice trades stored zeros for fewer calls and
fewer updates sent by index.
"""

from __future__ import annotations

from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from ...operators.base import Array
from ...prices import BLAS, CALL, ENTRY, INDEXED, MOST_STORED, ROUTINE, SPARSE
from .costs import panel_cost, scatter_cost
from .indexing import offsets, packed, roots, run_starts
from .tree import Tree

# Siblings with fewer pivots in all are cheaper as part of their parent than as a shared stage.
FEWEST_SHARED = 200


class Kind(Enum):
    COLUMNS = auto()  # single columns, of any lengths
    BATCH = auto()  # fronts padded to one shape
    SHARED = auto()  # siblings padded to the same rows, whose updates one matrix product sums


class EliminationStage(NamedTuple):
    kind: Kind
    fronts: Array


class Supernodes(NamedTuple):
    order: Array  # the rows of the matrix, in an order of elimination
    front: Array  # the front of each row in `order`
    stages: list[EliminationStage]
    cost: float


class _Forest:
    """Fronts, children before parents. A root's parent is the number of fronts."""

    def __init__(self, parent: Array, rows: Array) -> None:
        self.parent, self.rows = parent, rows.astype(float)
        self.front: Array = np.arange(len(parent))
        self.pivots: Array = np.ones(len(parent))

    def merge(self, children: Array) -> Array:
        """Merges these fronts into their parents, and returns the old numbers of the rest."""
        count = len(self.parent)
        links = np.arange(count + 1)
        links[children] = self.parent[children]
        is_kept = links == np.arange(count + 1)
        names, kept = offsets(is_kept)[roots(links)], np.flatnonzero(is_kept[:-1])
        self.front, self.pivots = names[self.front], np.bincount(names[:-1], self.pivots)
        self.parent, self.rows = names[self.parent[kept]], self.rows[kept]
        return kept

    def longest_children(self) -> Array:
        children = np.flatnonzero(self.parent < len(self.parent))
        best = np.full(len(self.parent), -1)
        keys = packed(self.rows[children], children)
        np.maximum.at(best, self.parent[children], keys)
        return children[keys == best[self.parent[children]]]

    def heights(self, bundles: list[Array]) -> Array:
        """Each front's height above the leaves. Those of a bundle all take the largest."""
        count = len(self.parent)
        heights = np.zeros(count + 1, np.int64)
        heights[self.parent] = 1
        inner = np.flatnonzero(heights[:-1])
        listed = heights.tolist()
        for node, above in zip(inner.tolist(), self.parent[inner].tolist(), strict=True):
            if listed[above] <= listed[node]:
                listed[above] = listed[node] + 1
        heights = np.array(listed[:-1])
        for bundle in bundles:
            heights[bundle] = heights[bundle].max()
        return heights

    def amalgamate(self, children: Array) -> Array:
        """Merges those of these fronts that are cheaper inside their parents, lowest first."""
        heights = self.heights([])
        # The fronts of one height share the calls of a stage.
        calls = ROUTINE / np.bincount(heights)[heights[children]]
        savings, above = (
            calls + scatter_cost(self.pivots, self.rows)[children],
            self.parent[children],
        )
        shapes = self.pivots[children], self.rows[children], self.pivots[above], self.rows[above]
        # Fronts only grow, and with them the zeros, so most can be ruled out at once.
        may_pay = _merging_cost(*shapes) < savings
        pivots, rows, merged = self.pivots.tolist(), self.rows.tolist(), []
        trials = (part[may_pay].tolist() for part in (children, above, savings))
        for child, parent, saving in zip(*trials, strict=True):
            mine, theirs = pivots[child], pivots[parent]
            if _merging_cost(mine, rows[child], theirs, rows[parent]) < saving:
                pivots[parent] += mine
                merged.append(child)
        return self.merge(np.array(merged, np.int64))

    def bundles(self) -> list[Array]:
        """Sets of siblings that are cheaper with all their parent's rows and one summed update."""
        widths = np.append(self.pivots + self.rows, 0)[self.parent]
        padding = panel_cost(self.pivots, widths) - panel_cost(self.pivots, self.rows)
        gains = scatter_cost(self.pivots, self.rows) - padding
        members = np.flatnonzero(gains > 0)
        # Their pivots are padded too, so they must be of about one size.
        keys = packed(self.parent[members], np.ceil(np.log2(self.pivots[members]) / 2).astype(int))
        order = np.argsort(keys, kind="stable")
        members, starts = members[order], np.flatnonzero(run_starts(keys[order]))
        overheads = ROUTINE + scatter_cost(FEWEST_SHARED, widths[members[starts]])
        pays = np.add.reduceat(gains[members], starts) > overheads
        pays &= np.add.reduceat(self.pivots[members], starts) >= FEWEST_SHARED
        ends = np.append(starts[1:], len(members))[: len(starts)]
        return [members[start:end] for start, end in zip(starts[pays], ends[pays], strict=True)]


def _merging_cost(pivots: Any, rows: Any, parent_pivots: Any, parent_rows: Any) -> Any:
    """The rise in `panel_cost` if a front joins its parent, in closed form for a Python loop."""
    width = parent_pivots + parent_rows
    zeros = pivots * (width - rows) * (BLAS / 2 * (pivots + width + rows) + ENTRY)
    singles = 1 * (pivots == 1) + (parent_pivots == 1)
    return zeros + CALL * (3 * singles - 1)


def supernodes(tree: Tree) -> Supernodes:
    forest = _Forest(tree.parent, tree.counts)
    chain = forest.longest_children()
    # Columns with the same rows share a front, which stores no zeros.
    forest.merge(chain[forest.rows[chain] == forest.rows[forest.parent[chain]] + 1])
    # Chains merge first, so that a parent has its size before its other children are judged.
    forest.amalgamate(forest.longest_children())
    bundles = forest.bundles()
    is_free = forest.parent < len(forest.parent)
    for bundle in bundles:
        parent = forest.parent[bundle[0]]
        forest.rows[bundle], is_free[bundle] = forest.pivots[parent] + forest.rows[parent], False
    kept = forest.amalgamate(np.flatnonzero(is_free))
    stages = _stages(forest, [np.searchsorted(kept, bundle) for bundle in bundles])
    work, words = np.sum([_needs(forest, stage) for stage in stages], axis=0)
    cost = float(work) if words <= MOST_STORED else np.inf
    return Supernodes(tree.order, forest.front, stages, cost)


def _stages(forest: _Forest, bundles: list[Array]) -> list[EliminationStage]:
    heights = forest.heights(bundles)
    levels: list[list[EliminationStage]] = [[] for _ in range(heights.max() + 1)]
    for bundle in bundles:
        levels[heights[bundle[0]]].append(EliminationStage(Kind.SHARED, bundle))
        heights[bundle] = -1
    order = np.argsort(heights, kind="stable")
    pieces = np.split(order, np.searchsorted(heights[order], np.arange(len(levels))))[1:]
    for level, fronts in zip(levels, pieces, strict=True):
        is_single = forest.pivots[fronts] == 1
        if is_single.any():
            level.append(EliminationStage(Kind.COLUMNS, fronts[is_single]))
            fronts = fronts[~is_single]
        if len(fronts):
            batches = _batches(forest.pivots[fronts], forest.rows[fronts])
            level += [EliminationStage(Kind.BATCH, fronts[batch]) for batch in batches]
    return [stage for level in levels for stage in level]


def _batch_cost(count: int, pivots: float, rows: float) -> float:
    # Each update is formed as a full square, and a mask then picks its entries.
    return ROUTINE + count * (panel_cost(pivots, rows) + 3 * rows * rows)


def _batches(pivots: Array, rows: Array) -> list[Array]:
    """Fronts of about one shape join a batch of larger ones, if padding costs less than a stage."""
    keys = packed(*np.ceil(2 * np.log2([pivots, rows + 1])).astype(np.int64))
    order = np.argsort(-keys, kind="stable")
    starts = np.flatnonzero(run_starts(keys[order]))
    largest = (np.maximum.reduceat(sizes[order], starts).tolist() for sizes in (pivots, rows))
    batches: list[list[Array]] = []
    shapes: list[tuple[int, float, float]] = []
    for members, k, r in zip(np.split(order, starts[1:]), *largest, strict=True):
        joined = [(count + len(members), max(k, k0), max(r, r0)) for count, k0, r0 in shapes]
        extra = [_batch_cost(*a) - _batch_cost(*b) for a, b in zip(joined, shapes, strict=True)]
        if min(extra, default=np.inf) < _batch_cost(len(members), k, r):
            best = extra.index(min(extra))
            shapes[best] = joined[best]
            batches[best].append(members)
        else:
            shapes.append((len(members), k, r))
            batches.append([members])
    return [np.concatenate(batch) for batch in batches]


def _needs(forest: _Forest, stage: EliminationStage) -> tuple[float, float]:
    """A stage's work, and the words that it stores."""
    pivots, rows = forest.pivots[stage.fronts], forest.rows[stage.fronts]
    count, k, r = len(pivots), pivots.max(), rows.max()
    updates = r * (r + 1) / 2 if stage.kind is Kind.SHARED else rows @ (rows + 1) / 2
    if stage.kind is Kind.COLUMNS:
        work = ROUTINE + ENTRY * (rows.sum() + 2 * count)
        return work + SPARSE * updates, 3 * (rows.sum() + count) + 4 * updates
    is_shared = stage.kind is Kind.SHARED
    work = ROUTINE + count * panel_cost(k, r) if is_shared else _batch_cost(count, k, r)
    return work + INDEXED * updates, count * k * (k + r) + 2 * updates
