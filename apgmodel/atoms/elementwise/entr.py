"""The entropy −x·log x."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # It loads scipy.special on first use.

from ...expressions import Expression, as_expression
from ...expressions.atom import ElementwiseAtom
from ...expressions.traits import Curvature
from ...numerics.kernels.affine import GraphAffine, Operand
from ...numerics.kernels.base import Kernel, Step
from ...numerics.kernels.graph import Graph
from ...numerics.operators.base import Array
from ...numerics.operators.blocks import Diagonal
from .scalar_kernel import FLOOR, HalfLineKernel

# Below this many entries SciPy's ω is faster. At 20,000 entries ours takes half its time.
FEW_ENTRIES = 400


def wright_omega(z: Array) -> Array:
    """The w with w + log w = z."""
    if z.size < FEW_ENTRIES:
        return scipy.special.wrightomega(z)
    z = np.maximum(z, -700.0)
    soft = np.maximum(z, 0.0) + np.log1p(np.exp(-np.minimum(np.abs(z), 700.0)))
    w = soft * (1.0 - np.log1p(soft) / (2.0 + soft))
    # This first guess is within 2%, and each of Halley's steps cubes the error.
    for _ in range(2):
        above = 1.0 + w
        newton = (z - w - np.log(w)) / above
        w *= 1.0 + newton / (1.0 - 0.5 * newton / above)
    return w


@dataclass(frozen=True)
class NegativeEntropyKernel(HalfLineKernel):
    effort = 30.0

    def value(self, u: Array) -> Array:
        return np.where(u[0] < 0, np.inf, u[0] * np.log(np.maximum(u[0], FLOOR)))

    def gradient(self, u: Array) -> Array:
        return np.log(u) + 1.0

    def value_and_gradient(self, u: Array) -> tuple[Array, Array]:
        if not u.min(initial=1.0) > 0:
            return self.value(u), self.gradient(u)
        logs = np.log(u)
        return u[0] * logs[0], logs + 1.0

    def second_derivative(self, u: Array) -> Array:
        return 1.0 / u

    def prox(self, v: Array, step: Step) -> Array:
        return np.maximum(step * wright_omega(v / step - (1.0 + np.log(step))), FLOOR)

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> Diagonal:
        return Diagonal(point / (point + step))

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        t = graph.variables(u.shape[1])
        graph.exponential(-t, u[0], 1.0)
        return t


class Entr(ElementwiseAtom):
    function_name = "entr"
    atom_curvature = Curvature.CONCAVE
    domain_edge = 0.0

    def kernel(self) -> Kernel:
        return NegativeEntropyKernel()


def entr(x: Any) -> Expression:
    """−x·log x for each entry, on x ≥ 0.

    Args:
        x: An expression or an array.

    Returns:
        A concave expression of the shape of `x`.

    Raises:
        ValueError: If `x` is complex.

    Example:
        >>> am.entr([0.0, 1.0]).value.tolist()
        [0.0, 0.0]
    """
    return Entr(as_expression(x))
