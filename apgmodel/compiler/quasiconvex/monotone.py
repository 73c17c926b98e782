"""Level sets of a monotone function of one argument, which are level sets of that argument."""

from __future__ import annotations

import numpy as np

from ...atoms.quasiconvex.levels import LevelFunction, last_within
from ...expressions import Add, Broadcast, Expression, Multiply, Reciprocal
from ...expressions.rule_contexts import LevelSets
from ...expressions.traits import Monotonicity
from ...numerics.kernels.roots import HUGE
from ...numerics.operators.base import Array


def monotone_level_set(
    node: Expression, side: float, level: Expression, sets: LevelSets
) -> tuple[Expression, float] | None:
    """States side·node ≤ level. Returns the arg and its least value if a domain restricts it."""
    index, *others = (place for place, arg in enumerate(node.args) if not arg.is_constant())
    if others:
        raise sets.refusal(node, side, "more than one of its terms is not constant")
    arg, edge = node.args[index], getattr(node, "domain_edge", None)
    trend = _trend(node, index, side, sets)
    low = 0.0 if arg.is_nonneg() else -HUGE
    high = -0.0 if arg.is_nonpos() and not arg.is_zero() else HUGE
    domain = None
    if edge is not None and edge > low:
        low, domain = edge, (arg, edge)
    if trend is not Monotonicity.GROWS_WITH_MAGNITUDE:
        branches = [(1.0 if trend is Monotonicity.INCREASING else -1.0, low, high)]
    elif low >= 0 or high <= 0:
        branches = [(1.0 if low >= 0 else -1.0, low, high)]
    elif side > 0:
        branches = [(1.0, 0.0, high), (-1.0, low, -0.0)]
    else:
        raise sets.refusal(node, side, f"it is not monotone, since the sign of {arg} is not known")
    for slope, *ends in branches:
        sets.require(arg, side * slope, _inverse(node, index, side, side * slope, ends, level))
    return domain


def _inverse(
    node: Expression, index: int, side: float, turn: float, ends: list[float], level: Expression
) -> Expression:
    """The largest turn·argument, for an argument between the ends, with side·node ≤ level."""
    low, high = sorted(turn * end for end in ends)
    before, after = node.args[:index], node.args[index + 1 :]
    node = node.with_args(*before, Broadcast(node.args[index], node.shape), *after)

    def bound(t: Array, *constants: Array) -> Array:
        def function(v: Array) -> Array:
            rest = constants[index : index + len(after)]
            return side * node.evaluate(*constants[:index], np.asarray(turn * v), *rest)

        return last_within(function, t, low, high)

    # An atom's data are passed too, so that the bound follows the Parameters in them.
    name = f"inverse_{node.function_name or 'sum'}"
    return LevelFunction(name, bound, level, *before, *after, *node.data)


def _trend(node: Expression, index: int, side: float, sets: LevelSets) -> Monotonicity:
    arg = node.args[index]
    if isinstance(node, Add):
        return Monotonicity.INCREASING if node.signs[index] > 0 else Monotonicity.DECREASING
    if isinstance(node, Multiply):
        factor = node.args[0]
        if not (factor.is_nonneg() or factor.is_nonpos()):
            raise sets.refusal(node, side, f"the factor {factor} has no known sign")
        return Monotonicity.INCREASING if factor.is_nonneg() else Monotonicity.DECREASING
    if isinstance(node, Reciprocal) and not (arg.is_nonneg() or arg.is_nonpos()):
        raise sets.refusal(node, side, unsigned_denominator(arg))
    trend: Monotonicity = node.monotonicity(index)  # type: ignore[attr-defined]
    if trend is Monotonicity.NONE:
        raise sets.refusal(node, side, f"it is not monotone in {arg}")
    return trend


def unsigned_denominator(denominator: Expression) -> str:
    return (
        f"the sign of the denominator {denominator} is not known. Declare its variables with "
        "nonneg=True, or multiply by inv_pos of it, which implies that it is positive"
    )
