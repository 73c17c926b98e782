"""Refuses a model that still has a term too large for memory, once its zeros have been left out."""

from __future__ import annotations

from ...expressions.memory import require_memory
from ...expressions.traits import CONSTANT
from .base import Statement


def refuse_oversized_terms(statement: Statement) -> None:
    """A reduction that changes nothing. The later ones allocate arrays of their terms' shapes."""
    for node in statement.nodes if statement.has_large_matrix else ():
        if len(node.shape) > 1 and node.dcp_curvature is not CONSTANT:
            require_memory(node.size, node)
