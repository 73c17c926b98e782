"""What the rules share: the slots given out so far, and the rows of the batches already lowered."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...expressions import Variable
from ...expressions.memory import ALWAYS_FITS, require_memory
from ...numerics.operators.algebra import Selection
from ...numerics.operators.base import Array
from ..rows import LONG_ROW, MOST_COPIED
from .batch import NodeBatch
from .blocks import FormBlock
from .cells import Lazy, Values, derive


class Workspace:
    def __init__(self, values: Values, starts: dict[Variable, int], size: int) -> None:
        self.values, self.starts, self.slots = values, starts, size
        # The first slot, the operator and the input of each linear node.
        self.linear: list[tuple[int, Lazy, FormBlock]] = []
        # Whether rows may be put behind a linear node to save copying them.
        self.gives_slots = True
        # What is being lowered, for errors.
        self.term: object = "a term of the model"
        self._positions: dict[tuple[int, ...], Array] = {}

    def new_slots(self, count: int) -> Array:
        self.slots += count
        return np.arange(self.slots - count, self.slots)

    def positions(self, batch: NodeBatch) -> Array:
        """The row of each entry within one node. It is kept, so that an index costs its result."""
        if batch.shape not in self._positions:
            self._positions[batch.shape] = np.arange(batch.size).reshape(batch.shape)
        return self._positions[batch.shape]

    def broadcast(self, batch: NodeBatch, shape: tuple[int, ...]) -> Array | None:
        if batch.shape == shape:
            return None
        spread = np.empty(shape, int)
        spread[...] = self.positions(batch)
        return spread.ravel()

    def rows(
        self, batch: NodeBatch, members: Sequence[int], local: Array | None = None
    ) -> FormBlock:
        """For each member in turn, its rows `local` (one list for all, or one each), or all."""
        count = len(batch.nodes)
        if local is None:
            if len(members) == count and (count == 1 or members == list(range(count))):
                return batch.block
            local = np.arange(batch.size)
        require_memory(len(members) * local.shape[-1], self.term)
        if len(members) == 1:
            sources = local + members[0] * batch.size if members[0] else local
        else:
            sources = np.array(members)[:, None] * batch.size + local
        return self.take(batch.block, sources.ravel())

    def take(self, block: FormBlock, sources: Array) -> FormBlock:
        """Rows by number. As in x − mean(x), a long row that many others read is stored once."""
        if block.single or len(block.cols) <= LONG_ROW:
            return block.take(sources)
        entries = int(block.extents[1][sources].sum())
        if entries > LONG_ROW * len(sources):
            block.copied += entries
            if self.gives_slots and block.copied > max(MOST_COPIED, 4 * len(block.cols)):
                return self.as_slots(block).take(sources)
        if entries > ALWAYS_FITS:
            require_memory(entries, self.term)
        return block.take(sources)

    def as_slots(self, block: FormBlock) -> FormBlock:
        if block.as_slots is None:
            identity = Selection(np.arange(block.size), np.ones(block.size), block.size)
            block.as_slots = self.through(identity, block.size, block)
        return block.as_slots

    def through(self, operator: Lazy, height: int, block: FormBlock) -> FormBlock:
        """The rows operator·block, as new slots."""
        offset = block.offset
        if offset is not None:
            offset = derive(lambda matrix, shift: matrix.apply(shift), operator, offset)
        if not len(block.cols) or not height:
            return FormBlock.of_offset(height, offset)
        self.linear.append((self.slots, operator, block))
        return FormBlock.of_slots(self.new_slots(height), offset=offset)
