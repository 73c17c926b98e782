"""Conjugate gradients for definite matrices, and conjugate residuals (GCR) for all others."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..operators.base import Array


@dataclass(slots=True)
class CgIterate:
    """How far conjugate gradients have come on Mx = b, with the preconditioner P."""

    x: Array
    # rᵀP⁻¹r for the residual r, now and at x = 0.
    energy: float
    first_energy: float
    # bᵀx, which rises to bᵀM⁻¹b.
    gain: float = 0.0
    # The largest ratio of P's curvature to M's along any direction so far, or one.
    flatness: float = 1.0
    products: int = 0
    # The last direction, if M has no positive curvature along it.
    flat_direction: Array | None = None

    @property
    def error(self) -> float:
        """The relative residual, in the norm of P⁻¹."""
        return math.sqrt(self.energy / self.first_energy) if self.first_energy else 0.0


def conjugate_gradients(
    product_and_curvature: Callable[[Array], tuple[Array, float]],
    precondition: Callable[[Array], Array],
    b: Array,
    most_products: int,
    is_done: Callable[[CgIterate], bool],
) -> CgIterate:
    residual, direction = b, precondition(b)
    energy = float(b @ direction)
    here = CgIterate(np.zeros(len(b)), abs(energy), abs(energy))
    while energy != 0 and here.products < most_products:
        product, curvature = product_and_curvature(direction)
        here.products += 1
        if not curvature > 0:
            here.flat_direction = direction
            break
        step = energy / curvature
        here.x += step * direction
        here.gain, here.flatness = here.gain + step * energy, max(here.flatness, step)
        residual = residual - step * product
        preconditioned = precondition(residual)
        last, energy = energy, float(residual @ preconditioned)
        here.energy = abs(energy)
        if is_done(here):
            break
        direction = preconditioned + (energy / last) * direction
    return here


class GcrLimits(NamedTuple):
    iterations: int
    # The method gives up after `stalls` iterations in a row that each leave more than the share
    # `stalled` of the residual.
    stalls: int
    stalled: float
    # A correction whose product is below this share of the residual lies in the null space.
    null_share: float = 0.0


class Refined(NamedTuple):
    z: Array
    residual: Array
    # The residual's length.
    error: float
    iterations: int


def conjugate_residuals(
    product: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    z: Array,
    residual: Array,
    tolerance: float,
    limits: GcrLimits,
) -> Refined:
    """Improves z until its residual is no longer than `tolerance`.

    Each iteration takes the combination of all corrections so far that leaves the least residual.
    So the preconditioner may be inexact, or wrong by any amount in a few directions.
    """
    error, stalls = math.sqrt(residual @ residual), 0
    basis: list[tuple[Array, Array]] = []
    while error > tolerance and stalls < limits.stalls and len(basis) < limits.iterations:
        correction = precondition(residual)
        image = product(correction)
        for earlier, earlier_image in basis:
            overlap = image @ earlier_image
            correction, image = correction - overlap * earlier, image - overlap * earlier_image
        length = math.sqrt(image @ image)
        if not limits.null_share * error < length < math.inf:
            break
        correction, image = correction / length, image / length
        basis.append((correction, image))
        step = residual @ image
        z, residual = z + step * correction, residual - step * image
        last, error = error, math.sqrt(residual @ residual)
        stalls = stalls + 1 if error > limits.stalled * last else 0
    return Refined(z, residual, error, len(basis))
