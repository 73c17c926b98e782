"""Makes the dual of a comparison between symmetric matrices symmetric.

Its rows (i, j) and (j, i) say the same, so any split of their multiplier is valid, and the engine
may give it all to one. Scripts read such a dual as a symmetric matrix, which is the even split.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._support.machine import SQRT_EPSILON
from ..expressions import Constraint, Expression
from ..expressions.constraints import Comparison
from ..expressions.leaf import Leaf
from ..expressions.leaf_values import free_positions
from ..expressions.scatter import compactly_scattered
from ..expressions.traits import AFFINE
from ..expressions.traversal import value_given


def square_comparisons(constraints: Iterable[Constraint]) -> list[Comparison]:
    """The comparisons of square matrices that hold a symmetric or Hermitian variable."""
    return [
        rule
        for rule in constraints
        if isinstance(rule, Comparison)
        and len(shape := rule.shape) == 2
        and shape[0] == shape[1] > 1
        and any(x.is_structured() and not x.is_diag() for x in rule.variables())
    ]


def share_dual_evenly(rule: Comparison) -> None:
    dual = rule.dual_value
    if dual is not None and (dual != dual.conj().T).any() and is_hermitian_now(rule.expr):
        rule.dual_value = (dual + dual.conj().T) / 2


def is_hermitian_now(expr: Expression) -> bool:
    """At the Parameters' values. A random point tests an affine matrix, such as A·P + P·Aᵀ."""
    if expr.dcp_curvature > AFFINE:
        return expr.is_hermitian()
    return _is_hermitian_at_random(expr, expr.variables())


def is_always_hermitian(expr: Expression) -> bool:
    """Whether an affine matrix is Hermitian for all values of its variables and Parameters."""
    return _is_hermitian_at_random(expr, [*expr.variables(), *expr.parameters()])


def _is_hermitian_at_random(expr: Expression, moved: Iterable[Leaf]) -> bool:
    rng = np.random.default_rng(0)
    matrix = value_given(expr, {leaf: _random_value(leaf, rng) for leaf in moved})
    # Mirror entries may differ by the order of their sums, and some sums nearly cancel.
    excess = abs(matrix - matrix.conj().T) - SQRT_EPSILON * abs(matrix)
    return bool(excess.max() <= 0)


def _random_value(leaf: Leaf, rng: np.random.Generator) -> Any:
    free = free_positions(leaf)
    value = rng.standard_normal(leaf.shape if free is None else len(free))
    if leaf.is_complex():
        value = (0.0 if leaf.is_imag() else value) + 1j * rng.standard_normal(value.shape)
    if free is not None:
        value = compactly_scattered(value, free, leaf.shape)
    if leaf.is_declared_hermitian():
        value = value + value.conj().T
    return value + value.T if leaf.is_declared_symmetric() else value
