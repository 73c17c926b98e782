"""What the barriers of the exponential and the power cone share.

Both are three-dimensional, and their dual cones have the barrier F(z) = −log ψ(z) − Σ cᵢ log|zᵢ|.
The scaling is Dahl and Andersen's. With the *shadows* s̃ = −∇F(z) and z̃, the point whose shadow is
s, it has V·z = s and V·z̃ = s̃, and follows μ∇²F(z) in the one direction that this leaves open.
"""

from __future__ import annotations

import numpy as np

from ..operators.base import Array
from ..operators.blocks import LowRank
from .barrier import Barrier

# The shares of the longest useful step that are tried, since the boundary has no closed form.
TRIALS = np.concatenate([[1], 1 - 0.7 ** np.arange(15, 2, -1), 0.6 * 0.7 ** np.arange(28), [0]])
# With many cones, every STRIDE-th trial comes first, and then those between two of them.
STRIDE = 6
# A pair this near to the central path has shadows that differ from it by rounding alone.
CENTRAL = 1e-8
# Up to this many points, trying every step at once costs less than the calls of a second round.
FEW_POINTS = 60
# A shadow starts within a third of its value, from where so many steps reach full precision.
NEWTON_STEPS = 3

_UPPER = np.flatnonzero(np.tri(3).T)
_NEXT = np.array([1, 2, 0])
_ONES = np.ones(3)


def _dots(a: Array, b: Array) -> Array:
    """As `barrier.dots`, for three rows. On a few cones it takes half the time."""
    return _ONES.dot(a * b)


class NonsymmetricBarrier(Barrier):
    # Set by `differentiate`: ψ(z), ∇ψ(z), and cᵢ/zᵢ with its quotient by zᵢ².
    _psi: Array
    _slope: Array
    _log_slope: Array
    _log_third: Array

    def __init__(self, k: int) -> None:
        self.shape, self.degree = (3, k), 3 * k

    def differentiate(self, z: Array) -> None:
        raise NotImplementedError

    def psi_derivatives(self, p: Array, q: Array) -> tuple[Array, Array, Array]:
        """∇²ψ·p, ∇²ψ·q and ∇³ψ[p, q]."""
        raise NotImplementedError

    def solve_hessian(self, b: Array) -> Array:
        """∇²F(z)⁻¹·b, by a formula that does not cancel near the boundary."""
        raise NotImplementedError

    def dual_shadow(self, s: Array) -> Array:
        """The z̃ with −∇F(z̃) = s."""
        raise NotImplementedError

    def onto_primal(self, z: Array) -> Array:
        """The linear map that takes the dual cone onto the cone."""
        raise NotImplementedError

    def is_inside(self, u: Array, cones: Array) -> Array:
        """For points of shape (3, …, len(cones)), whether each is strictly inside its cone."""
        raise NotImplementedError

    def scale_columns(self, s: Array, z: Array) -> Array:
        self._s, self._z = s, z
        self.differentiate(z)
        self._shadow = self._slope / self._psi + self._log_slope
        product = _dots(s, z)
        mu = product / 3
        ds, dz = s - mu * self._shadow, z - mu * self.dual_shadow(s)
        if np.count_nonzero(is_central := ~(_dots(ds, dz) > CENTRAL * mu)):
            # Any secant pair of μ∇²F serves there, if it is conjugate to (s, z).
            ds = np.where(is_central, _cross(z, np.eye(3)[:, 2:]), ds)
            dz = np.where(is_central, self.solve_hessian(ds) / mu, dz)
        normal = _cross(z, dz)
        squares = np.array([product, _dots(ds, dz), _dots(normal, self.solve_hessian(normal)) / mu])
        # V is the sum of the outer products of these three vectors.
        self._roots = np.array([s, ds, normal]) / np.sqrt(squares)[:, None]
        self._dual_secant, self._squares = dz, squares
        self._points = np.concatenate([s, self.onto_primal(z)], axis=1)
        return np.minimum(np.minimum.reduce(squares), self._psi) > 0

    def weight(self) -> LowRank:
        roots, lengths = self._roots, np.sqrt(self._squares)
        # V⁻¹ is the sum of the outer products of the basis that is dual to V's.
        third = _cross(roots[0], roots[1])
        vectors = [
            self._z / lengths[0],
            self._dual_secant / lengths[1],
            third / _dots(third, roots[2]),
        ]
        return LowRank(np.zeros(self.shape), np.array(vectors), np.ones(self.shape))

    def apply_scaling(self, dz: Array) -> Array:
        return np.einsum("rik,rk->ik", self._roots, np.einsum("rik,ik->rk", self._roots, dz))

    def scaling_entries(self) -> Array:
        blocks = np.einsum("rik,rjk->ijk", self._roots, self._roots)
        return -blocks.reshape(9, -1).take(_UPPER, 0).ravel()

    def aim(self, mu: Array | float, ds: Array, dz: Array) -> Array:
        """The second-order error is −½∇³F[dz, ∇²F⁻¹ds]."""
        p, q, psi, slope = dz, self.solve_hessian(ds), self._psi, self._slope
        along_p, along_q = _dots(slope, p) / psi, _dots(slope, q) / psi
        second_p, second_q, third = self.psi_derivatives(p, q)
        error = third - second_p * along_q - second_q * along_p
        error += slope * (2 * along_p * along_q - _dots(q, second_p) / psi)
        return mu * self._shadow - error * (0.5 / psi) - self._log_third * p * q

    def shrinkages(self, ds: Array, dz: Array, most: float) -> Array:
        k, points = self.shape[1], self._points
        changes = most * np.concatenate([ds, self.onto_primal(dz)], axis=1)

        def first_inside(shares: Array, chosen: Array) -> Array:
            """The cones are convex, so of falling steps the first one inside is the longest."""
            trials = shares * changes.take(chosen, 1)[:, None]
            trials += points.take(chosen, 1)[:, None]
            is_inside = self.is_inside(trials, chosen % k)
            is_inside[-1] = True
            return is_inside.argmax(axis=0)

        shares, blocked = np.ones(2 * k), np.arange(2 * k)
        if 2 * k > FEW_POINTS:
            blocked = blocked[~self.is_inside(points + changes, blocked % k)]
        if len(blocked) > FEW_POINTS:
            coarse = STRIDE * first_inside(TRIALS[STRIDE::STRIDE, None], blocked) + 1
            fine = first_inside(TRIALS[coarse + np.arange(STRIDE)[:, None]], blocked)
            shares[blocked] = TRIALS[coarse + fine]
        elif len(blocked):
            shares[blocked] = TRIALS[first_inside(TRIALS[:, None], blocked)]
        return (1 / most / shares).reshape(2, k)


def _cross(a: Array, b: Array) -> Array:
    return (a * b.take(_NEXT, 0) - a.take(_NEXT, 0) * b).take(_NEXT, 0)
