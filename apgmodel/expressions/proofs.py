"""Curvature beyond the DCP rules, asked of the compiler only where those rules say nothing."""

from __future__ import annotations

from typing import TYPE_CHECKING

from . import hooks
from .traits import UNKNOWN, Curvature

if TYPE_CHECKING:
    from .expression import Expression


def proven_curvature(expr: Expression) -> Curvature:
    """Not kept between calls: a proof may depend on a Parameter's value."""
    return hooks.proven_curvature(expr) if expr.dcp_curvature is UNKNOWN else expr.dcp_curvature
