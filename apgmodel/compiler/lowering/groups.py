"""Merges batches of atoms, or of cone constraints, whose kernels can share one call."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...numerics.kernels.base import Kernel
from ...numerics.operators.base import Array
from .blocks import Block, assemble
from .cells import Cell, Lazy


@dataclass
class Group:
    d: int
    # The cells of the data that its kernels depend on.
    varying: tuple[Cell, ...]
    exact: bool = False
    level: int = 0
    # Each has the rows (d, its columns).
    blocks: list[Block] = field(default_factory=list)
    widths: list[int] = field(default_factory=list)
    slots: list[Array] = field(default_factory=list)
    # For each term: its kernel and the term itself, both with its number of columns.
    kernels: list[tuple[Kernel, int]] = field(default_factory=list)
    terms: list[tuple[Any, int]] = field(default_factory=list)

    def add(self, terms: Sequence[Any], kernels: Sequence[Kernel], k: int, rows: Block) -> None:
        self.blocks.append(rows)
        self.widths.append(k * len(terms))
        self.kernels += [(kernel, k) for kernel in kernels]
        self.terms += [(term, k) for term in terms]

    def rows(self) -> Block:
        if len(self.blocks) == 1:
            return self.blocks[0]
        total, start, parts = sum(self.widths), 0, []
        lines = total * np.arange(self.d)[:, None]
        for block, width in zip(self.blocks, self.widths, strict=True):
            parts.append((block, (lines + np.arange(start, start + width)).ravel()))
            start += width
        return assemble(parts, self.d * total, False)

    def kernel(self, kernel_of: Callable[[Any], Kernel]) -> Lazy:
        if not self.varying:
            return _merged(self.kernels)
        terms = self.terms
        return Cell(lambda *_: _merged([(kernel_of(term), k) for term, k in terms]), self.varying)


def _merged(members: list[tuple[Kernel, int]]) -> Kernel:
    first = members[0][0]
    return first if len(members) == 1 else first.merged(members)


class Groups:
    def __init__(self) -> None:
        self._by_key: dict[Hashable, Group] = {}

    def find(
        self, kernel: Kernel, d: int, varying: tuple[Cell, ...], exact: bool = False, level: int = 0
    ) -> Group:
        """Kernels that are equal only for the present Parameter values are kept apart."""
        key = (kernel.merge_key(), d, varying, exact, level)
        if key not in self._by_key:
            self._by_key[key] = Group(d, varying, exact, level)
        return self._by_key[key]

    def ordered(self) -> list[Group]:
        return sorted(self._by_key.values(), key=lambda group: group.level)
