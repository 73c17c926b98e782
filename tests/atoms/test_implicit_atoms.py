"""The perspective and the quantum entropies, whose optimal values are known another way."""

import numpy as np
import pytest
import scipy.linalg

import apgmodel as am

RNG = np.random.default_rng(0)
A, P = RNG.standard_normal((3, 3)), np.eye(3) + 0.5
FUNCTIONS = [
    lambda x: am.sum_squares(A @ x - 1) + 2,
    lambda x: am.quad_form(x - 1, P),
    lambda x: am.norm(A @ x + 1) + am.norm1(x - 1),
    lambda x: am.log_sum_exp(A @ x),
    lambda x: am.sum(am.huber(x - 1, 0.5)),
    lambda x: am.square(am.max(am.exp(x)) + 1),
    lambda x: am.sum(am.log(x)) + am.geo_mean(x + 1),
    lambda x: am.log_det(am.diag(x) + P),
    lambda x: x @ x + am.norm(x + 1j),
    lambda x: A[0] @ x + 3,
]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_perspective_is_solved_to_its_value(function):
    x, s, point = am.Variable(3), am.Variable(nonneg=True), np.array([0.5, 1.0, 2.0])
    expr = am.perspective(function(x), s)
    sense = am.Minimize if expr.is_convex() else am.Maximize
    expected = 1.5 * function(am.Constant(point / 1.5)).value
    problem = am.Problem(sense(expr), [x == point, s == 1.5])
    assert problem.solve() == pytest.approx(expected, rel=1e-4)
    assert expr.value == pytest.approx(expected)


def test_a_perspective_follows_its_parameters_and_keeps_its_sign():
    x, s = am.Variable(), am.Variable(nonneg=True)
    shift, threshold = am.Parameter(), am.Parameter(nonneg=True)
    f = am.huber(x - shift, threshold)
    problem = am.Problem(am.Minimize((am.perspective(f, s) + abs(x)) ** 2), [x == 4, s == 2])
    for shift.value, threshold.value in [(0, 1), (-1, 1), (-1, 5)]:
        expected = (2 * am.huber(2 - shift, threshold).value + 4) ** 2
        assert problem.solve() == pytest.approx(expected, rel=1e-4)


def test_at_zero_a_perspective_is_its_limit():
    x, s = am.Variable(value=3.0), am.Variable(nonneg=True, value=0.0)
    assert am.perspective(abs(x - 1) + 5, s).value == pytest.approx(3)
    assert am.perspective(x**2, s, f_recession=7 * x).value == 21
    problem = am.Problem(am.Minimize(am.perspective(abs(x - 1) + 5, s)), [x == 3])
    assert problem.solve() == pytest.approx(3, rel=1e-5)


def test_a_misused_perspective_is_named():
    x, s = am.Variable(name="x"), am.Variable(name="s", nonneg=True)
    with pytest.raises(am.DCPError, match="perspective"):
        am.Problem(am.Maximize(am.perspective(x**2, s)), [s <= 1, abs(x) <= 1]).solve()
    with pytest.raises(ValueError, match="nonneg=True"):
        am.perspective(s**2, x)
    with pytest.raises(NotImplementedError, match=r"loggamma\(x\)"):
        am.Problem(am.Minimize(am.perspective(am.loggamma(x), s))).solve()


def state(rng, n, kind):
    G = rng.standard_normal((n, n)) + (kind is complex) * 1j * rng.standard_normal((n, n))
    M = G @ G.conj().T + np.eye(n)
    return M / np.trace(M).real if kind is complex else (M / np.trace(M)).real


@pytest.mark.parametrize("kind", [float, complex])
def test_the_quantum_relative_entropy_is_solved_to_its_value(kind):
    rng = np.random.default_rng(1)
    a, b = state(rng, 2, kind), state(rng, 2, kind)
    expected = np.trace(a @ (scipy.linalg.logm(a) - scipy.linalg.logm(b))).real
    X = am.Variable((2, 2), **{"hermitian" if kind is complex else "symmetric": True})
    for expr, value in ((am.quantum_rel_entr(a, X, (2, 1)), b), (am.quantum_rel_entr(X, b), a)):
        problem = am.Problem(am.Minimize(expr), [value == X])
        assert problem.solve(tol=1e-5) == pytest.approx(expected, abs=3e-4)
        assert expr.value == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("sys", [0, 1])
def test_the_conditional_entropy_is_a_difference_of_entropies(sys):
    rho = state(np.random.default_rng(2), 6, complex)
    rest = am.von_neumann_entr(am.partial_trace(rho, (2, 3), sys))
    assert am.quantum_cond_entr(rho, (2, 3), sys).value == pytest.approx(
        (am.von_neumann_entr(rho) - rest).value
    )


@pytest.mark.parametrize("sys", [0, 1])
def test_the_conditional_entropy_is_solved_with_one_copy_of_the_reduced_state(sys):
    value = state(np.random.default_rng(3), 4, float)
    rho = am.Variable((4, 4), symmetric=True, value=value)
    entropy = am.quantum_cond_entr(rho, (2, 2), sys, (2, 2))
    expected, problem = entropy.value, am.Problem(am.Maximize(entropy), [rho == value])
    assert max(rule.shape for rule in entropy.args[0].graph_form().constraints) == (16, 16)
    assert problem.solve(tol=1e-5) == pytest.approx(expected, abs=3e-4)
    assert problem.result.history[-1].objective == pytest.approx(expected, abs=3e-4)


def test_the_entropy_of_a_fixed_singular_state_needs_only_small_cones():
    bell, tau = np.array([1, 0, 0, 1j]) / np.sqrt(2), am.Variable((4, 4), hermitian=True)
    entropy = am.quantum_rel_entr(np.outer(bell, bell.conj()), tau)
    assert max(rule.shape for rule in entropy.graph_form().constraints) == (8, 8)
    separable = [am.trace(tau) == 1, am.partial_transpose(tau, (2, 2), 1) >> 0]
    assert am.Problem(am.Minimize(entropy), separable).solve() == pytest.approx(np.log(2), abs=1e-5)


def test_the_relative_entropy_of_two_unknown_states_is_solved_to_its_value():
    rng = np.random.default_rng(4)
    X, Y = (am.Variable((2, 2), hermitian=True, value=state(rng, 2, complex)) for _ in range(2))
    entropy = am.quantum_rel_entr(X, Y, (2, 2))
    expected, problem = (
        entropy.value,
        am.Problem(am.Minimize(entropy), [X.value == X, Y.value == Y]),
    )
    problem.solve(tol=1e-5)
    assert problem.result.history[-1].objective == pytest.approx(expected, abs=3e-4)


def test_the_relative_entropy_cones_bound_their_entropies():
    Z, z, x, y = am.Variable((2, 2), symmetric=True), am.Variable(2), [1.0, 2.0], [3.0, 0.5]
    expected = am.rel_entr(x, y).value
    rules = [
        am.OpRelEntrConeQuad(np.diag(x), np.diag(y), Z, 3, 3),
        am.RelEntrConeQuad(x, y, z, 3, 3),
    ]
    am.Problem(am.Minimize(am.trace(Z) + am.sum(z)), rules).solve()
    np.testing.assert_allclose([np.diag(Z.value), z.value], [expected, expected], atol=1e-3)


@pytest.mark.parametrize(
    "subscripts, shapes",
    [
        ("ij,jk,kl->li", [(2, 3), (3, 4), (4, 2)]),
        ("bij,bjk->bik", [(2, 3, 4), (2, 4, 2)]),
        ("...j,j...", [(2, 1, 3), (3, 4)]),
        ("iij,k->kj", [(3, 3, 2), (4,)]),
        ("ji", [(2, 3)]),
        ("i,i,", [(3,), (3,), ()]),
        ("ij,jk", [(2, 1), (3, 4)]),
    ],
)
def test_einsum_is_numpys(subscripts, shapes):
    arrays = [RNG.standard_normal(shape) for shape in shapes]
    for place, array in enumerate(arrays):
        x = am.Variable(array.shape, value=array)
        expr = am.einsum(subscripts, *arrays[:place], x, *arrays[place + 1 :])
        expected = np.einsum(subscripts, *arrays)
        assert expr.is_affine() and expr.shape == expected.shape
        np.testing.assert_allclose(expr.value, expected, atol=1e-12)
