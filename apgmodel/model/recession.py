"""The model whose solution is the steepest ray of descent, or zero if there is none."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..numerics.kernels.base import Kernel
from ..numerics.kernels.squares import SquaredLength
from ..numerics.operators.algebra import Selection, compose
from ..numerics.operators.base import Array, LinearMap
from ..numerics.operators.blocks import Whole
from ..numerics.operators.matrices import stored
from .coupling import Block, KernelBlock, Sloped
from .placed import Kinks
from .planes import Planes
from .simple import Simple
from .smooth import Smooth

if TYPE_CHECKING:
    from .model import SplitModel


def recession_model(model: SplitModel, metric: Array) -> SplitModel:
    """Minimizes the slope at infinity plus ½‖d‖² in the metric.

    A term whose slope at infinity has no simple form must keep its argument still. That may hide a
    ray, but never invents one.
    """
    n, blocks = model.size, _Blocks()
    for node in model.smooth:
        if node.kernel.quadratic and node.kernel.degree == 2:
            form = node.hessian().weight
            is_whole = isinstance(form, Whole)
            blocks.add_still(compose(stored(form.matrix), node.map) if is_whole else node.map)  # type: ignore[attr-defined]
        elif node.is_read or node.inner is not None:
            blocks.add_still(node.map)
        else:
            blocks.add_term(node.map, node.shape, node.kernel, node.weight)
    for block in model.blocks:
        if isinstance(block, Sloped):
            blocks.add_sloped(block.map, block.low, block.high, block.is_constraint)
        elif isinstance(block, KernelBlock):
            blocks.add_term(block.map, block.shape, block.kernel, block.weight)
    simple = model.simple
    for term in simple.scalars + simple.blocks:
        blocks.add_term(term.selection(n), term.index.shape, term.kernel, term.weight)
    low, high = (np.where(np.isfinite(end), 0.0, end) for end in (simple.lower, simple.upper))
    kinks = simple.kinks and Kinks(simple.kinks.left, simple.kinks.right, np.zeros(n))
    planes = simple.planes
    if planes:
        index = planes.index
        planes = Planes(
            index, planes.group, planes.normal, 0 * planes.level, low[index], high[index]
        )
    identity, spans = Selection(np.arange(n), np.ones(n), n), (slice(n, 2 * n), slice(0, n))
    ridge = Smooth(
        SquaredLength(), (1, n), identity, None, np.zeros(n), metric / 2, *spans, False, None, False
    )
    return replace(
        model.without_objective(),
        linear=model.linear,
        smooth=[ridge],
        simple=Simple(low, high, kinks, [], [], planes),
        blocks=blocks.found,
    )


class _Blocks:
    def __init__(self) -> None:
        self.found: list[Block] = []

    def _next(self, rows: LinearMap) -> slice:
        start = self.found[-1].span.stop if self.found else 0
        return slice(start, start + rows.shape[0])

    def add_sloped(self, rows: LinearMap, low: Array, high: Array, is_constraint: bool) -> None:
        where = (self._next(rows), (1, len(low)), rows, None, np.zeros(len(low)))
        self.found.append(Sloped(*where, is_constraint, low, high))

    def add_still(self, rows: LinearMap) -> None:
        free = np.full(rows.shape[0], np.inf)
        self.add_sloped(rows, -free, free, True)

    def add_term(
        self, rows: LinearMap, shape: tuple[int, ...], kernel: Kernel, weight: Array
    ) -> None:
        if kernel.degree == 1 and kernel.proximable:
            where = (self._next(rows), (shape[0], shape[1]), rows, None, np.zeros(rows.shape[0]))
            self.found.append(KernelBlock(*where, kernel.indicator, kernel, weight))
        elif shape[0] > 1:
            self.add_still(rows)
        else:
            ends = []
            for sign in (-1.0, 1.0):
                nearest, slopes = kernel.recession(np.full(shape, sign))
                ends.append(sign * np.where(nearest[0] == sign, weight * slopes, np.inf))
            finite = [np.where(np.isfinite(end), end, 0.0) for end in ends]
            if np.isinf(ends).any():
                barred = [np.where(np.isfinite(end), 0.0, end) for end in ends]
                self.add_sloped(rows, barred[0], barred[1], True)
            if np.any(finite):
                self.add_sloped(rows, np.minimum(*finite), np.maximum(*finite), False)
