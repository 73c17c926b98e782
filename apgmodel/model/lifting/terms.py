"""Hands each term of f, h and P to the builder."""

from __future__ import annotations

import numpy as np

from ...numerics.kernels.affine import GraphAffine, NoGraphForm
from ...numerics.kernels.base import Kernel
from ...numerics.operators.base import Array
from ...numerics.operators.entries import Entries, no_entries, stacked
from ..coupling import Block, KernelBlock, Sloped
from ..evaluation import Evaluator
from ..simple import Simple
from ..smooth import Smooth
from .builder import LiftingBuilder


def add_terms(model: Evaluator, builder: LiftingBuilder) -> None:
    # Each smooth term's values, as rows of the builder's slots and their offsets.
    values = [no_entries(node.shape[1]) for node in model.smooth]
    shifts = np.zeros(model.value_count)

    def input_of(part: Smooth | Block, first_row: int | None) -> GraphAffine:
        entries, offset = builder.slots.flatten(part.map), part.offset
        if part.inner is not None:
            entries = entries.plus(builder.slots.product(part.inner, stacked(values)))
            offset = offset + part.inner.apply(shifts)
        return builder.input(entries, offset, first_row).reshape(*part.shape)

    is_nested = np.zeros(model.value_count, bool)
    for node in model.smooth:
        if node.inner is not None:
            is_nested |= node.inner.column_squares(np.ones(node.inner.shape[0])) > 0
    for number, node in enumerate(model.smooth):
        if not node.is_read:
            if node.weight.any():
                _add_term(builder, node.kernel, input_of(node, None), node.weight)
            continue
        builder.weight = None
        value = builder.term(node.kernel, input_of(node, None))
        if is_nested[node.out].any():
            # By the DCP rules the outer term never falls as this one rises, so a bound will do.
            bound = builder.variables(node.shape[1])
            builder.nonnegative(bound - value)
            value = bound
        builder.minimize(value, node.weight)
        chunk = builder.flattened(value)
        values[number], shifts[node.out] = chunk.entries, chunk.offset
    for block in model.blocks:
        rows = input_of(block, block.span.start)
        if isinstance(block, Sloped):
            _add_intervals(builder, rows[0], block.low, block.high)
        elif isinstance(block, KernelBlock):
            _add_term(builder, block.kernel, rows, block.weight)
        else:
            raise NoGraphForm
    _add_simple(builder, model.simple, model.size)


def _add_term(builder: LiftingBuilder, kernel: Kernel, u: GraphAffine, weight: Array) -> None:
    builder.weight = None if kernel.indicator else weight
    values = builder.term(kernel, u)
    if not kernel.indicator:
        builder.minimize(values, weight)


def _add_intervals(builder: LiftingBuilder, rows: GraphAffine, low: Array, high: Array) -> None:
    """Rows whose multipliers lie in [low, high]. A half-line's end is zero."""
    has_low, has_high = low > -np.inf, high < np.inf
    if (equal := ~has_low & ~has_high).any():
        builder.zero(rows[equal])
    if (one_sided := has_low != has_high).any():
        builder.nonnegative(rows[one_sided] * np.where(has_low[one_sided], -1.0, 1.0))
    if (sloped := has_low & has_high & ((low != 0) | (high != 0))).any():
        builder.sloped(rows[sloped], low[sloped], high[sloped])


def _add_simple(builder: LiftingBuilder, simple: Simple, size: int) -> None:
    x, lower, upper = GraphAffine.unknowns(np.arange(size)), simple.lower, simple.upper
    if (fixed := lower == upper).any():
        builder.zero(x[fixed] - lower[fixed])
    for sign, bound in ((1.0, lower), (-1.0, upper)):
        if (bounded := np.isfinite(bound) & ~fixed).any():
            builder.nonnegative((x[bounded] - bound[bounded]) * sign)
    if kinks := simple.kinks:
        builder.sloped(x - kinks.at, kinks.left, kinks.right)
    if planes := simple.planes:
        normals = Entries(len(planes.level), planes.group, planes.index, planes.normal)
        builder.zero(builder.input(normals, -planes.level))
    for term in simple.scalars + simple.blocks:
        argument = GraphAffine(term.index[None], term.scale[None], term.shift)
        _add_term(builder, term.kernel, argument, term.weight)
