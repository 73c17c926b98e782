"""Inner products that are quadratic forms, found without looking at the data."""

from __future__ import annotations

from functools import reduce
from operator import matmul
from typing import NamedTuple

import numpy as np

from ..._support import lazy_sparse as sp
from ...atoms.affine import multiply
from ...atoms.vector.quad_form import quad_form
from ...atoms.vector.sum_squares import SumSquares
from ...expressions import Add, Constant, Expression, Gather, MatMul, Product, Sum, Transpose
from ...expressions.rearrange import shaped
from ...expressions.traits import AFFINE
from .facts import Facts
from .patterns import Spelling, bare, peeled, scaled


class ProductFactor(NamedTuple):
    matrix: Expression
    transposed: bool

    def expression(self) -> Expression:
        return self.matrix.T if self.transposed else self.matrix

    def is_transpose_of(self, other: ProductFactor) -> bool:
        if self.matrix is other.matrix and self.transposed != other.transposed:
            return True
        if not all(
            isinstance(f.matrix, Constant) and not f.matrix.is_matrix_free() for f in (self, other)
        ):
            return False
        a, b = self.matrix.value, other.matrix.value
        b = b.T if self.transposed == other.transposed else b
        if a.shape != b.shape or sp.issparse(a) != sp.issparse(b):
            return False
        return not (a != b).nnz if sp.issparse(a) else np.array_equal(a, b)


def inner_product(node: Expression, facts: Facts) -> Spelling:
    """uᵀM₁M₂…u, however it is bracketed and whichever way its vectors stand."""
    product = node.args[0]
    if node.size != 1 or not isinstance(product, Product):
        return None
    if any(arg.size != product.size for arg in product.args):
        return None
    (scalars, left, u), (more, right, v) = map(_chain, product.args)
    if not facts.same(u, v):
        a, b = product.args
        return _shifted(a, b, facts) or _shifted(b, a, facts)
    factors = [ProductFactor(each.matrix, not each.transposed) for each in reversed(left)] + right
    u = u if u.ndim == 1 else u.flatten("C")
    while len(factors) > 1 and factors[0].is_transpose_of(factors[-1]):
        u, factors = factors[-1].expression() @ u, factors[1:-1]
    if not factors:
        return scaled(scalars + more, SumSquares(u)), "uᵀu is sum_squares(u)"
    if any(each.is_matrix_free() for factor in factors for each in factor.matrix.constants()):
        return None
    matrix = (
        reduce(matmul, map(ProductFactor.expression, factors)) if factors[1:] else factors[0].matrix
    )
    return scaled(scalars + more, quad_form(u, matrix)), "xᵀQx is quad_form(x, Q)"


def _shifted(a: Expression, b: Expression, facts: Facts) -> Spelling:
    """aᵀM(u + c) for an a made of u: the constant goes into a linear term."""
    scalars, factors, core = _chain(b)
    if not (isinstance(core, Add) and len(core.args) == 2 and a.dcp_curvature is AFFINE):
        return None
    u = _chain(a)[2]
    kept = [term for term in core.args if not term.is_constant()]
    if len(kept) != 1 or kept[0].size != core.size or not facts.same(bare(kept[0]), u):
        return None
    parts = []
    for term in core.args:
        image = shaped(term, core.shape).flatten("C")
        for factor in reversed(factors):
            image = factor.expression() @ image
        parts.append(Sum(multiply(a.flatten("C"), image)))
    total = Add(tuple(parts), core.signs, ())
    return scaled(scalars, total), "xᵀQ(x + c) is xᵀQx + xᵀQc"


def _chain(expr: Expression) -> tuple[list[Expression], list[ProductFactor], Expression]:
    """The scalars c, the matrices M and the core of c₁·c₂…·M₁M₂…·core."""
    scalars: list[Expression] = []
    factors: list[ProductFactor] = []
    while True:
        expr = bare(expr)
        more, core = peeled(expr)
        if more and not any(each.shape for each in more):
            scalars, expr = scalars + more, core
            continue
        if not isinstance(expr, MatMul) or expr.args[expr.side].ndim != 2:
            return scalars, factors, expr
        outer, _, _, inner = expr.dimensions()
        if outer * inner != 1:
            return scalars, factors, expr
        matrix, transposed = expr.args[expr.side], bool(expr.side)
        while isinstance(matrix, Transpose) and matrix.axes == (1, 0):
            matrix, transposed = matrix.args[0], not transposed
        factors.append(ProductFactor(matrix, transposed))
        expr = expr.args[1 - expr.side]


def trace_of_product(node: Expression, facts: Facts) -> Spelling:
    """trace(A @ B), without the entries of the product that are off its diagonal."""
    diagonal = node.args[0]
    if node.size != 1 or not (isinstance(diagonal, Gather) and diagonal.function_name == "diag"):
        return None
    total = diagonal.args[0]
    if not (isinstance(total, Sum) and total.axis == 1 and isinstance(total.args[0], Product)):
        return None
    (n, m, _), (a, b) = (*total.args[0].shape, 0, 0)[:3], total.args[0].args
    on_diagonal = np.array_equal(diagonal.positions, np.arange(n) * (n + 1))
    if (a.shape, b.shape) != ((n, m, 1), (1, m, n)) or not on_diagonal:
        return None
    a, b = shaped(bare(a), (n, m)), shaped(bare(b), (m, n))
    for first, second in ((a, b), (b, a)):
        mirrored = isinstance(first, Transpose) and first.axes == (1, 0)
        if mirrored and facts.same(first.args[0], second):
            return SumSquares(second), "trace(XᵀX) is sum_squares(X)"
    return Sum(multiply(a.T, b)), "trace(AB) is the sum of the entries of Aᵀ∘B"
