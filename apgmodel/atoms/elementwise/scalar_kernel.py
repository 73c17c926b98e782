"""What the kernels of one number have in common."""

from __future__ import annotations

import numpy as np

from ...numerics.kernels.base import Kernel, Step
from ...numerics.operators.base import Array
from ...numerics.operators.blocks import Diagonal

# A prox whose true result underflows returns this, where the slope is still finite.
FLOOR = 1e-200


class ScalarKernel(Kernel):
    """A kernel with d = 1, whose Hessian and prox Jacobian follow from its second derivative."""

    differentiable = True

    def second_derivative(self, u: Array) -> Array:
        raise NotImplementedError

    def hessian(self, u: Array, weight: Step) -> Diagonal:
        return Diagonal(weight * self.second_derivative(u))

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> Diagonal:
        return Diagonal(1.0 / (1.0 + step * self.second_derivative(point)))


class HalfLineKernel(ScalarKernel):
    """A function of one number that is infinite on the negative ones."""

    proximable = True
    restricted = True
    nonnegative = slice(None)

    def project_domain(self, u: Array) -> Array:
        return np.maximum(u, 0.0)

    def slope_range(self, u: Array) -> tuple[Array, Array]:
        slope = self.gradient(self.project_domain(u))
        return np.where(u > FLOOR, slope, -np.inf), slope


def flat_toward(direction: Array, side: float) -> tuple[Array, Array]:
    """The recession of a function that levels off on one side and steepens on the other."""
    return np.where(side * direction > 0, direction, 0.0), np.zeros(direction.shape[1])
