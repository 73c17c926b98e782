"""Each spelling is certified, keeps its value, and is truly convex or concave."""

from functools import reduce
from operator import mul

import numpy as np
import pytest
import scipy.sparse as sp
from proved import convex_model
from scipy.sparse.linalg import aslinearoperator

from apgmodel import atoms as am
from apgmodel.compiler.convexity import rewrite
from apgmodel.expressions import Constant, Variable, postorder
from apgmodel.expressions.traits import Curvature

rng = np.random.default_rng(0)
A, B, b = rng.normal(size=(7, 4)), rng.normal(size=(3, 4)), rng.normal(size=7)
S, W, c, w = A.T @ A, np.diag(rng.random(7)), rng.normal(size=4), rng.random(4) + 0.1
SKEW = np.triu(S, 1) - np.triu(S, 1).T
PATH = sp.diags_array([[1.0, 2, 2, 1], [-1.0] * 3, [-1.0] * 3], offsets=[0, 1, -1])
OPERATOR = Constant(aslinearoperator(A))
x, y, s, t = Variable(4, "x"), Variable(4, "y"), Variable(name="s"), Variable(name="t")
column, X = Variable((4, 1), "column"), Variable((4, 3), "X")
Y, D = Variable((3, 3), "Y", symmetric=True), Variable((3, 3), "D", diag=True)
p, q = Variable(4, "p", nonneg=True), Variable(4, "q", nonneg=True)
unit, low = Variable(4, "unit", bounds=[0, 1]), Variable(name="low", bounds=[None, -1])
mult, exp, log, sqrt, total = am.multiply, am.exp, am.log, am.sqrt, am.sum

# These are rewritten to the public atoms.
CONVEX = {
    "x @ x": lambda: x @ x,
    "residual twice": lambda: (A @ x - b) @ (A @ x - b),
    "scaled residual": lambda: 0.5 * (A @ x - b).T @ (A @ x - b),
    "weighted residual": lambda: (A @ x - b) @ W @ (A @ x - b),
    "opposite residuals": lambda: -(A @ x - b) @ (b - A @ x),
    "x Q x": lambda: 0.5 * x @ S @ x + c @ x,
    "x (Q x)": lambda: x.T @ (S @ x) / 2,
    "columns": lambda: column.T @ S @ column,
    "columns twice": lambda: (A @ column - b[:, None]).T @ (A @ column - b[:, None]),
    "asymmetric": lambda: x @ (S + SKEW) @ x,
    "singular": lambda: x @ (B.T @ B) @ x,
    "sparse": lambda: x @ PATH @ x,
    "gram": lambda: x @ A.T @ A @ x,
    "weighted gram": lambda: x @ A.T @ W @ A @ x,
    "operator": lambda: (OPERATOR @ x - b) @ (OPERATOR @ x - b),
    "two maps": lambda: (A @ x) @ (2 * A @ x),
    "shifted factor": lambda: x @ S @ (x - c),
    "shifted factors": lambda: (x - 1) @ S @ (2 * x + c) - (A @ (c - x)) @ (A @ x),
    "vdot": lambda: am.vdot(X, X),
    "trace": lambda: am.trace(X.T @ X),
    "trace with matrix": lambda: am.trace(X.T @ S @ X),
    "symmetric trace": lambda: am.trace(Y @ Y) + Y[0, 1] * Y[2, 2],
    "diagonal variable": lambda: am.sum_squares(D) + D[0, 0] * D[1, 1],
    "entrywise": lambda: mult(mult(w, x), x),
    "fourth power": lambda: s * s * s * s,
    "grouped power": lambda: (2 * s * s) * (s * 3 * s),
    "convex twice": lambda: am.norm(x) * am.norm(x),
    "expanded": lambda: 3 * s**2 - 2 * s * t + t * t - s**2 - t,
    "perfect square": lambda: 0.01 * s**2 + 0.06 * s * t + 0.09 * t**2,
    "zero weight": lambda: (s + 0 * am.inv_pos(p[0])) * (s + 1 + 0 * am.norm(x)),
    "two factors": lambda: (s - 1) * (s + 3),
    "loop": lambda: sum(x[i] * x[j] * S[i, j] for i in range(4) for j in range(4)),
    "difference of squares": lambda: am.sum_squares(A @ x - b) - 0.1 * am.sum_squares(x),
    "variance": lambda: am.mean(x**2) - am.mean(x) ** 2,
    "indefinite part": lambda: am.quad_form(x, np.diag([1.0, -1, 0, 2])) + am.norm(x) ** 2,
    "by entry": lambda: x**2 + mult(x, y) + y**2 - x + c,
    "by entry and broadcast": lambda: x**2 + s * x + s**2,
    "stacked": lambda: am.hstack([s * s + s * t + t * t, am.abs(s), t]),
    "with other terms": lambda: s * t + am.norm1(x) + s**2 + exp(t) + t**2 + total(am.pos(x) ** 2),
    "nested": lambda: exp((s**2 + s * t + t**2) / 9) + am.maximum(s * (s - 1), t, s * s),
    "square of a quadratic": lambda: (x @ x + x[0] * x[1]) ** 2,
    "square of a shifted quadratic": lambda: (s**2 - 2 * s + 2) ** 2,
    "norm of quadratics": lambda: am.norm(mult(x, x)),
    "odd terms": lambda: s**4 - 4 * s**3 + 7 * s**2 - 30 * s,
    "flat point": lambda: s**4 - 0.4 * s**3 + 0.06 * s**2,
    "horner": lambda: ((((s - 1) * s + 1) * s) + 3) * s + 2,
    "quartic of a vector": lambda: total(x**4) - total(x**3) + am.sum_squares(x),
    "quartic by entry": lambda: x**4 + mult(c / 3, x**3) + x**2,
    "quartic of residuals": lambda: total((A @ x - b) ** 4 - (A @ x - b) ** 3 + (b - A @ x) ** 2),
    "wells held by a coupling": lambda: total(x**4 - x**2) + x @ (S + np.eye(4)) @ x,
    "quartics and a cross term": lambda: s**4 + t**4 + s**2 + t**2 + 2 * s * t,
    "far center": lambda: (s - 1e3) ** 4 - (s - 1e3) ** 3 + (s - 1e3) ** 2,
    "cancelled cubic": lambda: 0.1 * s**3 + 0.2 * s**3 - 0.3 * s**3 + s**2,
    "cubic on bounds": lambda: total(3 * unit**2 - unit**3),
    "negative cubic": lambda: -(low**3) - 3 * low**2,
    "well on one side": lambda: low**4 - 6 * low**2,
    "volatility": lambda: sqrt(am.quad_form(x, S)),
    "singular volatility": lambda: sqrt(252 * x @ (B.T @ B) @ x),
    "sparse volatility": lambda: sqrt(x @ PATH @ x + 1),
    "length": lambda: sqrt(x @ x) + sqrt(total(x**2)) + am.sum_squares(A @ x - b) ** 0.5,
    "hypotenuse": lambda: sqrt(s**2 + (t - 1) ** 2),
    "hypotenuses": lambda: sqrt(x**2 + 2 * am.square(y) + s**2),
    "soft absolute": lambda: total(sqrt(1 + am.square(A @ x - b))),
    "soft matrix": lambda: sqrt(X**2 + 1e-3),
    "row lengths": lambda: sqrt(total(am.square(X), axis=1)) + sqrt(w @ x**2),
    "root mean square": lambda: sqrt(am.mean((A @ x - b) ** 2)) + sqrt(am.var(x)),
    "root of a norm squared": lambda: sqrt(am.norm(x) ** 2 + am.pos(s) ** 2 + t**4),
    "completed square": lambda: sqrt(s**2 + 2 * s + 2) + sqrt(s**2 + s * t + t**2),
    "completed squares": lambda: sqrt(x**2 - 2 * mult(x, y) + 3 * y**2 + y + 1),
    "completed with a matrix": lambda: sqrt(x @ S @ x - 2 * b @ A @ x + b @ b),
    "power of a length": lambda: (x @ x + 1) ** 0.75,
    "p-norm": lambda: total(am.abs(x) ** 3) ** (1 / 3) + total(x**4) ** 0.25 + sqrt(s**2),
    "softplus": lambda: log(1 + exp(A @ x)) + am.log1p(exp(-A @ x)),
    "weighted softplus": lambda: log(mult(w, exp(x)) + 3),
    "softplus of a convex term": lambda: log(exp(s * s + s * t + t * t) + 1),
    "log-sum-exp": lambda: log(total(exp(A @ x + b))) + log(am.mean(exp(x))) + log(w @ exp(x)),
    "log-sum-exp by row": lambda: log(total(exp(X), axis=1)) + log(1 + total(2 * exp(X), axis=1)),
    "log of two": lambda: log(exp(x) + exp(y) + exp(s)),
    "log of a loop": lambda: log(sum(exp(x[i] - i) for i in range(4))),
    "negative log-likelihood": lambda: -log(1 / (1 + exp(-x))) - log(1 - 1 / (1 + exp(-y))),
    "other sigmoid": lambda: -log(exp(x) / (1 + exp(x))) - log(1 - exp(y) / (1 + exp(y))),
    "softmax": lambda: -log(exp(x[0]) / total(exp(x))),
    "exponentials": lambda: exp(s) * exp(2 * t) + 1 / exp(s) + sqrt(exp(t)),
    "x log x": lambda: p @ log(p) + total(mult(log(p), 2 * p)),
    "x log x less x": lambda: mult(p, log(p) - 1),
    "binary entropy": lambda: mult(unit, log(unit)) + mult(1 - unit, log(1 - unit)),
    "shifted entropy": lambda: mult(p + 1, am.log1p(p)),
    "x log(x/c)": lambda: mult(p, log(p / w)) + mult(p, log(3 * p)),
    "x log(x/y)": lambda: mult(p, log(p / q)) + mult(p, log(p) - log(q)),
    "x exp x": lambda: mult(p, exp(p)) + mult(exp(2 * q), q) + mult(unit - 1, exp(unit - 1)),
    "x sqrt x": lambda: mult(p, sqrt(p)) + 1 / p**2,
    "square over": lambda: s**2 / p[0] + am.sum_squares(A @ x - b) / (2 * q[0] + 1) + x**2 / q[1],
    "quadratic over": lambda: (s * s + s * t + t * t + 1) / p[0],
    "delay": lambda: unit / (1 + w - unit),
    "reciprocal of a product": lambda: 2 / mult(p, q),
    "reciprocal on bounds": lambda: 1 / (2 - unit) - 3 / low,
}
CONCAVE = {
    "revenue": lambda: s * (10 - 2 * s) + x @ (c - x),
    "utility": lambda: c @ x - 2 * x @ S @ x,
    "negative definite": lambda: x @ (-S) @ x,
    "quartic": lambda: s**3 - s**4 - s**2,
    "log of a concave quadratic": lambda: log(mult(unit, 1 - unit)) + sqrt(p[0] * (9 - p[0])),
    "log of a product": lambda: log(mult(p, q)),
    "geometric means": lambda: sqrt(mult(p, q)) + mult(sqrt(p), sqrt(q)),
    "cobb-douglas": lambda: p[0] ** 0.3 * q[0] ** 0.7,
    "saturation": lambda: 3 * p / (w + p),
    "rate": lambda: mult(q, log(1 + mult(w, p) / q)),
    "entropy": lambda: p @ log(1 / p),
}
# These need atoms of their own.
OTHERS = {
    "cross term": lambda: s**4 + 3 * s**2 * t**2 + t**4 - 9 * s + t,
    "cross terms by entry": lambda: x**4 + mult(x**2, y**2) + y**4,
    "pairs": lambda: total(x**4 + mult(5 * w / w.max(), mult(x, y) ** 2) + y**4) + am.norm1(x),
    "expanded fourth power": lambda: (
        (s + 2 * t) ** 3 * (2 * s + 4 * t) + s * (s + t) * s * (s + t) + 3 * s**4 + t**4
    ),
    "sextic": lambda: x**6 - x**4 + x**3 / 9 + x**2,
    "hump on bounds": lambda: total(6 * unit**2 - unit**4),
    "squares over": lambda: x**2 / p + (s * s + 1) / q,
}
CASES = {**CONVEX, **CONCAVE, **OTHERS}
OWN_ATOMS = {"convex_polynomial", "quad_over_lin_by_column"}


def set_values(variables, rng):
    for v in variables:
        if v is low:
            v.value = -1 - 3 * rng.random()
        elif any(v is each for each in (p, q, unit)):
            v.value = rng.uniform(0.05, 0.95, v.shape)
        else:
            v.value = v.unpack(rng.normal(size=v.free_size))


@pytest.mark.parametrize("name", CASES)
def test_spelling(name):
    written, rng = CASES[name](), np.random.default_rng(1)
    assert written.dcp_curvature is Curvature.UNKNOWN
    rewritten = rewrite(written)
    assert rewritten.dcp_curvature is (Curvature.CONCAVE if name in CONCAVE else Curvature.CONVEX)
    assert rewritten.shape == written.shape
    own = OWN_ATOMS & {node.function_name for node in postorder([rewritten])}
    assert bool(own) == (name in OTHERS)
    for _ in range(5):
        set_values(written.variables(), rng)
        assert rewritten.value == pytest.approx(written.value, rel=1e-9, abs=1e-9)


def test_terms_that_cancel_leave_an_affine_expression():
    rewritten = rewrite((s + 1) ** 2 - s * s)
    s.value = 3.0
    assert rewritten.dcp_curvature is Curvature.AFFINE
    assert rewritten.value == pytest.approx(7.0)


def test_products_of_equal_factors_become_one_power():
    assert str(rewrite(reduce(mul, [s] * 6))) == str(s**6)
    assert str(rewrite(x @ S @ x)) == str(am.quad_form(x, S))
    assert str(rewrite(x @ A.T @ A @ x)).startswith("sum_squares")


def test_a_sparse_quadratic_stays_sparse():
    z = Variable(20_000)
    rewritten = rewrite(am.sum_squares(z) - z[1:] @ z[:-1])
    (form,) = (node for node in postorder([rewritten]) if node.function_name == "quad_form")
    assert form.data[0].value.nnz == 3 * 20_000 - 2
    z.value = np.random.default_rng(2).normal(size=20_000)
    expected = z.value @ z.value - z.value[1:] @ z.value[:-1]
    assert rewritten.value == pytest.approx(expected)
    assert rewrite(sqrt(z @ z - z[1:] @ z[:-1])).value == pytest.approx(expected**0.5)


def test_a_model_that_follows_the_rules_is_returned_as_it_is():
    objective, constraints = am.norm1(x), [x >= 0, total(x) == 1, Y >> 0]
    new_objective, new_constraints = convex_model(objective, constraints)
    assert new_objective is objective
    assert all(new is old for new, old in zip(new_constraints, constraints, strict=True))
