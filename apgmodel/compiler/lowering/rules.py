"""The block of each kind of batch, apart from products with matrices and from atoms."""

from __future__ import annotations

import numpy as np

from ...expressions import Gather
from ...expressions.shapes import reduction_columns
from ...numerics.operators.base import Array
from .batch import NodeBatch
from .blocks import FormBlock, assemble
from .cells import Cell, derive
from .workspace import Workspace


def variable(space: Workspace, batch: NodeBatch) -> FormBlock:
    starts = np.array([space.starts[node] for node in batch.nodes])
    local = batch.nodes[0].slot_numbers().ravel()
    if not batch.nodes[0].is_diag():
        return FormBlock.of_slots((starts[:, None] + local).ravel())
    rows = np.flatnonzero(np.tile(local >= 0, len(starts)))
    cols = (starts[:, None] + local[local >= 0]).ravel()
    return FormBlock(len(starts) * batch.size, rows, cols, np.ones(len(cols)), None)


def constant(space: Workspace, batch: NodeBatch) -> FormBlock:
    offset = derive(np.ndarray.ravel, space.values.stacked(batch.nodes))
    is_zero = type(offset) is not Cell and not np.count_nonzero(offset)
    return FormBlock.of_offset(len(batch.nodes) * batch.size, None if is_zero else offset)


def combination(space: Workspace, batch: NodeBatch) -> FormBlock:
    count, parts = len(batch.nodes), []
    each_once = list(range(count))
    for source, terms in batch.terms.items():
        if source.block.offset is None and not len(source.block.cols):
            continue
        nodes, members, weights = terms[::3], terms[1::3], terms[2::3]
        block = space.rows(source, members, space.broadcast(source, batch.shape))
        if weights.count(weights[0]) < len(weights):
            block = block.weighted(np.array(weights).repeat(batch.size))
        elif weights[0] != 1:
            block = block.times(weights[0])
        targets = None
        if nodes != each_once:
            targets = (np.array(nodes)[:, None] * batch.size + np.arange(batch.size)).ravel()
        parts.append((block, targets))
    return assemble(parts, count * batch.size, True)


def multiplication(space: Workspace, batch: NodeBatch) -> FormBlock:
    source, count, shape = batch.inputs[0], len(batch.nodes), batch.shape
    block = space.rows(source, batch.members, space.broadcast(source, shape))

    def spread(factors: Array) -> Array:
        if factors.shape[1:] == shape:
            return factors.ravel()
        weights = np.empty((count, *shape))
        weights[...] = factors.reshape(
            count, *(1,) * (weights.ndim - factors.ndim), *factors.shape[1:]
        )
        return weights.ravel()

    return block.weighted(derive(spread, space.values.stacked([n.args[0] for n in batch.nodes])))


def rearrangement(space: Workspace, batch: NodeBatch) -> FormBlock:
    source, shape = batch.inputs[0], (len(batch.nodes), batch.size)
    if type(batch.nodes[0]) is not Gather:
        positions = space.positions(source)
        local = np.array([node.evaluate(positions) for node in batch.nodes])
        return space.rows(source, batch.members, local.reshape(shape))
    local = np.array([node.positions for node in batch.nodes]).reshape(shape)
    nodes, entries = np.nonzero(local >= 0)
    sources = np.array(batch.members)[nodes] * source.size + local[nodes, entries]
    parts = [(space.take(source.block, sources), nodes * batch.size + entries)]
    return assemble(parts, local.size, False)


def scatter(space: Workspace, batch: NodeBatch) -> FormBlock:
    starts = batch.size * np.arange(len(batch.nodes))[:, None]
    targets = (starts + np.array([node.targets for node in batch.nodes])).ravel()
    rows = space.rows(batch.inputs[0], batch.members)
    return assemble([(rows, targets)], len(batch.nodes) * batch.size, False)


def total(space: Workspace, batch: NodeBatch) -> FormBlock:
    source, axis, size = batch.inputs[0], batch.nodes[0].axis, len(batch.nodes) * batch.size
    local = None
    if axis is not None:
        local = reduction_columns(space.positions(source), axis, batch.size).T.ravel()
    targets = np.arange(size).repeat(source.size // max(batch.size, 1))
    return assemble([(space.rows(source, batch.members, local), targets)], size, True)


def arg_positions(batch: NodeBatch) -> list[Array]:
    """Numbers the entries of a node's args, one arg after the other."""
    arrays, start = [], 0
    for source in batch.inputs:
        arrays.append(np.arange(start, start + source.size).reshape(source.shape))
        start += source.size
    return arrays


def arg_rows(space: Workspace, batch: NodeBatch, chosen: Array) -> FormBlock:
    """Given (d, k) numbers from `arg_positions`, those rows of all nodes, as (d, nodes, k)."""
    count, sizes = len(batch.nodes), [source.size for source in batch.inputs]
    members = np.array(batch.members).reshape(count, len(sizes))
    if len(sizes) == 1:
        sources = (
            chosen
            if members.size == 1 and not members[0, 0]
            else chosen[:, None] + members * sizes[0]
        )
        return space.take(batch.inputs[0].block, sources.ravel())
    ends, (d, k) = np.cumsum(sizes), chosen.shape
    owners = ends.searchsorted(chosen.ravel(), "right")
    shifts = members * sizes - (ends - sizes)
    groups = {source: number for number, source in enumerate(dict.fromkeys(batch.inputs))}
    group_of = np.array([groups[source] for source in batch.inputs])
    order = group_of[owners].argsort(kind="stable")
    cuts = np.bincount(group_of[owners], minlength=len(groups)).cumsum().tolist()
    parts, node_starts = [], k * np.arange(count)[:, None]
    for source, start, stop in zip(groups, [0, *cuts], cuts, strict=False):
        cells = order[start:stop]
        sources = shifts[:, owners[cells]] + chosen.ravel()[cells]
        targets = cells + cells // max(k, 1) * (k * count - k) + node_starts
        parts.append((space.take(source.block, sources.ravel()), targets.ravel()))
    return assemble(parts, d * count * k, False)


def concatenation(space: Workspace, batch: NodeBatch) -> FormBlock:
    node = batch.nodes[0]
    if all(length == 1 for length in batch.shape[: node.axis]):
        chosen = np.arange(batch.size)
    else:
        chosen = node.evaluate(*arg_positions(batch))
    return arg_rows(space, batch, chosen.reshape(1, batch.size))
