"""Solves, for each instance, the Newton system of rows u = A·x + b with weights W:

    regularization·dx + Aᵀ·dy = −residual,        dy = base + W·A·dx.

W is diagonal, except in some *blocks* of k cones or terms of d rows each. Like its kernel, a block
takes arrays of shape (d, k·instances).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...._support import lazy_sparse as sp
from ...linalg.cholesky import DIAGONAL_MARGIN
from ...operators.base import Array, as_slice
from ...operators.blocks import BlockMatrix, LowRank
from .band import Band, Solve
from .matrices import StackedMatrix, StackedPattern, summing
from .ordering import Ordering, choose_ordering

# Stands in for a weight of zero. The pivot of a kept row is the inverse of its weight.
LEAST_WEIGHT = 1e-60


class _Block:
    """The rows of k cones, each as a dense matrix of d rows on the c variables that it holds."""

    def __init__(self, pattern: StackedPattern, span: slice, shape: tuple[int, int]) -> None:
        self.span, self.height, (d, k), n = span, shape[0], shape, pattern.shape[1]
        self._own = own = pattern.selected(
            (pattern.rows >= span.start) & (pattern.rows < span.stop)
        )
        row, cone = np.divmod(own.rows - span.start, k)
        held, which = np.unique(cone * n + own.cols, return_inverse=True)
        cones, cols = np.divmod(held, n)
        local = np.arange(len(held)) - np.searchsorted(cones, cones)
        self.clique = sp.csr_array((np.ones(len(held)), (cones, cols)), (k, n))
        self._shape, self._places = (d, local.max(initial=0) + 1, k), (row, local[which], cone)
        # The variable in each column of each cone's matrix, or −1 for padding.
        self.variables = np.full(self._shape[1:], -1)
        self.variables[local, cones] = cols

    def matrices(self, shared: Array, varying: Array) -> Array:
        """Of shape (d, c, k, instances), or with a last axis of 1 if the instances share them."""
        own = self._own
        matrices = np.zeros((*self._shape, varying.shape[1] if own.varies.any() else 1))
        fixed, moving = (
            [index[mask] for index in self._places] for mask in (~own.varies, own.varies)
        )
        matrices[tuple(fixed)] = shared[own.sources[~own.varies], None]
        if own.varies.any():
            matrices[tuple(moving)] = varying[own.sources[own.varies]]
        return matrices

    def curvature(self, matrices: Array, weight: BlockMatrix, count: int) -> Array:
        """MᵀWM of each cone, of shape (c·c·k, instances), without a LowRank's diagonal."""
        d, _, k = self._shape
        if isinstance(weight, LowRank):
            vectors = weight.vectors.reshape(-1, d, k, count)
            if matrices.shape[3] == 1:
                own = matrices[..., 0].transpose(2, 1, 0)
                images = (own @ vectors.transpose(0, 2, 1, 3)).transpose(0, 2, 1, 3)
            else:
                images = np.einsum("dckb,rdkb->rckb", matrices, vectors)
            weighted = images * weight.weights.reshape(-1, 1, k, count)
            return np.einsum("rckb,rekb->cekb", weighted, images).reshape(-1, count)
        columns = np.broadcast_to(matrices.swapaxes(0, 1), (matrices.shape[1], d, k, count))
        images = weight.apply(columns.reshape(-1, d, k * count)).reshape(columns.shape)
        if matrices.shape[3] == 1:
            products = matrices[..., 0].transpose(2, 1, 0) @ images.swapaxes(1, 2)
            return products.swapaxes(1, 2).reshape(-1, count)
        return np.einsum("dckb,edkb->cekb", matrices, images).reshape(-1, count)


class _Stage(NamedTuple):
    # The pivots' positions in the order of elimination.
    span: slice
    # Their edges to the later nodes: those that are entries of A, and those in the work array.
    data: StackedPattern
    fill: StackedPattern
    # For each part of the two, the rows of the work array that its Gram matrix changes.
    targets: list[Any]


class KktPlan:
    """Where each entry of the matrix lies in one work array, whose last axis counts the instances.

    That array holds the stages' pivots, then the last block, and then the stages' other entries.
    """

    def __init__(
        self, pattern: StackedPattern, is_equality: Array, shapes: Sequence[tuple[slice, Any]]
    ) -> None:
        self.blocks = [_Block(pattern, span, shape) for span, shape in shapes]
        (m, n), in_block = pattern.shape, np.zeros(pattern.shape[0], bool)
        for block in self.blocks:
            in_block[block.span] = True
        cliques = sp.vstack([sp.csr_array((0, n)), *(block.clique for block in self.blocks)])
        ordering = choose_ordering(pattern.selected(~in_block[pattern.rows]), is_equality, cliques)
        self.cost, self.kept = ordering.cost, as_slice(ordering.kept_rows)
        order = np.concatenate([*(stage.pivots for stage in ordering.stages), ordering.last])
        self.order, self.position = len(order), np.argsort(order)
        self.variable_places, self.kept_places = map(as_slice, np.split(self.position, [n]))
        self.staged = self.order - len(ordering.last)
        self.band = Band(ordering.first_neighbours, np.where(ordering.last < n, 1.0, -1.0))
        node_of_row = np.full(m, -1)
        node_of_row[ordering.kept_rows] = n + np.arange(len(ordering.kept_rows))
        self.condensed = pattern.selected(node_of_row[pattern.rows] < 0)
        border = pattern.selected(node_of_row[pattern.rows] >= 0)
        self._plan_stages(ordering, border, node_of_row)
        self.condensed_targets = [
            self._places(*self.position[p.pairs]) for p in self.condensed.parts
        ]
        self.block_sums = [self._block_sum(block) for block in self.blocks]
        diagonal = self._place(self.position, self.position)
        self.variable_diagonal, self.kept_diagonal = map(as_slice, np.split(diagonal, [n]))

    def _plan_stages(self, ordering: Ordering, border: StackedPattern, node_of_row: Array) -> None:
        position, stages = self.position, ordering.stages
        ends = np.sort([position[node_of_row[border.rows]], position[border.cols]], axis=0)
        is_untouched = np.concatenate([*(s.is_untouched for s in stages), ordering.last < 0])
        edges = [np.array([position[s.pivots[s.rows]], position[s.cols]]) for s in stages]
        edges = [each[:, ~is_untouched[each[0]]] for each in edges]
        keys = [first * self.order + second for first, second in edges]
        self._fill_keys = np.sort(np.concatenate([np.zeros(0, int), *keys]))
        self.size = self.staged + self.band.size + len(self._fill_keys)
        self.stages, start = [], 0
        for stage, (first, second) in zip(stages, edges, strict=True):
            stop = start + len(stage.pivots)
            shape = stop - start, self.order - stop
            own = is_untouched[ends[0]] & (ends[0] >= start) & (ends[0] < stop)
            rows, cols = ends[0, own] - start, ends[1, own] - stop
            data = StackedPattern(shape, rows, cols, border.varies[own], border.sources[own])
            places = self._place(first, second)
            fill = StackedPattern(shape, first - start, second - stop, first >= 0, places)
            targets = [self._places(*(part.pairs + stop)) for part in (*data.parts, *fill.parts)]
            self.stages.append(_Stage(slice(start, stop), data, fill, targets))
            start = stop
        # The other entries of the kept rows are copied into the work array.
        copied = ~is_untouched[ends[0]]
        self.copies = [
            (self._place(*ends[:, mask]), border.sources[mask])
            for mask in (copied & ~border.varies, copied & border.varies)
        ]

    def _place(self, one: Array, other: Array) -> Array:
        """The rows of the work array that hold the entries between these pairs of positions."""
        first, second, staged = np.minimum(one, other), np.maximum(one, other), self.staged
        in_fill = self.band.size + np.searchsorted(self._fill_keys, first * self.order + second)
        in_band = self.band.place(second - staged, first - staged)
        return np.where(
            first >= staged, staged + in_band, np.where(first == second, first, staged + in_fill)
        )

    def _places(self, one: Array, other: Array) -> Any:
        return as_slice(self._place(one, other))

    def _block_sum(self, block: _Block) -> tuple[Any, Any]:
        """The rows of the work array that a block changes, and what takes its curvature there."""
        one, other = (
            a.ravel() for a in np.broadcast_arrays(block.variables[:, None], block.variables)
        )
        used, targets = (other >= 0) & (one >= other), np.full(len(one), -1)
        places = self._place(self.position[one[used]], self.position[other[used]])
        distinct, targets[used] = np.unique(places, return_inverse=True)
        return as_slice(distinct), summing(targets, len(distinct))


@dataclass
class StackedKkt:
    """A plan with the values of A."""

    plan: KktPlan
    matrix: StackedMatrix
    condensed: StackedMatrix
    stage_matrices: list[StackedMatrix]
    block_matrices: list[Array]
    # The values of the plan's two kinds of copies.
    copies: tuple[Array, Array]

    @classmethod
    def filled(
        cls, plan: KktPlan, matrix: StackedMatrix, shared: Array, varying: Array
    ) -> StackedKkt:
        return cls(
            plan,
            matrix,
            plan.condensed.filled(shared, varying),
            [stage.data.filled(shared, varying) for stage in plan.stages],
            [block.matrices(shared, varying) for block in plan.blocks],
            (shared[plan.copies[0][1], None], varying[plan.copies[1][1]]),
        )

    def take(self, instances: Array) -> StackedKkt:
        return replace(
            self,
            matrix=self.matrix.take(instances),
            condensed=self.condensed.take(instances),
            stage_matrices=[each.take(instances) for each in self.stage_matrices],
            block_matrices=[
                each.take(instances, axis=3) if each.shape[3] > 1 else each
                for each in self.block_matrices
            ],
            copies=(self.copies[0], self.copies[1].take(instances, axis=1)),
        )

    def factor(
        self, weights: Array, blocks: Sequence[BlockMatrix], regularization: Array
    ) -> StackedFactor:
        """`weights` is the diagonal of W. Its rows of the blocks are overwritten."""
        plan, count = self.plan, weights.shape[1]
        work = np.zeros((plan.size, count))
        work[plan.variable_diagonal] = regularization
        work[plan.kept_diagonal] = -1 / (weights[plan.kept] + LEAST_WEIGHT)
        for (places, _), values in zip(plan.copies, self.copies, strict=True):
            work[places] = values
        for block, (places, total), matrices, weight in zip(
            plan.blocks, plan.block_sums, self.block_matrices, blocks, strict=True
        ):
            diagonal = weight.entries if isinstance(weight, LowRank) else np.zeros(count)
            weights[block.span] = diagonal.reshape(-1, count)
            work[places] += total @ block.curvature(matrices, weight, count)
        for places, gram in zip(plan.condensed_targets, self.condensed.grams(weights), strict=True):
            work[places] += gram
        work[plan.variable_diagonal] *= 1 + DIAGONAL_MARGIN
        stages = []
        for stage, data in zip(plan.stages, self.stage_matrices, strict=True):
            inverses, edges = (
                1 / work[stage.span],
                data.joined(stage.fill.filled(work[:0, 0], work)),
            )
            for places, gram in zip(stage.targets, edges.grams(inverses), strict=True):
                work[places] -= gram
            stages.append((stage.span, inverses, edges))
        last = work[plan.staged : plan.staged + plan.band.size]
        last[plan.band.diagonal] *= 1 + DIAGONAL_MARGIN
        return StackedFactor(self, weights, blocks, stages, plan.band.factor(last))


@dataclass
class StackedFactor:
    system: StackedKkt
    weights: Array
    blocks: Sequence[BlockMatrix]
    stages: list[tuple[slice, Array, StackedMatrix]]
    solve_last: Solve

    def weigh(self, du: Array) -> Array:
        """W·du."""
        result = self.weights * du
        for block, weight in zip(self.system.plan.blocks, self.blocks, strict=True):
            own = du[block.span].reshape(block.height, -1)
            result[block.span] = weight.apply(own).reshape(-1, du.shape[1])
        return result

    def solve(self, residual: Array, base: Array) -> tuple[Array, Array, Array]:
        """dx, A·dx and dy. A kept row's dy is an unknown, which spares it the rounding in A·dx."""
        system, plan = self.system, self.system.plan
        side = np.empty((plan.order, base.shape[1]))
        side[plan.variable_places] = residual + system.condensed.adjoint(base)
        side[plan.kept_places] = base[plan.kept] / (self.weights[plan.kept] + LEAST_WEIGHT)
        np.negative(side, out=side)
        for span, inverses, edges in self.stages:
            side[span.stop :] -= edges.adjoint(inverses * side[span])
        self.solve_last(side[plan.staged :])
        for span, inverses, edges in reversed(self.stages):
            side[span] -= edges.apply(side[span.stop :])
            side[span] *= inverses
        dx = side[plan.variable_places]
        du = system.matrix.apply(dx)
        dy = self.weigh(du)
        dy += base
        dy[plan.kept] = side[plan.kept_places]
        return dx, du, dy
