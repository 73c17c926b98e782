"""Small models with Parameters, one or more for each kind of term that the stacked steps take.

`make(rng)` returns `build(cp)`, which gives the problem, its Parameters and a Variable whose
optimal value is unique, and `draw(count)`, which gives each Parameter's values.
"""

import numpy as np

BOOK = {}


def entry(make):
    BOOK[make.__name__] = make
    return make


@entry
def portfolio_with_trading_costs(rng, n=12):
    loadings = rng.normal(0, 0.2, (3, n))

    def build(cp):
        forecast, held, w = cp.Parameter(n), cp.Parameter(n), cp.Variable(n)
        aversion = cp.Parameter(nonneg=True)
        risk = cp.sum_squares(loadings @ w) + 0.05 * cp.sum_squares(w)
        gain = forecast @ w - aversion * risk - 0.01 * cp.norm1(w - held)
        rules = [cp.sum(w) == 1, w >= 0, w <= 0.3]
        return cp.Problem(cp.Maximize(gain), rules), [forecast, held, aversion], w

    return build, lambda k: [
        rng.normal(0.05, 0.05, (k, n)),
        rng.dirichlet(np.ones(n), k),
        rng.uniform(1, 3, k),
    ]


@entry
def control(rng, steps=12):
    a, b = np.array([[1, 0.2], [-0.1, 1]]), np.array([[0.0], [0.2]])

    def build(cp):
        start, x, u = cp.Parameter(2), cp.Variable((2, steps + 1)), cp.Variable((1, steps))
        rules = [x[:, 0] == start, x[:, 1:] == a @ x[:, :-1] + b @ u, cp.abs(u) <= 1]
        cost = cp.sum_squares(x) + 0.1 * cp.sum_squares(u) + 5 * cp.sum(cp.pos(x[0] - 1))
        return cp.Problem(cp.Minimize(cost), rules), [start], u

    return build, lambda k: [rng.normal(size=(k, 2))]


@entry
def sparse_codes_in_a_box(rng, m=50, n=70):
    atoms = rng.normal(size=(m, n)) / np.sqrt(m)

    def build(cp):
        signal, weight, x = cp.Parameter(m), cp.Parameter(nonneg=True), cp.Variable(n)
        cost = cp.sum_squares(atoms @ x - signal) + weight * cp.norm1(x)
        return cp.Problem(cp.Minimize(cost), [x <= 0.5, x >= -1]), [signal, weight], x

    return build, lambda k: [0.5 * rng.normal(size=(k, m)), rng.uniform(0.7, 1, k)]


@entry
def quadratic_with_varying_matrices(rng, n=6, m=9):
    def build(cp):
        root, q, g, x = cp.Parameter((n, n)), cp.Parameter(n), cp.Parameter((m, n)), cp.Variable(n)
        return (
            cp.Problem(cp.Minimize(cp.sum_squares(root @ x) + q @ x), [g @ x <= 0.5]),
            [root, q, g],
            x,
        )

    return build, lambda k: [
        np.eye(n) + rng.normal(0, 0.1, (k, n, n)),
        rng.normal(size=(k, n)),
        rng.normal(size=(k, m, n)),
    ]


@entry
def transport(rng):
    def build(cp):
        cost, demand, x = cp.Parameter((3, 4)), cp.Parameter(4), cp.Variable((3, 4), nonneg=True)
        rules = [cp.sum(x, axis=0) == demand, cp.sum(x, axis=1) <= 2]
        return cp.Problem(cp.Minimize(cp.sum(cp.multiply(cost, x))), rules), [cost, demand], x

    return build, lambda k: [rng.uniform(1, 3, (k, 3, 4)), rng.uniform(0.7, 1.4, (k, 4))]


@entry
def risk_limit(rng, n=8):
    root = np.eye(n) + rng.normal(0, 0.1, (n, n))

    def build(cp):
        forecast, limit, w = cp.Parameter(n), cp.Parameter(), cp.Variable(n)
        rules = [cp.sum(w) == 1, w >= 0, cp.norm(root @ w) <= limit]
        return cp.Problem(cp.Maximize(forecast @ w), rules), [forecast, limit], w

    return build, lambda k: [rng.normal(size=(k, n)), rng.uniform(0.5, 0.6, k)]


@entry
def nearest_distribution(rng, n=10):
    moments = rng.normal(size=(2, n))

    def build(cp):
        prior, p = cp.Parameter(n, pos=True), cp.Variable(n)
        rules = [cp.sum(p) == 1, moments @ p <= 0]
        return cp.Problem(cp.Minimize(cp.sum(cp.kl_div(p, prior))), rules), [prior], p

    return build, lambda k: [rng.dirichlet(np.full(n, 3.0), k)]


@entry
def softmax_classifier(rng, m=9, n=3):
    labels = np.eye(3)[np.arange(m) % 3]

    def build(cp):
        examples, w = cp.Parameter((m, n)), cp.Variable((n, 3))
        scores = examples @ w
        loss = cp.sum(cp.log_sum_exp(scores, axis=1)) - cp.sum(cp.multiply(labels, scores))
        return cp.Problem(cp.Minimize(loss + 0.3 * cp.sum_squares(w))), [examples], w

    return build, lambda k: [rng.normal(size=(k, m, n))]


@entry
def huber_fit(rng, m=15, n=3):
    def build(cp):
        a, y, x = cp.Parameter((m, n)), cp.Parameter(m), cp.Variable(n)
        width = cp.Parameter(nonneg=True)
        cost = cp.sum(cp.huber(a @ x - y, width)) + cp.sum(cp.huber(x, 0.2))
        return cp.Problem(cp.Minimize(cost)), [a, y, width], x

    return build, lambda k: [rng.normal(size=(k, m, n)), rng.normal(size=(k, m)), 1 + rng.random(k)]


@entry
def utility_under_a_rate_limit(rng, n=4):
    def build(cp):
        prices, x = cp.Parameter(n, pos=True), cp.Variable(n)
        rules = [prices @ x <= 3, cp.log_sum_exp(x) <= 2.2]
        return cp.Problem(cp.Maximize(cp.geo_mean(x)), rules), [prices], x

    return build, lambda k: [rng.uniform(0.5, 1.5, (k, n))]


@entry
def nearest_correlation(rng, n=4):
    def build(cp):
        target, x = cp.Parameter((n, n)), cp.Variable((n, n), symmetric=True)
        rules = [cp.diag(x) == 1, x >> 0]
        return cp.Problem(cp.Minimize(cp.sum_squares(x - target)), rules), [target], x

    return build, lambda k: [rng.normal(size=(k, n, n))]


@entry
def not_affine_in_its_parameters(rng, n=5):
    def build(cp):
        gain, scale, x = cp.Parameter(n, pos=True), cp.Parameter(pos=True), cp.Variable(n)
        rate = cp.sum(cp.log(1 + cp.multiply(gain / scale, x)))
        rules = [x >= 0, cp.sum(x) <= cp.sqrt(scale)]
        return cp.Problem(cp.Maximize(scale * rate), rules), [gain, scale], x

    return build, lambda k: [rng.uniform(0.5, 3, (k, n)), rng.uniform(1, 2, k)]
