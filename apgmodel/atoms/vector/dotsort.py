"""The inner product of two sorted arrays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._support import lazy_sparse as sp
from ...expressions import Expression, as_expression
from ...expressions.atom import Atom
from ...expressions.jacobians import DataJacobians, Triplets
from ...expressions.traits import Curvature, Monotonicity, Sign
from ...numerics.kernels.affine import GraphAffine, Operand
from ...numerics.kernels.base import Kernel, Step
from ...numerics.kernels.graph import Graph
from ...numerics.operators.base import Array
from ...numerics.operators.blocks import Implicit
from ..elementwise.arguments import current_value, sign_from
from .reduction import nonempty


@dataclass(frozen=True)
class DotsortKernel(Kernel):
    # The weights in rising order, one for each entry.
    weights: tuple[float, ...]

    proximable = True
    degree = 1.0
    effort = 60.0

    def value(self, u: Array) -> Array:
        return np.array(self.weights) @ np.sort(u, axis=0)

    def prox(self, v: Array, step: Step) -> Array:
        from scipy.optimize import isotonic_regression

        order, columns = np.argsort(v, axis=0), np.arange(v.shape[1])
        # The prox keeps the order of the entries, so neighbors that would cross are pooled.
        moved = v[order, columns] - step * np.array(self.weights)[:, None]
        point = np.empty(v.shape)
        point[order, columns] = np.transpose([isotonic_regression(each).x for each in moved.T])
        return point

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> Implicit:
        # The imaginary part keeps equal entries of different columns in different pools.
        labels = (point + 1j * np.arange(v.shape[1])).ravel()
        _, pools, sizes = np.unique(labels, return_inverse=True, return_counts=True)
        members = sp.csr_array((np.ones(v.size), pools, np.arange(v.size + 1)))
        shares = (1.0 / sizes[pools]).reshape(v.shape)

        def product(w: Array) -> Array:
            return shares * (w.reshape(-1, v.size) @ members)[:, pools].reshape(w.shape)

        return Implicit(product, shares)

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        """Each rise in the weights adds a multiple of the sum of the entries ranked above it."""
        rises = np.diff(self.weights)
        ranks = np.flatnonzero(rises)
        value = self.weights[0] * u.sum()
        if not len(ranks):
            return value
        levels, rises = graph.variables(len(ranks), u.shape[1]), rises[ranks, None]
        excess = ((u[:, None] - levels) * rises).reshape(-1, u.shape[1])
        value += (levels * (rises * (len(u) - 1 - ranks[:, None]))).sum()
        return value + graph.hinges(excess, 0.0, 1.0)


class Dotsort(Atom):
    function_name = "dotsort"
    atom_curvature = Curvature.CONVEX
    piecewise_linear = True

    def __init__(self, x: Expression, weights: Expression) -> None:
        self.data = (weights,)
        super().__init__((x,), ())

    @property
    def atom_sign(self) -> Sign:  # type: ignore[override]
        x, weights = self.args[0], self.data[0]
        above, below = weights.is_nonneg(), weights.is_nonpos()
        return sign_from(
            (above and x.is_nonneg()) or (below and x.is_nonpos()),
            (above and x.is_nonpos()) or (below and x.is_nonneg()),
        )

    def monotonicity(self, index: int) -> Monotonicity:
        if self.data[0].is_nonneg():
            return Monotonicity.INCREASING
        return Monotonicity.DECREASING if self.data[0].is_nonpos() else Monotonicity.NONE

    def _padded_weights(self) -> Array:
        weights = current_value(self.data[0]).ravel()
        return np.pad(weights, (0, self.args[0].size - weights.size))

    def kernel(self) -> Kernel:
        return DotsortKernel(tuple(np.sort(self._padded_weights()).tolist()))

    def subgradient(self, u: Array) -> Array:
        ranks = np.argsort(np.argsort(u, axis=0, kind="stable"), axis=0)
        return np.sort(self._padded_weights())[ranks]

    def data_jacobians(self, index: int, u: Array, subgradient: Array) -> DataJacobians:
        """Each weight meets the entry of its own rank. Tied entries may take any order."""
        u, own = u.ravel(), np.arange(self.data[0].size)
        partners = u.argsort()[self._padded_weights().argsort().argsort()[own]]
        return DataJacobians(
            Triplets.of((1, len(own)), 0, own, u[partners]),
            Triplets((len(u), len(own)), partners, own),
        )


def dotsort(X: Any, W: Any) -> Expression:
    """⟨sort(X), sort(W)⟩ for constant weights W, which are padded with zeros to the size of X.

    Args:
        X: An expression or an array.
        W: Real constant weights, at most as many as `X` has entries.

    Returns:
        A convex scalar.

    Raises:
        ValueError: If `X` is empty, or `W` is not of that kind.

    Example:
        >>> float(am.dotsort([1, 5, 3], [10, 1]).value)
        53.0
    """
    X, W = nonempty(X, "dotsort"), as_expression(W)
    if not W.is_constant():
        raise ValueError(f"the weights of dotsort must be constant, but {W} has variables.")
    if W.is_complex():
        raise ValueError(f"the weights of dotsort must be real, but {W} is complex.")
    if W.size > X.size:
        raise ValueError(f"dotsort has {W.size} weights for only {X.size} entries.")
    return Dotsort(X, W)
