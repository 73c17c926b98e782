"""The sum of a function of one number over the entries of a vector."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..operators.base import Array
from ..operators.blocks import Diagonal
from .affine import GraphAffine, Operand
from .base import Kernel, Step
from .graph import Graph


@dataclass(frozen=True)
class Summed(Kernel):
    """Σᵢ scalar(uᵢ), for a differentiable, proximable `scalar` on a half-line."""

    scalar: Kernel

    differentiable = True
    proximable = True
    restricted = True

    @property
    def degree(self) -> float | None:  # type: ignore[override]
        return self.scalar.degree

    @property
    def flattens(self) -> bool:  # type: ignore[override]
        return self.scalar.flattens

    def value(self, u: Array) -> Array:
        return self.scalar.value(_row(u)).reshape(u.shape).sum(axis=0)

    def gradient(self, u: Array) -> Array:
        return self.scalar.gradient(_row(u)).reshape(u.shape)

    def hessian(self, u: Array, weight: Step) -> Diagonal:
        return Diagonal(weight * self.scalar.hessian(_row(u), 1.0).diagonal().reshape(u.shape))

    def prox(self, v: Array, step: Step) -> Array:
        return self.scalar.prox(_row(v), _each(step, v)).reshape(v.shape)

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> Diagonal:
        jacobian = self.scalar.prox_jacobian(_row(v), _each(step, v), _row(point))
        return Diagonal(jacobian.diagonal().reshape(v.shape))

    def project_domain(self, u: Array) -> Array:
        return self.scalar.project_domain(_row(u)).reshape(u.shape)

    def recession(self, direction: Array) -> tuple[Array, Array]:
        nearest, slopes = self.scalar.recession(_row(direction))
        return nearest.reshape(direction.shape), slopes.reshape(direction.shape).sum(axis=0)

    def eigenvalue_graph(self, matrices: GraphAffine, graph: Graph) -> Operand:
        return self.scalar.eigenvalue_graph(matrices, graph)


def _row(u: Array) -> Array:
    return u.reshape(1, -1)


def _each(step: Step, v: Array) -> Array:
    return np.broadcast_to(step, v.shape).ravel()
