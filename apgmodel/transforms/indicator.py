"""The indicator function of a set of constraints."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..expressions import Constant, Constraint, Expression, Minimize
from ..expressions.implicit import GraphForm
from ..expressions.traits import Sign
from ..numerics.operators.base import Array
from ..problem import Problem
from .partial_optimize import OptimalValue


class Indicator(OptimalValue):
    """The least value of zero under the constraints."""

    function_name = "indicator"

    def __init__(self, constraints: Iterable[Constraint], tolerance: float) -> None:
        self.tolerance = tolerance
        super().__init__(Problem(Minimize(0.0), constraints), [])
        self.dcp_sign = self.atom_sign = Sign.NONNEGATIVE

    def _form_at(self, values: Iterable[Array]) -> GraphForm:
        return self.instance([Constant(value) for value in values])

    def evaluate(self, *values: Array) -> Array:
        holds = all(rule.value(self.tolerance) for rule in self._form_at(values).constraints)
        return np.array(0.0 if holds else np.inf)

    def gradients(self, *values: Array) -> list[Array] | None:
        return None if self.evaluate(*values) else [np.zeros_like(value) for value in values]

    def text_form(self, *args: str) -> str:
        return f"indicator([{', '.join(map(str, self.constraints))}])"


def indicator(constraints: Iterable[Constraint], err_tol: float = 1e-3) -> Expression:
    """Zero where the constraints hold, and infinite elsewhere.

    A solve imposes them in full. `.value` takes them to hold if they do to `err_tol`.

    Args:
        constraints: Convex constraints.
        err_tol: The violation that `.value` allows.

    Returns:
        A convex and nonnegative scalar.

    Example:
        >>> x = am.Variable(value=2.0)
        >>> float(am.transforms.indicator([x <= 1]).value)
        inf
    """
    return Indicator(constraints, err_tol)
