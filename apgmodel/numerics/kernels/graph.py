"""What a kernel may use to write its graph form.

A graph form states φ(u) as the least value of an affine function over new variables, subject to
cone constraints: max(u) is the least t with t − u ≥ 0. Interior-point steps need such a form of
every term that has no Hessian.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

import numpy as np

from ..operators.base import Array
from .affine import GraphAffine, Operand, concatenate

if TYPE_CHECKING:
    from .base import Kernel


class Graph(Protocol):
    """The last axis of every array counts the k columns. Operands broadcast."""

    def variables(self, *shape: int) -> GraphAffine: ...

    def symmetric_variables(self, n: int, k: int) -> GraphAffine:
        """Of shape (n, n, k)."""

    def unit(self, u: GraphAffine) -> Array:
        """For each column, a guess at the size of u, or 1. A cone's constant is best that large."""

    def zero(self, rows: GraphAffine) -> None: ...

    def nonnegative(self, rows: GraphAffine) -> None: ...

    def second_order(self, height: Operand, vectors: GraphAffine) -> None:
        """The length of each column of the (d, k) vectors is at most its height."""

    def exponential(self, x: Operand, y: Operand, z: Operand) -> None:
        """y·exp(x/y) ≤ z, entry by entry."""

    def power(self, x: Operand, y: Operand, z: Operand, alpha: Array | float) -> None:
        """x^α·y^(1 − α) ≥ |z|, entry by entry."""

    def semidefinite(self, matrices: GraphAffine) -> None:
        """Of symmetric matrices of shape (n, n, k)."""

    # The next three give k summands of the value, which may only be added to the result. In the
    # objective they then need no new variables.

    def hinges(self, u: GraphAffine, left: float, right: float) -> GraphAffine:
        """Σᵢ max(left·uᵢ, right·uᵢ)."""

    def squares(self, u: GraphAffine) -> GraphAffine:
        """Σᵢ uᵢ²."""

    def term(self, kernel: Kernel, u: GraphAffine) -> GraphAffine:
        """Another kernel's value, by its Hessian or by its graph form."""


def below_geometric_mean(graph: Graph, z: GraphAffine, u: GraphAffine, weights: Array) -> None:
    """|z| ≤ Π uᵢ^weightsᵢ, as a binary tree of power cones. The weights add up to 1."""
    weights = np.broadcast_to(weights, u.shape)
    if len(u) == 1:
        graph.nonnegative(concatenate([u - z, u + z]))
        return
    while len(u) > 2:
        half = len(u) // 2
        first, second, rest = slice(half), slice(half, 2 * half), slice(2 * half, None)
        means, sums = graph.variables(half, u.shape[1]), weights[first] + weights[second]
        graph.power(u[first], u[second], means, weights[first] / sums)
        u, weights = concatenate([means, u[rest]]), np.concatenate([sums, weights[rest]])
    graph.power(u[0], u[1], z, weights[0])


def quadratic_over_linear(graph: Graph, x: GraphAffine, y: Operand) -> GraphAffine:
    """‖x‖²/y. One rotated cone would add the result to y, and lose the smaller one's digits."""
    t, length = graph.variables(x.shape[1]), x[0]
    if len(x) > 1:
        length = graph.variables(x.shape[1])
        graph.second_order(length, x)
    graph.power(t, y, length, 0.5)
    return t
