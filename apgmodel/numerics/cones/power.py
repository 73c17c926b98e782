"""The power cone: its projection in any dimension, and its barrier in three.

If (v, z) projects on the curved boundary at height r, and μ = |z| − r, then xᵢ(xᵢ − vᵢ) = αᵢrμ.
With τ = ½ log(r/μ) and cᵢ = vᵢ/(√αᵢ |z|), the condition ∏ xᵢ^αᵢ = r becomes

    τ − ½ Σ αᵢ log αᵢ − Σ αᵢ asinh(cᵢ cosh τ) = 0,

which increases in τ and gives both r and μ to full relative precision.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from ..kernels.affine import (
    GraphAffine,
    Operand,
)
from ..kernels.base import Kernel, Step
from ..kernels.graph import Graph, below_geometric_mean
from ..kernels.roots import EPSILON, find_root
from ..operators.base import Array
from ..operators.blocks import LowRank
from .base import Cone
from .nonsymmetric import NEWTON_STEPS, NonsymmetricBarrier

# Above e to this power, asinh(y/2) is log y.
LOGARITHMIC = 40.0


class PowerCone(Cone):
    """{(x, z): ∏ xᵢ^αᵢ ≥ |z|, x ≥ 0}, z last.

    `alpha` has shape (d − 1, k) or (d − 1, 1), and each column is positive and sums to 1.
    """

    effort = 150.0

    def __init__(self, alpha: Array) -> None:
        alpha = np.asarray(alpha, dtype=float)
        alpha = alpha.reshape(len(alpha), -1)
        self.alpha = alpha / alpha.sum(axis=0)

    def merge_key(self) -> Hashable:
        return PowerCone

    def merged(self, members: Sequence[tuple[Kernel, int]]) -> PowerCone:
        alphas = []
        for cone, columns in members:
            assert isinstance(cone, PowerCone)
            alphas.append(np.broadcast_to(cone.alpha, (len(cone.alpha), columns)))
        return PowerCone(np.concatenate(alphas, axis=1))

    def prox(self, v: Array, step: Step) -> Array:
        x, z, alpha = v[:-1], v[-1], self.alpha
        with np.errstate(all="ignore"):
            logs = _log_ratio(np.abs(x), np.abs(z))
            primal_gap = -(alpha * logs).sum(axis=0)
            polar_gap = primal_gap + (alpha * np.log(alpha)).sum(axis=0)
            positive, negative = (x > 0).all(axis=0), (x < 0).all(axis=0)
            gap = np.where(positive, primal_gap, np.where(negative, polar_gap, np.inf))
            point = np.maximum(v, 0.0)
            point[-1] = np.where(positive, z, 0.0)
            curved = (gap > 0) & (z != 0)
            if curved.any():
                alpha = alpha if alpha.shape[1] == 1 else alpha[:, curved]
                point[:, curved] = _project_curved(
                    x[:, curved], z[curved], alpha, logs[:, curved], gap[curved]
                )
        return point

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> LowRank:
        x, z = point[:-1], v[-1]
        with np.errstate(all="ignore"):
            spread = 2 * x - v[:-1]
            kept = np.where(spread > 0, x / spread, 0.0)
            lost = np.where(spread > 0, np.maximum(x - v[:-1], 0.0) / spread, 1.0)
            total_lost = (self.alpha * lost).sum(axis=0)
            r = np.where(z != 0, point[-1] / z, total_lost < 0.5)
            mu = 1 - r
            mix = mu * (self.alpha * kept).sum(axis=0) + r * total_lost
            inverse = np.where(mix > 1e-300, 1 / mix, 0.0)
        entries = np.vstack([kept, np.where(inverse > 0, r * total_lost * inverse, r)])
        # The rest is [[μ − r, β], [β, 0]] in the basis of `slant` and the last axis.
        slant = np.sqrt(self.alpha * kept * lost * inverse)
        beta = np.sqrt(r * mu * inverse) * np.sign(z)
        angle, radius = 0.5 * np.arctan2(2 * beta, mu - r), np.hypot(2 * beta, mu - r)
        cos, sin = np.cos(angle), np.sin(angle)
        vectors = np.array([np.vstack([cos * slant, sin]), np.vstack([-sin * slant, cos])])
        return LowRank(entries, vectors, 0.5 * np.array([mu - r + radius, mu - r - radius]))

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        below_geometric_mean(graph, u[-1], u[:-1], self.alpha)
        return 0.0


def _log_ratio(top: Array, bottom: Array) -> Array:
    logs = np.log(top / bottom)
    return np.where(np.abs(logs) < 700, logs, np.log(top) - np.log(bottom))


def _project_curved(v: Array, z: Array, alpha: Array, logs: Array, gap: Array) -> Array:
    """`gap` is the logarithm of the factor by which z misses the cone or its polar."""
    half_logs = 0.5 * np.log(alpha)
    log_c, signed = logs - half_logs, alpha * np.sign(v)
    entropy = (alpha * half_logs).sum(axis=0)

    def mismatch(tau: Array) -> tuple[Array, Array]:
        exponent = log_c + np.logaddexp(tau, -tau)
        capped = np.minimum(exponent, LOGARITHMIC)
        angles = np.arcsinh(0.5 * np.exp(capped)) + np.maximum(exponent - LOGARITHMIC, 0.0)
        value = tau - entropy - (signed * angles).sum(axis=0)
        slope = 1 - np.tanh(tau) * (signed * np.tanh(angles)).sum(axis=0)
        return np.where(np.abs(value) <= 4 * EPSILON * (1 + np.abs(tau)), 0.0, value), slope

    # Near either cone the equation flattens out, and its expansion at infinity gives the start.
    far = 0.5 * np.log((1 + (alpha * np.exp(-2 * log_c)).sum(axis=0)) / gap)
    start = np.where(gap < 0.5, np.sign(v[0]) * np.minimum(far, 700.0), 0.0)
    tau = find_root(mismatch, -np.inf, np.inf, start)
    decay = np.exp(-np.abs(tau))
    larger = z / (1 + decay * decay)
    root = np.sqrt(alpha) * (np.abs(larger) * decay)  # √(αrμ)
    outer = 0.5 * np.abs(v) + np.hypot(0.5 * v, root)
    x = np.where(v >= 0, outer, root * (root / outer))
    return np.vstack([x, np.where(tau > 0, larger, larger * decay * decay)])


class PowerBarrier(NonsymmetricBarrier):
    """Of three-dimensional cones with exponents (α, β).

    For z = (u, v, w) in the dual cone, ψ = φ − w² with φ = (u/α)^2α·(v/β)^2β, and c = (β, α, 0).
    """

    free_rows = 2

    def __init__(self, alpha: Array) -> None:
        super().__init__(len(alpha))
        self._exponents = np.array([alpha, 1 - alpha])
        self._ratios = self._exponents[::-1] / (2 * self._exponents)
        self._limit = 2 * self._mean(np.log1p(self._ratios))

    def centre(self) -> Array:
        return np.vstack([np.sqrt(1 + self._exponents), np.zeros(self.shape[1])])

    def row_scales(self, squares: Array) -> Array:
        """The two bases may have different units, which then give the third row's."""
        scales = np.where(squares[:2].all(axis=0), squares**-0.5, super().row_scales(squares))
        scales[2] = (scales[:2] ** self._exponents).prod(axis=0)
        return scales

    def _mean(self, bases: Array) -> Array:
        """αu + βv, for the two rows (u, v)."""
        terms = self._exponents * bases
        return terms[0] + terms[1]

    def _phi(self, bases: Array) -> Array:
        return np.exp(2 * self._mean(np.log(bases / self._exponents)))

    def differentiate(self, z: Array) -> None:
        bases, w = z[:2], z[2]
        self._product = phi = self._phi(bases)
        self._psi = phi - w * w
        self._slope = np.concatenate([2 * phi * self._exponents / bases, -2 * z[2:]])
        self._log_slope, self._log_third = np.zeros((2, *self.shape))
        self._log_slope[:2] = self._exponents[::-1] / bases
        self._log_third[:2] = self._log_slope[:2] / bases**2

    def psi_derivatives(self, p: Array, q: Array) -> tuple[Array, Array, Array]:
        found, slope = np.zeros((3, *self.shape)), self._slope[:2]
        found[0, 2], found[1, 2] = -2 * p[2], -2 * q[2]
        p, q = p[:2] / self._z[:2], q[:2] / self._z[:2]
        both = p * q
        p, q = 2 * self._mean(p) - p, 2 * self._mean(q) - q
        found[:, :2] = p, q, p * q - 2 * self._mean(both) + both
        found[:, :2] *= slope
        return found[0], found[1], found[2]

    def solve_hessian(self, b: Array) -> Array:
        """Eliminates w. In units of u and v, a diagonal less a matrix of rank one remains."""
        bases, w, e = self._z[:2], self._z[2], 2 * self._exponents
        q, excess = self._product / self._psi, w * w / self._psi
        lever, diagonal = w * q / (q + excess), q * e + self._exponents[::-1]
        relative = (bases * b[:2] + e * (lever * b[2])) / diagonal
        shares = e / diagonal
        remainder = 1 + 0.5 * excess * (shares[0] * e[1] + shares[1] * e[0])
        relative += shares * (2 * q * excess * self._mean(relative) / remainder)
        last = b[2] * self._psi / (2 * (q + excess)) + 2 * lever * self._mean(relative)
        return np.concatenate([bases * relative, last[None]])

    def dual_shadow(self, s: Array) -> Array:
        exponents, others, ratios = self._exponents, self._exponents[::-1], self._ratios
        # With r = ψ/φ at the shadow, ℓ = −log(1 − r) solves ℓ + 2·mean(log(1 + ratios·r)) = 2·room.
        # The second term rises from 0, at first as ℓ does, to its limit.
        room = np.minimum(self._mean(np.log(s[:2])) - np.log(np.abs(s[2])), LOGARITHMIC)
        ell = 2 * room + self._limit * np.expm1(-room / self._limit)
        for _ in range(NEWTON_STEPS):
            r = -np.expm1(-ell)
            growth = ratios * r
            miss = ell + 2 * (self._mean(np.log1p(growth)) - room)
            slopes = others / (1 + growth)
            ell = ell - miss / (1 + (1 - r) * (slopes[0] + slopes[1]))
        r = -np.expm1(-ell)
        bases = (2 * exponents / r + others) / s[:2]
        return np.concatenate([bases, -0.5 * s[2:] * (r * self._phi(bases))])

    def onto_primal(self, z: Array) -> Array:
        return np.concatenate([z[:2] / self._exponents, z[2:]])

    def is_inside(self, u: Array, cones: Array) -> Array:
        alpha, beta = self._exponents.take(cones, 1)
        return alpha * np.log(u[0]) + beta * np.log(u[1]) > np.log(np.abs(u[2]))
