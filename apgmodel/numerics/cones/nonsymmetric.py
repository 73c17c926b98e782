"""What the barriers of the exponential and the power cone share.

Both are three-dimensional, and their dual cones have the barrier F(z) = −log ψ(z) − Σ cᵢ log|zᵢ|.
The scaling is Dahl and Andersen's. With the *shadows* s̃ = −∇F(z) and z̃, the point whose shadow is
s, it has V·z = s and V·z̃ = s̃, and follows μ∇²F(z) in the one direction that this leaves open.
"""

from __future__ import annotations

import numpy as np

from ..operators.base import Array
from ..operators.blocks import LowRank
from .barrier import Barrier, dots

# The shares of the longest useful step that are tried, since the boundary has no closed form.
TRIALS = np.concatenate([[1], 1 - 0.7 ** np.arange(15.0, 2.0, -1), 0.6 * 0.7 ** np.arange(26.0)])
# With many cones, the trials are taken in groups of this size, the last of each first.
STRIDE = 6
# A pair this near to the central path has shadows that differ from it by rounding alone.
CENTRAL = 1e-8
# Up to this many cones, trying every step at once costs less than first finding those that block.
FEW_CONES = 60

_UPPER = np.triu_indices(3)
_NEXT, _LAST = np.array([1, 2, 0]), np.array([2, 0, 1])


class NonsymmetricBarrier(Barrier):
    is_symmetric = False

    # Set by `differentiate`: ψ(z), ∇ψ(z), and cᵢ/zᵢ with its quotient by zᵢ².
    _psi: Array
    _slope: Array
    _log_slope: Array
    _log_third: Array

    def __init__(self, k: int) -> None:
        self.shape, self.degree = (3, k), 3 * k

    def differentiate(self, z: Array) -> None:
        raise NotImplementedError

    def psi_second(self, p: Array) -> Array:
        """∇²ψ·p."""
        raise NotImplementedError

    def psi_third(self, p: Array, q: Array) -> Array:
        """∇³ψ[p, q]."""
        raise NotImplementedError

    def solve_hessian(self, b: Array) -> Array:
        """∇²F(z)⁻¹·b, by a formula that does not cancel near the boundary."""
        raise NotImplementedError

    def dual_shadow(self, s: Array) -> Array:
        """The z̃ with −∇F(z̃) = s."""
        raise NotImplementedError

    def is_inside(self, u: Array, cones: Array | slice, is_dual: bool) -> Array:
        """For points of shape (3, …, k) of some of the cones, whether each is strictly inside."""
        raise NotImplementedError

    def scale(self, s: Array, z: Array) -> None:
        self._s, self._z = s, z
        self.differentiate(z)
        self._shadow = self._slope / self._psi + self._log_slope
        product = dots(s, z)
        mu = product / 3
        ds, dz = s - mu * self._shadow, z - mu * self.dual_shadow(s)
        if (is_central := ~(dots(ds, dz) > CENTRAL * mu)).any():
            # Any secant pair of μ∇²F serves there, if it is conjugate to (s, z).
            ds = np.where(is_central, _cross(z, np.eye(3)[:, 2:]), ds)
            dz = np.where(is_central, self.solve_hessian(ds) / mu, dz)
        normal, dual_normal = _cross(z, dz), _cross(s, ds)
        squares = np.array([product, dots(ds, dz), dots(normal, self.solve_hessian(normal)) / mu])
        if not (squares.min() > 0 and self._psi.min() > 0):
            raise np.linalg.LinAlgError
        # V is the sum of the outer products of these three vectors, and V⁻¹ of the next three.
        roots = np.sqrt(squares)[:, None]
        self._roots = np.array([s, ds, normal]) / roots
        third = dual_normal * (squares[2] / dots(dual_normal, normal))
        self._inverse_roots = np.array([z, dz, third]) / roots

    def weight(self) -> LowRank:
        return LowRank(np.zeros(self.shape), self._inverse_roots, np.ones(self.shape))

    def apply_scaling(self, dz: Array) -> Array:
        return np.einsum("rik,rk->ik", self._roots, np.einsum("rik,ik->rk", self._roots, dz))

    def scaling_entries(self) -> Array:
        return -np.einsum("rik,rjk->ijk", self._roots, self._roots)[_UPPER].ravel()

    def aim(self, mu: float, ds: Array, dz: Array) -> Array:
        """The second-order error is −½∇³F[dz, ∇²F⁻¹ds]."""
        p, q, psi, slope = dz, self.solve_hessian(ds), self._psi, self._slope
        along_p, along_q = dots(slope, p) / psi, dots(slope, q) / psi
        second_p, second_q = self.psi_second(p), self.psi_second(q)
        error = self.psi_third(p, q) - second_p * along_q - second_q * along_p
        error += slope * (2 * along_p * along_q - dots(q, second_p) / psi)
        return mu * self._shadow - error * (0.5 / psi) - self._log_third * p * q

    def longest_steps(self, ds: Array, dz: Array, most: float) -> tuple[float, float]:
        return self._reach(self._s, ds, most, False), self._reach(self._z, dz, most, True)

    def _reach(self, u: Array, change: Array, most: float, is_dual: bool) -> float:
        """The cones are convex, so the first step that is inside them all is the longest."""

        def inside(steps: Array, cones: Array | slice) -> Array:
            points = u[:, None, cones] + steps[:, None] * change[:, None, cones]
            return self.is_inside(points, cones, is_dual)

        steps, cones = most * TRIALS, slice(None)
        if self.shape[1] > FEW_CONES:
            # Only the cones that block one trial are asked about those after it.
            blocking = np.flatnonzero(~self.is_inside(u + most * change, cones, is_dual))
            if not len(blocking):
                return most
            for first in range(1, len(steps), STRIDE):
                some = steps[first : first + STRIDE]
                still = blocking[~inside(some[-1:], blocking)[0]]
                if not len(still):
                    return float(some[inside(some, blocking).all(axis=1).argmax()])
                blocking = still
            return 0.0
        is_inside = np.asarray(inside(steps, cones).all(axis=1))
        return float(steps[is_inside.argmax()]) if is_inside[-1] else 0.0


def _cross(a: Array, b: Array) -> Array:
    return a[_NEXT] * b[_LAST] - a[_LAST] * b[_NEXT]
