"""The Euclidean norm and its ball."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...expressions import Expression
from ...expressions.rearrange import shaped
from ...expressions.rule_contexts import Logarithms, LogForm
from ...numerics.cones import SecondOrderCone
from ...numerics.kernels.affine import GraphAffine, Operand
from ...numerics.kernels.base import Kernel, Step
from ...numerics.kernels.graph import Graph
from ...numerics.kernels.squares import squared_lengths
from ...numerics.operators.base import Array
from ...numerics.operators.blocks import LowRank
from .reduction import BallKernel, Norm, NormKernel, stacked_parts


def lengths(u: Array) -> Array:
    return np.sqrt(squared_lengths(u))


@dataclass(frozen=True)
class Norm2Kernel(NormKernel):
    def value(self, u: Array) -> Array:
        return lengths(u)

    def prox(self, v: Array, step: Step) -> Array:
        radius = np.maximum(lengths(v), step)
        return v * ((radius - step) / radius) + 0.0

    def project_dual(self, v: Array, weight: Step) -> Array:
        radius = lengths(v)
        np.maximum(radius, weight, out=radius)
        return v * np.divide(weight, radius, out=radius)

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> LowRank:
        radius = np.maximum(lengths(v), step)
        kept = ((radius - step) / radius)[None]
        along = (kept > 0) * (step / radius)
        return LowRank(np.repeat(kept, len(v), axis=0), (v / radius)[None], along)

    def epigraph(self) -> Kernel:
        return SecondOrderCone()

    def unit_ball(self) -> Kernel:
        return Norm2Ball()

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        t = graph.variables(u.shape[1])
        graph.second_order(t, u)
        return t


@dataclass(frozen=True)
class Norm2Ball(BallKernel):
    def prox(self, v: Array, step: Step) -> Array:
        return v / np.maximum(lengths(v), 1.0)

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> LowRank:
        kept = 1.0 / np.maximum(lengths(v), 1.0)[None]
        return LowRank(np.repeat(kept, len(v), axis=0), point[None], -kept * (kept < 1))

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        graph.second_order(1.0, u)
        return 0.0


class Norm2(Norm):
    function_name = "norm2"

    def kernel(self) -> Kernel:
        return Norm2Kernel()

    @property
    def subscript(self) -> str:  # type: ignore[override]
        return "2" if self.args[0].ndim < 2 else "F"

    def subgradient(self, u: Array) -> Array:
        # Dividing by the largest entry first keeps the squares within the range of floats.
        u = u / np.maximum(np.abs(u).max(axis=0, initial=0.0), np.finfo(float).tiny)
        return u / np.where(u.any(axis=0), lengths(u), 1.0)

    def real_form(self) -> Expression:
        return shaped(Norm2(*stacked_parts(self.args[0], self.axis)), self.shape)

    def log_log(self, logs: Logarithms) -> LogForm:
        return logs.of(self.reduced(self.args[0] ** 2)) / 2
