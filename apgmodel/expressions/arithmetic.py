"""Which node each arithmetic operator builds."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._support.deprecations import CvxpyDeprecationWarning
from .affine import Add, MatMul, Multiply, Sum
from .complex_parts import RealPart, real_part
from .constant import Constant
from .data import dense_value, first_flaw
from .expression import Expression
from .product import Product, Reciprocal
from .shapes import Shape, broadcast_shape
from .traits import CONSTANT, IMAGINARY
from .user_warnings import warn


def add(a: Expression, b: Expression) -> Expression:
    return Add((a, b), (1.0, 1.0), a.shape if a.shape == b.shape else broadcast_shape(a, b))


def subtract(a: Expression, b: Expression) -> Expression:
    return Add((a, b), (1.0, -1.0), a.shape if a.shape == b.shape else broadcast_shape(a, b))


def total(terms: Sequence[Expression], signs: Sequence[float] = ()) -> Expression:
    """For rewritings: unlike `+` it never warns of broadcasting, as the user has been warned."""
    shapes, signs = {term.shape for term in terms}, tuple(signs) or (1.0,) * len(terms)
    if signs == (1.0,):
        return terms[0]
    shape = terms[0].shape if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    return Add(tuple(terms), signs, shape)


def star(a: Expression, b: Expression) -> Expression:
    if a.shape and b.shape and a.size != 1 and b.size != 1:
        product = matmul(a, b, "*")
        warn(
            "`*` between two non-scalars is taken as the matrix product, a use that CVXPY has "
            "deprecated. Write a @ b for the matrix product, or multiply(a, b) for the entrywise "
            "one.",
            CvxpyDeprecationWarning,
        )
        return product
    return multiply(a, b)


def multiply(a: Expression, b: Expression) -> Expression:
    if a.dcp_sign is IMAGINARY and b.dcp_sign is IMAGINARY:
        return RealPart(_multiply(a, b))
    return _multiply(a, b)


def _multiply(a: Expression, b: Expression) -> Expression:
    if a.dcp_curvature is not CONSTANT:
        if b.dcp_curvature is not CONSTANT:
            return Product(a, b)
        a, b = b, a
    require_finite(a, b)
    return Multiply(a, b, broadcast_shape(a, b) if a.shape else b.shape)


def divide(a: Expression, b: Expression) -> Expression:
    if type(b) is Constant:
        require_finite(b, a)
        may_be_zero = b.shape or b.is_zero()
        if may_be_zero and (flaw := first_flaw(dense_value(b.stored), np.logical_not)):
            raise ZeroDivisionError(f"{a} is divided by a constant that has {flaw}.")
    return multiply(Reciprocal(b), a)


def matmul(a: Expression, b: Expression, symbol: str = "@") -> Expression:
    product = _matmul(a, b, _matmul_shape(a, b, symbol))
    return real_part(product) if a.dcp_sign is IMAGINARY and b.dcp_sign is IMAGINARY else product


def _matmul(a: Expression, b: Expression, shape: Shape) -> Expression:
    fixed_left, fixed_right = a.dcp_curvature is CONSTANT, b.dcp_curvature is CONSTANT
    if fixed_left and len(a.shape) <= 2 and not (type(b) is Constant and b.is_matrix_free()):
        require_finite(a, b)
        return MatMul(a, b, 0, shape)
    if fixed_right and len(b.shape) <= 2:
        require_finite(b, a)
        return MatMul(a, b, 1, shape)
    if b.ndim == 1:
        return Sum(multiply(a, b[None] if a.ndim > 1 else b), None if a.ndim == 1 else -1)
    if a.ndim == 1:
        return Sum(multiply(a[:, None], b), -2)
    return Sum(multiply(a[..., None], b[..., None, :, :]), -2)


def _matmul_shape(a: Expression, b: Expression, symbol: str) -> Shape:
    left, right = a.shape, b.shape
    if not left or not right:
        raise ValueError(f"@ does not take a scalar, as in {a} @ {b}: write * instead.")
    if len(right) == 1:
        if left[-1] == right[0]:
            return left[:-1]
    elif left[-1] == right[-2]:
        if len(left) == 1 or len(right) == 2:
            return left[:-1] + right[:-2] + right[-1:]
        pairs = zip(left[-3::-1], right[-3::-1], strict=False)
        if all(m == n or 1 in (m, n) for m, n in pairs):
            return (*np.broadcast_shapes(left[:-2], right[:-2]), left[-2], right[-1])
    hint = " For the entrywise product, write multiply(a, b)." if symbol == "*" else ""
    raise ValueError(
        f"incompatible dimensions in {a} {symbol} {b}: the shapes are {left} and {right}.{hint}"
    )


def require_finite(factor: Expression, x: Expression) -> None:
    if type(factor) is Constant and not factor.finite and x.dcp_curvature is not CONSTANT:
        raise ValueError(
            f"the constant of shape {factor.shape} that multiplies {x} has "
            f"{first_flaw(factor.stored)}. Only the bound of an inequality may be infinite."
        )
