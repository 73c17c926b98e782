"""Logarithms of sums of exponentials, of products and of quotients; and x·log x."""

from __future__ import annotations

import numpy as np

from ...atoms.affine import multiply, vstack
from ...atoms.elementwise.entr import Entr
from ...atoms.elementwise.exp import Exp
from ...atoms.elementwise.log import Log, Log1p
from ...atoms.elementwise.logistic import Logistic
from ...atoms.elementwise.power import Power
from ...atoms.elementwise.relative_entropy import rel_entr
from ...atoms.vector.log_sum_exp import LogSumExp
from ...expressions import Add, Constant, Expression, Multiply, Product, Reciprocal, Sum
from ...expressions.arithmetic import total
from ...expressions.rearrange import shaped
from ...expressions.traits import AFFINE, UNKNOWN
from ...numerics.operators.base import Array
from .facts import Facts
from .patterns import (
    Spelling,
    Summands,
    bare,
    peeled,
    quotient,
    scaled,
    stacked_terms,
    summands,
    weighted,
)


def _argument(log: Expression) -> Expression:
    return 1.0 + log.args[0] if isinstance(log, Log1p) else log.args[0]


def logarithm(node: Expression, facts: Facts) -> Spelling:
    constant, factors = _factors(_argument(node), facts, trusting=False)
    terms = []
    for exponent, base in factors:
        term = _log_of_exponentials(base, facts)
        terms.append(weighted(exponent, Log(base) if term is None else term))
    result = total([*terms, Constant(constant)] if constant.any() or not terms else terms)
    if len(factors) == 1 and factors[0][0] == 1:
        if result.dcp_curvature is UNKNOWN:
            return None
        return result, "the logarithm of a sum of exponentials is logistic or log_sum_exp"
    return result, "the logarithm of a product is a sum of logarithms"


def _factors(expr: Expression, facts: Facts, trusting: bool) -> tuple[Array, Summands]:
    """The c and the pairs (p, u) of log(expr) = c + Σ p·log(u).

    Two factors of unknown sign may both be negative, so they are parted only if `trusting`.
    """
    constant, found, waiting = np.zeros(()), [], [(1.0, expr)]
    while waiting:
        p, node = waiting.pop()
        args = node.args
        if node.is_constant() and (facts.value(node) > 0).all():
            constant = constant + p * np.log(facts.value(node))
        elif isinstance(node, Multiply) and (facts.value(args[0]) > 0).all():
            waiting += [(p, args[0]), (p, args[1])]
        elif isinstance(node, Reciprocal):
            waiting.append((-p, args[0]))
        elif isinstance(node, Power) and (not node.is_even or facts.is_at_least(args[0])):
            waiting.append((p * node.p, args[0]))
        elif isinstance(node, Product) and (trusting or any(map(facts.is_at_least, args))):
            waiting += [(p, args[0]), (p, args[1])]
        elif (parts := _over_one_denominator(node, facts)) and (
            trusting or facts.is_at_least(parts[1])
        ):
            waiting += [(-p, parts[1]), (p, parts[0])]
        else:
            found.append((np.array(p), node))
    return constant, found


def _over_one_denominator(expr: Expression, facts: Facts) -> tuple[Expression, Expression] | None:
    """c + w·x/y as (c·y + w·x)/y."""
    if not isinstance(expr, Add) or expr.dcp_curvature is not UNKNOWN:
        return None
    constant, terms = summands(expr, facts)
    if len(terms) != 1 or (parts := quotient(terms[0][1])) is None:
        return None
    rest, terms = summands(multiply(constant, parts[1]) + multiply(terms[0][0], parts[0]), facts)
    top = [weighted(*term) for term in terms]
    return total([*top, Constant(rest)] if rest.any() or not top else top), parts[1]


def _log_of_exponentials(expr: Expression, facts: Facts) -> Expression | None:
    if isinstance(expr, Sum) and isinstance(expr.args[0], Exp):
        return LogSumExp(expr.args[0].args[0], expr.axis, expr.keepdims)
    if isinstance(expr, Exp) or expr.dcp_curvature is AFFINE:
        return expr.args[0] if isinstance(expr, Exp) else None
    constant, parts = stacked_terms(expr, facts)
    rows = []
    for part in parts:
        used = part.weights.any(axis=1)
        if not isinstance(part.term, Exp) or not (part.weights[used] > 0).all():
            return None
        part = part._replace(positions=part.positions[used])
        rows.append(_plus(part.columns(part.term.args[0]), np.log(part.weights[used])))
    if not rows or (constant.any() and not (constant > 0).all()):
        return None
    if constant.any():
        if len(rows) == 1 and rows[0].size == expr.size:
            logs = np.log(constant).reshape(expr.shape)
            return _plus(Logistic(_plus(shaped(bare(rows[0]), expr.shape), -logs)), logs)
        rows.append(Constant(np.log(constant)[None]))
    exponents = vstack(rows) if rows[1:] else rows[0]
    return shaped(exponents if exponents.size == expr.size else LogSumExp(exponents, 0), expr.shape)


def _plus(expr: Expression, constant: Array) -> Expression:
    return expr + constant if constant.any() else expr


def entropy(node: Expression, facts: Facts) -> Spelling:
    """x times a sum that holds log x."""
    for factor, other in (node.args, node.args[::-1]):
        (outer, x), (more, other) = peeled(factor), peeled(other)
        if isinstance(other, Log | Log1p | Add) and other.dcp_curvature is not AFFINE:
            result = _times_logarithms(x, other, facts)
            if result is not None:
                reason = "x·log x is −entr(x), and x·log(x/y) is rel_entr"
                return scaled(outer + more, result), reason
    return None


def _times_logarithms(x: Expression, other: Expression, facts: Facts) -> Expression | None:
    constant, terms = summands(other, facts)
    own, logs, rest = np.zeros(()), [], []
    for weight, term in terms:
        if not isinstance(term, Log | Log1p):
            rest.append(weighted(weight, term))
            continue
        shift, factors = _factors(_argument(term), facts, trusting=True)
        constant = constant + weight * shift
        for p, base in factors:
            if facts.same(base, x):
                own = own + p * weight
            else:
                logs.append((p * weight, base))
    if not own.any():
        return None
    parts = [weighted(-weight, rel_entr(x, base)) for weight, base in logs]
    # Each x·log y is x·log x − rel_entr(x, y).
    own = own + sum(weight for weight, _ in logs)
    if own.any():
        parts.append(weighted(-own, Entr(x)))
    if constant.any():
        parts.append(multiply(constant, x))
    return total(parts + [Product(x, term) for term in rest])
