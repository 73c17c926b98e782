"""Curvature beyond the DCP rules, asked of the compiler only where those rules say nothing."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .features import in_use
from .traits import AFFINE, UNKNOWN, Curvature

if TYPE_CHECKING:
    from .expression import Expression


def proven_curvature(expr: Expression) -> Curvature:
    """Not kept between calls: a proof may depend on a Parameter's value."""
    if expr.dcp_curvature is not UNKNOWN:
        return expr.dcp_curvature
    from ..compiler.convexity import rewrite

    if "complex" in in_use:
        from .complex_split import Splitter

        real, imag = Splitter().parts(expr).filled(expr.shape)
        if expr.is_complex():
            curvatures = rewrite(real).dcp_curvature, rewrite(imag).dcp_curvature
            return AFFINE if max(curvatures) <= AFFINE else UNKNOWN
        expr = real
    return rewrite(expr).dcp_curvature
