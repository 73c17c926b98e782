"""Small models as people write them in CVXPY. Each runs unchanged with either library as `cp`."""

import numpy as np
import scipy.sparse as sp

MODELS = {}


def model(build):
    MODELS[build.__name__] = build
    return build


def regression(rng, rows=40, cols=15):
    A = rng.standard_normal((rows, cols))
    return A, A @ rng.standard_normal(cols) + 0.5 * rng.standard_normal(rows)


def covariance(rng, n):
    root = rng.standard_normal((n + 5, n))
    return root.T @ root / n


def fit(cp, rng, loss, rules=lambda x: []):
    A, b = regression(rng)
    x = cp.Variable(15)
    return cp.Problem(cp.Minimize(loss(A @ x - b, x)), rules(x))


# Smooth plus one proximable term: no multipliers are needed.


@model
def least_squares(cp, rng):
    return fit(cp, rng, lambda r, x: cp.sum_squares(r))


@model
def bounded_least_squares(cp, rng):
    return fit(cp, rng, lambda r, x: cp.sum_squares(r), lambda x: [x >= 0, x <= 1])


@model
def elastic_net(cp, rng):
    return fit(cp, rng, lambda r, x: cp.sum_squares(r) / 2 + 8 * cp.norm(x, 1) + cp.norm(x) ** 2)


@model
def lasso_in_a_box(cp, rng):
    return fit(cp, rng, lambda r, x: cp.sum_squares(r) + 9 * cp.norm1(x), lambda x: [x >= -0.5])


@model
def l1_ball(cp, rng):
    return fit(cp, rng, lambda r, x: cp.sum_squares(r), lambda x: [cp.norm1(x) <= 3])


@model
def trust_region(cp, rng):
    return fit(cp, rng, lambda r, x: cp.sum_squares(r), lambda x: [cp.norm(x - 1) <= 2])


@model
def simplex_fit(cp, rng):
    return fit(cp, rng, lambda r, x: cp.sum_squares(r), lambda x: [x >= 0, cp.sum(x) == 1])


@model
def huber_fit(cp, rng):
    return fit(cp, rng, lambda r, x: cp.sum(cp.huber(r, 0.4)))


@model
def high_degree_fit(cp, rng):
    return fit(cp, rng, lambda r, x: cp.sum(r**8) + cp.sum(cp.power(x, 4)))


@model
def poisson_regression(cp, rng):
    A = rng.standard_normal((80, 6))
    counts = rng.poisson(np.exp(0.4 * A @ rng.standard_normal(6) + 2))
    w, offset = cp.Variable(6), cp.Variable()
    rate = A @ w + offset
    return cp.Problem(cp.Maximize(counts @ rate - cp.sum(cp.exp(rate))))


@model
def logistic_groups(cp, rng):
    A, b = regression(rng, 90, 12)
    w = cp.Variable(12)
    loss = cp.sum(cp.logistic(-cp.multiply(np.sign(b), A @ w)))
    return cp.Problem(cp.Minimize(loss + 4 * sum(cp.norm2(w[i : i + 3]) for i in (0, 3, 6, 9))))


@model
def multitask_rows(cp, rng):
    A, Y = rng.standard_normal((30, 10)), rng.standard_normal((30, 4))
    W = cp.Variable((10, 4))
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ W - Y) + 15 * cp.sum(cp.norm(W, 2, axis=1))))


# Nonsmooth terms of an affine expression.


@model
def least_absolute(cp, rng):
    return fit(cp, rng, lambda r, x: cp.sum(cp.abs(r)))


@model
def chebyshev_fit(cp, rng):
    return fit(cp, rng, lambda r, x: cp.norm(r, "inf"))


@model
def square_root_lasso(cp, rng):
    return fit(cp, rng, lambda r, x: cp.norm(r) + 0.7 * cp.norm1(x))


@model
def quantile_fit(cp, rng):
    return fit(cp, rng, lambda r, x: cp.sum(cp.maximum(0.2 * r, -0.8 * r)))


@model
def fused_lasso(cp, rng):
    return fit(cp, rng, lambda r, x: cp.sum_squares(r) + 3 * cp.norm1(x) + 6 * cp.tv(x))


@model
def overlapping_groups(cp, rng):
    return fit(cp, rng, lambda r, x: cp.sum_squares(r) + 20 * (cp.norm(x[:9]) + cp.norm(x[6:])))


@model
def p_norms(cp, rng):
    return fit(cp, rng, lambda r, x: cp.pnorm(r, 3) + 0.3 * cp.pnorm(x, 1.5))


@model
def worst_five(cp, rng):
    return fit(cp, rng, lambda r, x: cp.sum_largest(cp.abs(r), 5))


@model
def nested_nonsmooth(cp, rng):
    return fit(cp, rng, lambda r, x: cp.maximum(cp.norm1(r), cp.square(cp.norm1(x))))


@model
def trend_filter(cp, rng):
    y = np.cumsum(rng.standard_normal(300))
    x = cp.Variable(300)
    return cp.Problem(cp.Minimize(cp.sum_squares(y - x) / 2 + 50 * cp.norm1(cp.diff(x, 2))))


@model
def inpainting(cp, rng):
    image, known = rng.random((12, 14)), rng.random((12, 14)) < 0.6
    U = cp.Variable((12, 14))
    return cp.Problem(cp.Minimize(cp.tv(U)), [U[known] == image[known]])


@model
def deconvolution(cp, rng):
    kernel = np.exp(-(np.linspace(-2, 2, 9) ** 2))
    seen = np.convolve(kernel, rng.random(50) < 0.1) + 0.05 * rng.standard_normal(58)
    x = cp.Variable(50, nonneg=True)
    return cp.Problem(cp.Minimize(cp.norm(cp.convolve(kernel, x) - seen)))


# Linear and quadratic constraints.


@model
def basis_pursuit(cp, rng):
    A, b = regression(rng, 15, 40)
    x = cp.Variable(40)
    return cp.Problem(cp.Minimize(cp.norm1(x)), [A @ x == b])


@model
def diet_lp(cp, rng):
    content = rng.random((8, 20)) * np.logspace(-2, 3, 8)[:, None]
    x = cp.Variable(20, bounds=[0, 4])
    return cp.Problem(cp.Minimize(rng.uniform(1, 9, 20) @ x), [content @ x >= content.sum(1)])


@model
def network_flow(cp, rng):
    nodes, arcs = 12, 50
    tails = np.arange(arcs) % nodes
    heads = (tails + 1 + np.arange(arcs) // nodes) % nodes
    entries = (np.r_[np.ones(arcs), -np.ones(arcs)], (np.r_[heads, tails], np.r_[:arcs, :arcs]))
    incidence = sp.csc_array(entries)
    flow = cp.Variable(arcs)
    rules = [incidence @ flow == incidence @ rng.random(arcs), flow >= 0, flow <= 1]
    return cp.Problem(cp.Minimize(rng.random(arcs) @ flow), rules)


@model
def isotonic(cp, rng):
    y = np.sqrt(np.arange(60)) + rng.standard_normal(60)
    x = cp.Variable(60)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - y)), [x[1:] >= x[:-1]])


@model
def markowitz_risk_cap(cp, rng):
    S, returns = 1e-4 * covariance(rng, 20), 1e-3 * rng.random(20)
    w = cp.Variable(20)
    rules = [cp.sum(w) == 1, cp.norm1(w) <= 1.6, cp.quad_form(w, S) <= 2e-5]
    return cp.Problem(cp.Maximize(252 * returns @ w), rules)


@model
def cvar_portfolio(cp, rng):
    scenarios = 0.01 + 0.1 * rng.standard_normal((200, 8))
    w, level = cp.Variable(8, nonneg=True), cp.Variable()
    tail = level + cp.mean(cp.pos(-scenarios @ w - level)) / 0.05
    return cp.Problem(cp.Minimize(tail), [cp.sum(w) == 1])


@model
def battery_schedule(cp, rng):
    price = 40 + 25 * np.sin(np.arange(48) / 4) + 5 * rng.standard_normal(48)
    power = cp.Variable(48)
    charge = 5000 + cp.cumsum(power)
    rules = [cp.abs(power) <= 2500, charge >= 0, charge <= 13500, charge[-1] == 5000]
    return cp.Problem(cp.Minimize(price @ power + 2 * cp.norm1(power)), rules)


@model
def scalar_variables(cp, rng):
    x, y = cp.Variable(), cp.Variable()
    return cp.Problem(cp.Minimize((x - y) ** 2), [x + y == 1, x - y >= 1])


@model
def feasibility_only(cp, rng):
    A = rng.standard_normal((12, 5))
    x = cp.Variable(5)
    return cp.Problem(cp.Minimize(0), [A @ x <= A @ np.ones(5) + 0.1, cp.norm(x) <= 3])


@model
def with_parameters(cp, rng):
    A, b = regression(rng)
    weight, target = cp.Parameter(nonneg=True), cp.Parameter(40, value=b)
    weight.value = 4
    x = cp.Variable(15)
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - target) + weight * cp.norm1(x)))


@model
def reshaping(cp, rng):
    X = cp.Variable((3, 4))
    stacked = cp.vstack([X, cp.reshape(cp.vec(X.T, order="F")[::-1], (3, 4), order="C")])
    wide = cp.hstack([X[:, [0, 2]], cp.kron(np.ones((1, 2)), X[:, 1:2])])
    cost = cp.sum_squares(stacked - rng.random((6, 4))) + cp.norm(wide - rng.random(4), "fro")
    return cp.Problem(cp.Minimize(cost), [cp.trace(X[:, :3]) == 2, cp.max(X, axis=0) <= 0.8])


# Cones and smooth nonlinear constraints.


@model
def explicit_soc(cp, rng):
    x = cp.Variable(6)
    rules = [
        cp.SOC(rng.random(6) @ x + 4, rng.standard_normal((8, 6)) @ x + rng.random(8))
        for _ in range(4)
    ]
    return cp.Problem(cp.Minimize(rng.standard_normal(6) @ x), [*rules, cp.norm(x) <= 10])


@model
def smallest_enclosing_ball(cp, rng):
    centre, radius = cp.Variable(3), cp.Variable()
    rules = [cp.norm(centre - point) <= radius for point in rng.standard_normal((25, 3))]
    return cp.Problem(cp.Minimize(radius), rules)


@model
def quartic_constraint(cp, rng):
    x = cp.Variable(8)
    return cp.Problem(cp.Maximize(rng.random(8) @ x), [cp.sum(x**4) + cp.sum_squares(x) <= 50])


@model
def geometric_program(cp, rng):
    x = cp.Variable(4)
    terms = [cp.log_sum_exp(rng.standard_normal((12, 4)) @ x - 3) for _ in range(3)]
    return cp.Problem(cp.Minimize(terms[0] + x[0]), [terms[1] <= 0, terms[2] <= 0])


@model
def explicit_exp_cone(cp, rng):
    x = cp.Variable(3)
    return cp.Problem(
        cp.Minimize(cp.sum_squares(x - np.array([1.0, 1.5, 0.5]))), [cp.ExpCone(x[0], x[1], x[2])]
    )


@model
def explicit_power_cone(cp, rng):
    x = cp.Variable(3)
    return cp.Problem(cp.Maximize(x[2]), [cp.PowCone3D(x[0], x[1], x[2], 0.3), x[0] + x[1] <= 2])


# Functions whose domain has an edge.


@model
def water_filling(cp, rng):
    x = cp.Variable(10, nonneg=True)
    return cp.Problem(cp.Maximize(cp.sum(cp.log(rng.random(10) + x))), [cp.sum(x) == 1])


@model
def analytic_centre(cp, rng):
    """The origin is outside the domain."""
    A = rng.standard_normal((40, 5))
    x = cp.Variable(5)
    return cp.Problem(cp.Maximize(cp.sum(cp.log(A @ np.full(5, 7.0) + rng.random(40) - A @ x))))


@model
def entropic_transport(cp, rng):
    plan = cp.Variable((6, 7))
    cost = cp.sum(cp.multiply(rng.random((6, 7)), plan)) - 0.03 * cp.sum(cp.entr(plan))
    rules = [cp.sum(plan, axis=1) == 1 / 6, cp.sum(plan, axis=0) == 1 / 7]
    return cp.Problem(cp.Minimize(cost), rules)


@model
def kl_fit(cp, rng):
    A, x = rng.random((30, 8)), cp.Variable(8, bounds=[1, 100])
    return cp.Problem(cp.Minimize(cp.sum(cp.kl_div(A @ x, rng.uniform(5, 60, 30)))))


@model
def diminishing_returns(cp, rng):
    x = cp.Variable(7)
    utility = rng.uniform(0.1, 3, 7) @ cp.sqrt(x) + cp.geo_mean(x[:3]) - cp.inv_pos(x[6])
    return cp.Problem(cp.Maximize(utility), [rng.uniform(1, 2, 7) @ x <= 10])


@model
def joint_scale_fit(cp, rng):
    A, b = regression(rng)
    x, scale = cp.Variable(15), cp.Variable()
    return cp.Problem(cp.Minimize(cp.quad_over_lin(A @ x - b, scale) + 40 * scale))


# Matrices.


@model
def max_cut_relaxation(cp, rng):
    W = np.triu(rng.random((12, 12)) < 0.4, 1).astype(float)
    X = cp.Variable((12, 12), symmetric=True)
    return cp.Problem(cp.Minimize(cp.trace((W + W.T) @ X)), [X >> 0, cp.diag(X) == 1])


@model
def lyapunov(cp, rng):
    A = rng.standard_normal((5, 5)) - 4 * np.eye(5)
    P = cp.Variable((5, 5), PSD=True)
    return cp.Problem(cp.Minimize(cp.trace(P)), [A.T @ P + P @ A << -np.eye(5)])


@model
def schur_complement(cp, rng):
    x, t = cp.Variable((4, 1)), cp.Variable((1, 1))
    block = cp.bmat([[covariance(rng, 4), x], [x.T, t]])
    return cp.Problem(cp.Minimize(cp.sum(t)), [block >> 0, cp.sum(x) == 3])


@model
def graphical_lasso(cp, rng):
    X = cp.Variable((8, 8), symmetric=True)
    likelihood = cp.log_det(X) - cp.trace(covariance(rng, 8) @ X)
    return cp.Problem(cp.Maximize(likelihood - 0.2 * cp.sum(cp.abs(X))))


@model
def robust_pca(cp, rng):
    M = np.outer(rng.random(10), rng.random(8)) + 3 * (rng.random((10, 8)) < 0.1)
    L, S = cp.Variable((10, 8)), cp.Variable((10, 8))
    return cp.Problem(cp.Minimize(cp.norm(L, "nuc") + 0.3 * cp.sum(cp.abs(S))), [L + S == M])


@model
def extreme_eigenvalues(cp, rng):
    d = cp.Variable(6)
    cost = cp.lambda_max(covariance(rng, 6) + cp.diag(d)) + cp.sigma_max(
        rng.random((6, 6)) - cp.diag(d)
    )
    return cp.Problem(cp.Minimize(cost), [cp.sum(d) == 0])


# Units and missing optima.


@model
def tiny_units(cp, rng):
    A, b = regression(rng)
    x = cp.Variable(15)
    return cp.Problem(cp.Minimize(1e10 * cp.sum_squares(1e-5 * A @ x - 1e-5 * b)), [x >= 0])


@model
def mixed_units(cp, rng):
    A, b = regression(rng)
    x = cp.Variable(15)
    return cp.Problem(cp.Minimize(cp.sum_squares(A * np.logspace(-3, 4, 15) @ x - b)), [x >= 0])


@model
def infeasible_bounds(cp, rng):
    x, y = cp.Variable(), cp.Variable()
    return cp.Problem(cp.Minimize(y), [x >= 1, x <= 0, y >= 0])


@model
def infeasible_ball(cp, rng):
    x = cp.Variable(4)
    return cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.norm(x) <= 1, cp.sum(x) >= 3])


@model
def infeasible_lp(cp, rng):
    A, x = rng.random((5, 9)), cp.Variable(9)
    return cp.Problem(cp.Minimize(cp.norm1(x)), [A @ x <= 1, A.sum(axis=0) @ x >= 5.1])


@model
def unbounded_lp(cp, rng):
    x = cp.Variable(3)
    return cp.Problem(cp.Maximize(cp.sum(x)), [x[0] - x[1] <= 1, x[2] + x[1] >= x[0], x >= 0])


@model
def unbounded_qp(cp, rng):
    x = cp.Variable(2)
    return cp.Problem(cp.Minimize(cp.square(x[0] - x[1]) - 0.1 * x[0]))
