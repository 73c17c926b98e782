"""A kernel is the numerics of one closed convex function φ of d numbers.

Every method takes a float array of shape (d, k) and treats its k columns as k separate arguments,
so that thousands of terms cost one call. An elementwise function has d = 1, and a matrix argument
is one column in row-major order. A `step` or a `weight` is a float or has one entry per column.
Methods never write to their arguments. Callers silence NumPy's floating-point warnings.

A concave atom's kernel is its negative. A set's kernel is its indicator.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TypeAlias

import numpy as np

from ..operators.base import Array, Matrix
from ..operators.blocks import BlockMatrix
from .affine import GraphAffine, NoGraphForm, Operand
from .graph import Graph

Step: TypeAlias = Array | float
# A slope may be infinite at the edge of a domain, so it is taken this far inside.
INSIDE = 1e-15


class Kernel:
    """Subclasses are frozen dataclasses as a rule, so that equal kernels merge into one call."""

    # Finite everywhere, with a locally Lipschitz gradient.
    smooth: bool = False
    # Has `gradient` and `hessian` inside its domain, though perhaps not up to the edge.
    differentiable: bool = False
    # Its Hessian jumps, as Huber's does, so that interior-point steps must use its graph form.
    hessian_jumps: bool = False
    # Has `prox` and `prox_jacobian`. Every kernel that is not smooth must.
    proximable: bool = False
    # Zero on a set and infinite off it, so that `prox` is the projection.
    indicator: bool = False
    # Infinite somewhere, so that `project_domain` does something.
    restricted: bool = False
    # The entries of u that the domain keeps nonnegative, if it asks nothing else.
    nonnegative: slice | None = None
    # The p of φ(tu) = tᵖ φ(u) for all t > 0, if there is one. A cone has 1.
    degree: float | None = None
    # A polynomial of degree two at most, so that its Hessian is constant.
    quadratic: bool = False
    # A function of a square matrix whose prox maps symmetric matrices to symmetric ones.
    keeps_symmetry: bool = False
    # Soft thresholding followed by this prox is the prox of φ + ‖·‖₁.
    follows_thresholding: bool = False
    # (left, right) if d = 1 and φ(u) = max(left·u, right·u).
    slopes: tuple[float, float] | None = None
    # Tends to its infimum along some ray without reaching it, as exp does.
    flattens: bool = False
    # Convex only by the user's word, so that a solve must watch for negative curvature.
    on_trust: bool = False
    # The work of one call for each entry, relative to one NumPy pass over the entries.
    effort: float = 4.0

    def value(self, u: Array) -> Array:
        """The k values, +inf outside the domain.

        An indicator returns zeros: it is only asked about points that its `prox` returned.
        """
        raise NotImplementedError

    def gradient(self, u: Array) -> Array:
        raise NotImplementedError

    def value_and_gradient(self, u: Array) -> tuple[Array, Array]:
        """Override this where the two share work: it is what each iteration calls."""
        return self.value(u), self.gradient(u)

    def hessian(self, u: Array, weight: Step) -> BlockMatrix:
        """weight·∇²φ(u), or a generalized Hessian where the gradient has a kink."""
        raise NotImplementedError

    def prox(self, v: Array, step: Step) -> Array:
        """argmin step·φ(u) + ½‖u − v‖², for step > 0. The result has a finite value."""
        raise NotImplementedError

    def project_dual(self, v: Array, weight: Step) -> Array:
        """For a norm or a cone: the projection on the subgradients of weight·φ at zero."""
        return v - self.prox(v, weight)

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> BlockMatrix:
        """An element of the generalized Jacobian of `prox` at v, given point = prox(v, step)."""
        raise NotImplementedError

    def tangent(self, u: Array, slope: Array) -> tuple[Array, Array]:
        """A point and the gradient there, for a gradient near u that is about `slope`."""
        if self.nonnegative:
            u = u.copy()
            u[self.nonnegative] += INSIDE * (u[self.nonnegative] == 0)
        return u, self.gradient(u)

    def project_domain(self, u: Array) -> Array:
        """The nearest point in the closure of the domain."""
        return self.prox(u, 1.0) if self.indicator else u

    def recession(self, direction: Array) -> tuple[Array, Array]:
        """The nearest direction along which φ grows at most linearly, and its k slopes at infinity.

        The default for a function that is not homogeneous of degree 1 admits only the zero
        direction. That can hide an unbounded model, but never invents one.
        """
        if self.degree == 1:
            nearest = self.project_domain(direction)
            return nearest, self.value(nearest)
        return np.zeros_like(direction), np.zeros(direction.shape[1])

    def slope_range(self, u: Array) -> tuple[Array, Array]:
        """The ends of the subdifferential, which may be infinite. Only for d = 1."""
        if self.degree == 1 and not self.differentiable:
            left, right = -self.value(-np.ones_like(u)), self.value(np.ones_like(u))
            return np.where(u > 0, right, left), np.where(u < 0, left, right)
        slope = self.gradient(u)
        return slope, slope

    def entrywise(self) -> Kernel | None:
        """The ψ of φ(u) = Σᵢ ψ(uᵢ), if φ is such a sum."""
        return None

    def pieces(self, d: int) -> Matrix | None:
        """The sparse C of φ(u) = maxᵢ (C u)ᵢ, if φ has such a form with about d rows."""
        return None

    def epigraph(self) -> Kernel | None:
        """The set {(t, u): φ(u) ≤ t}, t first, if it has a better projection than the generic."""
        return None

    def unit_ball(self) -> Kernel | None:
        """The set {u: φ(u) ≤ 1}, if φ is a norm and the set has a projection."""
        return None

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        """Adds the variables and cones of a graph form, and returns the k values; 0 for a set.

        A kernel may do without one if it is differentiable and its Hessian does not jump.
        """
        raise NoGraphForm

    def eigenvalue_graph(self, matrices: GraphAffine, graph: Graph) -> Operand:
        """As `graph`, of the eigenvalues of symmetric (n, n, k) matrices; summed if d = 1."""
        raise NoGraphForm

    def singular_value_graph(self, matrices: GraphAffine, graph: Graph) -> Operand:
        """As `graph`, of the singular values of (m, n, k) matrices."""
        raise NoGraphForm

    def merge_key(self) -> Hashable:
        """Kernels with equal keys and equal d are evaluated in one call."""
        return self

    def merged(self, members: Sequence[tuple[Kernel, int]]) -> Kernel:
        """One kernel for the columns of all members, each given with its number of columns.

        Only smooth kernels and cones may hold data for each column, and so need to override this.
        """
        return self
