"""Whether an expression is piecewise linear or quadratic, which makes a model an LP or a QP."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from .affine import Affine
from .atom import Atom
from .certified import Certified
from .expression import Expression
from .traits import AFFINE
from .traversal import fold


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
    assert isinstance(node, Atom)
    if node.piecewise_linear:
        # The modulus of a complex number is a Euclidean norm.
        linear = all(pwl) and all(arg.is_real() or arg.is_imag() for arg in node.args)
        return Degree(linear, False, linear)
    if node.quadratic:
        return Degree(False, all(arg.dcp_curvature <= AFFINE for arg in node.args), all(pwl), True)
    return Degree()
