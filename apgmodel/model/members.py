"""The barriers for a model's h and P, where these are all intervals, norms and symmetric cones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..atoms.vector.norm2 import Norm2Ball, Norm2Kernel
from ..numerics.barriers.base import Barrier
from ..numerics.barriers.intervals import Intervals
from ..numerics.barriers.norms import NormBall, NormTerm
from ..numerics.barriers.second_order import SecondOrder
from ..numerics.barriers.semidefinite import Semidefinite
from ..numerics.cones import SecondOrderCone, SemidefiniteCone
from ..numerics.kernels.base import Kernel
from ..numerics.kernels.sets import Ball
from ..numerics.operators.algebra import Selection, from_entries
from ..numerics.operators.base import Array, LinearMap
from .coupling import KernelBlock, Sloped
from .evaluation import Oracles
from .simple import Simple


@dataclass
class Part:
    map: LinearMap
    offset: Array
    shape: tuple[int, int]
    # Its rows in g and its block's position, or None if it belongs to P.
    span: slice | None = None
    block: int = -1


@dataclass
class Member:
    barrier: Barrier
    parts: list[Part]

    def __post_init__(self) -> None:
        ends = np.cumsum([len(part.offset) for part in self.parts]).tolist()
        self.spans = [slice(a, b) for a, b in zip([0, *ends], ends, strict=False)]


def _barrier(kernel: Kernel, shape: tuple[int, int], weight: Array) -> Barrier | None:
    if isinstance(kernel, SecondOrderCone):
        return SecondOrder(shape)
    if isinstance(kernel, SemidefiniteCone):
        return Semidefinite(shape)
    if isinstance(kernel, Norm2Kernel):
        return NormTerm(shape, weight)
    if isinstance(kernel, Ball) and isinstance(kernel.source, Norm2Ball):
        return NormBall(shape, kernel.radius)
    return None


def members_of(model: Oracles) -> list[Member]:
    """Empty unless every term and set has a barrier."""
    simple, found, intervals = model.simple, [], []
    if simple.scalars:
        return []
    for number, block in enumerate(model.blocks):
        part = Part(block.map, block.offset, block.shape, block.span, number)
        if isinstance(block, Sloped):
            intervals.append((part, block.low, block.high))
        elif isinstance(block, KernelBlock):
            found.append((_barrier(block.kernel, block.shape, block.weight), part))
    for term in simple.blocks:
        part = Part(term.selection(model.size), term.shift.ravel(), term.index.shape)
        found.append((_barrier(term.kernel, part.shape, term.weight), part))
    members = [Member(barrier, [part]) for barrier, part in found if barrier is not None]
    if len(members) < len(found):
        return []
    if intervals := intervals + _simple_intervals(simple):
        parts, lows, highs = zip(*intervals, strict=True)
        members.append(Member(Intervals(np.concatenate(lows), np.concatenate(highs)), list(parts)))
    return members


def _simple_intervals(simple: Simple) -> list[tuple[Part, Array, Array]]:
    n, fixed = len(simple.lower), simple.lower == simple.upper
    kinds = [
        (simple.lower > -np.inf, simple.lower, np.full(n, -np.inf), np.where(fixed, np.inf, 0.0)),
        ((simple.upper < np.inf) & ~fixed, simple.upper, np.zeros(n), np.full(n, np.inf)),
    ]
    if kinks := simple.kinks:
        kinds.append((kinks.left < kinks.right, kinks.at, kinks.left, kinks.right))
    index = np.concatenate([np.flatnonzero(kind[0]) for kind in kinds])
    at, low, high = (np.concatenate([kind[i][kind[0]] for kind in kinds]) for i in (1, 2, 3))
    found = []
    if len(index):
        selection = Selection(index, np.ones(len(index)), n)
        found.append((Part(selection, 0.0 - at, (1, len(index))), low, high))
    if planes := simple.planes:
        count = len(planes.level)
        normals = from_entries(planes.group, planes.index, planes.normal, (count, n))
        free = np.full(count, np.inf)
        found.append((Part(normals, -planes.level, (1, count)), -free, free))
    return found
