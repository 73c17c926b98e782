"""Writes convex polynomials of one unknown as sums of powers, where they are such sums."""

from __future__ import annotations

import numpy as np

from ...atoms.elementwise.hinge import pos
from ...atoms.elementwise.power import power
from ...expressions import Expression
from ...numerics.operators.base import Array
from ...numerics.operators.entries import CANCELLED
from .polynomial_atoms import ConvexPolynomial, UnivariateKernel
from .univariate import degrees, horner, shifted
from .unknowns import Total

# A polynomial is not written about a center where its terms are this many times larger than its own
# coefficients, since their sum would lose that many digits.
MOST_CANCELLATION = 1e4


def add_univariate(total: Total, chosen: Array, coefficients: Array, ends: Array) -> None:
    """Each polynomial is convex between its `ends`, which are infinite where no bound is needed.

    One with nonnegative Taylor coefficients about a center is a sum of powers: even ones anywhere,
    and odd ones too if the center is an end. Every convex quartic is one, and so is every cubic.
    """
    orders, columns = degrees(coefficients), np.arange(len(chosen))
    middle = -coefficients[orders - 1, columns] / (orders * coefficients[orders, columns])
    exponents, pending = np.arange(len(coefficients))[:, None], np.ones(len(chosen), bool)
    own_size = np.abs(coefficients).sum(axis=0)
    for center, side in ((0.0 * middle, 0.0), (middle, 0.0), (ends[0], 1.0), (ends[1], -1.0)):
        if not np.isfinite(center).any():
            continue
        sizes = shifted(np.abs(coefficients), np.abs(center))
        taylor = shifted(coefficients, center)
        taylor[2:] *= np.abs(taylor[2:]) > 2 * CANCELLED * sizes[2:]
        weights = taylor * (side or 1.0) ** exponents
        fits = pending & np.isfinite(sizes).all(axis=0) & (weights[2:] >= 0).all(axis=0)
        fits &= horner(np.abs(taylor), np.abs(center)) <= MOST_CANCELLATION * own_size
        if not side:
            fits &= ~weights[3::2].any(axis=0)
        total.add_affine(chosen[fits], (taylor[0] - center * taylor[1])[fits], taylor[1, fits])
        # Powers of the same base share it, and with it any product by a matrix.
        bases: dict[bytes, Expression] = {}
        for p in 2 + np.flatnonzero(weights[2:, fits].any(axis=1)):
            used = fits & (weights[p] > 0)
            if (key := used.tobytes()) not in bases:
                bases[key] = total.unknowns.expression(chosen[used], center[used], side or 1.0)
            base = bases[key]
            piece = power(pos(base) if p % 2 else base, p)
            total.add(piece, total.unknowns.owners[chosen[used]], weights[p, used])
        pending &= ~fits
        if not pending.any():
            return
    kernel = UnivariateKernel(coefficients[:, pending], *ends[:, pending])
    piece = ConvexPolynomial(total.unknowns.expression(chosen[pending]), kernel)
    total.add(piece, total.unknowns.owners[chosen[pending]])
