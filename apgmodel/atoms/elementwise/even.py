"""An even function of abs(u), pos(u), neg(u) or norm(u) as one atom of u.

The inner function has its kink where the outer one is flat, so the two together are as smooth as
the outer one: they need no epigraph variable between them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...expressions import Expression, Multiply
from ...expressions.atom import Atom, AxisAtom, ElementwiseAtom
from ...expressions.jacobians import DataJacobians
from ...expressions.traits import Curvature, Monotonicity, Sign
from ...numerics.kernels.affine import GraphAffine, Operand
from ...numerics.kernels.base import Kernel, Step
from ...numerics.kernels.graph import Graph
from ...numerics.operators.base import Array
from ...numerics.operators.blocks import Diagonal, LowRank
from ..affine import multiply
from ..vector.norm2 import Norm2, lengths
from .hinge import ABS, NEG, POS, Hinge
from .maximum import Extremum


def through_magnitude(outer: Atom, smooth: bool) -> Expression | None:
    """`outer`, whose kernel is even, convex and zero at zero, fused with its argument."""
    inner = scaled_inside(outer.args[0])
    if isinstance(inner, Norm2):
        return OfLength(outer, inner) if smooth else None
    hinge = as_hinge(inner)
    if hinge is None:
        return None
    u = hinge.args[0]
    if hinge.slopes == ABS:
        return OfMagnitude(outer, u)
    if hinge.slopes in (POS, NEG):
        return OfPositivePart(outer, u if hinge.slopes == POS else -u)
    return None


def scaled_inside(expr: Expression) -> Expression:
    """c·pos(u) as pos(c·u) for a constant c ≥ 0, and so for any hinge and for norm(u)."""
    if not isinstance(expr, Multiply) or not expr.args[0].is_nonneg():
        return expr
    factor, inner = expr.args
    if isinstance(inner, Norm2) and not factor.shape:
        return inner.with_args(factor * inner.args[0])
    # A nonnegative argument equals its absolute value.
    hinge = as_hinge(inner) if inner.is_nonneg() else None
    return expr if hinge is None else Hinge(multiply(factor, hinge.args[0]), hinge.slopes)


def as_hinge(expr: Expression) -> Hinge | None:
    """The hinge that equals |expr|, if there is one."""
    if isinstance(expr, Extremum):
        return expr.magnitude()
    return expr if isinstance(expr, Hinge) else None


class Fused(Atom):
    atom_curvature = Curvature.CONVEX
    atom_sign = Sign.NONNEGATIVE
    atom_monotonicity = Monotonicity.GROWS_WITH_MAGNITUDE
    inner_name: str
    outer: Any

    def adopt(self, outer: Atom) -> None:
        self.outer, self.data, self.options = outer, outer.data, outer.options
        self.function_name = f"{outer.function_name}_of_{self.inner_name}"

    def data_jacobians(self, index: int, u: Array, subgradient: Array) -> DataJacobians:
        """Huber's loss is the only outer function that has data."""
        return self.outer.threshold_jacobians(self.kernel(), u)


class OfMagnitude(Fused, ElementwiseAtom):
    inner_name = "abs"

    def __init__(self, outer: Atom, u: Expression) -> None:
        self.adopt(outer)
        ElementwiseAtom.__init__(self, u)

    def kernel(self) -> Kernel:
        return self.outer.kernel()


class OfPositivePart(OfMagnitude):
    inner_name = "pos"
    atom_monotonicity = Monotonicity.INCREASING

    def kernel(self) -> Kernel:
        return PositivePartKernel(self.outer.kernel())


class OfLength(Fused, AxisAtom):
    inner_name = "norm2"

    def __init__(self, outer: Atom, norm: Norm2) -> None:
        self.adopt(outer)
        AxisAtom.__init__(self, norm.args[0], norm.axis, norm.keepdims)

    def kernel(self) -> Kernel:
        return RadialKernel(self.outer.kernel())


@dataclass(frozen=True)
class EvenComposition(Kernel):
    outer: Kernel

    @property
    def smooth(self) -> bool:  # type: ignore[override]
        return self.outer.smooth

    differentiable = smooth  # type: ignore[assignment]

    @property
    def degree(self) -> float | None:  # type: ignore[override]
        return self.outer.degree

    @property
    def effort(self) -> float:  # type: ignore[override]
        return self.outer.effort + 2.0

    def gradient(self, u: Array) -> Array:
        return self.value_and_gradient(u)[1]


class PositivePartKernel(EvenComposition):
    """ψ(max(u, 0))."""

    hessian_jumps = True

    @property
    def proximable(self) -> bool:  # type: ignore[override]
        return self.outer.proximable

    def value(self, u: Array) -> Array:
        return self.outer.value(np.maximum(u, 0.0))

    def value_and_gradient(self, u: Array) -> tuple[Array, Array]:
        return self.outer.value_and_gradient(np.maximum(u, 0.0))

    def hessian(self, u: Array, weight: Step) -> Diagonal:
        return Diagonal(np.where(u > 0, self.outer.hessian(u, weight).diagonal(), 0.0))

    def prox(self, v: Array, step: Step) -> Array:
        return np.minimum(v, 0.0) + self.outer.prox(np.maximum(v, 0.0), step)

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> Diagonal:
        return Diagonal(np.where(v > 0, self.outer.prox_jacobian(v, step, point).diagonal(), 1.0))

    def recession(self, direction: Array) -> tuple[Array, Array]:
        nearest, slopes = self.outer.recession(np.maximum(direction, 0.0))
        return nearest + np.minimum(direction, 0.0), slopes

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        bound = graph.variables(*u.shape)
        graph.nonnegative(bound - u)
        return graph.term(self.outer, bound)


class RadialKernel(EvenComposition):
    """ψ(‖u‖₂) for a smooth ψ."""

    @property
    def hessian_jumps(self) -> bool:  # type: ignore[override]
        return self.outer.hessian_jumps

    def value(self, u: Array) -> Array:
        return self.outer.value(lengths(u)[None])

    def value_and_gradient(self, u: Array) -> tuple[Array, Array]:
        radius = lengths(u)[None]
        values, slope = self.outer.value_and_gradient(radius)
        return values, u * (slope / np.where(radius > 0, radius, 1.0))

    def hessian(self, u: Array, weight: Step) -> LowRank:
        radius = lengths(u)[None]
        divisor = np.where(radius > 0, radius, 1.0)
        along = self.outer.hessian(radius, weight).diagonal()
        across = np.where(radius > 0, weight * self.outer.gradient(radius) / divisor, along)
        return LowRank(np.repeat(across, len(u), axis=0), (u / divisor)[None], along - across)

    def recession(self, direction: Array) -> tuple[Array, Array]:
        radius, slopes = self.outer.recession(lengths(direction)[None])
        return np.where(radius > 0, direction, 0.0), slopes

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        length = graph.variables(u.shape[1])
        graph.second_order(length, u)
        return graph.term(self.outer, length[None])
