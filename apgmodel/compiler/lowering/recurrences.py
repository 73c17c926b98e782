"""Lowers the sums that were cut out of chains as the states of one recurrence for each stage."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ..._support import lazy_sparse as sp
from ...numerics.operators.base import Array, Matrix
from ...numerics.operators.entries import ranges
from ...numerics.operators.recurrence import Recurrence, running_sums
from .batch import Link, NodeBatch
from .blocks import FormBlock, assemble
from .cells import Cell, derive
from .forms import checked
from .workspace import Workspace


def staged(batches: Iterable[NodeBatch]) -> list[NodeBatch]:
    """In each stage, what reads none of its states, then the states, then what reads them."""
    return sorted(batches, key=lambda b: (b.stage, b.reads_states, b.kind != "state"))


def lower_states(
    space: Workspace,
    links: Sequence[Link],
    batches: Sequence[NodeBatch],
    lower: Callable[[NodeBatch], FormBlock],
) -> None:
    """Gives their blocks to the batches of one stage's states, whose links are in order."""
    sizes = np.array([link.node.size for link in links])
    starts, count, first = sizes.cumsum() - sizes, int(sizes.sum()), space.slots
    states: dict[NodeBatch, list[int]] = {}
    definitions: dict[NodeBatch, list[int]] = {}
    for number, link in enumerate(links):
        states.setdefault(link.cut, []).append(number)
        definitions.setdefault(link.definition, []).append(number)
    entries = {batch: ranges(starts[each], sizes[each]) for batch, each in states.items()}

    # For now each state is a slot beyond the last one, so no step may make slots of its own.
    space.gives_slots = False
    for batch in states:
        batch.block = FormBlock.of_slots(first + entries[batch])
    for batch in _steps(definitions, batches):
        batch.block = lower(batch)
    parts = [
        (space.rows(batch, [links[n].member for n in each]), ranges(starts[each], sizes[each]))
        for batch, each in definitions.items()
    ]
    space.gives_slots = True
    sources = [(link.node, link.node.size) for link in links]
    block = checked(assemble(parts, count, False), sources, space.values)
    rows, cols, vals, offset = block.rows, block.cols, block.vals, block.offset
    inside = cols >= first

    def feedback_matrix(vals: Array) -> Matrix:
        return sp.csr_array((vals[inside], (rows[inside], cols[inside] - first)), (count, count))

    source = FormBlock(
        count, rows[~inside], cols[~inside], derive(lambda v: v[~inside], vals), offset
    )
    feedback = derive(feedback_matrix, vals)
    if type(feedback) is not Cell and (sums := running_sums(feedback)):
        operator, order = sums
        solved = space.through(operator, count, source.take(order)).take(order.argsort())
    else:
        solved = space.through(derive(Recurrence, feedback), count, source)
    for batch in states:
        batch.block = solved.take(entries[batch])


def _steps(definitions: Iterable[NodeBatch], batches: Sequence[NodeBatch]) -> list[NodeBatch]:
    """The batches between the states and their definitions."""
    needed = set(definitions)
    stage, steps = max(batch.stage for batch in needed), []
    for batch in reversed(batches):
        if (
            batch in needed
            and batch.stage == stage
            and batch.reads_states
            and batch.kind != "state"
        ):
            needed.update(batch.inputs)
            steps.append(batch)
    return steps[::-1]
