"""Checks a point against the user's own expressions, where epigraphs stand in for some of them.

A row may be very near an epigraph and yet far below it, if the function is steep there.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..expressions import Inequality
from ..expressions.data import dense_value
from ..numerics.kernels.epigraph import Epigraph
from ..numerics.operators.base import Array
from .compilation import Compilation

# An error here counts for this much: it is compounded of those of several rows.
SHARE = 0.2


def auditor(compilation: Compilation) -> Callable[[Array, float], float] | None:
    """Given x and the model's objective there, the worst relative error; it sets the variables."""
    is_lifted = compilation.model.size > compilation.program.size
    if not is_lifted and not any(
        isinstance(t.kernel, Epigraph) for t, _ in compilation.split.coupled
    ):
        return None
    curved = [
        rule
        for rule in compilation.constraints
        if isinstance(rule, Inequality) and not rule.expr.is_affine()
    ]

    def audit(x: Array, objective: float) -> float:
        compilation.save_values(x)
        value = compilation.sense * dense_value(compilation.objective.value).item()
        errors = [abs(value - objective) / max(1.0, abs(objective))]
        for rule in curved:
            left, right = (dense_value(side.value) for side in rule.args)
            excess = (left - right) / np.maximum(1.0, np.minimum(np.abs(left), np.abs(right)))
            errors.append(float(np.max(np.where(left == right, 0.0, excess), initial=0.0)))
        return math.inf if math.isnan(sum(errors)) else SHARE * max(errors)

    return audit
