"""CVXPY's spelling of our affine nodes, given their translated arguments."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import prod
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression

from ... import expressions as ex
from ..._support import lazy_sparse as sp
from ...expressions.complex_parts import Conjugate, ImaginaryPart, RealPart
from ...expressions.shapes import Shape, numbered, positions
from ...numerics.operators.base import Array


def shaped(x: Any, shape: Shape) -> Any:
    return x if x.shape == shape else cp.reshape(x, shape, order="C")


def flat(x: Any) -> Any:
    return shaped(x, (x.size,))


def gathered(x: Any, at: Array) -> Any:
    """The entries at these row-major positions, and zero where one is −1."""
    wanted = np.ravel(at)
    if np.array_equal(wanted, np.arange(x.size)):
        return shaped(x, at.shape)
    rows = np.flatnonzero(wanted >= 0)
    if len(rows) == len(wanted):
        return shaped(flat(x)[wanted], at.shape)
    selection = sp.csc_array((np.ones(len(rows)), (rows, wanted[rows])), (len(wanted), x.size))
    return shaped(selection @ flat(x), at.shape)


def spread(x: Any, shape: Shape) -> Any:
    """Broadcasts without `broadcast_to`, which CVXPY's default backend lacks."""
    if x.size == prod(shape):
        return shaped(x, shape)
    if x.size == 1:
        return cp.promote(shaped(x, ()), shape)
    return gathered(x, np.broadcast_to(numbered(x.shape), shape))


def signed_sum(terms: Sequence[tuple[float, Any]], shape: Shape) -> Any:
    parts = [spread(term if sign > 0 else -term, shape) for sign, term in terms]
    return parts[0] if len(parts) == 1 else AddExpression(parts)


def _rearrange(node: Any, *args: Any) -> Any:
    whole = args[0] if len(args) == 1 else cp.hstack([flat(arg) for arg in args])
    return gathered(whole, np.asarray(node.evaluate(*positions(args, 1))) - 1)


def _index(node: ex.Index, x: Any) -> Any:
    parts = node.key if type(node.key) is tuple else (node.key,)
    forward = (
        isinstance(part, int) or (isinstance(part, slice) and (part.step or 1) > 0)
        for part in parts
    )
    return x[node.key] if x.ndim <= 2 and all(forward) else _rearrange(node, x)


def _concatenate(node: ex.Concatenate, *args: Any) -> Any:
    if node.ndim > 2:
        return _rearrange(node, *args)
    pairs = zip(args, node.pieces, strict=True)
    pieces = [shaped(arg, piece) for arg, piece in pairs if arg.size]
    return cp.vstack(pieces) if node.ndim == 2 and node.axis == 0 else cp.hstack(pieces)


def _gather(node: ex.Gather, x: Any) -> Any:
    # Our diag of a vector has as many positions as the matrix has entries; CVXPY's has none.
    if node.function_name == "diag" and not node.options and x.ndim == 1:
        return cp.diag(x)
    return gathered(x, node.positions)


def _multiply(node: ex.Multiply, factor: Any, x: Any) -> Any:
    return cp.multiply(spread(factor, node.shape), spread(x, node.shape))


def _matmul(node: ex.MatMul, left: Any, right: Any) -> Any:
    if left.ndim <= 2 and right.ndim <= 2:
        return left @ right
    outer, m, n, inner = node.dimensions()
    if node.side:
        return shaped(left, (outer, n)) @ right
    columns = numbered((outer, n, inner)).transpose(1, 0, 2).reshape(n, -1)
    product = shaped(left, (m, n)) @ gathered(right, columns)
    return gathered(product, numbered((m, outer, inner)).transpose(1, 0, 2))


def _sum(node: ex.Sum, x: Any) -> Any:
    if node.axis is None or x.ndim <= 1:
        return cp.sum(x)
    if x.ndim == 2 and isinstance(node.axis, int):
        return cp.sum(x, axis=node.axis)
    axes = np.atleast_1d(node.axis)
    columns = np.moveaxis(numbered(x.shape), axes, range(len(axes))).reshape(-1, node.size)
    return cp.sum(gathered(x, columns), axis=0)


def running(function: Callable[..., Any]) -> Callable[..., Any]:
    """The rule for cumsum or cummax."""

    def rule(node: Any, x: Any) -> Any:
        if x.ndim <= 2:
            return x if x.shape[node.axis] == 1 else function(x, axis=node.axis)
        lines = np.moveaxis(numbered(x.shape), node.axis, 0).reshape(x.shape[node.axis], -1)
        return gathered(function(gathered(x, lines), axis=0), np.argsort(lines, axis=None))

    return rule


# Each result has the node's entries in row-major order, though perhaps not its shape.
AFFINE_RULES: dict[type, Callable[..., Any]] = {
    ex.Multiply: _multiply,
    ex.MatMul: _matmul,
    ex.Sum: _sum,
    ex.CumSum: running(cp.cumsum),
    ex.Convolve: lambda node, taps, x: cp.convolve(taps, x),
    ex.Index: _index,
    ex.Reshape: lambda node, x: cp.reshape(x, node.shape, order=node.order),
    ex.Transpose: lambda node, x: x.T if node.axes == (1, 0) else _rearrange(node, x),
    ex.Broadcast: lambda node, x: spread(x, node.shape),
    ex.Concatenate: _concatenate,
    ex.Gather: _gather,
    ex.Wrap: lambda node, x: x,
    ex.Rearrange: _rearrange,
    RealPart: lambda node, z: cp.real(z),
    ImaginaryPart: lambda node, z: cp.imag(z),
    Conjugate: lambda node, z: cp.conj(z),
}


def affine_rule(node: ex.Affine) -> Callable[..., Any]:
    return next(AFFINE_RULES[kind] for kind in type(node).__mro__ if kind in AFFINE_RULES)
