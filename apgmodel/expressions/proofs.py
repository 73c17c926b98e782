"""Curvature beyond the DCP rules, asked of the compiler only where those rules say nothing."""

from __future__ import annotations

from typing import TYPE_CHECKING

from . import hooks
from .features import in_use
from .traits import AFFINE, UNKNOWN, Curvature

if TYPE_CHECKING:
    from .expression import Expression


def proven_form(expr: Expression) -> Expression:
    """An equal expression, which follows the DCP rules if it can be certified."""
    return hooks.rewrite(expr)


def proven_curvature(expr: Expression) -> Curvature:
    """Not kept between calls: a proof may depend on a Parameter's value."""
    if expr.dcp_curvature is not UNKNOWN:
        return expr.dcp_curvature
    if "complex" in in_use:
        from .complex_split import Splitter

        real, imag = Splitter().parts(expr).filled(expr.shape)
        if expr.is_complex():
            curvatures = proven_form(real).dcp_curvature, proven_form(imag).dcp_curvature
            return AFFINE if max(curvatures) <= AFFINE else UNKNOWN
        expr = real
    return proven_form(expr).dcp_curvature
