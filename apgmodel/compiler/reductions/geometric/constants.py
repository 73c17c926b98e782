"""The constants of a geometric program: their signs and their logarithms."""

from __future__ import annotations

import numpy as np

from ...._support import lazy_sparse as sp
from ...._support.errors import DGPError
from ....atoms.elementwise.arguments import current_value, is_fixed, stored_value
from ....atoms.elementwise.log import Log
from ....expressions import Constant, Expression, Parameter
from ....expressions.data import dense_value, first_flaw
from ....expressions.rearrange import shaped
from ....expressions.shapes import numbered
from ....numerics.operators.base import Array
from .posynomials import Posynomial


class LogOfPositive(Log):
    """The logarithm of an expression of Parameters, which checks each new value."""

    def evaluate(self, *values: Array) -> Array:
        _require_positive(self.args[0], values[0])
        return np.log(values[0])


def _require_positive(constant: Expression, value: Array) -> None:
    if not np.all(value > 0):
        flaw = first_flaw(np.asarray(value), lambda v: ~(v > 0))
        hint = " A positive variable needs no constraint x >= 0." if constant.is_zero() else ""
        raise DGPError(f"the constant {constant} must be positive here, but has {flaw}.{hint}")


def _require_plain(constant: Expression) -> None:
    if constant.is_complex() or any(each.is_matrix_free() for each in constant.constants()):
        raise DGPError(f"the constant {constant} must be an array of real numbers.")


def constant_logarithm(constant: Expression) -> Expression:
    _require_plain(constant)
    if is_fixed(constant):
        value = current_value(constant)
        _require_positive(constant, value)
        return Constant(np.log(value) if value.ndim else float(np.log(value)))
    if isinstance(constant, Parameter):
        if not constant.is_pos():
            raise DGPError(f"{constant.title} must be declared with pos=True.")
    elif not constant.is_nonneg() or constant.is_zero():
        if (value := constant.value) is None:
            raise DGPError(f"{constant} is not known to be positive, and has no value yet.")
        _require_positive(constant, dense_value(value))
    return LogOfPositive(constant)


def nonzeros(constant: Expression) -> tuple[Array, Expression]:
    """The flat positions of a weight's positive entries, and their logarithms. Others are zero."""
    if not is_fixed(constant):
        logarithm = shaped(constant_logarithm(constant), (constant.size,))
        return numbered(constant.shape).ravel(), logarithm
    _require_plain(constant)
    value = stored_value(constant)
    if flaw := first_flaw(value, lambda v: v < 0):
        raise DGPError(f"the constant {constant} must not be negative, but has {flaw}.")
    if sp.issparse(value):
        matrix = value.tocoo()
        positions, weights = np.ravel_multi_index(matrix.coords, matrix.shape), matrix.data
    else:
        positions, weights = np.arange(constant.size), np.ravel(value)
    used = weights > 0
    return positions[used], Constant(np.log(weights[used]))


def constant_form(constant: Expression) -> Expression | Posynomial:
    """Its logarithm, or its terms if it may have zeros."""
    if constant.shape or constant.is_zero():
        positions, logarithms = nonzeros(constant)
        if len(positions) < constant.size:
            return Posynomial(constant.shape, [(logarithms, positions)])
    return constant_logarithm(constant)
