"""The logarithm of each kind of node, from those of its arguments."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ...._support.errors import DGPError
from ....atoms import geometric
from ....atoms.affine import multiply
from ....atoms.elementwise.arguments import is_affine
from ....atoms.elementwise.exp import Exp
from ....atoms.elementwise.hinge import Hinge
from ....atoms.elementwise.log import Log
from ....atoms.elementwise.maximum import Extremum
from ....atoms.elementwise.power import Power
from ....atoms.elementwise.xexp import Xexp
from ....atoms.vector.cummax import Cummax
from ....atoms.vector.max import Max, Min
from ....atoms.vector.norm1 import Norm1
from ....atoms.vector.norm2 import Norm2
from ....atoms.vector.norm_inf import NormInf
from ....atoms.vector.pnorm import PNorm
from ....atoms.vector.power_mean import ConcavePNorm, GeoMean
from ....atoms.vector.quad_form import QuadForm
from ....atoms.vector.quad_over_lin import QuadOverLin
from ....atoms.vector.sum_squares import SumSquares
from ....expressions import (
    Add,
    Certified,
    Constant,
    Convolve,
    CumSum,
    Expression,
    Gather,
    MatMul,
    Multiply,
    Product,
    Rearrange,
    Reciprocal,
    Sum,
    Variable,
)
from ....expressions.shapes import reduced_shape
from .constants import nonzeros
from .posynomials import Posynomial, numbered, picked, plus, shaped, total

if TYPE_CHECKING:
    from .logarithms import Logarithms

# A node's logarithm, or its terms.
Form: TypeAlias = Expression | Posynomial


def _same_function(node: Expression, logs: Logarithms) -> Form:
    """For exp and log, and for what commutes with an increasing function, such as max."""
    return node.with_args(*map(logs.of, node.args))


def _rearrangement(node: Rearrange, logs: Logarithms) -> Form:
    inserts_zeros = isinstance(node, Gather) and (node.positions < 0).any()
    if not inserts_zeros and all(isinstance(logs.form(arg), Expression) for arg in node.args):
        return _same_function(node, logs)
    chunks, numbers, size = [], [], 0
    for arg in node.args:
        chunks += [(terms, owners + size) for terms, owners in logs.terms(arg).chunks]
        numbers.append(numbered(arg.shape) + size + 1)
        size += arg.size
    sources = np.ravel(node.evaluate(*numbers))
    rows = np.flatnonzero(sources)
    return Posynomial((size,), chunks).combined(rows, sources[rows] - 1, node.shape)


def _product(node: Expression, logs: Logarithms) -> Form:
    for a, b in (node.args, node.args[::-1]):
        terms, other = logs.form(a), logs.form(b)
        if isinstance(terms, Posynomial) and (
            terms.has_zeros or (isinstance(other, Expression) and is_affine(other))
        ):
            if not (isinstance(other, Posynomial) and other.has_zeros):
                return terms.times(logs.of(b), node.shape)
            return _product_with_zeros(terms, other, node)
    return plus(*map(logs.of, node.args))


def _product_with_zeros(a: Posynomial, b: Posynomial, node: Expression) -> Form:
    a = a.broadcast(node.shape).collapsed()
    return b.broadcast(node.shape).combined(a.owners, a.owners, node.shape, a.terms)


def _along_axis(terms: Posynomial, node: Any) -> Posynomial:
    """The sums over the node's axis."""
    kept = reduced_shape(terms.shape, node.axis, True)
    return terms.summed(np.broadcast_to(numbered(kept), terms.shape).ravel(), node.shape)


def _through_middle_axis(
    x: Posynomial, entries: tuple[Any, Any, Any], sizes: tuple[int, int, int, int], node: Expression
) -> Form:
    """An m × n matrix, as rows, columns and log weights, applied to x as (outer, n, inner)."""
    (i, j, weights), (outer, m, n, inner) = entries, sizes
    rows, cols = numbered((outer, m, inner))[:, i], numbered((outer, n, inner))[:, j]
    if weights is not None:
        weights = picked(weights, np.broadcast_to(np.arange(len(i))[:, None], rows.shape).ravel())
    return x.combined(rows.ravel(), cols.ravel(), node.shape, weights)


def _matrix_product(node: MatMul, logs: Logarithms) -> Form:
    _, m, n, _ = sizes = node.dimensions()
    positions, weights = nonzeros(node.args[node.side])
    i, j = np.divmod(positions, m)[::-1] if node.side else np.divmod(positions, n)
    return _through_middle_axis(logs.terms(node.args[1 - node.side]), (i, j, weights), sizes, node)


def _running_sum(node: CumSum, logs: Logarithms) -> Form:
    n, inner = node.shape[node.axis], int(np.prod(node.shape[node.axis + 1 :]))
    sizes = int(np.prod(node.shape[: node.axis])), n, n, inner
    return _through_middle_axis(logs.terms(node.args[0]), (*np.tril_indices(n), None), sizes, node)


def _convolution(node: Convolve, logs: Logarithms) -> Form:
    (delays, weights), x = nonzeros(node.args[0]), node.args[1]
    taps, cols = np.divmod(np.arange(len(delays) * x.size), x.size)
    return logs.terms(x).combined(delays[taps] + cols, cols, node.shape, picked(weights, taps))


def _powers_summed(node: Any, p: float, logs: Logarithms) -> Posynomial:
    return _along_axis(Posynomial.of(p * logs.of(node.args[0])), node)


def _p_norm(node: Any, logs: Logarithms) -> Form:
    p = getattr(node, "p", 2.0)
    return _powers_summed(node, p, logs).logarithm() / p


def _geometric_mean(node: GeoMean, logs: Logarithms) -> Form:
    u = logs.of(node.args[0])
    if node.weights is None:
        return node.reduced(u) / node.length
    columns = picked(u, node.layout(numbered(u.shape)))
    return shaped(node.weights[node.weights > 0] @ columns, node.shape)


def _quadratic_form(node: QuadForm, logs: Logarithms) -> Form:
    u, (positions, weights) = logs.of(node.args[0]), nonzeros(node.data[0])
    i, j = np.divmod(positions, u.size)
    return Posynomial((), [(weights + picked(u, i) + picked(u, j), np.zeros(len(i), int))])


def _square_over_linear(node: QuadOverLin, logs: Logarithms) -> Form:
    return _powers_summed(node, 2.0, logs).times(-shaped(logs.of(node.args[1]), ()), node.shape)


def _hinge(node: Hinge, logs: Logarithms) -> Form:
    if not node.slopes[1]:
        raise DGPError(f"{node} is zero, since its argument is positive.")
    return logs.of(node.args[0]) + float(np.log(node.slopes[1]))


def _spectral_radius(node: Expression, logs: Logarithms) -> Form:
    """By Collatz and Wielandt, it is the least maxᵢ (Xv)ᵢ / vᵢ over the positive vectors v."""
    n = node.args[0].shape[0]
    if n == 1:
        return shaped(logs.of(node.args[0]), ())
    # The scale of v is free, so its last entry is fixed at 1.
    v = Gather(Variable(n - 1, "log_eigenvector"), np.append(np.arange(n - 1), -1), "padded")
    ratios = logs.terms(node.args[0]).times(v[None, :] - v[:, None], (n, n))
    sums = ratios.summed(np.repeat(np.arange(n), n), (n,)).collapsed()
    return Max(sums.terms)


def _neumann_series(node: Expression, logs: Logarithms) -> Form:
    """(I − X)⁻¹ is the least I + YX over the positive Y with I + YX ≤ Y."""
    n = node.shape[0]
    y = Variable((n, n), "log_inverse")
    i, k, j = np.indices((n, n, n)).reshape(3, -1)
    x = logs.of(node.args[0])
    product = picked(y, i * n + k) + picked(x, k * n + j), i * n + j
    identity = Constant(np.zeros(n)), np.arange(n) * (n + 1)
    bound = Posynomial((n, n), [product, identity]).logarithm()
    logs.constraints.append(bound <= y)
    return bound


RULES: dict[type, Callable[[Any, Logarithms], Form]] = {
    Add: lambda node, logs: total([logs.terms(x) for x in logs.operands(node)], node.shape),
    Sum: lambda node, logs: _along_axis(logs.terms(node.args[0]), node),
    Norm1: lambda node, logs: _along_axis(logs.terms(node.args[0]), node),
    Multiply: _product,
    Product: _product,
    MatMul: _matrix_product,
    CumSum: _running_sum,
    Convolve: _convolution,
    Rearrange: _rearrangement,
    Certified: lambda node, logs: logs.form(node.args[0]),
    Reciprocal: lambda node, logs: -logs.of(node.args[0]),
    Power: lambda node, logs: node.p * logs.of(node.args[0]),
    Hinge: _hinge,
    **dict.fromkeys((Exp, Log, Extremum, Max, Min, Cummax), _same_function),
    Xexp: lambda node, logs: logs.of(node.args[0]) + Exp(logs.of(node.args[0])),
    NormInf: lambda node, logs: Max(logs.of(node.args[0]), node.axis, node.keepdims),
    **dict.fromkeys((Norm2, PNorm, ConcavePNorm), _p_norm),
    SumSquares: lambda node, logs: _powers_summed(node, 2.0, logs),
    QuadForm: _quadratic_form,
    QuadOverLin: _square_over_linear,
    GeoMean: _geometric_mean,
    geometric.Prod: lambda node, logs: Sum(logs.of(node.args[0]), node.axis, node.keepdims),
    geometric.CumProd: lambda node, logs: CumSum(logs.of(node.args[0]), node.axis),
    geometric.GMatMul: lambda node, logs: node.args[0] @ logs.of(node.args[1]),
    geometric.ParameterPower: lambda node, logs: multiply(node.args[1], logs.of(node.args[0])),
    geometric.OneMinusPos: lambda node, logs: Log(1.0 - Exp(logs.of(node.args[0]))),
    geometric.PfEigenvalue: _spectral_radius,
    geometric.EyeMinusInv: _neumann_series,
}
