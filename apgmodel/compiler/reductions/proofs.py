"""The reduction to a model that follows the DCP rules, by the proofs in `convexity`."""

from __future__ import annotations

from collections.abc import Sequence

from ...expressions import Parameter, leaves
from ..convexity import prove
from .base import Reduced, Statement, rewritten


class Proved(Reduced):
    def parameters_without_derivative(self) -> Sequence[Parameter]:
        """None, since derivatives in the held Parameters come from the terms as written."""
        return ()


def prove_convexity(statement: Statement) -> Reduced | None:
    proof = prove(statement.objective, statement.constraints, statement.maximize)
    after = rewritten(statement, proof.objective, proof.constraints)
    if after is None:
        return None
    held = leaves(statement.roots, Parameter) if proof.depends_on_values else []
    return Proved("convexity proofs", statement, after, proof.notes, held)
