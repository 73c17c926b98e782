"""The numerics of powers: on the whole line, of the magnitude, and on the half line."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...numerics.kernels.affine import (
    GraphAffine,
    NoGraphForm,
    Operand,
    diagonal,
    identity,
    symmetric_blocks,
)
from ...numerics.kernels.base import Step
from ...numerics.kernels.graph import Graph
from ...numerics.operators.base import Array
from ...numerics.operators.blocks import Diagonal
from .power_equation import solve_falling, solve_rising
from .scalar_kernel import HalfLineKernel, ScalarKernel, flat_toward


def raised(u: Array, p: float) -> Array:
    """u^p, which may be u itself. For a multiple of ½, repeated squaring beats np.power."""
    if 2 * p != int(2 * p) or not p:
        return u**p
    if p != int(p):
        return raised(np.sqrt(u), 2 * p)
    result = u
    for bit in bin(int(abs(p)))[3:]:
        result = result * result
        if bit == "1":
            result *= u
    return result if p > 0 else 1.0 / result


@dataclass(frozen=True)
class SquareKernel(ScalarKernel):
    """u²."""

    smooth = True
    quadratic = True
    degree = 2.0
    effort = 2.0

    def value(self, u: Array) -> Array:
        return np.square(u[0])

    def gradient(self, u: Array) -> Array:
        return 2.0 * u

    def second_derivative(self, u: Array) -> Array:
        return np.full(u.shape, 2.0)

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        return graph.squares(u)


@dataclass(frozen=True)
class PowerKernel(ScalarKernel):
    p: float

    @property
    def degree(self) -> float:  # type: ignore[override]
        return self.p

    @property
    def effort(self) -> float:  # type: ignore[override]
        return 6.0 if 2 * self.p == int(2 * self.p) else 20.0

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        """That of |u|ᵖ, for p > 1."""
        t, unit = graph.variables(u.shape[1]), graph.unit(u)
        graph.power(t, unit, u[0], 1 / self.p)
        return t * unit ** (self.p - 1)


class IntegerPowerKernel(PowerKernel):
    """uᵖ for an integer p > 2. An odd one is not convex: it serves inside polynomials that are."""

    smooth = True

    def value(self, u: Array) -> Array:
        return raised(u[0], self.p)

    def gradient(self, u: Array) -> Array:
        return self.p * raised(u, self.p - 1)

    def value_and_gradient(self, u: Array) -> tuple[Array, Array]:
        lower = raised(u, self.p - 1)
        return lower[0] * u[0], self.p * lower

    def second_derivative(self, u: Array) -> Array:
        return self.p * (self.p - 1) * raised(u, self.p - 2)


class MagnitudePowerKernel(PowerKernel):
    """|u|ᵖ for p > 1. Below p = 2 its curvature is infinite at zero."""

    proximable = True

    @property
    def smooth(self) -> bool:  # type: ignore[override]
        return self.p >= 2

    differentiable = smooth  # type: ignore[assignment]

    def value(self, u: Array) -> Array:
        return raised(np.abs(u[0]), self.p)

    def gradient(self, u: Array) -> Array:
        return self.p * np.copysign(raised(np.abs(u), self.p - 1), u)

    def value_and_gradient(self, u: Array) -> tuple[Array, Array]:
        lower = np.copysign(raised(np.abs(u), self.p - 1), u)
        return lower[0] * u[0], self.p * lower

    def second_derivative(self, u: Array) -> Array:
        return self.p * (self.p - 1) * raised(np.abs(u), self.p - 2)

    def prox(self, v: Array, step: Step) -> Array:
        return np.copysign(solve_rising(np.abs(v), step * self.p, self.p - 1), v) + 0.0

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        """A power of a bound on |u|, which has a Hessian and so needs no cone."""
        if self.smooth:
            return super().graph(u, graph)
        magnitude = graph.variables(*u.shape)
        graph.nonnegative(magnitude - u)
        graph.nonnegative(magnitude + u)
        return graph.term(HalfLinePowerKernel(self.p), magnitude)


class HalfLinePowerKernel(PowerKernel, HalfLineKernel):
    """uᵖ on u ≥ 0, for p ≥ 1 or p < 0, and its negative for 0 < p < 1."""

    @property
    def flattens(self) -> bool:  # type: ignore[override]
        return self.p < 1

    def value(self, u: Array) -> Array:
        values = raised(np.abs(u[0]), self.p)
        return np.where(u[0] < 0, np.inf, -values if 0 < self.p < 1 else values)

    def gradient(self, u: Array) -> Array:
        return (-abs(self.p) if self.p < 1 else self.p) * raised(np.abs(u), self.p - 1)

    def second_derivative(self, u: Array) -> Array:
        if self.p == 1:
            return np.zeros(u.shape)
        return abs(self.p * (self.p - 1)) * raised(np.abs(u), self.p - 2)

    def prox(self, v: Array, step: Step) -> Array:
        if self.p == 1:
            return np.maximum(v - step, 0.0)
        if self.p > 1:
            return solve_rising(np.maximum(v, 0.0), step * self.p, self.p - 1)
        return solve_falling(v, step * abs(self.p), self.p - 1)

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> Diagonal:
        return Diagonal((point > 0) / (1.0 + step * self.second_derivative(point)))

    def recession(self, direction: Array) -> tuple[Array, Array]:
        return flat_toward(direction, 1.0) if self.p < 1 else super().recession(direction)

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        if self.p >= 1:
            graph.nonnegative(u)
            return u[0] if self.p == 1 else super().graph(u, graph)
        t = graph.variables(u.shape[1])
        if self.p > 0:
            graph.power(u[0], 1.0, t, self.p)
            return -t
        graph.power(t, u[0], 1.0, 1 / (1 - self.p))
        return t

    def eigenvalue_graph(self, matrices: GraphAffine, graph: Graph) -> Operand:
        if self.p != -1:
            raise NoGraphForm
        n, _, k = matrices.shape
        inverse = graph.symmetric_variables(n, k)
        ones = GraphAffine.of(identity(n)).broadcast(matrices.shape)
        graph.semidefinite(symmetric_blocks(matrices, ones, inverse))
        return diagonal(inverse).sum()
