"""The tangent of an expression."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._support import lazy_sparse as sp
from ..expressions import Constant, Expression, as_expression


def linearize(expr: Any) -> Expression | None:
    """The affine expression with the same value and gradient at the variables' current values.

    It is below a convex expression and above a concave one. It is None where there is no gradient.
    """
    expr = as_expression(expr)
    if expr.is_affine():
        return expr
    if (value := expr.value) is None:
        raise ValueError(f"linearize needs a value for each Variable and Parameter of {expr}.")
    slopes = expr.grad
    if any(slope is None for slope in slopes.values()):
        return None
    tangent: Expression = Constant(value)
    for x, slope in slopes.items():
        matrix = slope.T if sp.issparse(slope) else np.reshape(slope, (1, 1))
        change = Constant(matrix) @ (x - x.value).flatten("F")
        tangent = tangent + change.reshape(expr.shape, "F")
    return tangent
