"""The wording of an expression that has no convex level sets by the rules."""

from __future__ import annotations

from ..._support.errors import DQCPError
from ...expressions import Expression


def refusal(node: Expression, side: float, why: str) -> DQCPError:
    wanted = "quasiconvex" if side > 0 else "quasiconcave"
    return DQCPError(f"{node} is not {wanted} by the rules: {why}.")
