"""A polynomial of several variables as a table of exponents, and the search for its dents.

A dent is a point and a direction along which the polynomial curves downward.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._support import lazy_sparse as sp
from ...expressions.definiteness import negative_direction
from ...numerics.operators.base import Array, Matrix
from ...numerics.operators.entries import CANCELLED

# Up to this many variables, many points are tried at once. Refining the best ones finds the narrow
# dents of a polynomial that is nearly convex, which the samples miss.
FEW_VARIABLES = 12
SAMPLES = 150
REFINEMENTS = 12


@dataclass(eq=False)
class Monomials:
    """Monomial m is the product of the variables in factors[m], which is padded with −1."""

    n: int
    factors: Array

    def values(self, x: Array) -> Array:
        """(n, k) → (monomials, k)."""
        return _products(self.factors, x)

    @cached_property
    def _first(self) -> tuple[Array, Array, Matrix]:
        source, rest, variable, counts = _differentiated(self.factors)
        return source, rest, _scatter(variable, counts, self.n)

    @cached_property
    def second(self) -> tuple[Array, Array, Array, Array, Array]:
        """The Hessian's terms: the monomial each came from, its factors, row, column and count."""
        first, factors, rows, once = _differentiated(self.factors)
        second, factors, columns, twice = _differentiated(factors)
        return first[second], factors, rows[second], columns, once[second] * twice

    def gradient(self, coefficients: Array, x: Array) -> Array:
        source, rest, scatter = self._first
        return scatter @ (coefficients[source] * _products(rest, x))

    @cached_property
    def _into_hessian(self) -> Matrix:
        _, _, rows, columns, counts = self.second
        return _scatter(rows * self.n + columns, counts, self.n**2)

    def hessians(self, coefficients: Array, x: Array) -> Array:
        """(n, n, k)."""
        source, rest = self.second[:2]
        entries = self._into_hessian @ (coefficients[source] * _products(rest, x))
        return entries.reshape(self.n, self.n, -1)

    def sparse_hessian(self, coefficients: Array, x: Array) -> Matrix:
        source, rest, rows, columns, counts = self.second
        entries = counts * coefficients[source] * _products(rest, x[:, None])[:, 0]
        return sp.csr_array((entries, (rows, columns)), shape=(self.n, self.n))


def _products(factors: Array, x: Array) -> Array:
    padded = np.vstack([x, np.ones(x.shape[1])])
    result = padded[factors[:, 0]]
    for column in factors.T[1:]:
        result *= padded[column]
    return result


def _differentiated(factors: Array) -> tuple[Array, Array, Array, Array]:
    """For each distinct factor of each row: the row, its other factors, the factor, its count."""
    fresh = factors >= 0
    fresh[:, 1:] &= factors[:, 1:] != factors[:, :-1]
    source, place = np.nonzero(fresh)
    variable, rest = factors[source, place], factors[source]
    counts = (rest == variable[:, None]).sum(axis=1)
    rest[np.arange(len(source)), place] = -1
    rest = np.sort(rest)[:, ::-1]
    return source, rest[:, : max(factors.shape[1] - 1, 1)], variable, counts.astype(float)


def _scatter(targets: Array, counts: Array, size: int) -> Matrix:
    return sp.csr_array((counts, (targets, np.arange(len(targets)))), shape=(size, len(targets)))


def find_dent(
    monomials: Monomials, coefficients: Array, lower: Array, upper: Array
) -> tuple[Array, Array] | None:
    """A point within the bounds and a direction of negative curvature there, if one is found."""
    n, rng = monomials.n, np.random.default_rng(0)
    count = SAMPLES if n <= FEW_VARIABLES else 4
    scales = 10 ** rng.uniform(-3, 3, count) * 10 ** rng.uniform(-1, 1, (n, count))
    # Plain points come first, since a message will show the one that is found.
    plain = [np.zeros((n, 1)), np.eye(n, min(n, count)), np.ones((n, 1))]
    plain.append(rng.integers(-2, 3, (n, count)).astype(float))
    points = np.hstack([*plain, rng.normal(size=(n, count)) * scales])
    points = np.clip(points, lower[:, None], upper[:, None])
    if n > FEW_VARIABLES:
        return _dent_at_any(monomials, coefficients, points)
    for refinement in range(REFINEMENTS):
        depths, directions = _least_curvatures(monomials, coefficients[:, None], points)
        if depths.min() < -CANCELLED:
            first = int(np.argmax(depths < -CANCELLED))
            return points[:, first], directions[first]
        best = np.repeat(points[:, np.argsort(depths)[:10]], 30, axis=1)
        moves = rng.normal(size=best.shape) * (np.arange(best.shape[1]) % 30 > 0)
        reach = 0.6**refinement * (np.abs(best) + 0.3 * np.abs(best).mean(axis=0))
        points = np.clip(best + reach * moves, lower[:, None], upper[:, None])
    return None


def _least_curvatures(monomials: Monomials, coefficients: Array, x: Array) -> tuple[Array, Array]:
    """The least eigenvalue of each Hessian, in units in which its terms are about 1."""
    hessians = monomials.hessians(coefficients, x).T
    sizes = monomials.hessians(np.abs(coefficients), np.abs(x)).T
    units = np.sqrt(np.maximum(np.einsum("kii->ki", sizes), 1e-6 * sizes.max(axis=2)))
    units = np.where(units > 0, units, 1.0)
    scaled = hessians / units[:, None] / units[:, :, None]
    scaled[~np.isfinite(sizes).all(axis=(1, 2))] = 0.0
    values, vectors = np.linalg.eigh(scaled)
    return values[:, 0] / np.maximum(values[:, -1], 1.0), vectors[:, :, 0] / units


def _dent_at_any(
    monomials: Monomials, coefficients: Array, points: Array
) -> tuple[Array, Array] | None:
    for point in points.T:
        sizes = monomials.sparse_hessian(np.abs(coefficients), np.abs(point))
        if not np.isfinite(sizes.data).all():
            continue
        hessian = monomials.sparse_hessian(coefficients, point)
        direction = negative_direction(hessian)
        if direction is not None:
            noise = CANCELLED * (np.abs(direction) @ sizes @ np.abs(direction))
            if direction @ hessian @ direction < -noise:
                return point, direction
    return None
