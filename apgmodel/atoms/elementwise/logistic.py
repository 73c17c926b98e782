"""The logistic loss log(1 + eˣ)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...expressions import Expression, as_expression
from ...expressions.atom import ElementwiseAtom
from ...expressions.traits import Curvature, Monotonicity, Sign
from ...numerics.kernels.affine import GraphAffine, Operand, concatenate
from ...numerics.kernels.base import Kernel
from ...numerics.kernels.graph import Graph
from ...numerics.operators.base import Array
from .scalar_kernel import ScalarKernel


def _value_and_parts(u: Array) -> tuple[Array, Array, Array]:
    """log(1 + eᵘ), with e^−|u| and one more than that."""
    decay = np.abs(u)
    np.exp(np.negative(decay, out=decay), out=decay)
    total = decay + 1.0
    # Adding back the sum's rounding error is as accurate as np.log1p, which is slower.
    values = 1.0 - total
    values += decay
    values += np.log(total)
    values += np.maximum(u, 0.0)
    return values[0], decay, total


@dataclass(frozen=True)
class LogisticKernel(ScalarKernel):
    smooth = True
    flattens = True
    effort = 14.0

    def value(self, u: Array) -> Array:
        return _value_and_parts(u)[0]

    def gradient(self, u: Array) -> Array:
        return 1.0 / (1.0 + np.exp(-u))

    def value_and_gradient(self, u: Array) -> tuple[Array, Array]:
        values, decay, total = _value_and_parts(u)
        # The numerator is 1 right of zero and eᵘ left of it, with no second exponential.
        slope = np.maximum(decay, u > 0, out=decay)
        slope /= total
        return values, slope

    def second_derivative(self, u: Array) -> Array:
        decay = np.exp(-np.abs(u))
        return decay / np.square(1.0 + decay)

    def recession(self, direction: Array) -> tuple[Array, Array]:
        return direction, np.maximum(direction[0], 0.0)

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        t, shares = graph.variables(u.shape[1]), graph.variables(2, u.shape[1])
        graph.exponential(concatenate([u - t, -t[None]]), 1.0, shares)
        graph.nonnegative(1.0 - shares.sum())
        return t


class Logistic(ElementwiseAtom):
    function_name = "logistic"
    atom_curvature = Curvature.CONVEX
    atom_sign = Sign.NONNEGATIVE
    atom_monotonicity = Monotonicity.INCREASING

    def kernel(self) -> Kernel:
        return LogisticKernel()


def logistic(x: Any) -> Expression:
    """log(1 + eˣ) for each entry.

    Args:
        x: An expression or an array.

    Returns:
        A convex, increasing and positive expression of the shape of `x`.

    Raises:
        ValueError: If `x` is complex.
    """
    return Logistic(as_expression(x))
