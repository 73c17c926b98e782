"""Makes a whole model follow the DCP rules, or says why it cannot."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..._support.errors import ParameterError
from ...expressions import Constant, Constraint, Equality, Expression, Inequality
from ...expressions.traits import AFFINE, CONCAVE, CONVEX, UNKNOWN, satisfies
from .notes import Note

if TYPE_CHECKING:
    from .rewriter import Rewriter


@dataclass
class Proof:
    """An equivalent model that follows the DCP rules. What needed no change is the same object."""

    objective: Expression
    constraints: list[Constraint]
    # Inner rewritings come before outer ones.
    notes: list[Note] = field(default_factory=list)
    # The proof read a Parameter's value, and must be redone when one changes.
    depends_on_values: bool = False


def rewrite(expr: Expression) -> Expression:
    """An equal expression, which follows the DCP rules if it can be certified convex or concave."""
    if expr.dcp_curvature is not UNKNOWN:
        return expr
    from .rewriter import Rewriter

    try:
        with np.errstate(all="ignore"):
            rewriter = Rewriter(())
            return rewriter.certified(rewriter.respelled(expr), CONVEX, CONCAVE)
    except ParameterError:
        return expr


def prove(
    objective: Expression, constraints: Iterable[Constraint], maximize: bool = False
) -> Proof:
    """The model made DCP, in the same order and sense. Raises DCPError where that fails."""
    proof, wanted = Proof(objective, list(constraints)), CONCAVE if maximize else CONVEX
    broken = [i for i, each in enumerate(proof.constraints) if not _follows_rules(each)]
    if satisfies(objective, wanted) and not broken:
        return proof
    from .rewriter import Rewriter

    with np.errstate(all="ignore"):
        rewriter = Rewriter(tuple(proof.constraints))
        proof.objective = rewriter.certified(rewriter.respelled(objective), wanted)
        if not satisfies(proof.objective, wanted):
            goal = "concave to be maximized" if maximize else "convex to be minimized"
            raise rewriter.refusal(proof.objective, wanted, f"The objective must be {goal}.")
        for i in broken:
            proof.constraints[i] = _convex_constraint(proof.constraints[i], rewriter)
    proof.notes, proof.depends_on_values = rewriter.notes, rewriter.facts.read_parameters
    return proof


def _follows_rules(constraint: Constraint) -> bool:
    if isinstance(constraint, Inequality):
        return constraint.expr.dcp_curvature <= CONVEX
    if isinstance(constraint, Equality):
        return constraint.expr.dcp_curvature <= AFFINE
    return all(arg.dcp_curvature <= AFFINE for arg in constraint.args)


def _convex_constraint(constraint: Constraint, rewriter: Rewriter) -> Constraint:
    if isinstance(constraint, Inequality):
        wanted, rule = CONVEX, "the smaller side must be convex and the larger one concave"
    elif isinstance(constraint, Equality):
        wanted, rule = AFFINE, "both sides must be affine; where it is enough, write <= or >="
    else:
        wanted, rule = AFFINE, "every argument must be affine"

    def made_convex(expr: Expression) -> Expression:
        result = rewriter.certified(expr, wanted)
        if not satisfies(result, wanted):
            raise rewriter.refusal(
                result, wanted, "In the constraint {}, " + rule + ".", constraint
            )
        return result

    if not isinstance(constraint, Inequality | Equality):
        return constraint.with_args(*map(made_convex, map(rewriter.respelled, constraint.args)))
    difference = rewriter.respelled(constraint.expr)
    if satisfies(difference, wanted):
        return constraint.with_args(*difference.args)
    return constraint.with_args(made_convex(difference), Constant(0.0))
