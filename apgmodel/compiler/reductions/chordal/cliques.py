"""A tree of cliques that covers a sparse graph, merged to suit interior steps."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...._support import lazy_sparse as sp
from ....numerics.operators.base import Array
from ....numerics.prices import ENTRY

# The work of an interior step, in the unit of `prices`: for each entry of a cone, for the cube of
# its order, and for each distinct order, since the cones of one order are one call.
ENTRY_WORK, EIGEN_WORK, ORDER_WORK = 600.0, 8.0, 2e6
# The work of `of_whole` on a small cone equals that of this many products of matrices of its order.
PRODUCTS_PER_STEP = 30


class Cells(NamedTuple):
    """The entries of all blocks, row by row, with the blocks of one order next to each other."""

    rows: Array
    cols: Array
    # For a cell that is in the parent's block too, its number there; otherwise −1.
    inherited: Array
    # Each order, with the span of its cells.
    stacks: list[tuple[int, slice]]


@dataclass
class CliqueTree:
    """Each clique comes after its parent, and lists first the vertices that it shares with it."""

    n: int
    cliques: list[Array]
    parents: list[int]
    shared: list[int]
    # For each order of a clique, that of the cone which holds its block.
    padded: dict[int, int]

    @cached_property
    def cones(self) -> list[Array]:
        """Stacks (k, m, m) of numbers of cells, with −1 for a zero.

        A block is padded with copies of its first entry on the diagonal, which keeps its units.
        """
        stacks: dict[int, list[Array]] = {}
        for order, span in self.cells.stacks:
            blocks, m = (
                np.arange(span.start, span.stop).reshape(-1, order, order),
                self.padded[order],
            )
            stack = np.where(np.eye(m, dtype=bool), blocks[:, :1, :1], -1)
            stack[:, :order, :order] = blocks
            stacks.setdefault(m, []).append(stack)
        return [np.concatenate(each) for each in stacks.values()]

    @cached_property
    def cells(self) -> Cells:
        orders = np.array([len(clique) for clique in self.cliques])
        by_order = orders.argsort(kind="stable")
        starts = np.empty(len(orders), int)
        starts[by_order] = (orders**2)[by_order].cumsum() - (orders**2)[by_order]
        owner = by_order.repeat(orders[by_order] ** 2)
        row, col = np.divmod(np.arange(len(owner)) - starts[owner], orders[owner])
        vertices, firsts = np.concatenate(self.cliques), orders.cumsum() - orders
        rows, cols = vertices[firsts[owner] + row], vertices[firsts[owner] + col]

        keys = np.arange(len(orders)).repeat(orders) * self.n + vertices
        by_key = keys.argsort()
        is_shared = np.maximum(row, col) < np.array(self.shared)[owner]
        parent = np.array(self.parents)[owner[is_shared]]
        row, col = (
            by_key[keys[by_key].searchsorted(parent * self.n + line[is_shared])] - firsts[parent]
            for line in (rows, cols)
        )
        inherited = np.full(len(owner), -1)
        inherited[is_shared] = starts[parent] + row * orders[parent] + col
        distinct, counts = np.unique(orders, return_counts=True)
        ends = (counts * distinct**2).cumsum().tolist()
        spans = map(slice, [0, *ends], ends)
        return Cells(rows, cols, inherited, list(zip(distinct.tolist(), spans, strict=True)))


class Work(NamedTuple):
    """Prices an interior step on a cone by its order, and by the variables that it reads."""

    is_complex: bool
    # Whether the blocks add up to the matrix. Otherwise they are parts of a matrix variable.
    is_sum: bool

    def unknowns(self, order: Any) -> Any:
        return order * order if self.is_complex else order * (order + 1) // 2

    def of_whole(self, order: Any) -> Any:
        side = (1.0 + self.is_complex) * order
        return (ENTRY_WORK + EIGEN_WORK * side) * side * side

    def of_block(self, order: Any, overlaps: Any) -> Any:
        """Its Hessian is dense. A summand reads its overlaps, and about a variable for each row."""
        size = overlaps + order if self.is_sum else self.unknowns(order)
        hessian = (ENTRY + size / 3) * size * size
        # The Hessian is formed by one product for each variable, or by calls of a fixed cost. The
        # last term is a smooth minimum of those two costs.
        whole = self.of_whole(order)
        return whole + hessian + 1 / (PRODUCTS_PER_STEP / (whole * size) + 1 / ORDER_WORK)


def clique_tree(n: int, positions: Array, work: Work) -> CliqueTree | None:
    """For the graph with these entries of an n × n matrix; None if one whole cone is cheaper."""
    order, later = _elimination(n, positions)
    # Pricing each block by all its entries keeps the blocks small, which often suits a sum too.
    pricings = dict.fromkeys([work._replace(is_sum=False), work])
    trees = [_priced(n, *_merged(order, later, each), work) for each in pricings]
    cost, tree = min(trees, key=lambda priced: priced[0])
    return tree if cost < work.of_whole(n) else None


def _priced(
    n: int, cliques: list[Array], shared: list[int], parents: list[int], work: Work
) -> tuple[float, CliqueTree]:
    orders = np.array([len(clique) for clique in cliques])
    with_parent = work.unknowns(np.array(shared))
    overlaps = with_parent + np.bincount(parents, with_parent, len(orders))
    padded = _padded_orders(orders, work)
    each = np.where(overlaps > 0, work.of_block(orders, overlaps), work.of_whole(orders))
    cost = each.sum() + ORDER_WORK * (len(set(padded.values())) - 1)
    return cost, CliqueTree(n, cliques, parents, shared, padded)


def _elimination(n: int, positions: Array) -> tuple[Array, list[Array]]:
    """A minimum degree order, and for each step the later steps that are its neighbours by then."""
    from ....numerics.linalg.ldl.simplicial import shifted_factors

    rows, cols = np.divmod(positions, n)
    graph = sp.csr_array((np.ones(len(rows)), (rows, cols)), (n, n))
    lower, _, order = shifted_factors(graph + graph.T, 4.0 * n)
    lower = sp.csc_array(lower)
    lower.sort_indices()
    return np.asarray(order), np.split(lower.indices, lower.indptr[1:-1])


def _parents(later: list[Array]) -> list[int]:
    """For each step, a later one whose clique holds all its neighbours.

    Steps with the same neighbours form a chain, so that no clique overlaps very many others.
    """
    above, last_with = [0] * len(later), dict[bytes, int]()
    for step in reversed(range(len(later))):
        key = later[step].tobytes()
        above[step] = last_with.get(key, int(later[step][0]) if key else step)
        last_with[key] = step
    return above


def _merged(
    order: Array, later: list[Array], work: Work
) -> tuple[list[Array], list[int], list[int]]:
    """For each clique, from the root down: its vertices, the size of its separator and its parent.

    A clique joins its parent if one cone is less work than the two. Separate components hang
    from each other, with empty separators.
    """
    n, above = len(order), _parents(later)
    children: list[list[int]] = [[] for _ in range(n)]
    own, separators = [[step] for step in range(n)], [len(steps) for steps in later]
    with_parent = [work.unknowns(count) for count in separators]
    overlaps = with_parent.copy()
    for step in range(n):
        size = 1 + separators[step]
        # The largest separator comes first, since that child adds the least.
        for child in sorted(children[step], key=lambda c: (-separators[c], len(own[c]))):
            added, joint = (
                len(own[child]),
                overlaps[step] + overlaps[child] - 2 * with_parent[child],
            )
            apart = work.of_block(added + separators[child], overlaps[child])
            if work.of_block(size + added, joint) <= apart + work.of_block(size, overlaps[step]):
                own[step] += own[child]
                own[child], size, overlaps[step] = [], size + added, joint
        if step < n - 1:
            children[above[step]].append(step)
            overlaps[above[step]] += with_parent[step]
    home, kept = np.empty(n, int), [step for step in reversed(range(n)) if own[step]]
    for number, step in enumerate(kept):
        home[own[step]] = number
    return (
        [order[later[step].tolist() + own[step]] for step in kept],
        [separators[step] for step in kept],
        [int(home[above[step]]) for step in kept],
    )


def _padded_orders(orders: Array, work: Work) -> dict[int, int]:
    """Blocks are padded to a larger order if that costs less than separate NumPy calls would."""
    padded, target = {}, int(orders.max())
    for order in np.unique(orders)[::-1].tolist():
        # The products that form the Hessian grow about as much as the rest of the work.
        added = 2 * (work.of_whole(target) - work.of_whole(order))
        if np.count_nonzero(orders == order) * added > ORDER_WORK:
            target = order
        padded[order] = target
    return padded
