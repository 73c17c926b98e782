"""What the instances have in common: the pattern and the kinds of term in

    minimize c·x + Σ hⱼ(uⱼ)  with  u = A·x + b.

Each hⱼ is a hinge, a smooth term, or the indicator of zero, a half-line or a cone. The rows come in
this order: zero, hinges, nonnegative, terms on a half-line, cones, and smooth terms.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from math import isqrt, prod
from typing import Any, NamedTuple

import numpy as np

from .cones import Cone, ExponentialCone, PowerCone, SecondOrderCone, SemidefiniteCone
from .cones.barrier import Barrier
from .graph_rows import (
    HALF_LINE,
    HINGE,
    NONNEGATIVE,
    POWER,
    SECOND_ORDER,
    SEMIDEFINITE,
    SMOOTH,
    ZERO,
    barrier_of,
)
from .kernels.base import Kernel
from .operators.base import Array, consecutive_slices


@dataclass(eq=False)
class Section:
    """The rows `span` are k terms or cones of one kind, in the shape (d, k)."""

    kind: int
    span: slice
    shape: tuple[int, int]
    # A term's kernel, and the place of its k weights among those of all terms.
    kernel: Any = None
    weights: slice = field(default_factory=lambda: slice(0))
    # The exponents of power cones.
    alpha: Any = None

    def __post_init__(self) -> None:
        self.is_constraint = self.kind not in (HINGE, HALF_LINE, SMOOTH)

    def columns(self, rows: Array) -> Array:
        """A view of the section's rows, for all instances, in the shape (d, k·instances)."""
        return rows[self.span].reshape(self.shape[0], -1)

    def cone(self, count: int) -> Cone:
        if self.kind == POWER:
            return PowerCone(np.array([self.alpha, 1 - self.alpha]).repeat(count, axis=1))
        if self.kind == SEMIDEFINITE:
            return SemidefiniteCone(isqrt(self.shape[0]))
        return SecondOrderCone() if self.kind == SECOND_ORDER else ExponentialCone()

    def barrier(self, count: int) -> Barrier:
        alpha = self.alpha.repeat(count) if self.kind == POWER else None
        return barrier_of(self.kind, self.shape[0], self.shape[1] * count, alpha)


def kind_of_term(kernel: Kernel, d: int) -> int | None:
    """SMOOTH or HALF_LINE, for a term of the objective that is best used through its Hessian."""
    if not kernel.differentiable or kernel.hessian_jumps:
        return None
    if kernel.smooth:
        return SMOOTH
    return HALF_LINE if d == 1 and kernel.proximable and kernel.nonnegative is not None else None


def append_section(
    sections: list[Section], kind: int, shape: tuple[int, int], kernel: Any, alpha: Any = None
) -> Section:
    row, weight = (sections[-1].span.stop, sections[-1].weights.stop) if sections else (0, 0)
    weights = slice(weight, weight + (0 if kernel is None else shape[1]))
    sections.append(Section(kind, slice(row, row + prod(shape)), shape, kernel, weights, alpha))
    return sections[-1]


@dataclass
class StackedForm:
    shape: tuple[int, int]
    # The entries of A.
    rows: Array
    cols: Array
    sections: list[Section]

    def __post_init__(self) -> None:
        self.zero, self.hinges, self.nonnegative = (self._span(k, k) for k in range(HALF_LINE))
        # The parts of an instance's *numbers*: A's entries, b, c, the objective's constant, the
        # hinges' two slopes, and the weights of the other terms.
        hinges = self.hinges.stop - self.hinges.start
        weights = self.sections[-1].weights.stop if self.sections else 0
        parts = consecutive_slices([len(self.rows), *self.shape, 1, hinges, hinges, weights])
        self.entries, self.offset, self.cost, self.constant = parts[:4]
        self.low, self.high, self.weights = parts[4:]
        # The rows whose multipliers lie in an interval, and those with a slack in interior steps.
        self.intervals, self.paired = self._span(ZERO, NONNEGATIVE), self._span(HINGE, SEMIDEFINITE)
        self.scalars = self._span(HINGE, HALF_LINE)
        self.half_lines = [each for each in self.sections if each.kind == HALF_LINE]
        self.cones = [each for each in self.sections if HALF_LINE < each.kind < SMOOTH]
        self.smooth = [each for each in self.sections if each.kind == SMOOTH]
        self.coupling = [each for each in self.sections if each.kind < SMOOTH]
        # The sections whose weights in a Newton system are matrices.
        self.blocks = [each for each in self.sections if each.shape[0] > 1]
        terms = self.half_lines + self.smooth
        self.nonlinear = [each for each in terms if not each.kernel.quadratic]

    def _span(self, first: int, last: int) -> slice:
        start = sum(prod(each.shape) for each in self.sections if each.kind < first)
        return slice(start, sum(prod(each.shape) for each in self.sections if each.kind <= last))


class BlockGroup(NamedTuple):
    """Equal blocks of one model."""

    form: StackedForm
    # The first block's numbers, which of them vary, and those in all blocks.
    shared: Array
    varies: Array
    varying: Array
    # The model's variables and rows that are the form's, with a column for each block.
    columns: Array
    rows: Array


class Blocks(NamedTuple):
    groups: list[BlockGroup]
    # The lifted model's variables; its rows of g; and those with the smooth terms' arguments.
    size: int
    rows: int
    height: int
    restore: Callable[[Array, Array, float], tuple[Array, Array]]
