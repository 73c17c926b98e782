"""The largest entry, and the water filling that its prox shares with the ℓ1 ball."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._support import lazy_sparse as sp
from ...numerics.kernels.affine import GraphAffine, Operand, identity
from ...numerics.kernels.base import Kernel, Step
from ...numerics.kernels.graph import Graph
from ...numerics.operators.base import Array, Matrix
from ...numerics.operators.blocks import LowRank


def water_level(v: Array, volume: Step) -> Array:
    """The θ of each column with Σ max(v − θ, 0) = volume."""
    sums = np.sort(v, axis=0)[::-1].cumsum(axis=0)
    return ((sums - volume) / np.arange(1, len(v) + 1)[:, None]).max(axis=0)


def top_weights(u: Array, count: float) -> Array:
    """Ones at the `count` largest entries of each column, and any fraction at the next.

    Of tied entries the first counts as the larger.
    """
    ranks = np.argsort(np.argsort(-u, axis=0, kind="stable"), axis=0)
    return np.clip(count - ranks, 0.0, 1.0)


def averaging(kept: Array, tied: Array) -> LowRank:
    """Keeps the entries marked `kept`, and averages those where `tied` is ±1, with these signs."""
    count = np.abs(tied).sum(axis=0, keepdims=True)
    return LowRank(kept.astype(float), tied.astype(float)[None], 1.0 / np.maximum(count, 1))


@dataclass(frozen=True)
class MaxKernel(Kernel):
    proximable = True
    degree = 1.0
    effort = 20.0

    def value(self, u: Array) -> Array:
        return u.max(axis=0)

    def prox(self, v: Array, step: Step) -> Array:
        return np.minimum(v, water_level(v, step))

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> LowRank:
        tied = point == point.max(axis=0)
        return averaging(~tied, tied)

    def pieces(self, d: int) -> Matrix:
        return sp.eye_array(d, format="csr")

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        t = graph.variables(u.shape[1])
        graph.nonnegative(t - u)
        return t

    def eigenvalue_graph(self, matrices: GraphAffine, graph: Graph) -> Operand:
        t = graph.variables(matrices.shape[2])
        graph.semidefinite(t * identity(len(matrices)) - matrices)
        return t
