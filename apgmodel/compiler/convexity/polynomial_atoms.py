"""Convex polynomials that have no spelling in the other atoms."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...atoms.elementwise.scalar_kernel import ScalarKernel
from ...expressions import Expression
from ...expressions.atom import Atom
from ...expressions.traits import CONVEX
from ...numerics.kernels.base import Kernel, Step
from ...numerics.operators.base import Array
from ...numerics.operators.blocks import DenseBlocks
from .monomials import Monomials
from .univariate import derivative, horner


@dataclass(frozen=True, eq=False)
class UnivariateKernel(ScalarKernel):
    """One polynomial for each column, convex between its bounds.

    Beyond a bound it goes on as its Taylor polynomial of degree two, and so is convex everywhere:
    a solver's trial points need not respect the bounds.
    """

    coefficients: Array
    lower: Array
    upper: Array

    smooth = True

    @property
    def effort(self) -> float:  # type: ignore[override]
        return 4.0 * len(self.coefficients)

    @cached_property
    def _derivatives(self) -> tuple[Array, Array]:
        slope = derivative(self.coefficients)
        return slope, derivative(slope)

    def _inside(self, u: Array) -> Array:
        return np.minimum(np.maximum(u, self.lower), self.upper)

    def value(self, u: Array) -> Array:
        return self.value_and_gradient(u)[0]

    def gradient(self, u: Array) -> Array:
        return self.value_and_gradient(u)[1]

    def value_and_gradient(self, u: Array) -> tuple[Array, Array]:
        t = self._inside(u)
        value, slope = horner(self.coefficients, t), horner(self._derivatives[0], t)
        if (t == u).all():
            return value[0], slope
        turn = self.second_derivative(t) * (u - t)
        return (value + (slope + 0.5 * turn) * (u - t))[0], slope + turn

    def second_derivative(self, u: Array) -> Array:
        return np.maximum(horner(self._derivatives[1], self._inside(u)), 0.0)


@dataclass(frozen=True, eq=False)
class MultivariateKernel(Kernel):
    """The same monomials in every column, with coefficients (monomials, k)."""

    monomials: Monomials
    coefficients: Array

    smooth = True
    differentiable = True

    @property
    def effort(self) -> float:  # type: ignore[override]
        return 4.0 * self.monomials.factors.size

    def value(self, u: Array) -> Array:
        return (self.coefficients * self.monomials.values(u)).sum(axis=0)

    def gradient(self, u: Array) -> Array:
        return self.monomials.gradient(self.coefficients, u)

    def hessian(self, u: Array, weight: Step) -> DenseBlocks:
        return DenseBlocks(weight * self.monomials.hessians(self.coefficients, u))


class ConvexPolynomial(Atom):
    """A vector with one certified polynomial for each column of an affine t, or each entry."""

    function_name = "convex_polynomial"
    atom_curvature = CONVEX

    def __init__(self, t: Expression, numerics: Kernel) -> None:
        self.numerics = numerics
        super().__init__((t,), t.shape[-1:])

    def kernel(self) -> Kernel:
        return self.numerics

    def layout(self, *arrays: Array) -> Array:
        return np.reshape(arrays[0], (-1, self.size))
