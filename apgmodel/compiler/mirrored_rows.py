"""Makes the dual of a comparison between symmetric matrices symmetric.

Its rows (i, j) and (j, i) say the same, so any split of their multiplier is valid, and the engine
may give it all to one. Scripts read such a dual as a symmetric matrix, which is the even split.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..expressions import Constraint, Expression
from ..expressions.constraints import Comparison
from ..expressions.data import dense_value
from ..expressions.traits import AFFINE
from ..expressions.traversal import value_given

# Mirror entries that agree to this relative error differ only by the order of their sums.
ROUNDING = 1e-11


def square_comparisons(constraints: Iterable[Constraint]) -> list[Comparison]:
    """Those whose rows may mirror each other, since they hold a symmetric or Hermitian variable."""
    return [
        rule
        for rule in constraints
        if isinstance(rule, Comparison)
        and len(shape := rule.shape) == 2
        and shape[0] == shape[1] > 1
        and any(variable.is_structured() for variable in rule.variables())
    ]


def share_dual_evenly(rule: Comparison) -> None:
    dual = rule.dual_value
    if dual is not None and (dual != dual.conj().T).any() and _is_hermitian(rule.expr):
        rule.dual_value = (dual + dual.conj().T) / 2


def _is_hermitian(expr: Expression) -> bool:
    """An affine one is tested at a random point, which also recognizes A·P + P·Aᵀ and its kin."""
    if expr.dcp_curvature > AFFINE:
        return expr.is_hermitian()
    rng, point = np.random.default_rng(0), {}
    for variable in expr.variables():
        value = rng.standard_normal(variable.shape)
        if variable.is_complex():
            value = value + 1j * rng.standard_normal(variable.shape)
        if variable.is_declared_hermitian():
            value = value + value.conj().T
        elif variable.is_declared_symmetric():
            value = value + value.T
        point[variable] = np.asarray(value)
    matrix = dense_value(value_given(expr, point))  # type: ignore[arg-type]
    return bool(np.allclose(matrix, matrix.conj().T, rtol=ROUNDING, atol=0.0))
