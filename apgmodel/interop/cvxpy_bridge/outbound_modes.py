"""CVXPY's spelling of the terms of geometric and quasiconvex programs, as the user wrote them."""

from __future__ import annotations

from collections.abc import Container, Sequence
from functools import cache
from typing import Any, NamedTuple

import cvxpy as cp
from cvxpy.atoms.affine.wraps import nonneg_wrap

from ... import expressions as ex
from ...atoms.custom.functions import UserAtom
from ...atoms.elementwise.power import Power
from ...atoms.geometric import ParameterPower
from ...compiler.convexity import Proof, rewrite
from ...expressions import Expression
from ...expressions.atom import Atom
from ...expressions.traits import UNKNOWN
from . import outbound_leaves
from .outbound_affine import affine_rule, flat, running, shaped, spread
from .outbound_atoms import ATOM_RULES, Rule, along_columns
from .outbound_walk import Walk, with_sign


def _product(node: Any, a: Any, b: Any) -> Any:
    return cp.multiply(spread(a, node.shape), spread(b, node.shape))


def _reciprocal(node: Any, x: Any) -> Any:
    return spread(cp.Constant(1.0), node.shape) / x


def _log_log_power(node: Any, x: Any, *exponent: Any) -> Any:
    """CVXPY rounds no exponent here, and has no use for abs."""
    return cp.power(x, exponent[0] if isinstance(node, ParameterPower) else node.p)


def _by_name(node: Any, *args: Any) -> Any:
    return getattr(cp, node.function_name)(*args)


_SAME_NAME = (
    *("one_minus_pos", "pf_eigenvalue", "eye_minus_inv", "gmatmul"),
    *("ceil", "floor", "sign", "gen_lambda_max", "condition_number"),
)

QUASICONVEX_RULES: dict[str, Rule] = {
    **ATOM_RULES,
    **dict.fromkeys(_SAME_NAME, _by_name),
    "multiply": _product,
    "reciprocal": _reciprocal,
    "length": lambda node, x: cp.length(flat(x)),
    "dist_ratio": lambda node, *args: cp.dist_ratio(
        *(flat(spread(a, args[0].shape)) for a in args)
    ),
}

LOG_LOG_RULES: dict[str, Rule] = {
    **QUASICONVEX_RULES,
    **dict.fromkeys(("power", "square", "sqrt", "inv_pos"), _log_log_power),
    # Their arguments are positive.
    "abs": lambda node, x: x,
    "pos": lambda node, x: x,
    "prod": along_columns(cp.prod),
    "cumprod": running(cp.cumprod),
    "quad_form": lambda node, x, P: cp.sum(cp.multiply(flat(x), P @ flat(x))),
    "quad_over_lin": lambda node, x, y: (
        ATOM_RULES["sum_squares"](node.numerator, x) / shaped(y, ())
    ),
}


class _LiteralWalk(Walk):
    """No new variable takes a term's place, since the rules of these modes would not allow it."""

    rules: dict[str, Rule]

    def _kept_small(self, node: Expression, twin: Any, below: Any) -> Any:
        return twin

    def _as_written(self, node: Expression, args: list[Any]) -> Any:
        if isinstance(node, ex.Affine):
            return shaped(affine_rule(node)(node, *args), node.shape)
        if node.function_name in self.rules and not isinstance(node, UserAtom):
            return shaped(self.rules[node.function_name](node, *args), node.shape)
        if node.is_constant():
            return outbound_leaves.computed(node, self.done)
        if isinstance(node, Atom) and (expansion := node.expand()) is not None:
            return self.expression(expansion)
        raise self._refusal(node, "it has no exact equivalent among CVXPY's atoms")


class LogLogWalk(_LiteralWalk):
    rules = LOG_LOG_RULES
    _variable = staticmethod(outbound_leaves.positive_variable)

    def _function(self, node: Expression, below: Sequence[Expression], args: list[Any]) -> Any:
        return self._as_written(node, args)


class QuasiconvexWalk(_LiteralWalk):
    """The convex parts are translated as in a convex problem."""

    rules = QUASICONVEX_RULES

    def __init__(self, proof: Proof, frozen: Container[Expression]) -> None:
        self._rewritten = cache(rewrite)
        super().__init__(proof, frozen)

    def _waiting(self, node: Expression) -> Sequence[Expression]:
        if node.dcp_curvature is UNKNOWN and node not in self.done:
            if self._rewritten(node).dcp_curvature is not UNKNOWN:
                return [self._rewritten(node)]
            if ratio := _ratio(node):
                return ratio[:2]
        return super()._waiting(node)

    def _node(self, node: Expression, below: Sequence[Expression]) -> Any:
        if node.dcp_curvature is UNKNOWN and self._rewritten(node).dcp_curvature is not UNKNOWN:
            return self.done[below[0]]
        return super()._node(node, below)

    def _function(self, node: Expression, below: Sequence[Expression], args: list[Any]) -> Any:
        if node.dcp_curvature is not UNKNOWN:
            return super()._function(node, below, args)
        args = list(map(with_sign, args, below))
        if not (ratio := _ratio(node)):
            return self._as_written(node, args)
        top, bottom = args
        if ratio.is_positive and not bottom.is_nonneg():
            self.implied.append(bottom >= 0)
            bottom = nonneg_wrap(bottom)
        return spread(top, node.shape) / spread(bottom, node.shape)


class _Ratio(NamedTuple):
    top: Expression
    bottom: Expression
    # Whether it was written with inv_pos, which keeps the denominator positive.
    is_positive: bool


def _ratio(node: Expression) -> _Ratio | None:
    """We keep a / b as a product with 1 / b, and CVXPY's rules know it only as a division."""
    if isinstance(node, ex.Product):
        for a, b in (node.args, node.args[::-1]):
            if isinstance(b, ex.Reciprocal) or (isinstance(b, Power) and b.p == -1):
                return _Ratio(a, b.args[0], isinstance(b, Power))
    return None
