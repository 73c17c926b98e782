"""The squared Euclidean length, which the model itself needs for graph forms and for rays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..operators.base import Array
from ..operators.blocks import Diagonal
from .affine import GraphAffine, Operand
from .base import Kernel, Step
from .graph import Graph


def squared_lengths(u: Array) -> Array:
    return (u.T @ u)[0] if u.shape[1] == 1 else np.einsum("ij,ij->j", u, u)


@dataclass(frozen=True)
class SquaredLength(Kernel):
    smooth = True
    differentiable = True
    quadratic = True
    degree = 2.0
    effort = 2.0

    def value(self, u: Array) -> Array:
        return squared_lengths(u)

    def gradient(self, u: Array) -> Array:
        return 2.0 * u

    def hessian(self, u: Array, weight: Step) -> Diagonal:
        return Diagonal(np.full(u.shape, 2.0 * weight))

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        return graph.squares(u)
