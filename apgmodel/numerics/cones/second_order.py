"""The second-order cone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..kernels.affine import (
    Affine,
    Operand,
)
from ..kernels.base import Step
from ..kernels.graph import Graph
from ..operators.base import Array
from ..operators.blocks import LowRank
from .base import Cone


@dataclass(frozen=True)
class SecondOrderCone(Cone):
    """{(t, x): ‖x‖₂ ≤ t}, t first."""

    def prox(self, v: Array, step: Step) -> Array:
        t, radius = v[0], _lengths(v[1:])
        height = np.maximum(0.5 * t + 0.5 * radius, 0.0)
        point = v * np.divide(height, radius, out=np.ones(len(t)), where=radius > height)
        point[0] = np.maximum(t, height)
        return point

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> LowRank:
        t, radius = v[0], _lengths(v[1:])
        between = radius > np.abs(t)
        radius = np.where(between, radius, np.inf)
        shrink = np.where(between, 0.5 + 0.5 * t / radius, t > 0)
        # The eigenvalue is 1 along the cone's ray, 0 along its normal and `shrink` across both.
        vectors = np.empty((2, *v.shape))
        vectors[:, 1:] = v[1:] / radius
        vectors[0, 0], vectors[1, 0] = 1.0, -1.0
        weights = np.array([1.0 - shrink, -shrink]) * (0.5 * between)
        return LowRank(np.repeat(shrink[None], len(v), axis=0), vectors, weights)

    def graph(self, u: Affine, graph: Graph) -> Operand:
        graph.second_order(u[0], u[1:])
        return 0.0


def _lengths(x: Array) -> Array:
    lengths = np.sqrt(np.einsum("ij,ij->j", x, x))
    unsafe = (lengths < 1e-140) | (lengths > 1e140)  # their squares leave the doubles
    if unsafe.any():
        lengths[unsafe] = np.hypot.reduce(x[:, unsafe], axis=0, initial=0.0)
    return lengths
