"""What both kinds of ray are held to, and the correction that makes a near ray exact.

A ray is a proof if each of its equations cancels to `DUST` of its own terms, and if what it
gains is more than that error could buy. An error ε buys a gain of ε; but on the edge of a curved
cone it buys √ε, as the parabola x² ≤ y comes within ε of the direction (√ε, 1).
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from enum import Enum

import numpy as np

from ..._support.machine import EPSILON
from ...model.protocols import Model
from ...numerics.kkt import KktMatrix, KktSystem, diagonal_factor
from ...numerics.linalg.terms import Term
from ...numerics.operators.base import Array
from ...numerics.prices import MOST_PRODUCTS

# A ray's gain must be this many times what its error could buy.
SAFETY = 100.0
# A direction is worth correcting if it misses being a ray by no more than this share.
NEAR_MISS = 3e-2
# An entry below this share of the largest may be on its way to zero.
NEGLIGIBLE = 1e-4
# The corrections of one direction.
CORRECTIONS = 3


class NoRay(Enum):
    FAR = "the direction is nothing like a ray"
    NEAR = "it nearly is one"


def required_gain(error: float, terms: float, terms_on_edges: float) -> float:
    """The gain that a ray with this relative error must exceed."""
    error += EPSILON
    return SAFETY * error * terms + math.sqrt(SAFETY * error) * terms_on_edges


def without_small_entries(direction: Array, units: Array, share: float) -> Array:
    sizes = np.abs(direction * units)
    return direction * (sizes > share * sizes.max(initial=0.0))


def cleaned(direction: Array, units: Array) -> Iterator[Array]:
    """The direction, and then the direction without its negligible entries, if it has any."""
    yield direction
    shorter = without_small_entries(direction, units, NEGLIGIBLE)
    if not np.array_equal(shorter, direction):
        yield shorter


def corrected(entries: Array, change: Array) -> Array:
    """The sum, with a zero for each entry that the change all but cancels."""
    total = entries + change
    return total * (np.abs(total) > NEGLIGIBLE * np.abs(entries))


def least_squares(model: Model, diagonal: Array, terms: Sequence[Term], side: Array) -> Array:
    """Solves (diagonal + terms)·x = side, by a factorization if that is affordable."""
    matrix = KktMatrix(diagonal, terms)
    system, budget = KktSystem(matrix), MOST_PRODUCTS * model.cost
    factor = system.factor(matrix) if system.cost(budget) <= budget else None
    return (factor or diagonal_factor(matrix, MOST_PRODUCTS)).solve_definite(side, 1e-8).x
