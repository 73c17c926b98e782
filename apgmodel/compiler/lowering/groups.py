"""Merges batches of atoms, or of cone constraints, whose kernels can share one call."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...numerics.kernels.base import Kernel
from ...numerics.operators.base import Array
from ...numerics.operators.entries import ranges
from ..rows import FEW_CALLS, LONG_ROW
from .blocks import FormBlock, assemble, concatenated
from .cells import Cell, Lazy
from .padding import PADDINGS, buckets


@dataclass
class Group:
    d: int
    # The cells of the data that its kernels depend on.
    varying: tuple[Cell, ...]
    exact: bool = False
    level: int = 0
    lifted: bool = False
    # Each has the rows (d, its columns).
    blocks: list[FormBlock] = field(default_factory=list)
    widths: list[int] = field(default_factory=list)
    slots: list[Array] = field(default_factory=list)
    # For each term: its kernel and the term itself, both with its number of columns.
    kernels: list[tuple[Kernel, int]] = field(default_factory=list)
    terms: list[tuple[Any, int]] = field(default_factory=list)

    def add(self, terms: Sequence[Any], kernels: Sequence[Kernel], k: int, rows: FormBlock) -> None:
        self.blocks.append(rows)
        self.widths.append(k * len(terms))
        self.kernels += [(kernel, k) for kernel in kernels]
        self.terms += [(term, k) for term in terms]

    def rows(self) -> FormBlock:
        if len(self.blocks) == 1:
            return self.blocks[0]
        total, start, parts = sum(self.widths), 0, []
        lines = total * np.arange(self.d)[:, None]
        for block, width in zip(self.blocks, self.widths, strict=True):
            parts.append((block, (lines + np.arange(start, start + width)).ravel()))
            start += width
        return assemble(parts, self.d * total, False)

    def breadth(self) -> float:
        """Its number of columns, of which one with long rows counts for several."""
        return max(sum(self.widths), sum(len(b.cols) for b in self.blocks) / (LONG_ROW * self.d))

    def may_fit_in_p(self, variables: int) -> bool:
        """Whether a term acts on plain entries of x. Padding would cost it its exact zeros."""
        if self.kernels[0][0].smooth:
            return False
        return any(block.single and block.cols.max() < variables for block in self.blocks)

    def kernel(self, kernel_of: Callable[[Any], Kernel]) -> Lazy:
        if not self.varying:
            return _merged(self.kernels)
        terms = self.terms
        return Cell(lambda *_: _merged([(kernel_of(term), k) for term, k in terms]), self.varying)


def _merged(members: list[tuple[Kernel, int]]) -> Kernel:
    first = members[0][0]
    return first if len(members) == 1 else first.merged(members)


def _padded(groups: Sequence[Group]) -> Group:
    """One group for all, with the d of the first."""
    first = groups[0]
    if len(groups) == 1:
        return first
    blocks = [block for group in groups for block in group.blocks]
    widths = np.array([width for group in groups for width in group.widths])
    sizes = np.array([block.size for block in blocks])
    # Each block is (d, its columns), and is read here one column after another.
    lengths, strides = (sizes // widths).repeat(widths), widths.repeat(widths)
    tops = ranges(sizes.cumsum() - sizes, widths)
    order = tops.repeat(lengths) + ranges(0 * lengths, lengths) * strides.repeat(lengths)
    pad = PADDINGS[type(first.kernels[0][0])]
    return replace(
        first,
        blocks=[pad(concatenated(blocks).take(order), lengths, first.d)],
        widths=[len(lengths)],
        slots=[slots for group in groups for slots in group.slots],
        kernels=[kernel for group in groups for kernel in group.kernels],
        terms=[term for group in groups for term in group.terms],
    )


class Groups:
    def __init__(self) -> None:
        self._by_key: dict[tuple[Hashable, int], Group] = {}

    def find(
        self,
        kernel: Kernel,
        d: int,
        varying: tuple[Cell, ...],
        exact: bool = False,
        level: int = 0,
        lifted: bool = False,
    ) -> Group:
        """Kernels that are equal only for the present Parameter values are kept apart."""
        key = ((kernel.merge_key(), varying, exact, level, lifted), d)
        if key not in self._by_key:
            self._by_key[key] = Group(d, varying, exact, level, lifted)
        return self._by_key[key]

    def ordered(self, variables: int) -> list[Group]:
        """By level, with those that differ only in length padded into a few."""
        groups = list(self._by_key.values())
        if len(groups) > FEW_CALLS:
            groups = self._merged_by_padding(variables)
        return sorted(groups, key=lambda group: group.level)

    def _merged_by_padding(self, variables: int) -> list[Group]:
        families: dict[Hashable, list[Group]] = {}
        for (family, d), group in self._by_key.items():
            pads = type(group.kernels[0][0]) in PADDINGS and not group.may_fit_in_p(variables)
            families.setdefault((family, 0 if pads else d), []).append(group)
        merged = []
        for groups in families.values():
            if len(groups) > FEW_CALLS:
                groups.sort(key=lambda group: -group.d)
                runs = buckets([(group.d, group.breadth()) for group in groups])
                merged += [_padded(groups[run]) for run in runs]
            else:
                merged += groups
        return merged
