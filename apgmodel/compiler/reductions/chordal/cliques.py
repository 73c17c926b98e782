"""A tree of cliques that covers a sparse graph, merged and grown to suit interior steps."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._support import lazy_sparse as sp
from ....numerics.operators.base import Array

# The work of an interior step, in multiplications by entries of a dense matrix. Each cone has a
# fixed share, and so has each order of cone, since the cones of one order are one call.
CONE_WORK, ORDER_WORK = 2e4, 2e6
# For each entry of the Hessian of a cone that overlaps others, and for each n³ of any other cone.
HESSIAN_WORK, EIGEN_WORK = 100.0, 8.0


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


def clique_tree(n: int, positions: Array, is_complex: bool) -> CliqueTree | None:
    """For the graph with these entries of an n × n matrix; None if one whole cone is cheaper."""
    scale = 2 if is_complex else 1
    work = _overlapping_work(scale * np.arange(n + 1)).tolist()
    own, shared, parents = _merged(*_elimination(n, positions), work)
    tree = _grown(n, own, shared, parents, work)
    orders = scale * np.array([len(clique) for clique in tree.cliques])
    overlaps = np.array(tree.shared) > 0
    overlaps[np.array(tree.parents)[overlaps]] = True
    each = np.where(overlaps, _overlapping_work(orders), CONE_WORK + EIGEN_WORK * orders**3.0)
    total = each.sum() + ORDER_WORK * (len(set(orders)) - 1)
    return tree if total < EIGEN_WORK * (scale * n) ** 3 else None


def _overlapping_work(orders: Array) -> Array:
    """The Hessian of a cone is a dense block of the system, which is formed and factored."""
    unknowns = orders * (orders + 1.0) / 2
    return CONE_WORK + HESSIAN_WORK * unknowns**2 + unknowns**3 / 3


def _elimination(n: int, positions: Array) -> tuple[Array, list[Array]]:
    """A minimum degree order, and for each step the later steps that are its neighbours by then."""
    from ....numerics.linalg.ldl.simplicial import shifted_factors

    rows, cols = np.divmod(positions, n)
    graph = sp.csr_array((np.ones(len(rows)), (rows, cols)), (n, n))
    lower, _, order = shifted_factors(graph + graph.T, 4.0 * n)
    lower = sp.csc_array(lower)
    lower.sort_indices()
    return np.asarray(order), np.split(lower.indices, lower.indptr[1:-1])


def _merged(
    order: Array, later: list[Array], work: list[float]
) -> tuple[list[list[int]], list[list[int]], list[int]]:
    """For each clique, from the root down: its own vertices, its separator and its parent.

    A clique joins its parent if one cone is less work than the two. It always does if it contains
    its parent. Separate components hang from the last step, with empty separators.
    """
    n = len(order)
    above = [int(steps[0]) if len(steps) else n - 1 for steps in later]
    children: list[list[int]] = [[] for _ in range(n)]
    own = [[step] for step in range(n)]
    for step in range(n):
        size = 1 + len(later[step])
        # The largest separator comes first, since that child adds the least.
        for child in sorted(
            children[step], key=lambda child: (-len(later[child]), len(own[child]))
        ):
            added = len(own[child])
            if work[size + added] <= work[size] + work[added + len(later[child])]:
                own[step] += own[child]
                own[child], size = [], size + added
        if step < n - 1:
            children[above[step]].append(step)
    home, kept = np.empty(n, int), [step for step in reversed(range(n)) if own[step]]
    for number, step in enumerate(kept):
        home[own[step]] = number
    return (
        [order[own[step]].tolist() for step in kept],
        [order[later[step]].tolist() for step in kept],
        [int(home[above[step]]) for step in kept],
    )


def _grown(
    n: int, own: list[list[int]], shared: list[list[int]], parents: list[int], work: list[float]
) -> CliqueTree:
    """Cliques borrow vertices from their parents, so that few orders are left."""
    orders = [len(a) + len(b) for a, b in zip(own, shared, strict=True)]
    wanted = _rounded_orders(orders, work)
    for child in (number for number, parent in enumerate(parents) if number and not parent):
        # The root has no parent, so it borrows from its children.
        while own[child] and len(own[0]) < wanted[orders[0]]:
            own[0].append(own[child].pop(0))
            shared[child].append(own[0][-1])
    cliques: list[list[int]] = []
    for number, parent in enumerate(parents):
        if number and (missing := wanted[orders[number]] - orders[number]):
            taken = set(shared[number])
            spare = [vertex for vertex in cliques[parent][::-1] if vertex not in taken]
            if len(spare) >= missing:
                shared[number] += spare[:missing]
        cliques.append(shared[number] + own[number])
    return CliqueTree(n, list(map(np.array, cliques)), parents, list(map(len, shared)))


def _rounded_orders(orders: list[int], work: list[float]) -> dict[int, int]:
    """An order takes the next larger one if that adds less work than a call of its own."""
    wanted, target = {}, max(orders)
    for order, count in zip(*(each[::-1] for each in np.unique(orders, return_counts=True))):  # noqa: B905
        if count * (work[target] - work[order]) > ORDER_WORK:
            target = order
        wanted[int(order)] = int(target)
    return wanted
