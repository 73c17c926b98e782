"""Our spelling of each of CVXPY's atoms and constraints, given its translated arguments.

The tables are keyed by class names in lower case, which have outlasted CVXPY's module paths.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from ... import atoms
from ... import expressions as ex
from ...atoms import geometric, quasiconvex
from ...expressions import Constraint, Expression
from ...expressions.arithmetic import divide, matmul, multiply
from ...expressions.atom import Atom
from ...expressions.shapes import Shape
from ...expressions.traits import AFFINE, ANY_SIGN, CONSTANT, NONNEGATIVE, NONPOSITIVE
from ...numerics.operators.base import Array

Rule = Callable[..., Any]


def class_names(node: Any) -> tuple[str, ...]:
    return _lineage(node.__class__)


@cache
def _lineage(kind: type) -> tuple[str, ...]:
    return tuple(base.__name__.lower() for base in kind.__mro__)


def rule_for(node: Any, table: Mapping[str, Rule]) -> Rule | None:
    for name in class_names(node):
        if name in table:
            return table[name]
    return None


class CvxpyConstant(Atom):
    """A function of Parameters that only CVXPY can evaluate."""

    def __init__(self, node: Any, function: Callable[[list[Array]], Any], *args: Expression):
        self.function, self.function_name = function, type(node).__name__
        self.atom_sign = (
            NONNEGATIVE if node.is_nonneg() else NONPOSITIVE if node.is_nonpos() else ANY_SIGN
        )
        super().__init__(args, node.shape)

    def evaluate(self, *values: Array) -> Array:
        return np.asarray(self.function(list(values)), dtype=float).reshape(self.shape)


def _unpromoted(args: tuple[Expression, ...], shape: Shape) -> list[Expression]:
    """CVXPY spreads a scalar over an array before it adds or multiplies; we keep it a scalar."""
    plain = [
        arg.args[0] if type(arg) is ex.Broadcast and not arg.args[0].shape else arg for arg in args
    ]
    return plain if any(arg.shape == shape for arg in plain) else list(args)


def _add(node: Any, *args: Expression) -> Expression:
    terms, signs = [], []
    for arg in _unpromoted(args, node.shape):
        is_signed_term = type(arg) is ex.Add and len(arg.args) == 1
        terms.append(arg.args[0] if is_signed_term else arg)
        signs.append(arg.signs[0] if is_signed_term else 1.0)  # type: ignore[attr-defined]
    return ex.Add(tuple(terms), tuple(signs), node.shape)


def _quad_over_lin(node: Any, x: Expression, y: Expression) -> Expression:
    axis, keepdims = getattr(node, "axis", None), getattr(node, "keepdims", False)
    if type(y) is ex.Constant and not y.shape and y.stored == 1:
        return atoms.sum_squares(x, axis, keepdims)
    return atoms.quad_over_lin(x, y, axis, keepdims)


def _geo_mean(node: Any, x: Expression, given: Any) -> Expression:
    kept = getattr(node, "_keep", np.ones(len(node.w), bool))
    weights = np.zeros(len(kept))
    weights[kept] = [float(weight) for weight in given]
    axis = getattr(node, "axis", None)
    if axis is None and x.ndim != 1:
        x = x.flatten("F")
    p = None if (weights == weights[0]).all() else weights
    return atoms.geo_mean(x, p, axis=axis, keepdims=getattr(node, "keepdims", False))


def power(node: Any, x: Expression) -> tuple[Expression, list[Constraint]]:
    """CVXPY confines a power above 1 to x ≥ 0, unless the exponent is a power of two."""
    p = float(node.p_used if hasattr(node, "p_used") else node.p_rational)
    # With approx=False, every even power has the whole line.
    is_exact = type(node).__name__ == "Power"
    is_free = p % 2 == 0 and (is_exact or int(p).bit_count() == 1)
    if p <= 1 or p != int(p) or is_free or x.is_nonneg() or x.dcp_curvature is CONSTANT:
        return atoms.power(x, p), []
    if x.dcp_curvature is AFFINE:
        return atoms.power(atoms.abs(x) if p % 2 else x, p), [x >= 0]
    return atoms.power(atoms.pos(x), p), []


def _same(function: Callable[..., Expression]) -> Rule:
    return lambda node, *args: function(*args)


def _along_axis(function: Callable[..., Expression]) -> Rule:
    return lambda node, x: function(x, node.axis, node.keepdims)


_SAME_NAME = (
    *("abs", "entr", "exp", "kl_div", "log", "log1p", "logistic", "maximum", "minimum", "xexp"),
    *("rel_entr", "dotsort", "lambda_max", "log_det", "sigma_max", "tr_inv", "von_neumann_entr"),
    *("conj", "conv", "convolve", "imag", "kron", "real", "trace", "upper_tri", "normNuc"),
    *("psd_wrap", "nsd_wrap"),
)
_GEOMETRIC = ("one_minus_pos", "pf_eigenvalue", "eye_minus_inv")
_QUASICONVEX = (
    *("ceil", "floor", "sign", "length"),
    *("dist_ratio", "gen_lambda_max", "condition_number"),
)
_REDUCTIONS = ("sum", "max", "min", "norm1", "norm_inf", "log_sum_exp")

ATOMS: dict[str, Rule] = {
    "addexpression": _add,
    "negexpression": lambda node, x: -x,
    "multiply": lambda node, *args: multiply(*_unpromoted(args, node.shape)),
    "divexpression": lambda node, *args: divide(*_unpromoted(args, node.shape)),
    "mulexpression": lambda node, a, b: (matmul if a.shape and b.shape else multiply)(a, b),
    "index": lambda node, x: x[node.get_data()[1]],
    "special_index": lambda node, x: x[node.key],
    "promote": lambda node, x: atoms.promote(x, node.shape),
    "broadcast_to": lambda node, x: ex.Broadcast(x, node.shape),
    "reshape": lambda node, x: ex.Reshape(x, node.shape, node.order),
    "transpose": lambda node, x: ex.Transpose(x, node.axes),
    "hstack": lambda node, *args: atoms.hstack(args),
    "vstack": lambda node, *args: atoms.vstack(args),
    "concatenate": lambda node, *args: atoms.concatenate(args, node.axis),
    "diag_vec": lambda node, x: atoms.diag(x, node.k),
    "diag_mat": lambda node, x: x[0] if x.size == 1 else atoms.diag(x, node.k),
    "cumsum": lambda node, x: atoms.cumsum(x, node.axis),
    "cummax": lambda node, x: (
        atoms.cummax(x.flatten("C")) if node.axis is None else atoms.cummax(x, node.axis)
    ),
    "wrap": lambda node, x: x,
    "quadform": _same(atoms.quad_form),
    "matrixfrac": _same(atoms.matrix_frac),
    "quad_over_lin": _quad_over_lin,
    **dict.fromkeys(("geomean", "geo_mean"), lambda node, x: _geo_mean(node, x, node.w)),
    "pnorm": lambda node, x: atoms.pnorm(x, float(node.p), node.axis, node.keepdims),
    "sum_largest": lambda node, x: atoms.sum_largest(
        x, node.k, getattr(node, "axis", None), getattr(node, "keepdims", False)
    ),
    "lambda_sum_largest": lambda node, x: atoms.lambda_sum_largest(x, node.k),
    "huber": lambda node, x, M: atoms.huber(x, M),
    "prod": _along_axis(geometric.prod),
    "cumprod": lambda node, x: geometric.cumprod(x, node.axis),
    "gmatmul": lambda node, x, A: geometric.GMatMul(A, x),
}
ATOMS |= {name: _same(getattr(geometric, name)) for name in _GEOMETRIC}
ATOMS |= {name: _same(getattr(quasiconvex, name)) for name in _QUASICONVEX}
ATOMS |= {name.lower(): _same(getattr(atoms, name)) for name in _SAME_NAME}
ATOMS |= {name: _along_axis(getattr(atoms, name)) for name in _REDUCTIONS}

# In a geometric program CVXPY does not round exponents to fractions.
LOG_LOG_ATOMS: dict[str, Rule] = {
    "power": lambda node, x, *p: (
        geometric.ParameterPower(x, *p) if p else atoms.power(x, float(node.p.value))
    ),
    "pnorm": lambda node, x: atoms.pnorm(x, float(node.original_p), node.axis, node.keepdims),
    **dict.fromkeys(("geomean", "geo_mean"), lambda node, x: _geo_mean(node, x, node.p)),
}


def _sides(node: Any, *sides: Expression) -> list[Expression]:
    """Broadcast in full where we would warn that the shapes look like a slip."""
    return [
        ex.Broadcast(side, node.shape) if side.size > 1 and side.ndim < len(node.shape) else side
        for side in sides
    ]


def _pow_cone_3d(node: Any, x: Expression, y: Any, z: Any, alpha: Expression) -> Constraint:
    return ex.PowCone3D(x, y, z, *_unpromoted((alpha, x), x.shape)[:1])


CONSTRAINTS: dict[str, Rule] = {
    "equality": lambda node, *sides: ex.Equality(*_sides(node, *sides)),
    "inequality": lambda node, *sides: ex.Inequality(*_sides(node, *sides)),
    "zero": lambda node, x: ex.Zero(x),
    "nonpos": lambda node, x: ex.NonPos(x),
    "nonneg": lambda node, x: ex.NonNeg(x),
    "psd": lambda node, x: ex.PSD(x),
    "soc": lambda node, t, x: ex.SOC(t, x, node.axis),
    "expcone": lambda node, *args: ex.ExpCone(*args),
    "powcone3d": _pow_cone_3d,
    "powconend": lambda node, W, z, alpha: ex.PowConeND(W, z, alpha, node.axis),
}


# The attributes in which CVXPY keeps an expression beside the args.
_BESIDE = {"huber": "M", "power": "p", "gmatmul": "A", "powcone3d": "alpha", "powconend": "alpha"}


def operands(node: Any) -> Sequence[Any]:
    """The args, and the expression beside them. A fixed exponent is read as a number."""
    is_opaque, attribute = _layout(node.__class__)
    if attribute is None:
        return () if is_opaque else node.args
    extra = getattr(node, attribute)
    return node.args if attribute == "p" and not extra.parameters() else [*node.args, extra]


@cache
def _layout(kind: type) -> tuple[bool, str | None]:
    """Whether the args are not expressions, and the attribute that holds one more."""
    names = _lineage(kind)
    is_opaque = "indicator" in names or "partialproblem" in names
    return is_opaque, next((_BESIDE[name] for name in names if name in _BESIDE), None)
