"""Ways of reading an expression: as a constant times a core, as a sum, as a quotient."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...atoms.affine import multiply
from ...atoms.elementwise.power import Power, square
from ...atoms.vector.sum_squares import SumSquares
from ...expressions import (
    Add,
    Constant,
    Expression,
    Index,
    MatMul,
    Multiply,
    Product,
    Reciprocal,
    Reshape,
    Sum,
    Transpose,
    Wrap,
    postorder,
)
from ...expressions.rearrange import shaped
from ...expressions.shapes import reduction_columns
from ...numerics.operators.base import Array
from .facts import Facts

# What a rule gives: an equal expression, up to broadcasting, and a phrase that says why.
Spelling: TypeAlias = tuple[Expression, str] | None
# Coefficients and terms.
Summands: TypeAlias = list[tuple[Array, Expression]]


def scaled(factors: Sequence[Expression], expr: Expression) -> Expression:
    for factor in factors:
        expr = multiply(factor, expr)
    return expr


def peeled(expr: Expression) -> tuple[list[Expression], Expression]:
    """The constant factors of an expression, left symbolic, and what they multiply."""
    factors: list[Expression] = []
    while not expr.is_constant():
        if isinstance(expr, Multiply):
            factors.append(expr.args[0])
        elif isinstance(expr, Add) and len(expr.args) == 1:
            factors.append(Constant(expr.signs[0]))
        else:
            break
        expr = expr.args[-1]
    return factors, expr


def bare(expr: Expression) -> Expression:
    """Strips the top nodes that keep every entry in its place in row-major order."""
    while isinstance(expr, Index | Reshape | Transpose | Wrap) and expr.size == expr.args[0].size:
        if isinstance(expr, Index):
            parts = expr.key if type(expr.key) is tuple else (expr.key,)
            in_order = all(
                part is None
                or part is ...
                or np.isscalar(part)
                or (isinstance(part, slice) and part.step is None)
                for part in parts
            )
        else:
            lines = all(each.size == max(each.shape, default=1) for each in (expr, *expr.args))
            in_order = lines or isinstance(expr, Wrap) or getattr(expr, "order", None) == "C"
        if not in_order:
            break
        expr = expr.args[0]
    return expr


def summands(expr: Expression, facts: Facts) -> tuple[Array, Summands]:
    """The constant and the other terms of a sum, with like terms merged."""

    def below(node: Expression) -> Sequence[Expression]:
        if node.is_constant() or not isinstance(node, Add | Multiply):
            return ()
        return node.args if isinstance(node, Add) else node.args[1:]

    weights, constant = {expr: np.ones(())}, np.zeros(())
    terms: dict[int, tuple[Array, Expression]] = {}
    for node in reversed(postorder([expr], below)):
        weight = weights.pop(node)
        if node.is_constant():
            constant = constant + weight * facts.value(node)
        elif args := below(node):
            factors: Sequence[Any] = (
                node.signs if isinstance(node, Add) else [facts.value(node.args[0])]
            )
            for factor, arg in zip(factors, args, strict=True):
                weights[arg] = weights.get(arg, 0.0) + factor * weight
        else:
            key = facts.key(node)
            terms[key] = (weight + terms[key][0] if key in terms else weight), node
    return constant, [pair for pair in reversed(terms.values()) if pair[0].any()]


def weighted(weight: Array, expr: Expression) -> Expression:
    return expr if not np.ndim(weight) and weight == 1 else multiply(weight, expr)


def denominator(expr: Expression) -> Expression | None:
    """The y of 1 / y."""
    inverse = isinstance(expr, Reciprocal) or (isinstance(expr, Power) and expr.p == -1)
    return expr.args[0] if inverse else None


def quotient(expr: Expression) -> tuple[Expression, Expression] | None:
    """The x and the y of x / y."""
    if (y := denominator(expr)) is not None:
        return Constant(1.0), y
    for a, b in (expr.args, expr.args[::-1]) if isinstance(expr, Product) else ():
        if (y := denominator(a)) is not None:
            return b, y
    return None


class Stacked(NamedTuple):
    """Entry j of an expression gets Σᵢ weights[i, j]·(entry positions[i, j] of the term)."""

    term: Expression
    weights: Array
    positions: Array

    def columns(self, values: Expression) -> Expression:
        """The entries at `positions` of an expression of the term's shape, as a matrix."""
        if np.array_equal(self.positions.ravel(), np.arange(values.size)):
            return shaped(values, self.positions.shape)
        return values.flatten("C")[self.positions]


def stacked_terms(expr: Expression, facts: Facts) -> tuple[Array, list[Stacked]]:
    """As `summands`, but flat, and looking through one sum over entries."""

    def places(inner: Expression, outer: Expression) -> Array:
        return np.broadcast_to(np.arange(inner.size).reshape(inner.shape), outer.shape).ravel()

    def spread(values: Array, over: Expression) -> Array:
        return np.broadcast_to(values, over.shape).ravel()

    constant, terms = summands(expr, facts)
    constant, parts = spread(constant, expr), []
    for weight, term in terms:
        weights, entries = spread(weight, expr)[None], places(term, expr)
        core = bare(term)
        if isinstance(core, Sum | SumSquares):
            inner = core.args[0] if isinstance(core, Sum) else square(core.args[0])
            numbers = np.arange(inner.size).reshape(inner.shape)
            table = reduction_columns(numbers, core.axis, core.size)[:, entries]
        elif isinstance(core, MatMul) and core.size == 1:
            inner = core.args[1 - core.side]
            table = np.arange(inner.size)[:, None] + 0 * entries
            weights = weights * facts.value(core.args[core.side]).reshape(-1, 1)
        else:
            parts.append(Stacked(term, weights, entries[None]))
            continue
        inner_constant, inner_terms = summands(inner, facts)
        constant = constant + (weights * spread(inner_constant, inner)[table]).sum(axis=0)
        for each, inside in inner_terms:
            parts.append(
                Stacked(inside, weights * spread(each, inner)[table], places(inside, inner)[table])
            )
    return constant, parts
