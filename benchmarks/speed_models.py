"""The speed suite: sixteen everyday convex problems at a size where users start to wait.

Each entry makes its data from a seed and returns `build(cp)`, which states the model with either
`cvxpy` or `apgmodel`. Only `build` and the solve are timed.
"""

import math

import numpy as np
import scipy.optimize
import scipy.sparse as sp

SUITE = {}


def entry(make):
    SUITE[make.__name__] = make
    return make


def _random_psd(rng, n, spread):
    basis = np.linalg.qr(rng.standard_normal((n, n)))[0]
    matrix = (basis * np.maximum(rng.normal(0, spread, n), 0)) @ basis.T
    return (matrix + matrix.T) / 2


def _sparse_normal(rng, rows, cols, density):
    return sp.random_array(
        (rows, cols), density=density, format="csr", rng=rng, data_sampler=rng.standard_normal
    )


def _planted(rng, n, share):
    return rng.standard_normal(n) * (rng.random(n) < share)


def _qcqp(rng, n, box):
    m = math.ceil(0.05 * n)
    best = rng.standard_normal(n)
    best = np.clip(best, -1, 1) if box else best
    prices = np.maximum(rng.normal(1, 1, m), 0)
    A = _random_psd(rng, n, 100)
    B = np.stack([_random_psd(rng, n, 0.01) for _ in range(m)])
    c = rng.normal(0, 0.01, (m, n))
    d = -(0.5 * (B @ best) @ best + c @ best)
    b = -(A @ best + prices @ (B @ best + c))

    def build(cp):
        x = cp.Variable(n)
        rules = [
            0.5 * cp.quad_form(x, B[i], assume_PSD=True) + c[i] @ x + d[i] <= 0 for i in range(m)
        ]
        rules += [x >= -1, x <= 1] if box else []
        return cp.Problem(cp.Minimize(0.5 * cp.quad_form(x, A, assume_PSD=True) + b @ x), rules)

    return build


@entry
def qcqp_box(rng):
    return _qcqp(rng, 400, box=True)


@entry
def qcqp_free(rng):
    return _qcqp(rng, 400, box=False)


@entry
def lasso_dense(rng):
    A = rng.standard_normal((600, 3000))
    b = A @ _planted(rng, 3000, 0.02) + 0.1 * rng.standard_normal(600)
    weight = 0.05 * np.abs(A.T @ b).max()

    def build(cp):
        x = cp.Variable(3000)
        return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(A @ x - b) + weight * cp.norm1(x)))

    return build


@entry
def nonneg_least_squares(rng):
    A = _sparse_normal(rng, 10000, 4000, 0.003)
    b = rng.standard_normal(10000)

    def build(cp):
        x = cp.Variable(4000, nonneg=True)
        return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b)))

    return build


@entry
def logistic_l1(rng):
    A = rng.standard_normal((4000, 300))
    y = np.sign(A @ _planted(rng, 300, 0.1) + rng.standard_normal(4000))

    def build(cp):
        w, offset = cp.Variable(300), cp.Variable()
        loss = cp.sum(cp.logistic(-cp.multiply(y, A @ w + offset))) / 4000
        return cp.Problem(cp.Minimize(loss + 0.005 * cp.norm1(w)))

    return build


@entry
def softmax_ridge(rng):
    A = rng.standard_normal((1500, 50))
    labels = np.argmax(A @ rng.standard_normal((50, 8)) + 2 * rng.gumbel(size=(1500, 8)), axis=1)
    Y = np.eye(8)[labels]

    def build(cp):
        W = cp.Variable((50, 8))
        scores = A @ W
        loss = cp.sum(cp.log_sum_exp(scores, axis=1)) - cp.sum(cp.multiply(Y, scores))
        return cp.Problem(cp.Minimize(loss + 0.5 * cp.sum_squares(W)))

    return build


def _polynomial_data(rng):
    A = rng.standard_normal((3000, 300)) / math.sqrt(300)
    return A, A @ rng.standard_normal(300) + rng.uniform(-1, 1, 3000)


def _polynomial_optimum(rng):
    """CVXPY's solvers may not finish this model in time, so SciPy gives its reference value."""
    A, b = _polynomial_data(rng)

    def cost(x):
        r = A @ x - b
        return np.sum(r**6) + np.sum(x**4), 6 * A.T @ r**5 + 4 * x**3

    return scipy.optimize.minimize(cost, np.zeros(300), jac=True, method="L-BFGS-B", tol=1e-14).fun


OPTIMA = {"polynomial_fit": _polynomial_optimum}


@entry
def polynomial_fit(rng):
    A, b = _polynomial_data(rng)

    def build(cp):
        x = cp.Variable(300)
        # Without abs, CVXPY reads a sixth power as also requiring A @ x >= b.
        misfit = cp.sum(cp.power(cp.abs(A @ x - b), 6))
        return cp.Problem(cp.Minimize(misfit + cp.sum(cp.power(x, 4))))

    return build


@entry
def portfolio_factor(rng):
    n, k = 5000, 80
    loadings = rng.standard_normal((n, k)) * 0.05
    own_risk = rng.uniform(0.1, 0.4, n)
    returns = rng.normal(0.05, 0.03, n)

    def build(cp):
        w = cp.Variable(n)
        risk = cp.sum_squares(loadings.T @ w) + cp.sum_squares(cp.multiply(own_risk, w))
        return cp.Problem(cp.Maximize(returns @ w - 5 * risk), [cp.sum(w) == 1, w >= 0, w <= 0.02])

    return build


@entry
def svm_hinge(rng):
    A = rng.standard_normal((4000, 200))
    y = np.sign(A @ rng.standard_normal(200) + 5 * rng.standard_normal(4000))

    def build(cp):
        w, offset = cp.Variable(200), cp.Variable()
        loss = cp.sum(cp.pos(1 - cp.multiply(y, A @ w + offset))) / 4000
        return cp.Problem(cp.Minimize(loss + 0.005 * cp.sum_squares(w)))

    return build


@entry
def tv_denoise(rng):
    side = 200
    rows, cols = np.indices((side, side)) / side
    image = (np.hypot(rows - 0.4, cols - 0.5) < 0.25) + 0.5 * (cols > 0.7)
    noisy = image + 0.1 * rng.standard_normal((side, side))

    def build(cp):
        U = cp.Variable((side, side))
        return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(U - noisy) + 0.1 * cp.tv(U)))

    return build


@entry
def nearest_correlation(rng):
    G = rng.uniform(-1, 1, (200, 200))
    G = (G + G.T) / 2

    def build(cp):
        X = cp.Variable((200, 200), PSD=True)
        return cp.Problem(cp.Minimize(cp.sum_squares(X - G)), [cp.diag(X) == 1])

    return build


@entry
def matrix_completion(rng):
    full = rng.standard_normal((120, 4)) @ rng.standard_normal((4, 100))
    seen = (rng.random(full.shape) < 0.4).astype(float)

    def build(cp):
        X = cp.Variable(full.shape)
        misfit = cp.sum_squares(cp.multiply(seen, X - full))
        return cp.Problem(cp.Minimize(0.5 * misfit + 2 * cp.normNuc(X)))

    return build


@entry
def max_entropy(rng):
    A = rng.standard_normal((60, 8000))
    truth = rng.exponential(size=8000)
    moments = A @ truth

    def build(cp):
        x = cp.Variable(8000)
        return cp.Problem(cp.Maximize(cp.sum(cp.entr(x))), [A @ x == moments])

    return build


@entry
def group_lasso(rng):
    A = rng.standard_normal((500, 2000))
    truth = (rng.standard_normal((200, 10)) * (rng.random((200, 1)) < 0.05)).ravel()
    b = A @ truth + 0.1 * rng.standard_normal(500)

    def build(cp):
        x = cp.Variable(2000)
        groups = sum(cp.norm(x[i : i + 10], 2) for i in range(0, 2000, 10))
        return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(A @ x - b) + 60 * groups))

    return build


@entry
def control_loop(rng):
    """Written step by step, as users do: the cost is in handling 900 small expressions."""
    states, inputs, steps = 12, 4, 300
    A = np.eye(states) + 0.1 * rng.standard_normal((states, states))
    A /= np.abs(np.linalg.eigvals(A)).max()
    B = rng.standard_normal((states, inputs))
    start = 5 * rng.standard_normal(states)

    def build(cp):
        x, u = cp.Variable((states, steps + 1)), cp.Variable((inputs, steps))
        cost, rules = 0, [x[:, 0] == start]
        for t in range(steps):
            cost += cp.sum_squares(x[:, t + 1]) + 0.1 * cp.sum_squares(u[:, t])
            rules += [x[:, t + 1] == A @ x[:, t] + B @ u[:, t], cp.norm(u[:, t], "inf") <= 0.3]
        return cp.Problem(cp.Minimize(cost), rules)

    return build


@entry
def transport_lp(rng):
    n = 250
    cost = np.linalg.norm(rng.random((n, 1, 2)) - rng.random((1, n, 2)), axis=2)
    supply, demand = rng.uniform(1, 2, n), rng.uniform(1, 2, n)
    demand *= supply.sum() / demand.sum()

    def build(cp):
        plan = cp.Variable((n, n), nonneg=True)
        rules = [cp.sum(plan, axis=1) == supply, cp.sum(plan, axis=0) == demand]
        return cp.Problem(cp.Minimize(cp.sum(cp.multiply(cost, plan))), rules)

    return build
