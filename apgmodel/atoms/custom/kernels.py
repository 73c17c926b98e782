"""Kernels that call the user's functions, one column at a time and always on a copy."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._support import lazy_sparse as sp
from ..._support.machine import ROUNDING, SQRT_EPSILON
from ...numerics.kernels.base import Kernel, Step
from ...numerics.kernels.sets import VANISHING_STEP
from ...numerics.operators.base import Array, Matrix
from ...numerics.operators.blocks import BlockMatrix, DenseBlocks, Diagonal, Implicit, Whole
from ...numerics.operators.matrices import dense

# A forward difference is √ε times as wide as its point's size, or as this if the point is smaller.
LEAST_SIZE = 1e-2


@dataclass(eq=False)
class UserKernel(Kernel):
    name: str
    shape: tuple[int, ...]
    function: Callable[..., Any]
    # The gradient or the prox.
    oracle: Callable[..., Any]
    curvature: Callable[..., Any] | None
    # The values of the further arguments, by position or by keyword.
    further: dict[int | str, Any]

    on_trust = True
    effort = 50.0

    def _call(self, function: Any, u: Array, *step: float) -> Any:
        args = [value for key, value in self.further.items() if isinstance(key, int)]
        named = {key: value for key, value in self.further.items() if isinstance(key, str)}
        return function(u.reshape(self.shape).copy(), *step, *args, **named)

    def value_at(self, u: Array) -> float:
        result = np.asarray(self._call(self.function, u))
        if result.size != 1 or result.dtype.kind not in "biuf":
            raise ValueError(
                f"the value of {self.name} must be one real number, not {_described(result)}."
            )
        return float(result.item())

    def oracle_at(self, u: Array, *step: float) -> Array:
        result = np.asarray(self._call(self.oracle, u, *step))
        fits = result.squeeze().shape == tuple(side for side in self.shape if side != 1)
        if not fits or result.dtype.kind not in "biuf":
            raise ValueError(
                f"the {'prox' if step else 'gradient'} of {self.name} must be a real array of its "
                f"argument's shape {self.shape}, not {_described(result)}."
            )
        return result.astype(float).ravel()

    def hessian_at(self, u: Array) -> Matrix:
        """The user's Hessian: a flat array if it is diagonal, and otherwise a matrix."""
        result = self._call(self.curvature, u)
        result = sp.csr_array(result) if sp.issparse(result) else np.asarray(result)
        if result.dtype.kind in "biuf":
            if not sp.issparse(result) and result.size == u.size:
                return result.astype(float).ravel()
            if result.shape in ((u.size, u.size), 2 * self.shape):
                return result.astype(float).reshape((u.size, u.size))
        raise ValueError(
            f"the Hessian of {self.name} must be a real matrix of shape {(u.size, u.size)}, or its "
            f"diagonal in the argument's shape {self.shape}, not {_described(result)}."
        )

    def value(self, u: Array) -> Array:
        return np.array([self.value_at(column) for column in u.T])


class UserSmoothKernel(UserKernel):
    smooth = True
    differentiable = True

    def gradient(self, u: Array) -> Array:
        return np.stack([self.oracle_at(column) for column in u.T], axis=1)

    def hessian(self, u: Array, weight: Step) -> BlockMatrix:
        if self.curvature is not None:
            return _as_blocks([self.hessian_at(column) for column in u.T], weight)
        sizes = np.maximum(np.abs(u).max(axis=0), LEAST_SIZE)
        return _derivative(self.gradient, u, self.gradient(u), sizes, weight)


class UserProxKernel(UserKernel):
    proximable = True
    # The user's function may be infinite somewhere.
    restricted = True
    # A point well inside the domain, once the check has found one.
    inner_point: Array | None = None

    def value_at(self, u: Array) -> float:
        value = super().value_at(u)
        # Rounding may have left a result of the prox just outside the domain.
        if not value < np.inf and self.inner_point is not None:
            value = super().value_at(u + ROUNDING * (self.inner_point - u))
        return value if value < np.inf else np.inf

    def prox(self, v: Array, step: Step) -> Array:
        pairs = zip(v.T, np.full(v.shape[1], step, float).tolist(), strict=True)
        return np.stack([self.oracle_at(*pair) for pair in pairs], axis=1)

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> BlockMatrix:
        if self.curvature is not None:
            steps = np.full(v.shape[1], step, float)
            return _as_blocks(list(map(_resolvent, map(self.hessian_at, point.T), steps)), 1.0)
        sizes = np.abs(v).max(axis=0)
        sizes = np.where(sizes > 0, sizes, step)
        jacobian = _derivative(lambda w: self.prox(w, step), v, point, sizes, 1.0)
        return Implicit(jacobian.product, np.minimum(jacobian.estimate, 1.0))

    def project_domain(self, u: Array) -> Array:
        nearest = u.copy()
        for column in np.flatnonzero(self.value(u) == np.inf):
            moved = self.oracle_at(u[:, column], VANISHING_STEP)
            nearest[:, column] = np.where(np.isfinite(moved), moved, u[:, column])
        return nearest

    def slope_range(self, u: Array) -> tuple[Array, Array]:
        """By one-sided differences, which are infinite at the domain's edge."""
        width, at_u = SQRT_EPSILON * np.where(u == 0, 1.0, np.abs(u)), self.value(u)
        return (at_u - self.value(u - width)) / width, (self.value(u + width) - at_u) / width


def _resolvent(hessian: Matrix, step: float) -> Array:
    """(I + step·hessian)⁻¹, with zeros for the entries whose curvature is infinite."""
    if hessian.ndim == 1:
        return 1.0 / (1.0 + step * hessian)
    free, result = np.isfinite(hessian.diagonal()), np.zeros(hessian.shape)
    block = np.ix_(free, free)
    result[block] = np.linalg.pinv(
        np.eye(free.sum()) + step * dense(hessian)[block], hermitian=True
    )
    return result


def _as_blocks(matrices: list[Matrix], weight: Step) -> BlockMatrix:
    """One matrix or one diagonal for each column, times that column's weight."""
    if all(matrix.ndim == 1 for matrix in matrices):
        return Diagonal(weight * np.stack(matrices, axis=1))
    if len(matrices) == 1:
        return Whole(matrices[0], float(np.ravel(weight)[0]))
    blocks = [np.diag(matrix) if matrix.ndim == 1 else dense(matrix) for matrix in matrices]
    return DenseBlocks(weight * np.stack(blocks, axis=2))


def _derivative(
    function: Callable[[Array], Array], u: Array, at_u: Array, sizes: Array, weight: Step
) -> Implicit:
    """weight times the Jacobian of a function of each column, by forward differences."""
    u, at_u = u.copy(), at_u.copy()

    def product(v: Array) -> Array:
        result = np.zeros((v.size // u.size, *u.shape))
        for direction, out in zip(v.reshape(result.shape), result, strict=True):
            longest = np.abs(direction).max(axis=0)
            if longest.any():
                width = SQRT_EPSILON * sizes / np.where(longest > 0, longest, 1.0)
                out[:] = (function(u + width * direction) - at_u) * (weight / width)
        return result.reshape(v.shape)

    # One product with random signs estimates the mean of each block's diagonal.
    signs = np.random.default_rng(0).choice((-1.0, 1.0), u.shape)
    mean = (signs * product(signs)).mean(axis=0)
    return Implicit(product, np.full(u.shape, np.where(mean > 0, mean, 0.0)))


def _described(result: Array) -> str:
    return f"an array of shape {result.shape}" if result.ndim else repr(result.item())
