"""Curvature, sign and monotonicity, and the rules that combine them.

The values are sets of bits, one for each thing that may happen, so a sum's trait is the union.
"""

from __future__ import annotations

from enum import IntEnum
from typing import Any


class Curvature(IntEnum):
    CONSTANT = 0b0001
    AFFINE = 0b0011
    CONVEX = 0b0111
    CONCAVE = 0b1011
    UNKNOWN = 0b1111


class Sign(IntEnum):
    ZERO = 0b001
    NONNEGATIVE = 0b011
    NONPOSITIVE = 0b101
    UNKNOWN = 0b111
    # The fourth bit is an imaginary part, so that `sign >= IMAGINARY` means complex.
    IMAGINARY = 0b1001
    COMPLEX = 0b1111


class Monotonicity(IntEnum):
    INCREASING = 1
    DECREASING = 2
    NONE = 3
    # Increasing where the argument is nonnegative and decreasing where it is nonpositive.
    GROWS_WITH_MAGNITUDE = 4


CONSTANT, AFFINE, CONVEX, CONCAVE, UNKNOWN = Curvature
ZERO, NONNEGATIVE, NONPOSITIVE, ANY_SIGN, IMAGINARY, COMPLEX = Sign

# Tables, since nodes are built by the hundred thousand and calling an enum is slow.
CURVATURE_OF = {int(each): each for each in Curvature}
SIGN_OF = {0b1011: COMPLEX, 0b1101: COMPLEX} | {int(each): each for each in Sign}
OPPOSITE_CURVATURE = {each: each for each in Curvature} | {CONVEX: CONCAVE, CONCAVE: CONVEX}
OPPOSITE_SIGN = {each: each for each in Sign} | {NONNEGATIVE: NONPOSITIVE, NONPOSITIVE: NONNEGATIVE}


def satisfies(expr: Any, wanted: Curvature) -> bool:
    """Whether the DCP rules give an expression this curvature, or a narrower one."""
    return bool(expr.dcp_curvature | wanted == wanted)


def sign_between(low: float, high: float) -> Sign:
    if low >= 0:
        return ZERO if high <= 0 else NONNEGATIVE
    return NONPOSITIVE if high <= 0 else ANY_SIGN


def product_sign(a: Sign, b: Sign) -> Sign:
    if a >= IMAGINARY or b >= IMAGINARY:
        return IMAGINARY if max(a, b) is IMAGINARY and a is not b else COMPLEX
    if a is ZERO or b is ZERO:
        return ZERO
    if a is ANY_SIGN or b is ANY_SIGN:
        return ANY_SIGN
    return NONNEGATIVE if a is b else NONPOSITIVE


def scaled_curvature(curvature: Curvature, factor: Sign) -> Curvature:
    if curvature <= AFFINE or factor is NONNEGATIVE:
        return curvature
    if factor is ZERO:
        return UNKNOWN if curvature is UNKNOWN else AFFINE
    return OPPOSITE_CURVATURE[curvature] if factor is NONPOSITIVE else UNKNOWN


def passed_through(curvature: Curvature, sign: Sign, monotonicity: Monotonicity) -> Curvature:
    """What an argument of this curvature and sign adds to the curvature of a function of it."""
    if monotonicity is Monotonicity.GROWS_WITH_MAGNITUDE:
        return scaled_curvature(curvature, sign)
    if monotonicity is Monotonicity.INCREASING:
        return curvature
    decreasing = monotonicity is Monotonicity.DECREASING
    return scaled_curvature(curvature, NONPOSITIVE if decreasing else ANY_SIGN)
