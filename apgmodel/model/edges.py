"""The boundary of a curved set: the planes that touch it, and the directions that lie on it."""

from __future__ import annotations

import numpy as np

from .._support.machine import SQRT_EPSILON
from ..numerics.cones.power import PowerCone
from ..numerics.cones.semidefinite import SemidefiniteCone
from ..numerics.kernels.base import Kernel
from ..numerics.kernels.epigraph import Epigraph
from ..numerics.operators.base import Array


def separating_normal(kernel: Kernel, g: Array, sizes: Array) -> tuple[Array, Array]:
    """For each column of g, the normal n at a point s of the set near g, and n·(g − s) ≥ 0.

    A Euclidean projection loses the rows that are far smaller than the others. So it is made in
    units that even out the rows' `sizes`, or not at all where the set has a gradient.
    """
    if isinstance(kernel, Epigraph) and kernel.kernel.differentiable:
        value, slope = kernel.kernel.value_and_gradient(g[1:])
        normal = np.vstack([np.full(len(value), -1.0), slope])
        excess, is_outside = np.maximum(value - g[0], 0.0), ~np.isfinite(value + slope.sum(axis=0))
        if is_outside.any():
            normal[:, is_outside] = g[:, is_outside] - kernel.project_domain(g[:, is_outside])
            excess[is_outside] = np.add.reduce(normal[:, is_outside] ** 2)
        return normal, excess
    units = _even_units(kernel, sizes)
    normal = g / units - kernel.project_domain(g / units)
    return normal / units, np.add.reduce(normal * normal)


def _even_units(kernel: Kernel, sizes: Array) -> Array | float:
    """Factors on the rows that map the set onto itself, and are about the sizes."""
    if isinstance(kernel, SemidefiniteCone):
        roots = np.sqrt(_positive(sizes[:: kernel.n + 1]))
        return (roots[:, None] * roots).reshape(sizes.shape)
    if isinstance(kernel, PowerCone):
        bases = _positive(sizes[:-1])
        return np.vstack([bases, np.prod(bases**kernel.alpha, axis=0)])
    return 1.0


def _positive(sizes: Array) -> Array:
    """With the largest of its column, or 1, for a size of zero."""
    largest = sizes.max(axis=0)
    return np.where(sizes > 0, sizes, np.where(largest > 0, largest, 1.0))


def is_on_edge(kernel: Kernel, v: Array, is_normal: bool) -> Array:
    """For each column of v, whether it is on the edge of the cone, or for a normal of the polar.

    There an error of ε in a ray buys a gain of √ε.
    A direction is inside if it still is after each entry has lost half its digits.
    An entry that is exactly zero has no error, so it may lie on a face.
    """
    height, count = v.shape
    is_cone = kernel.indicator and kernel.degree == 1
    if height == 1 or not is_cone or not v.any():
        return np.zeros(count, bool)
    if isinstance(kernel, SemidefiniteCone):
        matrices = (v.T * (-0.5 if is_normal else 0.5)).reshape(count, kernel.n, kernel.n)
        matrices = matrices + matrices.mT
        is_blank = ~matrices.any(axis=1)
        diagonal = np.einsum("kii->ki", matrices)
        diagonal[is_blank] = 1.0
        roots = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        least = np.linalg.eigvalsh(matrices / roots[:, None] / roots[:, :, None])[:, 0]
        return np.asarray(least <= SQRT_EPSILON)
    change = SQRT_EPSILON * v * np.random.default_rng(0).standard_normal((height, 1))
    leaves = [kernel.prox(u, 1.0) != (0.0 if is_normal else u) for u in (v + change, v - change)]
    return np.asarray(np.any(leaves, axis=(0, 1)))
