"""One merged group of smooth terms: a kernel at an affine function of x and of inner terms."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._support.machine import TINY
from ..numerics.kernels.base import Kernel
from ..numerics.linalg.terms import Term
from ..numerics.operators.base import Array, LinearMap
from ..numerics.prices import ENTRY, ROUTINE


@dataclass
class Smooth:
    kernel: Kernel
    shape: tuple[int, int]
    map: LinearMap
    inner: LinearMap | None
    offset: Array
    # The objective's weight on each column.
    weight: Array
    # Where its argument lies in the image, and its values among those of all smooth terms.
    span: slice
    out: slice
    # Whether another term or a constraint reads its values.
    is_read: bool
    # A quadratic form's gradient is linear in x, so the image carries that too, here.
    carried: slice | None
    # Convex only by the user's word, so that negative curvature is possible.
    on_trust: bool

    def hessian(self) -> Term:
        """Its part of ∇²f, for a quadratic kernel."""
        weight = self.kernel.hessian(np.zeros(self.shape), self.weight)
        return Term(self.map, weight, self.shape, True)

    def column_sizes(self, jacobian: LinearMap, squares: Array) -> Array:
        """Σᵢ jacobianᵢⱼ² squaresᵢ; for a big map, with the mean of the squares, to spare a pass."""
        cheap = max(ROUTINE, ENTRY * sum(self.map.shape))
        if jacobian is not self.map or self.map.cost <= cheap:
            return jacobian.column_squares(squares.ravel())
        return self.map.squared_column_lengths * squares.mean()

    def recession(self, direction: Array, reach: Array) -> tuple[Array, float]:
        """The slopes at infinity, and the direction's relative distance from where they hold."""
        kernel = self.kernel
        if kernel.quadratic and kernel.degree == 2 and kernel.entrywise() is None:
            # A quadratic form is flat along its null space.
            diagonal = np.abs(kernel.hessian(direction, 1.0).diagonal())
            sizes = np.sqrt(diagonal * (diagonal * reach**2).max(axis=0)) + TINY
            return np.zeros(self.shape[1]), float(
                (np.abs(kernel.gradient(direction)) / sizes).max()
            )
        nearest, slopes = kernel.recession(direction)
        return slopes, float((np.abs(nearest - direction) / reach).max())
