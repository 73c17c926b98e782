"""Whole models: constraints, Parameters, notes, depth and the words of refusals."""

import re

import numpy as np
import pytest
from proved import convex_model

from apgmodel import atoms as am
from apgmodel._support.errors import DCPError, ParameterError
from apgmodel.compiler.convexity import flat, prove, rewrite
from apgmodel.expressions import SOC, Parameter, Variable

x, z, s, t = Variable(2, "x"), Variable(30, "z"), Variable(name="s"), Variable(name="t")
p, q = Variable(name="p", nonneg=True), Variable(name="q", nonneg=True)
REFUSALS = [
    (s * t + am.norm1(x), [], "s * t is not convex: it curves downward at (s, t) = (0, 0) along"),
    (am.exp(am.maximum(s * s + s * t + t * t, s * t)), [], "s * t is not convex"),
    (s**3, [], "write power(pos(s), 3) or power(abs(s), 3)"),
    (am.sum(z**3), [z[1:] >= 0], "at z[0] = -1 along 1"),
    (am.quad_form(x, np.array([[1, 2], [2, 1]])), [], "at x = [0, 0] along [1, -1]"),
    (t + am.log(s), [], "log(s) is concave, but must be convex"),
    (t - am.norm(x), [], "norm2(x) is convex and enters with a negative sign"),
    (Parameter(name="g") * am.norm1(x), [], "declare that with nonneg=True"),
    (t + am.exp(am.sqrt(s * s - 1)), [], "sqrt(s * s - 1) breaks the composition rule"),
    (am.log(am.exp(s) - am.exp(t)), [], "exp(s) is convex, but must be concave"),
    (am.log(am.exp(s) - 1), [], "logistic(u) or log_sum_exp(u)"),
    (am.square(am.norm(x) - 1), [], "wrap it in pos()"),
    (1 / s, [], "write inv_pos(s)"),
    (t**2 / s, [], "quad_over_lin(u, s)"),
    (s * am.exp(s), [s >= -3], "convex only where s is not negative"),
    (s * am.log(t), [], "rel_entr(x, y)"),
    (s * am.abs(t), [], "assume_convex"),
    (s * t + am.exp(s), [], "The other terms of the sum are not counted"),
    (s, [x @ x == 1], "both sides must be affine"),
    (s, [am.norm(x) >= 1], "In the constraint 1 <= norm2(x), the smaller side must be convex"),
    (s, [p * q >= 1], "use geo_mean"),
    (s, [am.hstack([s * s, s * t]) <= 1], "entry [1] of"),
    (s, [SOC(s * s, x)], "every argument must be affine"),
    (am.sum(z) ** 19 * s, [], "not certified to be convex: expanding it takes more than 200,000"),
    (s**1001 + s**2, [], "its degree is above 200"),
    ((z[:12] @ z[:12]) ** 2 - 0.1 * z[0] ** 4, [], "Gram matrix of order above 120. If you know"),
    (p**3 + q**3 + 0.1 * p * q * (p + q), [], "takes no account of their bounds"),
]


@pytest.mark.parametrize(("objective", "constraints", "words"), REFUSALS, ids=range(len(REFUSALS)))
def test_refusals(objective, constraints, words):
    with pytest.raises(DCPError, match=re.escape(words)):
        convex_model(objective, constraints)


def test_constraints_keep_their_order_ids_and_values():
    written = [
        x @ x <= t,
        x >= 0,
        s * s + t * t >= 3 * s * s + s * t + 2 * t * t,
        (s + 1) ** 2 == s * s,
    ]
    constraints = convex_model(s, written)[1]
    x.value, s.value, t.value = np.array([1.0, 2.0]), 3.0, -4.0
    assert constraints[1] is written[1]
    for new, old in zip(constraints, written, strict=True):
        assert (new.id, type(new)) == (old.id, type(old))
        assert new.expr.dcp_curvature.name in ("AFFINE", "CONVEX")
        assert new.expr.value == pytest.approx(old.expr.value)


@pytest.mark.parametrize(
    "objective", [1 / s, t**2 / s, s**3, s * am.exp(s), 1 / (s + t), (s + t) ** 3, -am.sqrt(s * p)]
)
def test_constraints_give_signs(objective):
    assert not objective.is_convex()
    rewritten = convex_model(objective, [s >= 0.1, s + t >= 1])[0]
    s.value, t.value, p.value = 3.0, -1.0, 2.0
    assert rewritten.value == pytest.approx(objective.value)


def test_a_proof_that_reads_a_parameter_says_so():
    c = Parameter(name="c")
    quadratic = s**2 + c * s * t + t**2
    assert rewrite(quadratic) is quadratic
    with pytest.raises(ParameterError, match="c"):
        convex_model(quadratic, [])
    c.value = 2.0
    assert quadratic.is_convex()
    assert prove(quadratic, []).depends_on_values
    assert prove(-quadratic, [], maximize=True).depends_on_values
    assert prove(s**3, [s >= c]).depends_on_values
    assert prove(Variable(bounds=[c, None]) ** 3, []).depends_on_values
    assert prove(am.sqrt(s**2 + c), []).depends_on_values
    c.value = 2.1
    assert not quadratic.is_convex()


def test_parameters_that_the_proof_does_not_need_stay_symbolic():
    weight, target = Parameter(nonneg=True, value=1.0), Parameter(2, value=np.ones(2))
    matrix = Parameter((2, 2), PSD=True, value=np.eye(2))
    objective = weight * x @ matrix @ x + (x - target) @ (x - target) + target @ x
    objective += am.sum(am.log(1 + am.exp(x - target)) + am.sqrt(1 + (x - target) ** 2))
    objective += s**2 + s * t + t**2 + weight * am.norm1(x)
    assert not prove(objective, [x >= target]).depends_on_values
    rewritten = convex_model(objective, [])[0]
    weight.value, target.value, matrix.value = 3.0, np.array([2.0, -1.0]), np.diag([2.0, 5.0])
    x.value, s.value, t.value = np.array([1.0, 2.0]), 3.0, -4.0
    assert rewritten.value == pytest.approx(objective.value)


def test_notes_say_what_was_rewritten():
    softplus = am.log(1 + am.exp(s))
    objective = softplus + s**2 + s * t + t**2
    first, second = prove(objective, []).notes
    assert first.original is softplus
    assert str(first.rewritten) == "logistic(s)"
    assert second.original is objective
    assert "semidefinite" in second.reason


def test_structural_spellings_never_expand(monkeypatch):
    monkeypatch.setattr(flat, "Lowering", None)
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(50, 30)), rng.normal(size=50)
    objective = (A @ z - b) @ (A @ z - b) + z.T @ (A.T @ A) @ z + am.sum(am.multiply(z, z))
    assert (
        objective + am.sqrt(z @ A.T @ A @ z) + z @ A.T @ A @ (z - 1) + s * s * s * s
    ).is_convex()


def test_depth_takes_no_recursion():
    total = sum(z[i % 30] * z[i % 30] - z[i % 30] * z[(i + 1) % 30] for i in range(1500))
    nested = s * s
    for _ in range(3000):
        nested = am.maximum(nested, t)
    rewritten = convex_model(total + nested, [])[0]
    z.value, s.value, t.value = np.arange(30.0), 2.0, 1.0
    assert rewritten.value == pytest.approx(total.value + 4)
    with pytest.raises(DCPError, match="composition rule"):
        convex_model(am.sqrt(nested), [])
