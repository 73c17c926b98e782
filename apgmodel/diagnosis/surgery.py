"""Takes some entries out of a constraint, and loosens a constraint by a slack."""

from __future__ import annotations

from math import prod

import numpy as np

from .. import atoms
from ..atoms.custom.functions import UserAtom
from ..expressions import (
    PSD,
    SOC,
    Add,
    Constraint,
    Equality,
    ExpCone,
    Expression,
    Gather,
    Inequality,
    Multiply,
    PowCone3D,
    PowConeND,
    Sum,
    Variable,
)
from ..expressions.atom import AxisAtom, ElementwiseAtom
from ..expressions.rearrange import Rearrange
from ..expressions.shapes import Shape, numbered, reduction_columns
from ..numerics.operators.base import Array
from ..report.entries import entry_shape

# Below this depth an expression is indexed as a whole, which keeps the recursion short.
DEEPEST_PICK = 50


def picked(rule: Constraint, entries: Array) -> Constraint:
    """The constraint on some of its entries, which are given as rising flat positions."""
    if len(entries) == prod(entry_shape(rule)):
        return rule
    if isinstance(rule, Equality | Inequality):
        sides = (_pick(side, entries, rule.shape) for side in rule.args)
        return (Equality if isinstance(rule, Equality) else Inequality)(*sides)
    if isinstance(rule, PSD):
        return PSD(
            _gathered(rule.expr, numbered(rule.expr.shape).reshape(-1, *rule.shape[-2:])[entries])
        )
    if isinstance(rule, SOC):
        t, X = rule.args
        return SOC(_gathered(t, entries), _columns(X, rule.axis, entries))
    if isinstance(rule, PowConeND):
        W, alpha = (_columns(each, rule.axis, entries) for each in (rule.W, rule.alpha))
        return PowConeND(W, _gathered(rule.z, entries), alpha)
    x, y, z = (_gathered(arg, entries) for arg in rule.args)
    if isinstance(rule, PowCone3D):
        return PowCone3D(x, y, z, _pick(rule.alpha, entries, rule.x.shape))
    return ExpCone(x, y, z)


def _gathered(expr: Expression, positions: Array) -> Expression:
    return Gather(expr, positions, "entries")


def _columns(matrix: Expression, axis: int, entries: Array) -> Expression:
    return _gathered(
        matrix, reduction_columns(numbered(matrix.shape), axis, matrix.shape[1 - axis])[:, entries]
    )


def _pick(expr: Expression, entries: Array, shape: Shape, depth: int = 0) -> Expression:
    """Those flat entries of the expression, once it is broadcast to the shape.

    The index moves down through the atoms. On top of `log(x)` it would leave the domains of all the
    other entries in force, and a conflict could then name the wrong entry.
    """
    if expr.shape != shape:
        entries = np.broadcast_to(numbered(expr.shape), shape).flat[entries]
    if expr.is_affine() or depth > DEEPEST_PICK or isinstance(expr, UserAtom):
        return _gathered(expr, entries)
    has_plain_data = all(each.size == 1 for each in expr.data)
    if isinstance(expr, Add | Multiply | ElementwiseAtom) and has_plain_data:
        args = [_pick(arg, entries, expr.shape, depth + 1) for arg in expr.args]
        node = expr.with_args(*args)
        node.shape = entries.shape
        return node
    if len(expr.args) > 1 or not expr.shape:
        return _gathered(expr, entries)
    (arg,) = expr.args
    if isinstance(expr, Rearrange) and not isinstance(expr, Gather):
        sources = np.asarray(expr.evaluate(numbered(arg.shape)), int).flat[entries]
        return _pick(arg, sources, arg.shape, depth + 1)
    if isinstance(expr, Sum) or (
        isinstance(expr, AxisAtom) and type(expr).layout is AxisAtom.layout
    ):
        sources = reduction_columns(numbered(arg.shape), expr.axis, expr.size)[:, entries]
        flat = _pick(arg, sources.ravel(), arg.shape, depth + 1)
        node = expr.with_args(flat.reshape(sources.shape, "C"))
        node.axis, node.keepdims, node.shape = 0, False, entries.shape  # type: ignore[attr-defined]
        return node
    return _gathered(expr, entries)


def loosened(rule: Constraint, slack: Expression) -> list[Constraint]:
    """Constraints that say the rule holds within a slack, which has one entry for each of its own.

    The first of them has the rule's multiplier. A rule that has no such form comes back as it is.
    """
    if isinstance(rule, Equality):
        return [atoms.abs(rule.expr) <= slack]
    if isinstance(rule, Inequality):
        return [rule.args[0] <= rule.args[1] + slack]
    if isinstance(rule, PSD):
        stack = slack.reshape((*slack.shape, 1, 1), "C") if slack.shape else slack
        return [PSD(rule.expr + atoms.multiply(stack, np.eye(rule.shape[-1])))]
    if isinstance(rule, SOC):
        return [rule.with_args(rule.args[0] + slack, rule.args[1])]
    if isinstance(rule, ExpCone):
        return [rule.with_args(rule.x, rule.y, rule.z + slack)]
    if isinstance(rule, PowCone3D | PowConeND):
        near = Variable(rule.z.shape)
        return [rule.with_args(*rule.args[:-1], near), atoms.abs(rule.z - near) <= slack]
    return [rule]
