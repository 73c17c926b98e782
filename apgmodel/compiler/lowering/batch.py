"""A batch: nodes of one structure, which one set of NumPy calls lowers together."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod
from typing import Any, NamedTuple

from ...expressions import Expression
from .blocks import FormBlock

# The kinds whose rows may be slots of their own, and not combinations of their inputs' rows.
OPAQUE = frozenset({"atom", "large_product", "pooled_product", "cumulative_sum", "convolution"})


class NodeBatch:
    """Its block has the rows of its first node, then those of its second, and so on."""

    __slots__ = (
        "block",
        "depth",
        "details",
        "inputs",
        "kind",
        "level",
        "members",
        "nodes",
        "reads_states",
        "shape",
        "size",
        "stage",
        "terms",
    )

    block: FormBlock

    def __init__(self, kind: str, shape: tuple[int, ...], inputs: Sequence[NodeBatch]) -> None:
        self.kind, self.shape, self.size, self.inputs = kind, shape, prod(shape), inputs
        self.nodes: list[Any] = []
        # For each node in turn, the number of each of its args within that arg's batch.
        self.members: list[int] = []
        # The kernel of each node.
        self.details: list[Any] = []
        # For each input of a combination: the node, the member and the weight of each term.
        self.terms: dict[NodeBatch, list[Any]] = {}
        level = depth = stage = 0
        for source in inputs:
            level, depth = max(level, source.level), max(depth, source.depth)
            stage = max(stage, source.stage)
        # How many atoms, batches and opaque batches are nested in a node, counting its own.
        self.level: int = level + (kind == "atom")
        self.depth: int = depth + 1
        self.stage: int = stage + (kind in OPAQUE)
        # Whether its rows hold states of its own stage's recurrence.
        self.reads_states: bool = any(b.reads_states and b.stage == self.stage for b in inputs)


Place = tuple[NodeBatch, int]


class Link(NamedTuple):
    """A node that is cut: its users read it in `cut`, and it is that member of `definition`."""

    node: Expression
    cut: NodeBatch
    number: int
    definition: NodeBatch
    member: int
