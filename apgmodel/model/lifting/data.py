"""Reads a model as a list of parts, and as the few vectors that Parameters can change.

Each part is a function of rows `scale·(matrix·x + offset)`, which are called its *inputs*. The
blocks of g come first, so that input i is row i of g.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...numerics.kernels.affine import NoGraphForm
from ...numerics.kernels.base import Kernel
from ...numerics.kernels.sets import Ball
from ...numerics.operators.base import Array, LinearMap
from ...numerics.operators.entries import Entries
from ..coupling import KernelBlock, Sloped
from ..evaluation import Evaluator
from ..simple import Simple

NO_NUMBERS = np.zeros(0)


@dataclass(slots=True)
class Part:
    """Σ weights·kernel(inputs) over the columns; without a kernel, Σ max(low·input, high·input)."""

    kernel: Kernel | None
    shape: tuple[int, int]
    matrix: LinearMap | Entries
    offset: Array
    # Without a kernel: every `low`, and then every `high`.
    weights: Array
    # Takes the smooth terms' values to a further summand of the inputs.
    inner: LinearMap | None = None
    # A ball is a unit ball of inputs that are divided by its radius.
    scale: Array | None = None
    # Whether the bounds on x keep every input at zero or above.
    is_nonnegative: bool = False

    def has_matrix_of(self, other: Part) -> bool:
        mine, theirs = self.matrix, other.matrix
        if isinstance(mine, Entries) and isinstance(theirs, Entries):
            is_same = mine.vals.tobytes() == theirs.vals.tobytes()
            is_same = is_same and mine.cols.tobytes() == theirs.cols.tobytes()
        else:
            is_same = mine is theirs
        if self.scale is None or other.scale is None:
            return is_same and self.scale is other.scale
        return is_same and self.scale.tobytes() == other.scale.tobytes()


class ModelData:
    def __init__(self, model: Evaluator) -> None:
        simple = model.simple
        self.blocks = [_block_part(block) for block in model.blocks]
        self.smooth = [
            Part(node.kernel, node.shape, node.map, node.offset, node.weight, node.inner)
            for node in model.smooth
        ]
        self.simple = _simple_parts(simple)
        self.parts = parts = self.blocks + self.smooth + self.simple
        # The lower bounds, the upper bounds and the kinks are offsets of x itself.
        kinks = simple.kinks
        places = [simple.lower, simple.upper, kinks.at] if kinks else [simple.lower, simple.upper]
        offsets = [p.offset if p.scale is None else p.offset * p.scale for p in parts]
        self.offsets = np.concatenate([*offsets, *places])
        slopes = [kinks.left, kinks.right] if kinks else []
        self.weights = np.concatenate([NO_NUMBERS, *(part.weights for part in parts), *slopes])
        self.linear, self.constant = model.linear, model.constant
        # With the kernels, this decides which rows, cones and variables the lifted model has.
        sloped = [part.weights for part in self.blocks + self.simple] + slopes
        signs = np.concatenate([NO_NUMBERS, *sloped])
        self.structure = (
            [(part.shape, part.inner, part.kernel is None, part.is_nonnegative) for part in parts],
            [(node.is_read, np.count_nonzero(node.weight) > 0) for node in model.smooth],
            np.isfinite(self.offsets).tobytes(),
            (simple.lower == simple.upper).tobytes(),
            (signs == 0).tobytes(),
            np.isfinite(signs).tobytes(),
        )


def _block_part(block: object) -> Part:
    if isinstance(block, Sloped):
        slopes = np.concatenate([block.low, block.high])
        return Part(None, block.shape, block.map, block.offset, slopes, block.inner)
    if not isinstance(block, KernelBlock):
        raise NoGraphForm
    part = Part(block.kernel, block.shape, block.map, block.offset, block.weight, block.inner)
    return _as_unit_ball(part)


def _simple_parts(simple: Simple) -> list[Part]:
    parts = []
    if planes := simple.planes:
        count = len(planes.level)
        normals = Entries(count, planes.group, planes.index, planes.normal)
        slopes = np.full(2 * count, np.inf)
        slopes[:count] = -np.inf
        parts.append(Part(None, (1, count), normals, -planes.level, slopes))
    for term in simple.scalars + simple.blocks:
        size = term.index.size
        entries = Entries(size, np.arange(size), term.index.ravel(), term.scale.ravel())
        part = Part(term.kernel, term.index.shape, entries, term.shift.ravel(), term.weight)
        least = np.where(term.scale > 0, simple.lower[term.index], simple.upper[term.index])
        part.is_nonnegative = bool((least * term.scale + term.shift >= 0).all())
        parts.append(_as_unit_ball(part))
    return parts


def _as_unit_ball(part: Part) -> Part:
    """So that a new radius is a new matrix, and not a new kernel."""
    if isinstance(ball := part.kernel, Ball) and part.inner is None:
        part.kernel, part.scale = ball.source, (np.ones(part.shape) / ball.radius).ravel()
    return part
