"""Whether an expression is piecewise linear or quadratic, which makes a model an LP or a QP."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from .affine import Affine
from .certified import Certified
from .expression import Expression
from .product import Product
from .traits import AFFINE
from .traversal import fold

PIECEWISE_LINEAR = frozenset(
    "abs pos neg scalene maximum minimum max min ptp cummax norm1 norm_inf sum_largest "  # noqa: SIM905
    "sum_smallest dotsort".split()
)
# Quadratic in the first arg, if any other is constant. CVXPY counts huber among them.
QUADRATIC = frozenset({"sum_squares", "quad_form", "quad_over_lin", "matrix_frac", "huber"})


class Degree(NamedTuple):
    pwl: bool = False
    quadratic: bool = False
    # A quadratic of piecewise affine expressions.
    qpwa: bool = False
    has_quadratic_term: bool = False


def degree(expr: Expression) -> Degree:
    return fold(expr, _combine, _nonlinear_args)


def _nonlinear_args(node: Expression) -> Sequence[Expression]:
    return () if node.dcp_curvature <= AFFINE else node.args


def _combine(node: Expression, parts: list[Degree]) -> Degree:
    if not parts:
        return Degree(True, True, True)
    pwl, quadratic, qpwa, has_term = zip(*parts, strict=True)
    if isinstance(node, Affine | Certified):
        return Degree(all(pwl), all(quadratic), all(qpwa), any(has_term))
    if node.function_name in PIECEWISE_LINEAR:
        # The modulus of a complex number is a Euclidean norm.
        linear = all(pwl) and all(arg.is_real() or arg.is_imag() for arg in node.args)
        return Degree(linear, False, linear)
    if _is_of_second_degree(node):
        return Degree(False, all(arg.dcp_curvature <= AFFINE for arg in node.args), all(pwl), True)
    return Degree()


def _is_of_second_degree(node: Expression) -> bool:
    if node.function_name in QUADRATIC:
        return all(arg.is_constant() for arg in node.args[1:])
    is_power = node.function_name in ("square", "power")
    return isinstance(node, Product) or (is_power and getattr(node, "p", None) == 2)
