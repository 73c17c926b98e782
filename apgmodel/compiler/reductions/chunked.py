"""The reduction of each loss over chunked data to one atom, by the rewriting in `distributed`."""

from __future__ import annotations

from ...expressions.constant import chunked_matrix
from .base import Reduced, Statement, rewritten


def sum_chunked_losses(statement: Statement) -> Reduced | None:
    if not any(map(chunked_matrix, statement.nodes)):
        return None
    from ..distributed import localized

    objective, constraints, held = localized(statement.objective, statement.constraints)
    after = rewritten(statement, objective, constraints)
    if after is None:
        return None
    return Reduced("losses summed chunk by chunk", statement, after, held=held)
