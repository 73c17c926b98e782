"""The smaller models that remain when some entries of x and some multipliers are held fixed."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .._support import lazy_sparse as sp
from ..numerics.operators.algebra import Selection, prefers_dense, written_out
from ..numerics.operators.base import Array, LinearMap
from ..numerics.operators.matrices import Dense, Sparse, stored
from ..numerics.prices import SPARSE
from .coupling import Block, Sloped, gathered
from .derivatives import Differentiated
from .saddle import SaddleForm
from .smooth import Smooth

Self = TypeVar("Self", bound="Restrictable")
# A map is written out unless that makes its products this many times dearer.
WRITING_LOSS = 2.0


class Restrictable(Differentiated):
    def with_terms(self: Self, *terms: Any) -> Self:
        """A new model, from the fields of `Evaluator`."""
        raise NotImplementedError

    def saddle_form(self) -> SaddleForm:
        at_zero = self.evaluate(self.image(np.zeros(self.size)))
        linear = self.pullback(self.covector(at_zero, np.zeros(self.rows)))
        return SaddleForm(linear, self.constant_hessian(), self.blocks)

    def largest_working_set(self, images: int) -> int:
        simple, first = self.simple, np.zeros(1, int)
        if self.rows or simple.is_zero or not self._has_only_kinks_and_bounds:
            return 0
        if any(node.carried or node.inner is not None for node in self.smooth):
            return 0
        # Most entries rest at a kink, or at a bound if there are more of them than data.
        is_sparse = simple.kinks or 2 * sum(node.offset.size for node in self.smooth) <= self.size
        if not is_sparse or any(node.map.columns(first) is None for node in self.smooth):
            return 0
        entries = sum(node.map.entries for node in self.smooth)
        return int(self.size * images * self.g_start / (entries + 1))

    @property
    def _has_only_kinks_and_bounds(self) -> bool:
        return self.simple.is_separable and not self.simple.scalars

    def slack_in_subgradient(self, x: Array, nu: Array) -> Array:
        if not self._has_only_kinks_and_bounds:
            return np.full(self.size, np.nan)
        return np.where(self.simple.is_free(x), np.nan, self.simple.room(x, nu))

    def slack_in_rows(self, g: Array, y: Array) -> Array:
        slack = np.full(self.rows, np.nan)
        for block in self.blocks:
            if isinstance(block, Sloped):
                rows, multipliers = g[block.span], y[block.span]
                at_high = np.where(multipliers >= block.high, rows, np.nan)
                slack[block.span] = np.where(multipliers <= block.low, -rows, at_high)
        return slack

    def with_stored_maps(self: Self) -> Self | None:
        maps = [part.map for parts in (self.smooth, self.blocks) for part in parts]
        if not any(isinstance(block, Sloped) for block in self.blocks) or not all(
            map(_is_worth_writing, maps)
        ):
            return None
        smooth = [replace(node, map=written_out(node.map)) for node in self.smooth]
        blocks = [replace(block, map=written_out(block.map)) for block in self.blocks]
        simple = self.simple
        if planes := simple.planes:
            count, simple = len(planes.level), replace(simple, planes=None)
            normals = sp.csr_array(
                (planes.normal, (planes.group, planes.index)), (count, self.size)
            )
            rows = slice(self.rows, self.rows + count), (1, count), Sparse(normals), None
            unbounded = np.full(count, np.inf)
            blocks.append(Sloped(*rows, -planes.level, True, -unbounded, unbounded))
        return self.with_terms(self.size, self.linear, self.constant, smooth, simple, blocks)

    def restricted(
        self: Self, entries: Array, image: Array, rows: Array | None = None, y: Array | None = None
    ) -> Self:
        x, g, simple = image[entries], image[self.g_start :], self.simple
        smooth = self._restricted_terms(entries, image)
        if len(entries) < self.size:
            simple = simple.restricted(entries)
        linear = self.linear[entries]
        blocks: list[Block] = []
        rest = self.linear @ image[: self.size] + self.simple.value(image[: self.size])
        if rows is not None and y is not None:
            # A row whose multiplier is held is a linear term.
            held = y.copy()
            held[rows] = 0.0
            rest += held @ g
            for block in self.blocks:
                linear = linear + block.map.adjoint(held[block.span])[entries]
                kept = rows[(rows >= block.span.start) & (rows < block.span.stop)]
                if len(kept):
                    first = blocks[-1].span.stop if blocks else 0
                    blocks.append(_restricted_block(block, kept, first, entries, x, g))
        constant = self.constant + float(rest - linear @ x - simple.value(x))
        return self.with_terms(len(entries), linear, constant, smooth, simple, blocks)

    def _restricted_terms(self, entries: Array, image: Array) -> list[Smooth]:
        def shifted(span: slice) -> slice:
            return slice(
                span.start + len(entries) - self.size, span.stop + len(entries) - self.size
            )

        terms = []
        for node in self.smooth:
            part = node.map.columns(entries)
            assert part is not None
            offset = image[node.span] - part.apply(image[entries])
            span, carried = shifted(node.span), node.carried and shifted(node.carried)
            terms.append(replace(node, map=part, offset=offset, span=span, carried=carried))
        return terms

    def with_elastic_rows(self: Self, y: Array, radius: Array) -> Self:
        blocks = []
        for block in self.blocks:
            if isinstance(block, Sloped):
                low = np.maximum(block.low, (y - radius)[block.span])
                high = np.minimum(block.high, (y + radius)[block.span])
                block = replace(block, is_constraint=False, low=low, high=high)
            blocks.append(block)
        terms = self.smooth, self.simple, blocks
        return self.with_terms(self.size, self.linear, self.constant, *terms)

    def rows_by_length(self, is_kept: Array, entries: Array) -> Array:
        is_entry = np.zeros(self.size)
        is_entry[entries] = 1.0
        parts = []
        for block in self.blocks:
            rows = np.flatnonzero(is_kept[block.span])
            if isinstance(block, Sloped):
                lengths = np.minimum(block.map.pattern_product(is_entry)[rows], 255)
                rows = rows[np.argsort(lengths.astype(np.uint8), kind="stable")]
            parts.append(block.span.start + rows)
        return gathered(parts)


def _is_worth_writing(operator: LinearMap) -> bool:
    if isinstance(operator, Dense | Sparse | Selection):
        return True
    cells = operator.shape[0] * operator.shape[1]
    is_dense = operator.entries < np.inf and prefers_dense(operator.shape, operator.entries)
    return (cells if is_dense else SPARSE * operator.entries) <= WRITING_LOSS * operator.cost


def _restricted_block(
    block: Block, kept: Array, first: int, entries: Array, x: Array, g: Array
) -> Block:
    """The rows `kept` of g, as a function of the given entries, whose values are x.

    They become the rows from `first` on. Only a block of scalar rows can lose or reorder any.
    """
    local = kept - block.span.start
    part = stored(block.map.explicit()[local][:, entries])
    span, offset = slice(first, first + len(kept)), g[kept] - part.apply(x)
    block = replace(block, span=span, map=part, offset=offset)
    if isinstance(block, Sloped):
        return replace(block, shape=(1, len(kept)), low=block.low[local], high=block.high[local])
    return block
