"""The level sets of the operators: products, ratios, sums and rearrangements.

As an atom's `level_set`, each function states side·node ≤ level, for a side of ±1.
"""

from __future__ import annotations

import numpy as np

from ...atoms.affine import multiply
from ...atoms.elementwise.arguments import sign_from
from ...atoms.elementwise.power import Power
from ...atoms.quasiconvex.levels import LevelFunction, finite_part, gate
from ...atoms.vector.power_mean import geo_mean
from ...expressions import (
    Add,
    Certified,
    Constant,
    CumSum,
    Expression,
    Multiply,
    Product,
    Rearrange,
    Reciprocal,
    Sum,
)
from ...expressions.rearrange import shaped, stacked
from ...expressions.rule_contexts import LevelSets
from ...expressions.shapes import positions
from ...expressions.traits import CONCAVE, CONVEX, Curvature
from ...numerics.kernels.roots import HUGE
from ...numerics.operators.base import Array
from .monotone import unsigned_denominator


def operator_level_set(node: Expression, side: float, level: Expression, sets: LevelSets) -> None:
    if isinstance(node, Product):
        _product(node, side, level, sets)
    elif isinstance(node, Add | Multiply):
        sets.invert(node, side, level)
    elif isinstance(node, Sum | CumSum):
        _sum_of_one(node, side, level, sets)
    elif isinstance(node, Rearrange):
        _rearrangement(node, side, level, sets)
    elif isinstance(node, Certified):
        sets.require(node.args[0], side, level)
    else:
        raise sets.refusal(node, side)


def _signed(expr: Expression, side: float) -> Expression:
    return expr if side > 0 else -expr


def _bent(side: float) -> Curvature:
    return CONVEX if side > 0 else CONCAVE


def _product(node: Product, side: float, level: Expression, sets: LevelSets) -> None:
    for a, b in (node.args, node.args[::-1]):
        if isinstance(b, Reciprocal):
            return _ratio(node, a, b.args[0], side, level, sets)
        if isinstance(b, Power) and b.p == -1:
            return _ratio(node, a, b.args[0], side, level, sets, is_positive=True)
    factors, sign = [], side
    for factor in node.args:
        if not (factor.is_nonneg() or factor.is_nonpos()):
            raise sets.refusal(node, side, f"the sign of its factor {factor} is not known")
        turn = 1.0 if factor.is_nonneg() else -1.0
        factors.append(shaped(_signed(factor, turn), node.shape))
        sign *= turn
    if sign > 0:
        raise sets.refusal(node, side, "a product can be kept far from zero, but not near it")
    for factor in node.args:
        sets.need(node, side, factor, CONCAVE if factor.is_nonneg() else CONVEX, "factor")
    root = LevelFunction("root", lambda t: np.where(t < 0, -np.sqrt(-t), np.inf), level)
    sets.add_row(-geo_mean(stacked(factors, 0), axis=0), root)


def _ratio(
    node: Expression,
    a: Expression,
    b: Expression,
    side: float,
    level: Expression,
    sets: LevelSets,
    is_positive: bool = False,
) -> None:
    """side·a/b ≤ t is a′ − t·b′ ≤ 0, with the signs moved so that b′ is positive."""
    if not (is_positive or b.is_nonneg() or b.is_nonpos()):
        raise sets.refusal(node, side, unsigned_denominator(b))
    turn = 1.0 if is_positive or b.is_nonneg() else -1.0
    sets.need(node, side, a, _bent(side * turn), "numerator")
    top, bottom = _signed(a, side * turn), _signed(b, turn)
    # Where the ratio has a sign, only levels of that sign matter, so t·b′ has a curvature.
    nonneg, nonpos = top.is_nonneg(), top.is_nonpos()
    wanted = _bent(-turn) if nonneg else _bent(turn) if nonpos else Curvature.AFFINE
    sets.need(node, side, b, wanted, "denominator")
    if is_positive and not b.is_nonneg():
        sets.need(node, side, b, CONCAVE, "denominator")
        sets.constraints.append(b >= 0)
    share = multiply(finite_part(level, sign_from(nonneg, nonpos)), bottom)
    bound = gate(level, 0.0 if nonneg else -HUGE, 0.0 if nonpos else np.inf)
    sets.add_row(top - share, bound, top, share, denominator=bottom)


def _sum_of_one(node: Sum | CumSum, side: float, level: Expression, sets: LevelSets) -> None:
    x = node.args[0]
    if x.size != (node.size if isinstance(node, Sum) else 1):
        raise sets.refusal(node, side, "a sum of such terms need not be one")
    sets.require(x, side, level.reshape(x.shape, "C"))


def _rearrangement(node: Rearrange, side: float, level: Expression, sets: LevelSets) -> None:
    numbers, count = positions(node.args, 1), 1 + sum(arg.size for arg in node.args)
    sources = np.ravel(node.evaluate(*numbers))

    def scattered(t: Array) -> Array:
        levels = np.full(count, np.inf)
        np.minimum.at(levels, sources, np.ravel(t))
        return levels

    levels = LevelFunction("", scattered, level, shape=(count,))
    for arg, own in zip(node.args, numbers, strict=True):
        sets.require(arg, side, levels[own])
    if not sources.all():
        sets.require(Constant(0.0), side, levels[0])
