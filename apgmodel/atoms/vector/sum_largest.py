"""sum_largest, sum_smallest and cvar."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...expressions import Expression
from ...expressions.shapes import Axis
from ...expressions.traits import Curvature, Monotonicity, Sign
from ...numerics.kernels.affine import GraphAffine, Operand, concatenate, diagonal, identity
from ...numerics.kernels.base import Kernel, Step
from ...numerics.kernels.graph import Graph
from ...numerics.operators.base import Array
from ...numerics.operators.blocks import LowRank
from ..elementwise.arguments import as_count, as_number
from .max import Max
from .max_kernel import averaging, top_weights
from .reduction import Ranking, nonempty, under_abs


def capped_level(v: Array, count: float, cap: Step) -> Array:
    """The θ of each column with Σ clip(v − θ, 0, cap) = count·cap, for count ≤ d."""
    place = len(v) - math.ceil(count)
    pivot = np.partition(v, place, axis=0)[place]
    # θ is within one cap below the pivot. On the way down, an entry above the pivot gets capped
    # and one below it starts to count: between these turns the sum is linear.
    heights = np.minimum(np.maximum((v - pivot) / cap, -1.0), 1.0)
    above = heights >= 0
    turns = above - heights
    order, columns = np.argsort(turns, axis=0), np.arange(v.shape[1])
    turns, changes = turns[order, columns], np.where(above, -1.0, 1.0)[order, columns]
    rates = above.sum(axis=0) + changes.cumsum(axis=0) - changes
    widths = np.diff(turns, axis=0, prepend=0.0)
    gains = rates * widths
    missing = count - np.maximum(heights, 0.0).sum(axis=0) - (gains.cumsum(axis=0) - gains)
    depth = np.minimum(np.maximum(missing, 0.0) / np.maximum(rates, 1e-9), widths).sum(axis=0)
    return pivot - cap * depth


@dataclass(frozen=True)
class SumLargestKernel(Kernel):
    """The sum of the `count` largest entries, or of the `count` largest absolute values."""

    count: float
    absolute: bool = False

    proximable = True
    degree = 1.0
    effort = 60.0

    @property
    def follows_thresholding(self) -> bool:  # type: ignore[override]
        return self.absolute

    def value(self, u: Array) -> Array:
        shares = np.clip(self.count - np.arange(len(u)), 0.0, 1.0)[: math.ceil(self.count)]
        return shares @ np.sort(np.abs(u) if self.absolute else u, axis=0)[::-1][: len(shares)]

    def prox(self, v: Array, step: Step) -> Array:
        size, level = self._sizes_and_level(v, step)
        point = np.minimum(size, np.maximum(level, size - step))
        return np.copysign(point, v) + 0.0 if self.absolute else point

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> LowRank:
        size, level = self._sizes_and_level(v, step)
        tied = (size >= level) & (size - step < level)
        return averaging(~tied, tied * np.sign(point) if self.absolute else tied)

    def _sizes_and_level(self, v: Array, step: Step) -> tuple[Array, Array]:
        size = np.abs(v) if self.absolute else v
        level = capped_level(size, min(self.count, len(v)), step)
        return size, np.maximum(level, 0.0) if self.absolute else level

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        level = graph.variables(u.shape[1])
        if self.absolute:
            graph.nonnegative(level)
            u = concatenate([u, -u])
        return self.count * level + graph.hinges(u - level, 0.0, 1.0)

    def eigenvalue_graph(self, matrices: GraphAffine, graph: Graph) -> Operand:
        n, _, k = matrices.shape
        if self.count >= n:
            return diagonal(matrices).sum()
        level, excess = graph.variables(k), graph.symmetric_variables(n, k)
        graph.semidefinite(excess)
        graph.semidefinite(excess + level * identity(n) - matrices)
        return self.count * level + diagonal(excess).sum()


class SumRanked(Ranking):
    def __init__(self, x: Expression, k: float, axis: Axis, keepdims: bool) -> None:
        self.k, self.options = k, (f"{k:.12g}",)
        super().__init__(x, axis, keepdims)


class SumLargest(SumRanked):
    function_name = "sum_largest"
    atom_curvature = Curvature.CONVEX

    def kernel(self) -> Kernel:
        return SumLargestKernel(self.k)

    def expand(self) -> Expression | None:
        x = self.args[0]
        if self.k >= self.length:
            return self.reduced(x)
        if self.k <= 1:
            return self.k * Max(x, self.axis, self.keepdims)
        signed = under_abs(x)
        return None if signed is None else SumLargestAbs(signed, self.k, self.axis, self.keepdims)

    def subgradient(self, u: Array) -> Array:
        return top_weights(u, self.k)


class SumLargestAbs(SumRanked):
    function_name = "sum_largest_of_abs"
    atom_curvature = Curvature.CONVEX
    atom_sign = Sign.NONNEGATIVE
    atom_monotonicity = Monotonicity.GROWS_WITH_MAGNITUDE

    def kernel(self) -> Kernel:
        return SumLargestKernel(self.k, absolute=True)


class SumSmallest(SumRanked):
    function_name = "sum_smallest"
    atom_curvature = Curvature.CONCAVE

    def evaluate(self, *values: Array) -> Array:
        return -SumLargestKernel(self.k).value(-self.layout(*values)).reshape(self.shape)

    def expand(self) -> Expression:
        return -SumLargest(-self.args[0], self.k, self.axis, self.keepdims)


def sum_largest(x: Any, k: float, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The sum of the k largest entries. A fractional k takes that fraction of the next one.

    Args:
        x: An expression or an array.
        k: A fixed positive number.
        axis: The axis or axes to reduce. None reduces all.
        keepdims: Whether reduced axes stay, with length 1.

    Returns:
        A convex and increasing expression: a scalar, or an array of the axes that are left.

    Raises:
        ValueError: If `x` is empty, `k` is not such a number, or an axis does not exist.

    Example:
        >>> float(am.sum_largest([1, 5, 4], 1.5).value)
        7.0
    """
    return SumLargest(nonempty(x, "sum_largest"), as_count(k, "sum_largest"), axis, keepdims)


def sum_smallest(x: Any, k: float, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The sum of the k smallest entries. A fractional k takes that fraction of the next one.

    Args:
        x: An expression or an array.
        k: A fixed positive number.
        axis: The axis or axes to reduce. None reduces all.
        keepdims: Whether reduced axes stay, with length 1.

    Returns:
        A concave and increasing expression: a scalar, or an array of the axes that are left.

    Raises:
        ValueError: If `x` is empty, `k` is not such a number, or an axis does not exist.
    """
    return SumSmallest(nonempty(x, "sum_smallest"), as_count(k, "sum_smallest"), axis, keepdims)


def cvar(x: Any, beta: float) -> Expression:
    """The conditional value at risk: the mean of the largest share 1 − beta of a vector.

    Args:
        x: A vector of equally likely losses.
        beta: The probability level, in [0, 1).

    Returns:
        A convex and increasing scalar.

    Raises:
        ValueError: If `x` is not a vector, or `beta` is out of range.

    Example:
        >>> float(am.cvar([1, 2, 3, 10], beta=0.5).value)
        6.5
    """
    x, beta = nonempty(x, "cvar"), as_number(beta, "beta in cvar")
    if not 0 <= beta < 1:
        raise ValueError(f"beta in cvar is a probability level in [0, 1), not {beta:g}.")
    if x.ndim != 1:
        raise ValueError(f"cvar takes a vector of outcomes, but {x} has shape {x.shape}.")
    count = (1 - beta) * x.size
    return SumLargest(x, count, None, False) / count
