"""The level sets of each kind of node. A rule states side·node ≤ level, for a side of ±1."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ...atoms import quasiconvex
from ...atoms.affine import multiply
from ...atoms.elementwise.arguments import sign_from
from ...atoms.elementwise.maximum import Extremum, Maximum
from ...atoms.elementwise.power import Power
from ...atoms.matrix import lambda_max, lambda_min
from ...atoms.vector.max import Max, Min
from ...atoms.vector.norm_inf import NormInf
from ...atoms.vector.power_mean import geo_mean
from ...atoms.vector.sum_squares import sum_squares
from ...expressions import (
    Add,
    Broadcast,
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
from ...expressions.atom import ElementwiseAtom
from ...expressions.proofs import proven_curvature
from ...expressions.rearrange import stacked
from ...expressions.shapes import Shape, reduced_shape
from ...expressions.traits import CONCAVE, CONVEX, NONNEGATIVE, Curvature
from ...numerics.operators.base import Array
from .levels import LARGEST, LevelFunction, finite_part, gate
from .monotone import elementwise, step_function, unsigned_denominator, varying
from .refusals import refusal

if TYPE_CHECKING:
    from .level_sets import LevelSet


def _signed(expr: Expression, side: float) -> Expression:
    return expr if side > 0 else -expr


def _broadcast(expr: Expression, shape: Shape) -> Expression:
    return expr if expr.shape == shape else Broadcast(expr, shape)


def _need(node: Expression, side: float, arg: Expression, wanted: Curvature, role: str) -> None:
    if proven_curvature(arg) not in (Curvature.CONSTANT, Curvature.AFFINE, wanted):
        raise refusal(node, side, f"its {role} {arg} must be {wanted.name.lower()}")


def _bent(side: float) -> Curvature:
    return CONVEX if side > 0 else CONCAVE


def _only_sublevel_sets(node: Expression, side: float, *affine: Expression) -> None:
    if side < 0:
        raise refusal(node, side, f"{node.function_name} is quasiconvex only")
    for arg in affine:
        _need(node, side, arg, Curvature.AFFINE, "argument")


def _product(node: Product, side: float, level: Expression, found: LevelSet) -> None:
    for a, b in (node.args, node.args[::-1]):
        if isinstance(b, Reciprocal):
            return _ratio(node, a, b.args[0], side, level, found)
        if isinstance(b, Power) and b.p == -1:
            return _ratio(node, a, b.args[0], side, level, found, is_positive=True)
    factors, sign = [], side
    for factor in node.args:
        if not (factor.is_nonneg() or factor.is_nonpos()):
            raise refusal(node, side, f"the sign of its factor {factor} is not known")
        turn = 1.0 if factor.is_nonneg() else -1.0
        factors.append(_broadcast(_signed(factor, turn), node.shape))
        sign *= turn
    if sign > 0:
        raise refusal(node, side, "a product can be kept far from zero, but not near it")
    for factor in node.args:
        _need(node, side, factor, CONCAVE if factor.is_nonneg() else CONVEX, "factor")
    root = LevelFunction("root", lambda t: np.where(t < 0, -np.sqrt(-t), np.inf), level)
    found.add_row(-geo_mean(stacked(factors, 0), axis=0), root)


def _ratio(
    node: Expression,
    a: Expression,
    b: Expression,
    side: float,
    level: Expression,
    found: LevelSet,
    is_positive: bool = False,
) -> None:
    """side·a/b ≤ t is a′ − t·b′ ≤ 0, with the signs moved so that b′ is positive."""
    if not (is_positive or b.is_nonneg() or b.is_nonpos()):
        raise refusal(node, side, unsigned_denominator(b))
    turn = 1.0 if is_positive or b.is_nonneg() else -1.0
    _need(node, side, a, _bent(side * turn), "numerator")
    top, bottom = _signed(a, side * turn), _signed(b, turn)
    # Where the ratio has a sign, only levels of that sign matter, so t·b′ has a curvature.
    nonneg, nonpos = top.is_nonneg(), top.is_nonpos()
    wanted = _bent(-turn) if nonneg else _bent(turn) if nonpos else Curvature.AFFINE
    _need(node, side, b, wanted, "denominator")
    if is_positive and not b.is_nonneg():
        _need(node, side, b, CONCAVE, "denominator")
        found.constraints.append(b >= 0)
    share = multiply(finite_part(level, sign_from(nonneg, nonpos)), bottom)
    bound = gate(level, 0.0 if nonneg else -LARGEST, 0.0 if nonpos else np.inf)
    found.add_row(top - share, bound, top, share, denominator=bottom)


def _extremum(node: Extremum, side: float, level: Expression, found: LevelSet) -> None:
    if isinstance(node, Maximum) == (side > 0):
        for arg in node.args:
            found.require(arg, side, level)
    elif len(varying(node)) > 1:
        raise refusal(node, side, "its level set is a union, and not an intersection")
    else:
        elementwise(node, side, level, found)


def _spread(node: Any, level: Expression) -> Expression:
    """The levels of a reduction, shaped so that they broadcast against its argument."""
    return level.reshape(reduced_shape(node.args[0].shape, node.axis, True), "C")


def _ranking(node: Max | Min, side: float, level: Expression, found: LevelSet) -> None:
    if isinstance(node, Max) != (side > 0) and node.length > 1:
        raise refusal(node, side, "its level set is a union, and not an intersection")
    found.require(node.args[0], side, _spread(node, level))


def _largest_magnitude(node: NormInf, side: float, level: Expression, found: LevelSet) -> None:
    _only_sublevel_sets(node, side)
    found.require(abs(node.args[0]), side, _spread(node, level))


def _sum_of_one(node: Sum | CumSum, side: float, level: Expression, found: LevelSet) -> None:
    x = node.args[0]
    if x.size != (node.size if isinstance(node, Sum) else 1):
        raise refusal(node, side, "a sum of such terms need not be one")
    found.require(x, side, level.reshape(x.shape, "C"))


def _rearrangement(node: Rearrange, side: float, level: Expression, found: LevelSet) -> None:
    starts = np.cumsum([1, *(arg.size for arg in node.args)])
    numbers = [
        np.arange(start, start + arg.size).reshape(arg.shape)
        for start, arg in zip(starts, node.args, strict=False)
    ]
    sources = np.ravel(node.evaluate(*numbers))

    def scattered(t: Array) -> Array:
        levels = np.full(starts[-1], np.inf)
        np.minimum.at(levels, sources, np.ravel(t))
        return levels

    levels = LevelFunction("", scattered, level, shape=(int(starts[-1]),))
    for arg, own in zip(node.args, numbers, strict=True):
        found.require(arg, side, levels[own])
    if not sources.all():
        found.require(Constant(0.0), side, levels[0])


def _length(node: Expression, side: float, level: Expression, found: LevelSet) -> None:
    _only_sublevel_sets(node, side)
    x = node.args[0]
    counts = np.arange(1, x.size + 1).reshape(x.shape)
    room = LevelFunction("room", lambda t: np.where(counts <= t, np.inf, 0.0), level, shape=x.shape)
    found.constraints.append(Constant(0.0) <= gate(level, 0.0))
    if not x.is_nonpos():
        _need(node, side, x, CONVEX, "argument")
        found.constraints.append(x <= room)
    if not x.is_nonneg():
        _need(node, side, x, CONCAVE, "argument")
        found.constraints.append(x >= -room)


def _distance_ratio(node: Expression, side: float, level: Expression, found: LevelSet) -> None:
    """With d = x − a and e = a − b, it is ‖d‖² ≤ t²‖d + e‖², which is convex for t ≤ 1."""
    x, a, b = node.args
    _only_sublevel_sets(node, side, x)
    d, e = x - a, _broadcast(a - b, x.shape)
    square = LevelFunction("square", lambda t: np.clip(t, 0, 1) ** 2, level, sign=NONNEGATIVE)
    rest = LevelFunction("one_minus", lambda s: 1 - s, square, sign=NONNEGATIVE)
    linear = 2 * multiply(e, d).sum() + sum_squares(e)
    terms = rest * sum_squares(d), square * linear
    found.add_row(terms[0] - terms[1], gate(level, 0.0), *terms)
    found.constraints.append(linear >= 0)


def _symmetric(matrix: Expression, found: LevelSet) -> Expression:
    if matrix.is_symmetric():
        return matrix
    upper = np.triu_indices(matrix.shape[0], 1)
    found.constraints.append(matrix[upper] == matrix.T[upper])
    return (matrix + matrix.T) / 2


def _generalized_eigenvalue(
    node: Expression, side: float, level: Expression, found: LevelSet
) -> None:
    _only_sublevel_sets(node, side, *node.args)
    a, b = (_symmetric(matrix, found) for matrix in node.args)
    if not b.is_psd():
        found.constraints.append(b >> 0)
    share = finite_part(level) * b
    terms = lambda_max(a), lambda_max(share), lambda_min(share)
    found.add_row(lambda_max(a - share), gate(level), *terms, denominator=lambda_max(b))


def _condition_number(node: Expression, side: float, level: Expression, found: LevelSet) -> None:
    _only_sublevel_sets(node, side, *node.args)
    a = _symmetric(node.args[0], found)
    if not a.is_psd():
        found.constraints.append(a >> 0)
    top, share = lambda_max(a), finite_part(level, NONNEGATIVE) * lambda_min(a)
    found.add_row(top - share, gate(level, 1.0), top, share, denominator=top)


def _no_rule(node: Expression, side: float, level: Expression, found: LevelSet) -> None:
    raise refusal(
        node,
        side,
        f"it is not {_bent(side).name.lower()}, nor a ratio, a product, a quasiconvex atom or a "
        "monotone function of one",
    )


Rule = Callable[[Any, float, Expression, "LevelSet"], None]
RULES: dict[type, Rule] = {
    Product: _product,
    Extremum: _extremum,
    quasiconvex.StepFunction: step_function,
    **dict.fromkeys((Add, Multiply, ElementwiseAtom), elementwise),
    **dict.fromkeys((Max, Min), _ranking),
    NormInf: _largest_magnitude,
    **dict.fromkeys((Sum, CumSum), _sum_of_one),
    Rearrange: _rearrangement,
    Certified: lambda node, side, level, found: found.require(node.args[0], side, level),
    quasiconvex.Length: _length,
    quasiconvex.DistRatio: _distance_ratio,
    quasiconvex.GenLambdaMax: _generalized_eigenvalue,
    quasiconvex.ConditionNumber: _condition_number,
}


def rule_for(node: Expression) -> Rule:
    return next((RULES[kind] for kind in type(node).__mro__ if kind in RULES), _no_rule)
