"""Whole models against central differences: every cone, attribute, reduction and place."""

import numpy as np
import pytest
import scipy.sparse as sp
from differences import check_derivatives
from scipy.sparse.linalg import aslinearoperator

import apgmodel as am

MODELS = {}


def model(build):
    MODELS[build.__name__] = build
    return build


def data(rng, *shape, **attributes):
    return am.Parameter(shape, value=rng.standard_normal(shape), **attributes)


def positive(rng, *shape, scale=1.0):
    return am.Parameter(shape, pos=True, value=scale * rng.uniform(1, 2, shape))


def definite(rng, n, **attributes):
    factor = rng.standard_normal((n, n))
    return am.Parameter((n, n), value=factor @ factor.T / n + np.eye(n), **attributes)


def complex_data(rng, *shape):
    value = rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
    return am.Parameter(shape, complex=True, value=value)


def nearest(rng, x, *constraints):
    return am.Problem(am.Minimize(am.sum_squares(x - data(rng, *x.shape))), constraints)


@model
def elastic_net_with_a_large_matrix(rng):
    x = am.Variable(40)
    loss = am.sum_squares(data(rng, 90, 40) @ x - data(rng, 90)) / positive(rng)
    penalty = positive(rng, scale=4) * am.norm1(x) + positive(rng) ** 2 * am.sum_squares(x)
    return am.Problem(am.Minimize(loss + penalty))


@model
def wide_nonnegative_lasso(rng):
    x = am.Variable(120, nonneg=True)
    loss = am.sum_squares(x @ data(rng, 120, 30) - data(rng, 30))
    return am.Problem(am.Minimize(loss + am.norm1(am.multiply(positive(rng, 120, scale=3), x))))


@model
def sparse_group_lasso(rng):
    X = am.Variable((6, 3))
    loss = am.sum_squares(data(rng, 15, 6) @ X - data(rng, 15, 3))
    groups = positive(rng, scale=3) * am.sum(am.norm(X, 2, axis=1))
    return am.Problem(am.Minimize(loss + groups + positive(rng) * am.sum(am.abs(X))))


@model
def least_absolute_deviations(rng):
    x = am.Variable(4)
    return am.Problem(am.Minimize(am.norm1(data(rng, 20, 4) @ x - data(rng, 20))))


@model
def minimax_fit(rng):
    x = am.Variable(4)
    return am.Problem(am.Minimize(am.max(am.abs(data(rng, 20, 4) @ x - data(rng, 20)))))


@model
def support_vector_machine(rng):
    w, b, labels = am.Variable(4), am.Variable(), rng.choice([-1.0, 1.0], 30)
    margins = am.multiply(labels, data(rng, 30, 4) @ w + b)
    return am.Problem(am.Minimize(am.sum_squares(w) + positive(rng) * am.sum(am.pos(1 - margins))))


@model
def linear_program(rng):
    x, A = am.Variable(12, nonneg=True), positive(rng, 5, 12)
    rules = [A @ x <= positive(rng, 5), x <= positive(rng, 12, scale=0.2)]
    return am.Problem(am.Maximize(positive(rng, 12) @ x), rules)


@model
def trading_costs(rng):
    w, held = am.Variable(8), positive(rng, 8, scale=0.08)
    risk = positive(rng) * am.quad_form(w, definite(rng, 8, PSD=True))
    gain = data(rng, 8) @ w - risk - positive(rng, scale=0.4) * am.norm1(w - held)
    return am.Problem(am.Maximize(gain), [am.sum(w) == 1, am.norm1(w) <= positive(rng)])


@model
def weighted_simplex(rng):
    x = am.Variable(8, bounds=[0, positive(rng, 8, scale=0.2)])
    return nearest(rng, x, positive(rng, 8) @ x == positive(rng))


@model
def bounds_of_both_kinds(rng):
    low = positive(rng, scale=0.1)
    X = am.Variable((4, 3), bounds=[-low, positive(rng, 3, scale=0.3)])
    return nearest(rng, X, positive(rng) * X[0] <= low, X[1, 1] == low / 2)


@model
def bounded_symmetric_matrix(rng):
    X = am.Variable((4, 4), symmetric=True, bounds=[-positive(rng, 4, 4, scale=0.1), 0.5])
    return nearest(rng, X)


@model
def quadratic_constraint(rng):
    x = am.Variable(5)
    rule = am.quad_form(x - data(rng, 5), definite(rng, 5, PSD=True)) <= positive(rng)
    return am.Problem(am.Minimize(data(rng, 5) @ x), [rule])


@model
def matrix_fraction(rng):
    x = am.Variable(4)
    form = am.matrix_frac(x, definite(rng, 4, PSD=True))
    return am.Problem(am.Minimize(form + data(rng, 4) @ x))


@model
def huber_thresholds(rng):
    x, M = am.Variable(4), positive(rng, scale=0.4)
    loss = am.sum(am.huber(data(rng, 20, 4) @ x - data(rng, 20), M))
    rule = am.huber(am.norm(x - 1), M / 2) + am.sum(am.huber(am.pos(1 - x), M)) <= 1
    return am.Problem(am.Minimize(loss), [rule])


@model
def sorted_weights(rng):
    x = am.Variable(6)
    distance = am.sum_squares(x - data(rng, 6))
    return am.Problem(am.Minimize(distance + am.dotsort(x, positive(rng, 4))))


@model
def second_order_cones(rng):
    X = am.Variable((4, 3))
    return nearest(rng, X, am.SOC(X[0] + positive(rng, scale=0.1), data(rng, 3, 3) @ X[1:]))


@model
def exponential_cones(rng):
    X = am.Variable((3, 4))
    return nearest(rng, X, am.ExpCone(X[0] + 1, X[1] + positive(rng), positive(rng) * X[2]))


@model
def relative_entropy_cones(rng):
    X = am.Variable((3, 2))
    return nearest(rng, X, am.RelEntrConeQuad(X[0] + 2, X[1] + positive(rng), X[2] - 1, 3, 3))


@model
def operator_relative_entropy_cone(rng):
    Z = am.Variable((2, 2), symmetric=True)
    X, Y = definite(rng, 2, PSD=True), definite(rng, 2, PSD=True)
    return am.Problem(am.Minimize(am.trace(Z)), [am.OpRelEntrConeQuad(X, Y, Z, 1, 1)])


@model
def power_cones(rng):
    X, alpha = am.Variable((3, 4)), positive(rng, 4, scale=0.3)
    return nearest(rng, X, am.PowCone3D(X[0], positive(rng) * X[1], X[2] + 3, alpha))


@model
def power_cone_of_many_factors(rng):
    X, weights = am.Variable((4, 2)), positive(rng, 3, 2)
    return nearest(rng, X, am.PowConeND(X[:3], X[3] + 3, weights / am.sum(weights, axis=0)))


@model
def semidefinite_program(rng):
    X = am.Variable((4, 4), PSD=True)
    C = definite(rng, 4, symmetric=True)
    return am.Problem(am.Maximize(am.trace(C @ X)), [am.diag(X) == positive(rng, 4)])


@model
def matrix_inequality(rng):
    X = am.Variable((3, 3), symmetric=True)
    return nearest(rng, X, X >> definite(rng, 3, PSD=True) / 9, X << 2 * np.eye(3))


@model
def graphical_lasso(rng):
    X = am.Variable((5, 5), PSD=True)
    fit = am.trace(definite(rng, 5, PSD=True) @ X) - am.log_det(X)
    return am.Problem(am.Minimize(fit + positive(rng, scale=0.1) * am.sum(am.abs(X))))


@model
def diagonal_and_sparse_leaves(rng):
    pattern = ([0, 1, 2], [1, 2, 2])
    D, S = am.Variable((3, 3), diag=True), am.Variable((3, 3), sparsity=pattern)
    scales = am.Parameter((3, 3), diag=True, value=np.diag([1.0, 2.0, 3.0]))
    shift = am.Parameter((3, 3), sparsity=pattern, value=sp.coo_array(([1.0, 2, 3], pattern)))
    return nearest(rng, scales @ (D + data(rng, 3, 3) @ S) + shift @ D)


@model
def controller_in_a_loop(rng):
    A, B, state = data(rng, 3, 3) / 3, data(rng, 3, 2), data(rng, 3)
    u, limit, cost = am.Variable((30, 2)), positive(rng, scale=0.05), 0
    for t in range(30):
        state = A @ state + B @ u[t]
        cost += am.sum_squares(state) + am.sum_squares(u[t])
    return am.Problem(am.Minimize(cost), [am.norm_inf(u[t]) <= limit for t in range(30)])


@model
def storage_over_a_long_horizon(rng):
    u, capacity = am.Variable(600), positive(rng, scale=3)
    cost = positive(rng, 600) @ u + positive(rng, scale=0.05) * am.sum_squares(u)
    charge = am.cumsum(u)
    return am.Problem(am.Minimize(cost), [charge >= 0, charge <= capacity, am.abs(u) <= 0.7**0.5])


@model
def stacks_of_many_pieces(rng):
    x, p = am.Variable(3), data(rng, 3)
    rows = [am.hstack([k * p[:2], np.ones(1), am.multiply(p, x) + k * x]) for k in range(4)]
    return am.Problem(am.Minimize(am.sum_squares(am.vstack(rows).T @ data(rng, 4) - 1)))


@model
def ragged_terms(rng):
    x, weight, shift = am.Variable(9), positive(rng, scale=0.1), data(rng, 9)
    parts = [am.cumsum(x)[:n] + shift[:n] for n in range(2, 10)]
    terms = [am.norm(v) + am.max(v) + am.log_sum_exp(v) for v in parts]
    return am.Problem(am.Minimize(am.sum_squares(x) + weight * sum(terms)))


@model
def deconvolution(rng):
    x = am.Variable(30)
    blur = aslinearoperator(rng.standard_normal((34, 34)))
    miss = am.Constant(blur) @ am.convolve(data(rng, 5), x) - 9 * data(rng, 34)
    return am.Problem(am.Minimize(am.sum_squares(miss) + positive(rng, scale=40) * am.tv(x)))


@model
def inactive_epigraphs(rng):
    x = am.Variable(5)
    return nearest(rng, x, am.norm1(x) + am.norm(x - 1) + am.max(x) <= positive(rng, scale=50))


@model
def water_filling(rng):
    x = am.Variable(8, nonneg=True)
    rate = positive(rng, 8) @ am.log(x + positive(rng, 8))
    return am.Problem(am.Maximize(rate), [am.sum(x) == positive(rng)])


@model
def functions_of_parameters(rng):
    x, p, A = am.Variable(3), positive(rng, 3), data(rng, 3, 3)
    target = am.cumprod(p) + am.power(p, positive(rng)) / data(rng, 3) + A.T @ A @ am.log(p)
    return am.Problem(am.Minimize(am.sum_squares(am.kron(A, np.eye(2))[:3, :3] @ x - target)))


@model
def quadratic_written_with_products(rng):
    x, P = am.Variable(3), definite(rng, 3)
    return am.Problem(am.Minimize(x @ P @ x + data(rng, 3) @ x + positive(rng) * am.norm1(x) / 4))


@model
def proved_polynomial(rng):
    x, y, a, b = am.Variable(), am.Variable(), positive(rng), positive(rng)
    bowl = a * x * x + x * y / b + y * y
    return am.Problem(am.Minimize((x - b) * (x - b) - a * y + am.abs(x - y)), [bowl <= 1])


@model
def proved_logarithms(rng):
    x, a = am.Variable(3, nonneg=True), positive(rng, 3)
    entropy = am.sum(am.multiply(x, am.log(am.multiply(a, x))))
    length = am.sqrt(positive(rng) * am.sum_squares(x) + positive(rng))
    return am.Problem(am.Minimize(entropy + length))


@model
def perspective(rng):
    x, s = am.Variable(3), am.Variable(nonneg=True)
    term = am.perspective(am.sum_squares(x - data(rng, 3)), s)
    return am.Problem(am.Minimize(term + am.square(s - 3) + am.sum_squares(x - data(rng, 3))))


@model
def complex_lasso(rng):
    z = am.Variable(5, complex=True)
    loss = am.sum_squares(complex_data(rng, 9, 5) @ z - complex_data(rng, 9))
    return am.Problem(am.Minimize(loss + positive(rng, scale=4) * am.norm1(z)))


@model
def hermitian_matrices(rng):
    Z, F = am.Variable((3, 3), hermitian=True), complex_data(rng, 3, 3).value
    H = am.Parameter((3, 3), hermitian=True, value=F + F.conj().T)
    return am.Problem(am.Minimize(am.sum_squares(Z - H)), [Z >> 0, am.real(am.trace(Z)) == 2])


@model
def beamformer(rng):
    w, F = am.Variable(3, complex=True), complex_data(rng, 3, 5).value
    R = am.Parameter((3, 3), complex=True, PSD=True, value=F @ F.conj().T)
    gain = am.abs(complex_data(rng))
    return am.Problem(am.Minimize(am.quad_form(w, R)), [complex_data(rng, 3).H @ w == gain])


@model
def geometric_exponents(rng):
    x, y, z = (am.Variable(pos=True) for _ in range(3))
    a, b, c = positive(rng), positive(rng), am.Parameter(value=0.5)
    rules = [a * (x * y + x * z + y * z) <= b, x >= y**c]
    return am.Problem(am.Minimize(1 / (x * y * z)), rules)


@model
def geometric_matrices(rng):
    x = am.Variable(4, pos=True, bounds=[None, positive(rng, 4, scale=0.1)])
    volume = am.gmatmul(positive(rng, 1, 4), x)[0]
    return am.Problem(am.Maximize(volume), [positive(rng, 2, 4) @ x + am.sum_squares(x) <= 0.9])


@model
def geometric_atoms(rng):
    x, X, a = am.Variable(3, pos=True), am.Variable((2, 2), pos=True), positive(rng, scale=0.1)
    cost = am.trace(am.eye_minus_inv(X) + am.resolvent(X, 2.0)) + am.sum(a / X)
    cost += am.pnorm(am.multiply(positive(rng, 3), x), 3) + am.exp(a * am.sum(am.cumprod(x)))
    rules = [am.prod(x) >= positive(rng), am.one_minus_pos(a * x[1]) >= 0.5]
    return am.Problem(am.Minimize(cost), [*rules, am.diff_pos(x[2], a) >= 1.5])


@model
def geometric_eigenvalue(rng):
    X = am.Variable((3, 3), pos=True)
    radius = am.pf_eigenvalue(am.multiply(positive(rng, 3, 3), X))
    return am.Problem(am.Minimize(radius), [am.sum(1 / X) <= positive(rng)])


@pytest.mark.parametrize("name", MODELS)
def test_model(name):
    problem = MODELS[name](np.random.default_rng(0))
    check_derivatives(problem, step=1e-5, gp=name.startswith("geometric"))


def test_quantum_entropies():
    rng, X = np.random.default_rng(0), am.Variable((2, 2), symmetric=True)
    distance = am.quantum_rel_entr(X, definite(rng, 2, PSD=True), (1, 1))
    entropy = am.quantum_cond_entr(X, [2, 1], 0, (1, 1))
    problem = am.Problem(am.Minimize(distance - positive(rng) * entropy), [am.trace(X) == 1])
    # Their cones are too degenerate for solves to rounding.
    check_derivatives(problem, step=3e-3, tol=3e-3, accuracy=1e-7, warm_start=False)
