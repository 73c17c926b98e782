"""CVXPY's spelling of our nonlinear atoms, by function name, given their translated arguments."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any

import cvxpy as cp
import numpy as np

from ...expressions.definiteness import symmetrized
from ...expressions.shapes import numbered
from ...expressions.traits import CONCAVE
from .outbound_affine import flat, gathered, running, shaped, spread

Rule = Callable[..., Any]
# CVXPY rounds an exponent to a fraction with at most this denominator, unless told not to.
MAX_DENOMINATOR = 1024
HAS_EXACT_POWERS = hasattr(cp.atoms, "PowerApprox")


def _exactly(exponents: Iterable[float]) -> dict[str, bool]:
    """Second-order cones where they are exact, as more solvers take them; else power cones."""
    fractions = {p: Fraction(p).limit_denominator(MAX_DENOMINATOR // 16) for p in exponents}
    is_simple = all(abs(f - p) < 1e-14 and abs(p) <= 16 for p, f in fractions.items())
    return {} if is_simple or not HAS_EXACT_POWERS else {"approx": False}


def _power(node: Any, x: Any) -> Any:
    p, exact = node.p, _exactly([node.p])
    if node.is_even and int(p).bit_count() > 1:
        return cp.power(cp.abs(x), p, **exact)
    if node.is_odd and node.atom_curvature is CONCAVE:
        return -cp.power(-x, p, **exact)
    return cp.power(x, p, **exact)


def _reciprocal(node: Any, x: Any) -> Any:
    if node.is_constant():
        return 1 / x
    return cp.inv_pos(x) if node.args[0].is_nonneg() else -cp.inv_pos(-x)


def _scalene(node: Any, x: Any, *slopes: Any) -> Any:
    if not slopes:
        return cp.scalene(x, node.slopes[1], -node.slopes[0])
    x, alpha, beta = (spread(arg, node.shape) for arg in (x, *slopes))
    return cp.multiply(alpha, cp.pos(x)) + cp.multiply(beta, cp.neg(x))


def _entrywise(function: Rule) -> Rule:
    def rule(node: Any, *args: Any) -> Any:
        spread_out = [spread(arg, node.shape) for arg in args]
        return function(*(spread_out if node.ndim <= 2 else map(flat, spread_out)))

    return rule


def _columns(node: Any, x: Any) -> Any:
    return gathered(x, node.layout(numbered(x.shape)))


def along_columns(function: Rule) -> Rule:
    """For a function that takes an axis of a matrix."""

    def rule(node: Any, x: Any) -> Any:
        if node.size == 1:
            return function(flat(x))
        if x.ndim == 2 and isinstance(node.axis, int):
            return function(x, axis=node.axis)
        return function(_columns(node, x), axis=0)

    return rule


def _by_column(function: Rule) -> Rule:
    """For a function of (node, one vector)."""

    def rule(node: Any, x: Any) -> Any:
        parts = [function(node, gathered(x, at)) for at in node.layout(numbered(x.shape)).T]
        return parts[0] if len(parts) == 1 else cp.hstack(parts)

    return rule


def _by_matrix(function: Rule) -> Rule:
    def rule(node: Any, x: Any) -> Any:
        if x.ndim == 2:
            return function(node, x)
        stack = numbered(x.shape).reshape(-1, node.n, node.n)
        return cp.hstack([function(node, gathered(x, at)) for at in stack])

    return rule


def _sum_squares(node: Any, x: Any) -> Any:
    if node.size == 1:
        return cp.sum_squares(x if x.ndim <= 2 else flat(x))
    return cp.sum(cp.square(_columns(node, x)), axis=0)


def _quad_over_lin(node: Any, x: Any, y: Any) -> Any:
    return _by_column(lambda _, u: cp.quad_over_lin(u, shaped(y, ())))(node.numerator, x)


def _squares_over(node: Any, columns: Any, y: Any) -> Any:
    return cp.hstack([cp.quad_over_lin(columns[:, i], y[i]) for i in range(node.size)])


def _geo_mean(node: Any, x: Any) -> Any:
    if x.size == 1:
        # CVXPY's mean of one entry leaves out the domain x ≥ 0.
        return cp.geo_mean(cp.hstack([x, x]))
    if node.weights is None:
        return cp.geo_mean(x, max_denom=max(MAX_DENOMINATOR, 2 * x.size))
    weights = node.weights[node.weights > 0]
    fractions = [Fraction(w).limit_denominator(MAX_DENOMINATOR // 16) for w in weights]
    if _exactly(weights.tolist()) or sum(fractions) != 1:
        return cp.geo_mean(x, weights.tolist(), **_exactly([np.pi]))
    return cp.geo_mean(x, fractions)


def _quad_form(node: Any, x: Any, P: Any) -> Any:
    fixed = isinstance(P, cp.Constant)
    sign = -1.0 if node.atom_curvature is CONCAVE else 1.0
    if fixed:
        P = cp.Constant(sign * symmetrized(P.value))
    else:
        P = sign * (P if P.is_symmetric() else (P + P.T) / 2)
    form = cp.quad_form(flat(x), P, assume_PSD=True)
    return form if sign > 0 else -form


def _ptp(x: Any, **axis: Any) -> Any:
    return cp.max(x, **axis) - cp.min(x, **axis)


def _ranked_sum(node: Any, x: Any) -> Any:
    """CVXPY fails on a fractional count, whose sum lies between those of two whole ones."""
    length = x.shape[0]

    def total(count: int) -> Any:
        if count < length:
            return getattr(cp, node.function_name)(x, count)
        return cp.sum(x) if x.ndim == 1 else cp.trace(x)

    whole, part = divmod(min(node.k, length), 1)
    if not part:
        return total(int(whole))
    above = part * total(int(whole) + 1)
    return above + (1 - part) * total(int(whole)) if whole else above


_ENTRYWISE = (
    *("abs", "pos", "neg", "exp", "log", "log1p", "logistic", "entr", "xexp"),
    *("kl_div", "rel_entr", "maximum", "minimum"),
)
_OF_MATRICES = ("log_det", "tr_inv", "von_neumann_entr", "normNuc", "sigma_max", "matrix_frac")
_REDUCTIONS = ("max", "min", "norm1", "norm_inf", "log_sum_exp")

# The arguments are the node's args and then its data. An atom that is missing here goes through
# its expansion. So log_normcdf and loggamma are refused: CVXPY has only approximations of them.
ATOM_RULES: dict[str, Rule] = {
    **{name: _entrywise(getattr(cp, name)) for name in _ENTRYWISE},
    **{name: along_columns(getattr(cp, name)) for name in _REDUCTIONS},
    **dict.fromkeys(_OF_MATRICES, lambda node, *args: getattr(cp, node.function_name)(*args)),
    **dict.fromkeys(
        ("power", "square", "sqrt", "inv_pos"),
        lambda node, x: _power(node, x if x.ndim <= 2 else flat(x)),
    ),
    "reciprocal": _reciprocal,
    "scalene": _scalene,
    "huber": lambda node, x, M: cp.huber(x if x.ndim <= 2 else flat(x), shaped(M, ())),
    "norm2": along_columns(lambda x, **axis: cp.pnorm(x, 2, **axis)),
    "ptp": along_columns(_ptp),
    "pnorm": _by_column(lambda node, x: cp.pnorm(x, node.p, **_exactly([node.p]))),
    "geo_mean": _by_column(_geo_mean),
    "sum_largest": _by_column(_ranked_sum),
    "sum_smallest": _by_column(_ranked_sum),
    "sum_squares": _sum_squares,
    "quad_over_lin": _quad_over_lin,
    "quad_over_lin_by_column": _squares_over,
    "quad_form": _quad_form,
    "cummax": running(cp.cummax),
    "dotsort": lambda node, x, weights: cp.dotsort(flat(x), flat(weights)),
    "lambda_max": _by_matrix(lambda node, x: cp.lambda_max(x)),
    "lambda_min": _by_matrix(lambda node, x: cp.lambda_min(x)),
    "lambda_sum_largest": _by_matrix(_ranked_sum),
    "lambda_sum_smallest": _by_matrix(_ranked_sum),
}
