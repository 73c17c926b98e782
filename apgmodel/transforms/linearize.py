"""The tangent of an expression."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._support import lazy_sparse as sp
from ..expressions import Constant, Expression, as_expression


def linearize(expr: Any) -> Expression | None:
    """The affine expression with the same value and gradient at the variables' current values.

    It is below a convex expression and above a concave one. It is None where there is no gradient.

    Args:
        expr: A real expression whose Variables and Parameters all have values.

    Returns:
        An affine expression of the same shape, or None.

    Raises:
        ValueError: If a leaf has no value.
        NotImplementedError: If the expression or a variable is complex.

    Example:
        >>> x = am.Variable(value=3.0)
        >>> tangent = am.linearize(x**2)
        >>> x.value = 4.0
        >>> float(tangent.value)
        15.0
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
