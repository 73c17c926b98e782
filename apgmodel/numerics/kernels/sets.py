"""Sets derived from another kernel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..operators.base import Array
from ..operators.blocks import BlockMatrix
from .affine import GraphAffine, Operand
from .base import Kernel, Step
from .graph import Graph

# A prox with so short a step, relative to its argument, is the projection on the domain.
VANISHING_STEP = 1e-30


@dataclass(frozen=True, eq=False)
class DerivedSet(Kernel):
    source: Kernel

    proximable = True
    indicator = True
    restricted = True

    def value(self, u: Array) -> Array:
        return np.zeros(u.shape[1])


@dataclass(frozen=True, eq=False)
class Domain(DerivedSet):
    """The closed domain of a term, which binds even when the term's weight is zero."""

    def prox(self, v: Array, step: Step) -> Array:
        return self.source.project_domain(v)

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> BlockMatrix:
        return self.source.prox_jacobian(v, VANISHING_STEP, self.source.prox(v, VANISHING_STEP))

    def recession(self, direction: Array) -> tuple[Array, Array]:
        return self.source.recession(direction)[0], np.zeros(direction.shape[1])

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        if self.source.nonnegative is None:
            graph.term(self.source, u)
        else:
            graph.nonnegative(u[self.source.nonnegative])
        return 0.0


@dataclass(frozen=True, eq=False)
class Ball(DerivedSet):
    """A unit ball stretched to one radius for each column."""

    radius: Array

    def prox(self, v: Array, step: Step) -> Array:
        unit = v / self.radius
        point = self.source.prox(unit, 1.0)
        return np.where(point == unit, v, self.radius * point)

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> BlockMatrix:
        return self.source.prox_jacobian(v / self.radius, 1.0, point / self.radius)

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        return self.source.graph(u * (1 / self.radius), graph)
