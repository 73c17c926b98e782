"""Curvature beyond the DCP rules, asked of the compiler only where those rules say nothing."""

from __future__ import annotations

from typing import TYPE_CHECKING

from . import hooks
from .traits import UNKNOWN, Curvature

if TYPE_CHECKING:
    from .expression import Expression


def proven_form(expr: Expression) -> Expression:
    """An equal expression, which follows the DCP rules if it can be certified."""
    return hooks.rewrite(expr)


def proven_curvature(expr: Expression) -> Curvature:
    """Not kept between calls: a proof may depend on a Parameter's value."""
    return hooks.proven_curvature(expr) if expr.dcp_curvature is UNKNOWN else expr.dcp_curvature
