"""The compiler's answers to methods of expressions, such as `is_dgp`. Each loads on first use."""

from __future__ import annotations

from ..expressions import Constraint, Expression, Minimize, Objective, hooks
from ..expressions.complex_split import Splitter
from ..expressions.traits import AFFINE, UNKNOWN, Curvature


def rewrite(expr: Expression) -> Expression:
    """An equal expression, which follows the DCP rules if it can be certified."""
    from .convexity import rewrite

    return rewrite(expr)


def proven_curvature(expr: Expression) -> Curvature:
    """The curvature after that rewriting. A complex expression is affine or has none."""
    if expr.is_real():
        return rewrite(Splitter().real(expr)).dcp_curvature
    parts = Splitter().parts(expr).filled(expr.shape)
    return AFFINE if all(rewrite(part).dcp_curvature <= AFFINE for part in parts) else UNKNOWN


def for_value(expr: Expression) -> Expression:
    """An equal expression whose losses over Dask arrays are computed chunk by chunk."""
    from .distributed import for_value

    return for_value(expr)


def log_log_curvature(expr: Expression) -> Curvature:
    from .reductions.geometric.model import log_log_curvature

    return log_log_curvature(expr)


def is_geometric(part: Objective | Constraint) -> bool:
    """Whether an objective or a constraint follows the rules of geometric programs."""
    from .reductions.geometric.model import is_geometric

    if isinstance(part, Constraint):
        return is_geometric(Minimize(1.0), [part])
    return is_geometric(part, ())


def has_level_sets(expr: Expression, side: float) -> bool:
    """Whether side·expr is quasiconvex by the rules."""
    from .quasiconvex.level_sets import has_level_sets

    return has_level_sets(expr, side)


def is_quasiconvex_constraint(constraint: Constraint) -> bool:
    from .quasiconvex.model import is_quasiconvex

    return is_quasiconvex(Minimize(0.0), [constraint])


hooks.rewrite, hooks.proven_curvature, hooks.for_value = rewrite, proven_curvature, for_value
hooks.log_log_curvature, hooks.is_geometric = log_log_curvature, is_geometric
hooks.has_level_sets, hooks.is_quasiconvex_constraint = has_level_sets, is_quasiconvex_constraint
