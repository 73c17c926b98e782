"""The values of an expression in many instances, from those of its leaves.

The expression is rewritten with one more leading axis, so that one evaluation serves all instances.
A *stack* is an array with that axis. Its length is 1 if all instances share the value.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from math import prod

import numpy as np

from ..expressions import (
    Add,
    Expression,
    Gather,
    MatMul,
    Multiply,
    Parameter,
    Reshape,
    Sum,
    Variable,
    postorder,
)
from ..expressions.atom import AxisAtom, ElementwiseAtom
from ..expressions.calculus.gradients import pullback
from ..expressions.data import dense_value
from ..expressions.leaf import Leaf
from ..expressions.rearrange import Rearrange, Transpose
from ..numerics.operators.base import Array
from ..numerics.prices import CHUNK


class _NotStackable(Exception):
    """A node has no form with a leading axis."""


@np.errstate(all="ignore")
def stacked_value(expr: Expression, stacks: Mapping[Leaf, Array], count: int) -> Array:
    """The expression's value in each instance. Leaves without a stack have their own `value`."""
    parts = []
    for rows, root, _ in _evaluations(expr, stacks, count):
        if (value := root.value) is None:
            raise KeyError(f"{expr} has a Parameter without a value.")
        parts.append(np.broadcast_to(dense_value(value), (len(rows), *expr.shape)))
    return np.concatenate(parts)


@np.errstate(all="ignore")
def stacked_gradients(
    expr: Expression, stacks: Mapping[Leaf, Array], seeds: Array
) -> dict[Leaf, Array]:
    """The gradients of Σ seeds·expr in the leaves, in each instance."""
    if isinstance(expr, Leaf):
        return {expr: seeds}
    found = {leaf: np.empty((len(seeds), *leaf.shape)) for leaf in stacks}
    for rows, root, twins in _evaluations(expr, stacks, len(seeds)):
        gradients = pullback({root: seeds[rows.start : rows.stop].reshape(root.shape)}, twins)
        for gradient, twin in zip(found.values(), twins, strict=True):
            gradient[rows.start : rows.stop] = gradients[twin]
    return found


def _evaluations(
    expr: Expression, stacks: Mapping[Leaf, Array], count: int
) -> Iterator[tuple[range, Expression, list[Leaf]]]:
    """Some instances, an expression of their values, and its leaves in the order of `stacks`."""
    largest = max(
        prod(arg.size for arg in n.args) if type(n) is MatMul else n.size for n in postorder([expr])
    )
    length = max(1, CHUNK // max(largest, 1))
    try:
        for start in range(0, count, length):
            rows = range(count)[start : start + length]
            twins: dict[Expression, Leaf] = {}
            for leaf, stack in stacks.items():
                own = stack[start : start + length] if len(stack) > 1 else stack
                own = np.broadcast_to(own, (len(rows), *leaf.shape))
                twins[leaf] = Parameter(own.shape, value=own, complex=leaf.is_complex())
            yield rows, _with_leading_axis(expr, twins, len(rows)), list(twins.values())
    except _NotStackable:
        shared = {id(constant): constant for constant in expr.constants()}
        root, leaves = copy.deepcopy((expr, list(stacks)), shared)
        for number in range(count):
            for leaf, stack in zip(leaves, stacks.values(), strict=True):
                value = stack[number if len(stack) > 1 else 0]
                if isinstance(leaf, Variable):
                    leaf.assign(value)
                else:
                    leaf.value = value  # type: ignore[misc]
            yield range(number, number + 1), root, leaves


def _with_leading_axis(
    expr: Expression, twins: Mapping[Expression, Expression], count: int
) -> Expression:
    stacked = dict(twins)
    for node in postorder([expr]):
        if node.args and any(each.parameters() for each in node.data):
            raise _NotStackable
        if any(arg in stacked for arg in node.args):
            stacked[node] = _stacked_node(node, stacked, count)
    return stacked.get(expr, expr)


def _stacked_node(
    node: Expression, stacked: Mapping[Expression, Expression], count: int
) -> Expression:
    shape = (count, *node.shape)
    if isinstance(node, Add | Multiply | ElementwiseAtom):
        if node.is_complex() or any(arg.is_complex() for arg in node.args):
            raise _NotStackable
        args = [
            _reshaped(stacked[arg], count, *(1,) * (node.ndim - arg.ndim), *arg.shape)
            if arg in stacked
            else arg
            for arg in node.args
        ]
        twin = node.with_args(*args)
        twin.shape = shape
        return twin
    if type(node) is MatMul and max(arg.ndim for arg in node.args) <= 2:
        return _reshaped(_stacked_product(node, stacked, count), *shape)
    if len(node.args) > 1:
        raise _NotStackable
    (arg,), whole = node.args, stacked[node.args[0]]
    if isinstance(node, Rearrange):
        local = np.asarray(node.evaluate(np.arange(1, arg.size + 1).reshape(arg.shape))) - 1
        starts = arg.size * np.arange(count).reshape(count, *(1,) * node.ndim)
        return Gather(whole, np.where(local < 0, -1, starts + local), "gather")
    if type(node) is Sum or (isinstance(node, AxisAtom) and type(node).layout is AxisAtom.layout):
        if not arg.ndim or arg.is_complex():
            raise _NotStackable
        axes = range(arg.ndim) if node.axis is None else np.atleast_1d(node.axis).tolist()
        twin = node.with_args(whole)
        twin.axis = tuple(axis + 1 for axis in axes) if len(axes) > 1 else axes[0] + 1  # type: ignore[attr-defined]
        twin.shape = shape
        return twin
    raise _NotStackable


def _stacked_product(
    node: MatMul, stacked: Mapping[Expression, Expression], count: int
) -> Expression:
    """Its entries are the product's, in their order. A shared matrix makes it one product."""
    left, right = node.args
    inner = right.shape[0]
    height, width = left.size // max(inner, 1), right.size // max(inner, 1)
    if right not in stacked:
        return _reshaped(stacked[left], count * height, inner) @ right
    if left not in stacked:
        turned = Transpose(_reshaped(stacked[right], count, inner, width), (0, 2, 1))
        product = _reshaped(turned, count * width, inner) @ left.T
        return Transpose(_reshaped(product, count, width, height), (0, 2, 1))
    rows = _reshaped(stacked[left], count, height, inner, 1)
    columns = _reshaped(stacked[right], count, 1, inner, width)
    return Sum(Multiply(rows, columns, (count, height, inner, width)), 2)


def _reshaped(expr: Expression, *shape: int) -> Expression:
    return expr if expr.shape == shape else Reshape(expr, shape, "C")
