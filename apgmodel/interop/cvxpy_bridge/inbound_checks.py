"""Holds a CVXPY problem to CVXPY's rules, running its slow checks only where ours cannot tell."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..._support.errors import DCPError
from ...expressions import Constraint, Expression
from ...solving.options import Mode
from .complex_proofs import follows_rules, proved


def other_mode(source: Any) -> Mode | None:
    """The mode, if any, in which CVXPY takes a problem that is not DCP."""
    return "gp" if source.is_dgp() else "qcp" if source.is_dqcp() else None


def require_dcp(
    source: Any,
    objective: Expression,
    constraints: Sequence[Constraint],
    maximize: bool,
    is_faithful: bool,
) -> None:
    """`is_faithful` says that the translation follows the DCP rules only if the source does."""
    if (is_faithful and follows_rules(objective, constraints, maximize)) or source.is_dcp():
        return
    if is_faithful:
        # Where the model is not convex, our own refusal says why.
        proved(objective, constraints, maximize)
    part = next(each for each in (source.objective, *source.constraints) if not each.is_dcp())
    raise DCPError(
        f"`{part}` does not follow CVXPY's DCP rules. If it is a convex polynomial or a "
        "textbook spelling, build the model with apgmodel itself, which accepts those."
    )
