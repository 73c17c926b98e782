"""Checks a point against the user's own expressions, where the model's rows can hide a violation.

A row may be very near an epigraph and yet far below it, if the function is steep there. And the
constant of a row may be far larger than the user's limit, as in a stock that sums its inflows.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..engine.scaling import DUST
from ..expressions import Inequality
from ..expressions.data import dense_value
from ..model.coupling import Sloped
from ..numerics.kernels.epigraph import Epigraph
from ..numerics.operators.base import Array
from .compilation import Compilation

# The tolerance of a row grows with its constant. Only a row whose constant is above the first
# number can pass the default tolerance with a violation much above the second.
LARGE_CONSTANT, SMALL_MISS = 10.0, 1e-6

Audit = Callable[[Array, float], float]


def auditor(compilation: Compilation) -> Audit | None:
    """A function of x and the objective there: it sets the variables and gives the worst error."""
    audits = [audit for audit in (_of_epigraphs(compilation), _of_limits(compilation)) if audit]
    return (lambda x, objective: max(audit(x, objective) for audit in audits)) if audits else None


def _of_limits(compilation: Compilation) -> Audit | None:
    """Measures each inequality against its two sides, if a row with a large constant is missed."""
    blocks = [
        block
        for block in compilation.model.blocks
        if isinstance(block, Sloped) and block.is_constraint and block.inner is None
        if np.abs(block.offset).max() > LARGE_CONSTANT
    ]
    if not blocks:
        return None

    def is_missed(block: Sloped, x: Array) -> bool:
        g, constants = block.map.apply(x) + block.offset, np.abs(block.offset)
        misses = np.abs(g - block.project_domain(g)) * (constants > LARGE_CONSTANT)
        return bool((misses > SMALL_MISS + DUST * constants).any())

    def audit(x: Array, objective: float) -> float:
        if not any(is_missed(block, x) for block in blocks):
            return 0.0
        compilation.save_values(x)
        errors = [0.0]
        for rule in (rule for rule in compilation.constraints if isinstance(rule, Inequality)):
            left, right = (dense_value(side.value) for side in rule.args)
            size = max(np.abs(side).max(initial=1.0) for side in (left, right))
            errors.append(float(np.max((left - right) / size, initial=0.0)))
        return max(errors)

    return audit


def _of_epigraphs(compilation: Compilation) -> Audit | None:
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
        return math.inf if math.isnan(sum(errors)) else max(errors)

    return audit
