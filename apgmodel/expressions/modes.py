"""The questions of geometric and quasiconvex programming that every object answers.

The compiler answers them by trying the reduction, so they never disagree with a solve.
"""

from __future__ import annotations

from typing import Any

from . import hooks
from .traits import AFFINE, CONCAVE, CONSTANT, CONVEX, UNKNOWN


class ParameterRules:
    __slots__ = ()

    def is_dpp(self: Any, context: str = "dcp") -> bool:
        """A new Parameter value never needs CVXPY's DPP rules, so this is `is_dcp` or `is_dgp`."""
        context = context.lower()
        return bool(self.is_dgp() if context == "dgp" else context == "dcp" and self.is_dcp())


class ExpressionModes(ParameterRules):
    __slots__ = ()

    @property
    def log_log_curvature(self) -> str:
        """LOG-LOG CONSTANT, LOG-LOG AFFINE, LOG-LOG CONVEX, LOG-LOG CONCAVE or UNKNOWN."""
        curvature = hooks.log_log_curvature(self)
        return "UNKNOWN" if curvature is UNKNOWN else f"LOG-LOG {curvature.name}"

    def is_log_log_constant(self) -> bool:
        """Whether it is a positive constant."""
        return hooks.log_log_curvature(self) is CONSTANT

    def is_log_log_affine(self) -> bool:
        """Whether its logarithm is affine in the logarithms of its variables."""
        return hooks.log_log_curvature(self) <= AFFINE

    def is_log_log_convex(self) -> bool:
        """Whether its logarithm is convex in the logarithms of its variables."""
        return hooks.log_log_curvature(self) <= CONVEX

    def is_log_log_concave(self) -> bool:
        """Whether its logarithm is concave in the logarithms of its variables."""
        return hooks.log_log_curvature(self) in (CONSTANT, AFFINE, CONCAVE)

    def is_dgp(self, dpp: bool = False) -> bool:
        """Whether it is log-log convex or log-log concave."""
        return hooks.log_log_curvature(self) is not UNKNOWN

    def is_quasiconvex(self) -> bool:
        """Whether the rules show that its sublevel sets are convex."""
        return hooks.has_level_sets(self, 1.0)

    def is_quasiconcave(self) -> bool:
        """Whether the rules show that its superlevel sets are convex."""
        return hooks.has_level_sets(self, -1.0)

    def is_quasilinear(self) -> bool:
        """Whether it is both quasiconvex and quasiconcave."""
        return self.is_quasiconvex() and self.is_quasiconcave()

    def is_dqcp(self) -> bool:
        """Whether it is quasiconvex or quasiconcave."""
        return self.is_quasiconvex() or self.is_quasiconcave()

    def _weaker_curvature(self) -> str:
        """CVXPY's name for what is known of an expression that is neither convex nor concave."""
        if self.is_dgp():
            return self.log_log_curvature
        if self.is_quasiconvex():
            return "QUASILINEAR" if self.is_quasiconcave() else "QUASICONVEX"
        return "QUASICONCAVE" if self.is_quasiconcave() else "UNKNOWN"


class ConstraintModes(ParameterRules):
    def is_dgp(self: Any, dpp: bool = False) -> bool:
        """Whether `solve(gp=True)` takes it."""
        return hooks.is_geometric(self)

    def is_dqcp(self: Any) -> bool:
        """Whether `solve(qcp=True)` takes it."""
        return hooks.is_quasiconvex_constraint(self)


class ObjectiveModes(ParameterRules):
    def is_dgp(self: Any, dpp: bool = False) -> bool:
        """Whether `solve(gp=True)` takes it."""
        return hooks.is_geometric(self)

    def is_dqcp(self: Any) -> bool:
        """Whether `solve(qcp=True)` takes it."""
        return hooks.has_level_sets(self.expr, 1.0 if self.NAME == "minimize" else -1.0)
