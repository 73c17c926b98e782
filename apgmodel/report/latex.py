"""Problems as LaTeX."""

from __future__ import annotations

from collections.abc import Sequence

from ..expressions import Constraint, Objective
from .wording import MOST_LISTED


def problem_latex(objective: Objective, constraints: Sequence[Constraint]) -> str:
    """The problem in the textbook's layout, without the dollar signs."""
    rows = [constraint.latex() for constraint in constraints[:MOST_LISTED]]
    if (more := len(constraints) - MOST_LISTED) > 0:
        rows.append(rf"\text{{and {more:,} more}}")
    lines = [rf"\text{{{objective.NAME}}} & {objective.expr.latex()}"]
    for number, row in enumerate(rows):
        lines.append((r"{} & " if number else r"\text{subject to} & ") + row)
    return r"\begin{array}{ll} " + r" \\ ".join(lines) + r" \end{array}"
