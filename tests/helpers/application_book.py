"""Models from control, finance, design, geometry and statistics, for either library as `cp`."""

import numpy as np
import scipy.sparse as sp
from everyday_book import covariance, regression

MODELS = {}


def model(build):
    MODELS[build.__name__] = build
    return build


@model
def control_loop(cp, rng):
    A, B = np.eye(4) + 0.1 * rng.standard_normal((4, 4)), rng.standard_normal((4, 2))
    x, u = cp.Variable((4, 16)), cp.Variable((2, 15))
    cost, rules = 0, [x[:, 0] == rng.standard_normal(4)]
    for t in range(15):
        cost += cp.sum_squares(x[:, t + 1]) + cp.sum_squares(u[:, t])
        rules += [x[:, t + 1] == A @ x[:, t] + B @ u[:, t], cp.norm(u[:, t], "inf") <= 0.3]
    return cp.Problem(cp.Minimize(cost), rules)


@model
def rocket_landing(cp, rng):
    p, v, f = cp.Variable((21, 3)), cp.Variable((21, 3)), cp.Variable((20, 3))
    gravity = np.tile([0, 0, 0.1], (20, 1))
    rules = [p[0] == rng.normal([20, 20, 60]), v[0] == np.array([-2, 0, -3]), p[20] == 0]
    rules += [v[1:] == v[:-1] + f / 10 - gravity, p[1:] == p[:-1] + (v[1:] + v[:-1]) / 2]
    rules += [v[20] == 0, cp.norm(f, 2, axis=1) <= 10, p[:, 2] >= 0.5 * cp.norm(p[:, :2], axis=1)]
    return cp.Problem(cp.Minimize(cp.sum(cp.norm(f, 2, axis=1))), rules)


@model
def robust_smoothing(cp, rng):
    seen = np.cumsum(rng.standard_normal((2, 25)), axis=1) + 20 * (rng.random((2, 25)) < 0.1)
    x, w, v = cp.Variable((2, 26)), cp.Variable((2, 25)), cp.Variable((2, 25))
    cost = cp.sum_squares(w) + 2 * sum(cp.huber(cp.norm(v[:, t]), 2) for t in range(25))
    return cp.Problem(cp.Minimize(cost), [x[:, 1:] == 0.95 * x[:, :-1] + w, seen == x[:, :-1] + v])


@model
def channel_capacity(cp, rng):
    P = rng.dirichlet(np.ones(5), 4).T
    x = cp.Variable(4)
    information = (P * np.log(P)).sum(axis=0) @ x + cp.sum(cp.entr(P @ x))
    return cp.Problem(cp.Maximize(information / np.log(2)), [cp.sum(x) == 1, x >= 0])


@model
def maximum_entropy(cp, rng):
    A, F, inside = rng.standard_normal((5, 20)), rng.standard_normal((4, 20)), rng.random(20)
    x, inside = cp.Variable(20), inside / inside.sum()
    return cp.Problem(cp.Maximize(cp.sum(cp.entr(x))), [A @ x == A @ inside, F @ x <= F @ inside])


@model
def kelly_gambling(cp, rng):
    returns, chance = np.c_[rng.uniform(0.6, 1.5, (30, 5)), np.ones(30)], np.full(30, 1 / 30)
    bets = cp.Variable(6)
    drawdown = cp.log_sum_exp(np.log(chance) - 4 * cp.log(returns @ bets))
    rules = [cp.sum(bets) == 1, bets >= 0, drawdown <= 0]
    return cp.Problem(cp.Maximize(chance @ cp.log(returns @ bets)), rules)


@model
def risk_parity(cp, rng):
    w = cp.Variable(8)
    return cp.Problem(cp.Minimize(cp.quad_form(w, covariance(rng, 8)) / 2 - cp.mean(cp.log(w))))


@model
def market_impact(cp, rng):
    F, w, held = rng.standard_normal((15, 3)), cp.Variable(15), np.full(15, 1 / 15)
    risk = cp.sum_squares(F.T @ w) + rng.random(15) @ cp.square(w)
    trading = 0.01 * cp.norm1(w - held) + 0.1 * cp.sum(cp.power(cp.abs(w - held), 1.5))
    rules = [cp.sum(w) == 1, cp.sum(cp.neg(w)) <= 0.1, cp.sum_largest(w, 3) <= 0.5]
    return cp.Problem(cp.Maximize(rng.random(15) @ w - risk - trading), rules)


@model
def worst_case_risk(cp, rng):
    w, S, change = rng.standard_normal(5), covariance(rng, 5), cp.Variable((5, 5), symmetric=True)
    Sigma = cp.Variable((5, 5), PSD=True)
    rules = [Sigma == S + change, cp.diag(change) == 0, cp.abs(change) <= 0.2]
    return cp.Problem(cp.Maximize(cp.quad_form(w, Sigma)), rules)


@model
def advertising(cp, rng):
    clicks, shown = rng.random((4, 12)) / 50, cp.Variable((4, 12))
    earned = sum(cp.minimum(2 * clicks[i] @ shown[i], 800 * (i + 1)) for i in range(4))
    rules = [shown >= 0, shown.T @ np.ones(4) <= 2e4, shown @ np.ones(12) >= 3e4]
    return cp.Problem(cp.Maximize(earned), rules)


@model
def market_equilibrium(cp, rng):
    X = cp.Variable((5, 7), nonneg=True)
    utility = cp.sum(cp.multiply(rng.random((5, 7)), X), axis=1)
    return cp.Problem(cp.Maximize(rng.uniform(1, 3, 5) @ cp.log(utility)), [cp.sum(X, axis=0) <= 1])


@model
def queue_delay(cp, rng):
    routes, rate = (rng.random((8, 6)) < 0.4) + np.eye(8, 6), cp.Variable(6)
    delay = cp.sum(cp.inv_pos(rng.uniform(5, 10, 8) - routes @ rate))
    return cp.Problem(cp.Maximize(cp.sum(cp.log(rate)) - delay))


@model
def hinge_classifier(cp, rng):
    A, b = regression(rng, 60, 8)
    w, offset = cp.Variable((8, 1)), cp.Variable()
    margins = cp.multiply(np.sign(b)[:, None], A @ w - offset)
    return cp.Problem(cp.Minimize(cp.sum(cp.pos(1 - margins)) / 60 + 0.05 * cp.norm(w, 1)))


@model
def kernel_classifier_dual(cp, rng):
    A, b = regression(rng, 40, 3)
    kernel, y = np.exp(-((A[:, None] - A) ** 2).sum(axis=2)), np.sign(b)
    a = cp.Variable(40)
    value = cp.sum(a) - cp.quad_form(cp.multiply(y, a), cp.psd_wrap(kernel)) / 2
    return cp.Problem(cp.Maximize(value), [a >= 0, a <= 2, y @ a == 0])


@model
def softmax_regression(cp, rng):
    A, labels = rng.standard_normal((50, 4)), rng.integers(3, size=50)
    W = cp.Variable((4, 3))
    scores = A @ W
    loss = cp.sum(cp.log_sum_exp(scores, axis=1)) - cp.sum(scores[np.arange(50), labels])
    return cp.Problem(cp.Minimize(loss + cp.mixed_norm(W, 2, 1)))


@model
def convex_regression(cp, rng):
    points = rng.standard_normal((12, 2))
    y, slope = cp.Variable(12), cp.Variable((12, 2))
    rules = [y >= y[i] + (points - points[i]) @ slope[i] for i in range(12)]
    seen = (points**2).sum(axis=1) + rng.standard_normal(12)
    return cp.Problem(cp.Minimize(cp.sum_squares(y - seen) + 1e-3 * cp.sum_squares(slope)), rules)


@model
def dantzig_selector(cp, rng):
    A, b = regression(rng, 15, 25)
    x = cp.Variable(25)
    return cp.Problem(cp.Minimize(cp.norm1(x)), [cp.norm_inf(A.T @ (A @ x - b)) <= 2])


@model
def matrix_completion(cp, rng):
    M, seen = rng.random((7, 2)) @ rng.random((2, 6)), rng.random((7, 6)) < 0.7
    X = cp.Variable((7, 6))
    return cp.Problem(cp.Minimize(cp.normNuc(X)), [cp.multiply(seen, X) == seen * M])


@model
def lowpass_filter(cp, rng):
    waves = np.cos(np.outer(np.linspace(0, np.pi, 100), np.arange(10)))
    h = cp.Variable(10)
    ripple = cp.abs(waves[:20] @ h - 1) <= rng.uniform(0.02, 0.05)
    return cp.Problem(cp.Minimize(cp.max(cp.abs(waves[35:] @ h))), [ripple])


@model
def chebyshev_centre(cp, rng):
    A, centre, radius = rng.standard_normal((20, 3)), cp.Variable(3), cp.Variable()
    rules = [a @ centre + radius * np.linalg.norm(a) <= 1 for a in A]
    return cp.Problem(cp.Maximize(radius), rules)


@model
def enclosing_ellipsoid(cp, rng):
    A, b = cp.Variable((2, 2), PSD=True), cp.Variable(2)
    rules = [cp.norm(A @ point + b) <= 1 for point in rng.standard_normal((12, 2))]
    return cp.Problem(cp.Maximize(cp.log_det(A)), rules)


@model
def facility_location(cp, rng):
    sites, x = rng.random((10, 2)), cp.Variable((3, 2))
    cost = sum(cp.norm(x[i % 3] - site) for i, site in enumerate(sites))
    return cp.Problem(cp.Minimize(cost + cp.norm(x[0] - x[1]) + cp.norm(x[1] - x[2])))


@model
def floor_plan(cp, rng):
    width, height, x, y = (cp.Variable(3) for _ in range(4))
    W, H = cp.Variable(), cp.Variable()
    rules = [x >= 0, y >= 0, x + width <= W, y + height <= H, width <= 3 * height]
    rules += [x[0] + width[0] <= x[1:], y[1] + height[1] <= y[2], height <= 3 * width]
    for i, area in enumerate(rng.uniform(20, 100, 3)):
        rules.append(cp.geo_mean(cp.hstack([width[i], height[i]])) >= np.sqrt(area))
    return cp.Problem(cp.Minimize(2 * (W + H)), rules)


@model
def hanging_chain(cp, rng):
    x = cp.Variable((21, 2))
    rules = [x[0] == np.array([0, 1]), x[-1] == 1, x[:, 1] >= rng.uniform(0.4, 0.6)]
    rules.append(cp.square(cp.diff(x[:, 0])) + cp.square(cp.diff(x[:, 1])) <= 0.08**2)
    return cp.Problem(cp.Minimize(cp.sum(x[:, 1])), rules)


@model
def membrane_over_obstacle(cp, rng):
    chain = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(8, 8))
    u = cp.Variable(64)
    energy = cp.quad_form(u, sp.csc_array(sp.kronsum(chain, chain))) / 2 + cp.sum(u) / 10
    return cp.Problem(cp.Minimize(energy), [u >= rng.random(64) - 0.8])


def design(cp, rng, criterion):
    V, share = rng.standard_normal((3, 10)), cp.Variable(10, nonneg=True)
    return cp.Problem(cp.Minimize(criterion(V @ cp.diag(share) @ V.T)), [cp.sum(share) == 1])


@model
def d_optimal_design(cp, rng):
    return design(cp, rng, lambda M: -cp.log_det(M))


@model
def a_optimal_design(cp, rng):
    return design(cp, rng, cp.tr_inv)


@model
def e_optimal_design(cp, rng):
    return design(cp, rng, lambda M: -cp.lambda_min(M))


@model
def fastest_mixing_chain(cp, rng):
    apart = np.triu(rng.random((7, 7)) < 0.5, 2)
    P = cp.Variable((7, 7), symmetric=True)
    rules = [P >= 0, cp.sum(P, axis=1) == 1, P[apart] == 0]
    return cp.Problem(cp.Minimize(cp.norm(P - 1 / 7, 2)), rules)


@model
def lovasz_number(cp, rng):
    X = cp.Variable((8, 8), PSD=True)
    edges = np.argwhere(np.triu(rng.random((8, 8)) < 0.4, 1))
    return cp.Problem(cp.Maximize(cp.sum(X)), [cp.trace(X) == 1, *(X[i, j] == 0 for i, j in edges)])


@model
def matrix_game(cp, rng):
    x = cp.Variable(8)
    payoff = cp.min(rng.standard_normal((6, 8)) @ x)
    return cp.Problem(cp.Maximize(payoff), [x >= 0, cp.sum(x) == 1])


@model
def assignment(cp, rng):
    X = cp.Variable((6, 6), bounds=[0, 1])
    cost = cp.sum(cp.multiply(rng.integers(1, 6, (6, 6)), X))
    return cp.Problem(cp.Minimize(cost), [cp.sum(X, axis=0) == 1, cp.sum(X, axis=1) == 1])
