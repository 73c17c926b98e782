"""solve(gp=True), against CVXPY, closed forms and the expressions' own values."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import apgmodel as am
from apgmodel.atoms.geometric import ParameterPower
from apgmodel.compiler.reductions.geometric.logarithms import Logarithms

RNG = np.random.default_rng(0)
A, C = RNG.uniform(0.5, 2, (4, 3)), RNG.uniform(0.5, 2, (3, 3))
E = RNG.normal(size=(4, 3))
HOLES = np.array([[1.0, 0, 2], [0, 3, 0], [4, 5, 6]])
SPARSE = sp.csr_array(HOLES)

# Each takes the library, a vector x and a matrix X.
SHARED = [
    "2 * x[0] * x[1] ** -0.5 / x[2]",
    "x[0] + x[1] * (x[2] + 3) + 1",
    "(x + X) / x[0]",
    "A @ x + A[:, 0]",
    "X @ A.T",
    "x @ (C @ x + 1)",
    "X @ X @ x",
    "m.sum(m.multiply(C, X) + x, axis=0, keepdims=True)",
    "m.trace(C @ X)",
    "(X + 1)[::-1, 1:].T",
    "m.hstack([x[0] + x[1], x[2], 2])",
    "m.maximum(x, 1 / x, 0.7)",
    "m.max(X + x, axis=1)",
    "m.min(1 / (X + x), axis=0)",
    "m.minimum(x, 2)",
    "m.prod(X + 1, axis=1)",
    "m.prod([x[0], x[1] + 1])",
    "m.cumprod(X, axis=1)",
    "m.gmatmul(E, X)",
    "m.geo_mean(x + 1, [1, 0.5, 2])",
    "m.norm(x) + m.norm1(X[0]) + m.norm_inf(x)",
    "m.norm(X, 2, axis=1)",
    "m.pnorm(x, 3)",
    "m.pnorm(x, -1)",
    "m.sum_squares(x + 1)",
    "m.quad_form(x, C + C.T + 9 * np.eye(3))",
    "m.quad_over_lin(x, X[0, 0])",
    "m.exp(x) + m.xexp(x)",
    "m.log(9 * x)",
    "m.sqrt(x + 1)",
    "m.inv_pos(x + 1)",
    "m.one_minus_pos(x / 9)",
    "m.diff_pos(9 * x, X[0])",
]
OURS_ONLY = [
    "HOLES @ x",
    "x @ SPARSE",
    "m.sum(m.multiply(HOLES, X + 1), axis=1)",
    "m.sum(m.multiply(m.diag(x), m.multiply(HOLES, X)))",
    "m.diag(x) + X + 0",
    "HOLES @ (HOLES @ x + 1)",
    "m.cumsum(X, axis=1)",
    "m.convolve(np.array([1.0, 0, 2]), x)",
    "m.geo_mean(X, [1, 0, 2], axis=1)",
    "m.abs(x) + m.cummax(x) + m.mean(x)",
    "m.harmonic_mean(x)",
]


def built(text, m):
    x, X = m.Variable(3, pos=True), m.Variable((3, 3), pos=True)
    rng = np.random.default_rng(1)
    x.value, X.value = rng.uniform(0.5, 2, 3), rng.uniform(0.5, 2, (3, 3))
    return eval(text, globals() | {"m": m, "x": x, "X": X})


@pytest.mark.parametrize("text", SHARED + OURS_ONLY)
def test_the_reduction_is_the_logarithm(text):
    expr = built(text, am)
    logs = Logarithms([expr])
    logarithm = logs.of(expr)
    for x, u in logs.variables.items():
        u.value = np.log(x.value)
    assert logarithm.shape == expr.shape and logarithm.is_dcp()
    np.testing.assert_allclose(np.exp(logarithm.value), expr.value, rtol=1e-12)


NOT_DGP = [
    "x - 1",
    "-2 * x",
    "(x + 1) / (x + 2)",
    "m.minimum(x + 1, 2)",
    "m.entr(x)",
    "m.log(x + 9)",
]


@pytest.mark.parametrize("text", SHARED + NOT_DGP)
def test_values_and_curvature_are_cvxpys(text):
    ours, theirs = built(text, am), built(text, cp)
    assert ours.log_log_curvature == theirs.log_log_curvature
    np.testing.assert_allclose(ours.value, theirs.value, rtol=1e-3)


def box(m):
    h, w, d = (m.Variable(pos=True) for _ in range(3))
    rules = [2 * (h * w + h * d) <= 100, w * d <= 10, h / w <= 2, d == 1.2 * w]
    return m.Problem(m.Maximize(h * w * d), rules)


def power_control(m):
    p, gains = m.Variable(3, pos=True, bounds=[0.1, 5]), C + 9 * np.eye(3)
    return m.Problem(
        m.Minimize(m.max((C @ p + 0.5) / m.multiply(np.diag(gains), p))), [m.sum(p) <= 6]
    )


def spectral_radius(m):
    X = m.Variable((3, 3), pos=True)
    return m.Problem(m.Minimize(m.pf_eigenvalue(X)), [X[0] == C[0], m.prod(X[1:]) >= 2, X <= 3])


def input_output(m):
    X = m.Variable((3, 3), pos=True)
    cost = m.sum(m.multiply(C, m.resolvent(X, 2.0))) + m.sum(0.1 / X)
    return m.Problem(m.Minimize(cost), [m.prod(X) >= 1e-4])


def symmetric(m):
    X = m.Variable((3, 3), pos=True)
    return m.Problem(m.Maximize(m.prod(m.one_minus_pos(X))), [m.gmatmul(np.abs(E), X) >= 0.05])


@pytest.mark.parametrize("model", [box, power_control, spectral_radius, input_output, symmetric])
def test_the_optimum_and_the_duals_are_cvxpys(model):
    ours, theirs = model(am), model(cp)
    assert ours.is_dgp() and ours.is_dpp("dgp") and not ours.is_dcp()
    assert ours.solve(gp=True) == pytest.approx(theirs.solve(gp=True, solver="CLARABEL"), rel=1e-5)
    assert ours.status == "optimal" and ours.objective.value == pytest.approx(ours.value, rel=1e-5)
    for a, b in zip(ours.constraints, theirs.constraints, strict=True):
        np.testing.assert_allclose(a.dual_value, b.dual_value, atol=2e-3)


def test_a_posynomial_is_one_smooth_term_however_it_is_spelled():
    x = am.Variable(2000, pos=True)
    cost = sum(x[i] + 1 / x[i] for i in range(1500)) + am.sum(x) + np.ones(2000) @ x**-2
    problem = am.Problem(am.Minimize(cost))
    assert [part.role for part in problem.explain(gp=True).parts] == ["f"]


def test_shared_sums_do_not_multiply():
    x = p = am.Variable(pos=True)
    for _ in range(60):
        p = 0.5 * p + 0.5 * p
    assert am.Problem(am.Minimize(p + 4 / x)).solve(gp=True) == pytest.approx(4)


def test_parameters_stay_live_and_are_checked():
    x, c, e = am.Variable(2, pos=True), am.Parameter(2, "c", pos=True), am.Parameter((1, 2))
    p = am.Parameter(value=1.0)
    problem = am.Problem(am.Minimize(c @ x), [am.gmatmul(e, x) >= ParameterPower(c[0], p)])
    c.value, e.value = [1, 4], [[1, 1]]
    assert problem.solve(gp=True) == pytest.approx(4)
    lowering = problem._modes.compilation("gp")._lowering
    c.value, e.value, p.value = [4, 4], [[0.5, 0.5]], 2
    assert problem.solve(gp=True) == pytest.approx(128)
    c.value = [1, 0]
    with pytest.raises(am.DGPError, match=r"c must be positive here, but has 0.* at \[1\]"):
        problem.solve(gp=True)
    c.value = [1, 1]
    assert problem.solve(gp=True) == pytest.approx(2)
    assert problem._modes.compilation("gp")._lowering is lowering


def test_bounds_are_exact_and_a_second_solve_starts_at_the_answer():
    x = am.Variable(3, pos=True, bounds=[np.array([0, 3, -1]), np.array([5, np.inf, 7])])
    problem = am.Problem(am.Minimize(1 / x[0] + x[1] + x[2] + 1 / x[2]))
    problem.solve(gp=True)
    assert list(x.value[:2]) == [5, 3] and problem.result[x][2] == pytest.approx(1, abs=1e-4)
    problem.solve(gp=True)
    assert problem.result.iterations <= 1


def test_a_symmetric_variable():
    X = am.Variable((2, 2), pos=True, symmetric=True)
    assert am.Problem(am.Minimize(X[0, 1] + 4 / X[1, 0])).solve(gp=True) == pytest.approx(4)


def test_infeasible_comes_before_unbounded():
    x, y, z = (am.Variable(pos=True) for _ in range(3))
    assert am.Problem(am.Minimize(z)).solve(gp=True) == 0
    assert am.Problem(am.Maximize(z), [x + y <= 1]).solve(gp=True) == np.inf
    rules = [x + y <= 1, x * y >= 1]
    for objective, value in ((am.Minimize(z), np.inf), (am.Maximize(z), 0)):
        problem = am.Problem(objective, rules)
        assert problem.solve(gp=True) == value and problem.status == "infeasible"
        assert [id(rule) for rule in problem.result.conflicts] == [id(rule) for rule in rules]
        assert x.value is None


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda x, y: (x - y, []), "x - y has a negative sign.*\n.*\n.*is convex, though"),
        (lambda x, y: (x * am.Variable(name="z"), []), "Variable z must be declared with pos"),
        (lambda x, y: (x * am.Parameter(name="p"), []), "Parameter p must be declared with pos"),
        (lambda x, y: (x, [x + y == 1]), r"x \+ y is log-log convex, but must be a monomial"),
        (lambda x, y: (x, [x >= 0]), "needs no constraint"),
        (lambda x, y: (3 + (x + 1) / (y + 1), []), r"since .*x \+ 1 is log-log convex"),
        (lambda x, y: (x / (x + y), []), "qcp=True"),
        (lambda x, y: (am.huber(x), []), "huber"),
    ],
)
def test_a_refusal_names_the_term(model, words):
    cost, rules = model(am.Variable(name="x", pos=True), am.Variable(name="y", pos=True))
    problem = am.Problem(am.Minimize(cost), rules)
    assert not problem.is_dgp()
    with pytest.raises(am.error.DGPError, match=words):
        problem.solve(gp=True)


def test_a_geometric_program_is_told_its_mode_and_works_with_the_tools():
    problem = box(am)
    with pytest.raises(am.DCPError, match=r"solve\(gp=True\)"):
        problem.solve()
    assert "logarithms" in str(problem.explain())
    value = problem.solve(gp=True)
    assert problem.compile().f(problem.result.x) == pytest.approx(-np.log(value))
    assert problem.result.history[-1].objective == pytest.approx(value, rel=1e-4)
    assert pickle.loads(pickle.dumps(problem)).solve(gp=True) == pytest.approx(value)


def test_sweep():
    x, c = am.Variable(pos=True), am.Parameter(pos=True)
    results = am.sweep(am.Problem(am.Minimize(x + c / x)), c, [1, 4, 9], gp=True)
    assert [result[x] for result in results] == pytest.approx([1, 2, 3], rel=1e-4)
    with pytest.raises(am.DGPError, match="negative sign"):
        am.sweep(am.Problem(am.Minimize(x - c)), c, [1], gp=True)
