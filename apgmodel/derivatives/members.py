"""Writes each member of P as a block of rows, and divides a subgradient of P among them."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._support.machine import ROUNDING
from ..compiler.assemble import NO_BOUND
from ..compiler.compilation import Compilation
from ..compiler.roles import Proximable, slot_costs
from ..compiler.rows import Rows
from ..model.coupling import Block, KernelBlock, Sloped
from ..numerics.operators.algebra import Selection, from_entries
from ..numerics.operators.base import Array, LinearMap
from .offsets import Offsets


class Members:
    """`blocks` has, in order: P's kernels of vectors, its hyperplanes, its kernels of one number,
    its kinks and its bounds.
    """

    def __init__(self, compilation: Compilation, offsets: Offsets) -> None:
        split, program, model = compilation.split, compilation.program, compilation.model
        self.simple, self.size, self._start = model.simple, model.size, model.rows
        self.blocks: list[Block] = []
        # For each block: its constant term as rows of `offsets`, and the compiler's term, if any.
        self.offset_rows: list[Rows] = []
        self.terms: list[Proximable | None] = []
        self._offsets = offsets
        for placement, placed in zip(split.blocks, self.simple.blocks, strict=True):
            self._add_kernel(placement.term, placed)
        if planes := self.simple.planes:
            shape = len(planes.level), self.size
            normals = from_entries(planes.group, planes.index, planes.normal, shape)
            rows = offsets.rows(split.planes.rows.offset)
            self._add_sloped(normals, -planes.level, rows, -np.inf, np.inf, True)
        for placement, placed in zip(split.scalars, self.simple.scalars, strict=True):
            self._add_kernel(placement.term, placed)
        self._kinks: list[Any] = []
        cost = slot_costs(program) if split.kinks else np.zeros(0)
        for placement in split.kinks:
            term = placement.term
            assert term.kernel.slopes is not None
            low, high = (slope * cost[term.slots] for slope in term.kernel.slopes)
            selection = Selection(placement.index[0], placement.scale[0], self.size)
            read = term.input.offset
            self._add_sloped(selection, read(program), offsets.rows(read), low, high, False)
            self._kinks.append(self.blocks[-1])
        self._bounds: list[Any] = []
        for span, limits, sign in (
            (offsets.lower, program.lower, -1),
            (offsets.upper, program.upper, 1),
        ):
            own = np.arange(program.size)
            rows = Rows.of_slots(span.start + own, -sign)
            self._add_bounds(own, np.full(program.size, float(sign)), -sign * limits, rows, False)
        # The bounds that a term's domain implies are left to that term's own multiplier. As rows
        # they would take part of it, and hold x on the edge of a barrier.
        if (stated := split.bounds.rows).size:
            index, rows = split.position[stated.cols], offsets.rows(stated.offset)
            self._add_bounds(index, stated.vals, stated.offset(program), rows, split.bounds.equal)

    def _add(self, block: Block, rows: Rows, term: Proximable | None) -> None:
        self.blocks.append(block)
        self.offset_rows.append(rows)
        self.terms.append(term)
        self._start = block.span.stop

    def _add_kernel(self, term: Proximable, placed: Any) -> None:
        span, kernel = slice(self._start, self._start + placed.index.size), placed.kernel
        where = span, placed.index.shape, placed.selection(self.size), None, placed.shift.ravel()
        block = KernelBlock(*where, kernel.indicator, kernel, placed.weight)
        self._add(block, self._offsets.rows(term.input.offset), term)

    def _add_sloped(
        self, matrix: LinearMap, offset: Array, rows: Rows, low: Any, high: Any, is_set: bool
    ) -> None:
        """Adds the rows matrix·x + offset, whose multipliers lie between `low` and `high`."""
        size = len(offset)
        where = slice(self._start, self._start + size), (1, size), matrix, None, offset
        self._add(Sloped(*where, is_set, low + np.zeros(size), high + np.zeros(size)), rows, None)

    def _add_bounds(
        self, index: Array, scale: Array, offset: Array, rows: Rows, equal: Any
    ) -> None:
        """Adds the finite ones of the rows scale·x[index] + offset ≤ 0, or = 0 where `equal`."""
        kept = offset / np.abs(scale) > -NO_BOUND
        if kept.any():
            selection = Selection(index[kept], scale[kept], self.size)
            low = np.where(equal & kept, -np.inf, 0.0)[kept]
            self._add_sloped(selection, offset[kept], rows.where(kept), low, np.inf, True)
            self._bounds.append(self.blocks[-1])

    def shares(self, v: Array, metric: Array) -> tuple[Array, list[Array]]:
        """x = prox(v), and for each block its multiplier: its share of the subgradient of P at x.

        Each member in turn takes its share off `rest`, and the bounds take what is left.
        """
        simple = self.simple
        trace = simple.trace(v, 1 / metric)
        x, found = trace.x, []
        rest = metric * (v - x)
        for term in simple.blocks:
            own = (metric * (trace.after_bounds - x) if term.fused else rest)[term.index]
            rest[term.index] -= own
            copies = 1.0 if term.multiplicity is None else term.multiplicity
            found.append((own / (term.scale * copies)).ravel())
        if planes := simple.planes:
            assert trace.plane_multipliers is not None
            found.append(trace.plane_multipliers)
            rest[planes.index] -= planes.for_entries(trace.plane_multipliers) * planes.normal
        for term in simple.scalars:
            own = rest[term.index] / term.scale
            # Where a bound has clipped its prox, the term takes only a slope that it has at x.
            ends = [term.weight * end for end in term.kernel.slope_range(term.argument(x))]
            slope, is_cut = np.clip(own, *ends), (trace.before_bounds != x)[term.index]
            own = np.where(is_cut & np.isfinite(slope), slope, own)
            rest[term.index] -= own * term.scale
            found.append(own.ravel())
        found += self._kink_shares(x, rest)
        return x, found + self._bound_shares(x, rest)

    def _kink_shares(self, x: Array, rest: Array) -> list[Array]:
        """The kinks' multipliers, which are taken off `rest`.

        All kinks on one entry get the same fraction of their ranges of slopes.
        """
        if not (kinks := self.simple.kinks):
            return []
        low, high = kinks.slope_range(x)
        total = np.clip(rest, low, high)
        rest -= total
        along = np.nan_to_num((total - kinks.left) / (kinks.right - kinks.left))
        shares = []
        for block in self._kinks:
            own = np.where(block.map.scale > 0, along[block.map.index], 1 - along[block.map.index])
            shares.append(block.low + own * (block.high - block.low))
        return shares

    def _bound_shares(self, x: Array, rest: Array) -> list[Array]:
        """Repeated bounds share evenly, so that none is left with a zero multiplier."""
        counts, holding = np.zeros(self.size), []
        for block in self._bounds:
            # A bound on x is the quotient of the offset and the scale, and so has a rounding error.
            is_active = block.map.apply(x) + block.offset >= -ROUNDING * np.abs(block.offset)
            holding.append(is_active & (block.map.apply(rest) > block.low))
            counts += np.bincount(block.map.index, holding[-1], self.size)
        each = rest / np.maximum(counts, 1)
        pairs = zip(self._bounds, holding, strict=True)
        return [holds * each[block.map.index] / block.map.scale for block, holds in pairs]
