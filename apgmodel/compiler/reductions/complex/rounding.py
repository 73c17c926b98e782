"""Finds the entries of a complex equation whose real or imaginary part is only rounding error.

In exact arithmetic aᴴXa is real for a Hermitian X, and so is Σ exp(iπk)·hₖ for a real h. In
floating point the imaginary part has coefficients near 1e-16. The solver scales each row to its own
size, and would take that part for a constraint.
"""

from __future__ import annotations

import numpy as np

from ....expressions import Expression, Variable
from ....expressions.arithmetic import multiply
from ....expressions.constant import Constant
from ....expressions.data import dense_value
from ....expressions.traits import AFFINE
from ....expressions.traversal import value_given
from ....numerics.operators.base import Array
from ....numerics.operators.entries import CANCELLED

# The number of random points. One alone could land near a root of a row that is not noise.
PROBES = 2


def without_rounding_errors(real: Expression, imag: Expression) -> tuple[Expression, Expression]:
    if max(real.dcp_curvature, imag.dcp_curvature) > AFFINE:
        return real, imag
    with np.errstate(all="ignore"):
        return _cleaned(real, imag), _cleaned(imag, real)


def _cleaned(part: Expression, other: Expression) -> Expression:
    """The part, with zeros where it is negligible beside the other."""
    if part.is_zero() or part.parameters() or any(p.stored is None for p in other.parameters()):
        return part
    moving = part.variables()
    origin: dict[Expression, Array] = {v: np.zeros(v.shape) for v in moving + other.variables()}
    offsets = _values((part, other), origin)
    rng, slopes = np.random.default_rng(0), np.zeros_like(offsets)
    # Only the part's own variables move, so that a large coefficient of another does not count.
    for _ in range(PROBES if moving else 0):
        point = origin | {v: _random_value(v, rng) for v in moving}
        slopes = np.maximum(slopes, abs(_values((part, other), point) - offsets))
    scale = slopes[1] + abs(offsets[1])
    is_noise = (slopes[0] <= CANCELLED * slopes[1]) & (abs(offsets[0]) <= CANCELLED * scale)
    if is_noise.all():
        return Constant(np.zeros(part.shape))
    return multiply(Constant(~is_noise), part) if is_noise.any() else part


def _random_value(variable: Variable, rng: np.random.Generator) -> Array:
    return variable.unpack(rng.standard_normal(variable.free_size))


def _values(parts: tuple[Expression, Expression], point: dict[Expression, Array]) -> Array:
    return np.array([dense_value(value_given(part, point)) for part in parts])
