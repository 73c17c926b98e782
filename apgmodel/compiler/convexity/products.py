"""Products and quotients that are atoms under another name."""

from __future__ import annotations

import numpy as np

from ...atoms.affine import multiply, vstack
from ...atoms.elementwise.exp import Exp
from ...atoms.elementwise.power import Power, inv_pos, power
from ...atoms.elementwise.xexp import Xexp
from ...atoms.vector.power_mean import geo_mean
from ...expressions import Certified, Expression, Product
from ...expressions.rearrange import shaped
from ...expressions.traits import AFFINE, CONVEX
from .facts import Facts
from .patterns import Spelling, bare, denominator, peeled, scaled, summands


def _as_power(expr: Expression) -> tuple[Expression, float]:
    return (expr.args[0], expr.p) if isinstance(expr, Power) else (expr, 1.0)


def equal_factors(node: Expression, facts: Facts) -> Spelling:
    """uᵖ·u^q."""
    (left, a), (right, b) = map(peeled, node.args)
    if not _alike(a, b, facts):
        (u, p), (v, q) = _as_power(a), _as_power(b)
        whole = p == int(p) > 0 and q == int(q) > 0
        # The product's domain is u ≥ 0 unless both are whole, and the power's must be the same.
        keeps_domain = whole or p + q != int(p + q) or p + q < 0 or u.is_nonneg()
        if not (_alike(u, v, facts) and keeps_domain):
            return None
        a, exponent = u, p + q
    else:
        u, p = _as_power(a)
        a, exponent = (u, 2 * p) if p == int(p) > 0 else (a, 2.0)
    result = shaped(power(a, exponent), np.broadcast_shapes(a.shape, b.shape))
    return scaled(left + right, result), "a product of equal factors is a power"


def _alike(a: Expression, b: Expression, facts: Facts) -> bool:
    """Whether broadcasting pairs each entry with itself."""
    if a.shape != b.shape and np.prod(np.broadcast_shapes(a.shape, b.shape)) != a.size:
        return False
    return a.size == b.size and facts.same(bare(a), bare(b))


def exponentials(node: Expression, facts: Facts) -> Spelling:
    (left, a), (right, b) = map(peeled, node.args)
    if isinstance(a, Exp) and isinstance(b, Exp):
        return scaled(left + right, Exp(a.args[0] + b.args[0])), "eᵃ·eᵇ is exp(a + b)"
    for x, factor in ((a, b), (b, a)):
        if isinstance(factor, Exp):
            rates, inner = peeled(factor.args[0])
            if facts.same(x, inner) and all(facts.value(rate).all() for rate in rates):
                inverse = [1 / rate for rate in rates]
                return scaled(left + right + inverse, Xexp(factor.args[0])), "x·eˣ is xexp(x)"
    return None


def bounded_xexp(node: Expression, facts: Facts) -> Spelling:
    x = node.args[0]
    if x.dcp_curvature is not AFFINE or not facts.is_at_least(x, -2.0):
        return None
    return Certified(node, CONVEX), "x·eˣ is convex for x ≥ −2"


def _divided(expr: Expression, divisors: list[Expression]) -> Expression:
    return scaled([1 / each for each in divisors], expr)


def reciprocal(node: Expression, facts: Facts) -> Spelling:
    factors, y = peeled(node.args[0])
    if isinstance(y, Exp):
        return _divided(Exp(-y.args[0]), factors), "1/eᵃ is exp(−a)"
    if isinstance(y, Power) and y.p > 1 and facts.is_at_least(y.args[0]):
        return _divided(power(y.args[0], -y.p), factors), "1/xᵖ is a power of x > 0"
    if isinstance(y, Product) and all(map(facts.is_at_least, y.args)):
        inverse = power(geometric_mean(*y.args), -2)
        return _divided(inverse, factors), "1/(x·y) is a power of a geometric mean"
    y = node.args[0]
    for sign in (1.0, -1.0) if y.dcp_curvature is AFFINE else ():
        if facts.is_at_least(y if sign > 0 else -y):
            result = inv_pos(y) if sign > 0 else -inv_pos(-y)
            return result, "1/x is inv_pos(x) where the constraints give x its sign"
    return None


def linear_fraction(node: Expression, facts: Facts) -> Spelling:
    """(a·u + b)/(c·u + d) is a/c + (b − a·d/c)/(c·u + d), as in a queue's delay x/(1 − x)."""
    for inverse, top in (node.args, node.args[::-1]):
        factors, inverse = peeled(inverse)
        y = denominator(inverse)
        if y is None or top.dcp_curvature is not AFFINE or y.dcp_curvature is not AFFINE:
            continue
        (b, above), (d, below) = summands(top, facts), summands(y, facts)
        if (
            len(above) == len(below) == 1
            and facts.same(above[0][1], below[0][1])
            and below[0][0].all()
        ):
            ratio = above[0][0] / below[0][0]
            result = multiply(b - ratio * d, inverse) + ratio
            return scaled(factors, result), "x/(x + c) is 1 − c/(x + c)"
    return None


def geometric_mean(a: Expression, b: Expression) -> Expression:
    shape = np.broadcast_shapes(a.shape, b.shape)
    rows = [shaped(each, shape).flatten("C") for each in (a, b)]
    return shaped(geo_mean(vstack(rows), axis=0), shape)


def product_of_roots(node: Expression, facts: Facts) -> Spelling:
    (left, a), (right, b) = map(peeled, node.args)
    (u, p), (v, q) = _as_power(a), _as_power(b)
    if p == q == 0.5:
        return scaled(left + right, geometric_mean(u, v)), "√x·√y is a geometric mean"
    if 0 < p < 1 and abs(p + q - 1) < 1e-14 and u.size == v.size == 1:
        mean = geo_mean(vstack([u.flatten("C"), v.flatten("C")]).flatten("C"), [p, q])
        return scaled(left + right, mean), "xᵖ·y¹⁻ᵖ is a geometric mean"
    return None
