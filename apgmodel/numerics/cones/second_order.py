"""The second-order cone: its projection and its barrier."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..kernels.affine import (
    GraphAffine,
    Operand,
)
from ..kernels.base import Step
from ..kernels.graph import Graph
from ..operators.base import Array
from ..operators.blocks import LowRank
from .barrier import Barrier, dots
from .base import Cone

# A longer cone's scaling is written as a diagonal with two borders, to keep it sparse.
LARGEST_DENSE_SCALING = 5
# s·z on a face, beside the square of the larger member. With less, rounding spoils V: if it is
# dense, and if it has borders.
DENSE_FACE_PRODUCT, BORDERED_FACE_PRODUCT = 1e-9, 1e-6


@dataclass(frozen=True)
class SecondOrderCone(Cone):
    """{(t, x): ‖x‖₂ ≤ t}, t first."""

    def prox(self, v: Array, step: Step) -> Array:
        t, radius = v[0], _lengths(v[1:])
        height = np.maximum(0.5 * t + 0.5 * radius, 0.0)
        point = v * np.divide(height, radius, out=np.ones(len(t)), where=radius > height)
        point[0] = np.maximum(t, height)
        return point

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> LowRank:
        t, radius = v[0], _lengths(v[1:])
        between = radius > np.abs(t)
        radius = np.where(between, radius, np.inf)
        shrink = np.where(between, 0.5 + 0.5 * t / radius, t > 0)
        # The eigenvalue is 1 along the cone's ray, 0 along its normal and `shrink` across both.
        vectors = np.empty((2, *v.shape))
        vectors[:, 1:] = v[1:] / radius
        vectors[0, 0], vectors[1, 0] = 1.0, -1.0
        weights = np.array([1.0 - shrink, -shrink]) * (0.5 * between)
        return LowRank(np.repeat(shrink[None], len(v), axis=0), vectors, weights)

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        graph.second_order(u[0], u[1:])
        return 0.0


def _lengths(x: Array) -> Array:
    lengths = np.sqrt(np.einsum("ij,ij->j", x, x))
    unsafe = (lengths < 1e-140) | (lengths > 1e140)  # their squares leave the doubles
    if unsafe.any():
        lengths[unsafe] = np.hypot.reduce(x[:, unsafe], axis=0, initial=0.0)
    return lengths


class SecondOrderBarrier(Barrier):
    """Nesterov and Todd's scaling: V = T², and Tz = T⁻¹s = λ.

    With J = diag(1, −1, …, −1), and w on the hyperboloid wᵀJw = 1, V = η²(2wwᵀ − J). Its root is
    T = η(2vvᵀ − J), where v lies halfway between the cone's axis and w. Wherever s and z get the
    same formula they are stacked in one array of shape (2, d, k), which halves the NumPy calls.
    """

    has_faces = True

    def __init__(self, d: int, k: int) -> None:
        self.shape, self.degree = (d, k), k
        self._signs = np.full(d, -1.0)
        self._signs[0] = 1.0
        self._signature = self._signs[:, None].repeat(k, axis=1)
        self._upper = _upper_triangle(d) if d <= LARGEST_DENSE_SCALING else None

    def centre(self) -> Array:
        return np.maximum(self._signature, 0.0)

    def scale_columns(self, s: Array, z: Array) -> Array:
        pair = np.array([s, z])
        heads, tails = pair[:, 0], pair[:, 1:]
        lengths = np.sqrt(_stacked_dots(tails, tails))
        # The roots of sᵀJs and zᵀJz, by which the two are divided.
        self._radii = radii = np.sqrt((heads - lengths) * (heads + lengths))
        pair /= radii[:, None]
        self._reflected = reflected = pair * self._signature
        self._w = w = (pair[0] + reflected[1]) / np.sqrt(2 + 2 * dots(pair[0], pair[1]))
        # Rounding must not take w off the hyperboloid, or V would not be definite.
        w[0] = np.sqrt(1 + dots(w[1:], w[1:]))
        self._eta_squared = radii[0] / radii[1]
        self._middle = middle = w.copy()
        middle[0] += 1
        # This is √2·v.
        middle /= np.sqrt(middle[0])
        # λ over the root of λᵀJλ.
        self._unit = middle * dots(middle, pair[1]) - reflected[1]
        return radii[0] * radii[1] > 0

    def weight(self) -> LowRank:
        w, across = self._w, 1 / self._eta_squared
        # The eigenvalues of V/η² are `stretch` and its inverse along two rays, and 1 across them.
        length = np.sqrt(dots(w[1:], w[1:]))
        stretch, rays = (w[0] + length) ** 2, np.empty((2, *self.shape))
        rays[:, 1:] = w[1:] / np.where(length > 0, length, 1.0)
        rays[0, 0], rays[1, 0] = 1.0, -1.0
        weights = 0.5 * across * (np.array([1 / stretch, stretch]) - 1)
        return LowRank(np.repeat(across[None], len(w), axis=0), rays, weights)

    def apply_scaling(self, dz: Array) -> Array:
        return self._eta_squared * (2 * dots(self._w, dz) * self._w - self._signature * dz)

    def scaling_pattern(self) -> tuple[Array, Array, Array]:
        if self._upper is not None:
            return super().scaling_pattern()
        d, k = self.shape
        own, extra = np.arange(d * k), d * k + np.arange(2 * k)
        borders = np.tile(extra[:k], d), np.tile(extra[k:], d)
        rows, cols = np.concatenate([own, own, own, extra]), np.concatenate([own, *borders, extra])
        return rows, cols, np.repeat([1.0, -1.0], k)

    def scaling_entries(self) -> Array:
        w = self._w
        if self._upper is not None:
            i, j, signs = self._upper
            return ((signs - 2 * w[i] * w[j]) * self._eta_squared).ravel()
        eta = np.sqrt(self._eta_squared)
        # V/η² = D + uuᵀ − vvᵀ with D − vvᵀ definite, which keeps the matrix quasi-definite.
        square, diagonal = dots(w, w), np.ones(self.shape)
        diagonal[0] = 0.5 / square
        head = np.sqrt(square - diagonal[0])
        u, v = w * (2 * w[0] / head), w * (np.sqrt(2 + 1 / square) / head)
        u[0], v[0] = head, 0.0
        parts = (-(eta**2) * diagonal, eta * u, eta * v, np.repeat([1.0, -1.0], self.degree))
        return np.concatenate(parts, axis=None)

    def aim(self, mu: Array | float, ds: Array, dz: Array) -> Array:
        middle, unit, signature = self._middle, self._unit, self._signature
        # T⁻¹ds and Tdz, but for the factors η, which cancel. T⁻¹ is J·T·J/η².
        pair = np.array([signature * ds, dz])
        pair = middle * np.einsum("ij,hij->hj", middle, pair)[:, None] - signature * pair
        a, b = signature * pair[0], pair[1]
        # Solves λ∘q = a∘b − μe, in the cone's Jordan product.
        product = a[0] * b + b[0] * a
        product[0] = dots(a, b) - mu
        first = self._signs @ (unit * product)
        q = (product - first * unit) / unit[0]
        q[0] = first
        return (signature * q - middle * dots(middle, q)) / self._radii[1]

    def shrinkages(self, ds: Array, dz: Array, most: float) -> Array:
        """If uᵀJu = 1, then u + t·du reaches the boundary where 1 + 2t·uᵀJdu + t²·duᵀJdu = 0."""
        changes = np.array([ds, dz])
        half_slope = _stacked_dots(self._reflected, changes)
        square = half_slope * half_slope - self._signs @ (changes * changes)
        return (np.sqrt(np.abs(square)) - half_slope) / self._radii

    def near_face(self, pairs: Array, balance: float) -> Array:
        """With a unit vector u, a point of the cone has the eigenvalues head ± u·tail."""
        heads, tails = pairs[:, 0], pairs[:, 1:]
        axis = tails[1] / heads[3] - tails[0] / heads[2]
        # The first entry breaks the tie if both tails vanish.
        axis[0] += 1e-100
        axis /= np.sqrt(dots(axis, axis))
        along = np.einsum("ij,hij->hj", axis, tails)
        z, s, z_unit, s_unit = np.array([heads + along, heads - along]).swapaxes(0, 1)
        ratio = z_unit / s_unit
        # A member that must change sides takes its size from the other's negative value.
        is_active, z, s = s * ratio < z, np.maximum(z, -s * ratio), np.maximum(s, -z / ratio)
        share = BORDERED_FACE_PRODUCT if self._upper is None else DENSE_FACE_PRODUCT
        mu = share * np.maximum(*np.where(is_active, z * z / balance, s * s * balance))
        values = np.array([np.where(is_active, z, mu / s), np.where(is_active, mu / z, s)])
        found = np.empty((2, *self.shape))
        found[:, 0] = values[:, 0] + values[:, 1]
        found[:, 1:] = (values[:, 0] - values[:, 1])[:, None] * axis
        return 0.5 * found

    def clipped(self, pair: Array) -> Array:
        tails, pair = pair[:, 1:], pair.copy()
        np.maximum(pair[:, 0], np.sqrt(_stacked_dots(tails, tails)), out=pair[:, 0])
        return pair


@cache
def _upper_triangle(d: int) -> tuple[Array, Array, Array]:
    """Its rows and columns, and the entries of J there."""
    i, j = np.triu_indices(d)
    return i, j, np.where(i == j, np.where(i == 0, 1.0, -1.0), 0.0)[:, None]


def _stacked_dots(a: Array, b: Array) -> Array:
    return np.einsum("hij,hij->hj", a, b)
