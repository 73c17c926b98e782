"""Large models that do not suit first-order steps: correlated and badly scaled columns, long
difference chains, degenerate optima, and cones. The entries are as in `speed_models`.
"""

import numpy as np
import scipy.sparse as sp

SUITE = {}


def entry(make):
    SUITE[make.__name__] = make
    return make


def _awkward_columns(rng, rows, cols):
    """Neighbouring columns have a correlation of 0.98, and their units span four decades."""
    A = rng.standard_normal((rows, cols))
    for j in range(1, cols):
        A[:, j] = 0.98 * A[:, j - 1] + 0.2 * A[:, j]
    units = 10 ** rng.uniform(-2, 2, cols)
    signal = A @ (rng.standard_normal(cols) * (rng.random(cols) < 0.05))
    return A * units, signal


@entry
def lasso_correlated(rng):
    A, signal = _awkward_columns(rng, 500, 1500)
    b = signal + 0.5 * rng.standard_normal(500)

    def build(cp):
        x = cp.Variable(1500)
        return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(A @ x - b) + 20 * cp.norm1(x)))

    return build


@entry
def logistic_correlated(rng):
    A, signal = _awkward_columns(rng, 2000, 200)
    y = np.sign(signal + 2 * rng.standard_normal(2000))

    def build(cp):
        w, offset = cp.Variable(200), cp.Variable()
        loss = cp.sum(cp.logistic(-cp.multiply(y, A @ w + offset)))
        return cp.Problem(cp.Minimize(loss + cp.norm1(w)))

    return build


@entry
def nonneg_deconvolution(rng):
    kernel = np.exp(-(np.linspace(-3, 3, 41) ** 2))
    seen = np.convolve(kernel, rng.random(3000) < 0.02) + 0.02 * rng.standard_normal(3040)

    def build(cp):
        x = cp.Variable(3000, nonneg=True)
        return cp.Problem(cp.Minimize(cp.sum_squares(cp.convolve(kernel, x) - seen)))

    return build


@entry
def trend_filter(rng):
    y = np.cumsum(rng.standard_normal(20000))

    def build(cp):
        x = cp.Variable(20000)
        return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(y - x) + 500 * cp.norm1(cp.diff(x, 2))))

    return build


@entry
def isotonic_chain(rng):
    y = np.log1p(np.arange(50000)) + rng.standard_normal(50000)

    def build(cp):
        x = cp.Variable(50000)
        return cp.Problem(cp.Minimize(cp.sum_squares(x - y)), [cp.diff(x) >= 0])

    return build


@entry
def assignment_ties(rng):
    """Small integer costs make the optimum far from unique."""
    cost = rng.integers(1, 10, (150, 150)).astype(float)

    def build(cp):
        X = cp.Variable((150, 150), nonneg=True)
        rules = [cp.sum(X, axis=0) == 1, cp.sum(X, axis=1) == 1]
        return cp.Problem(cp.Minimize(cp.sum(cp.multiply(cost, X))), rules)

    return build


@entry
def sparse_lp(rng):
    A = sp.random_array((1000, 3000), density=0.004, rng=rng, format="csr")
    b, c = A @ rng.random(3000), rng.random(3000)

    def build(cp):
        x = cp.Variable(3000, bounds=[0, 2])
        return cp.Problem(cp.Minimize(c @ x), [A @ x == b])

    return build


@entry
def least_absolute(rng):
    A, signal = _awkward_columns(rng, 3000, 150)
    b = signal + rng.standard_cauchy(3000)

    def build(cp):
        x = cp.Variable(150)
        return cp.Problem(cp.Minimize(cp.norm1(A @ x - b)))

    return build


@entry
def chebyshev_fit(rng):
    A = rng.standard_normal((3000, 150))
    b = A @ rng.standard_normal(150) + rng.uniform(-1, 1, 3000)

    def build(cp):
        x = cp.Variable(150)
        return cp.Problem(cp.Minimize(cp.norm(A @ x - b, "inf")))

    return build


@entry
def basis_pursuit(rng):
    A = rng.standard_normal((300, 1500))
    b = A @ (rng.standard_normal(1500) * (rng.random(1500) < 0.04))

    def build(cp):
        x = cp.Variable(1500)
        return cp.Problem(cp.Minimize(cp.norm1(x)), [A @ x == b])

    return build


@entry
def risk_capped_portfolio(rng):
    loadings = rng.standard_normal((600, 30)) * 0.05
    S = loadings @ loadings.T + np.diag(rng.uniform(0.01, 0.1, 600))
    returns = rng.normal(0.05, 0.03, 600)

    def build(cp):
        w = cp.Variable(600)
        rules = [cp.sum(w) == 1, cp.norm1(w) <= 1.6, cp.quad_form(w, cp.psd_wrap(S)) <= 0.002]
        return cp.Problem(cp.Maximize(returns @ w), rules)

    return build


@entry
def robust_lp(rng):
    F, a = rng.standard_normal((100, 20, 150)), rng.standard_normal((100, 150))
    c = rng.standard_normal(150)

    def build(cp):
        x = cp.Variable(150)
        rules = [a[i] @ x + cp.norm(F[i] @ x) <= 10 for i in range(100)]
        return cp.Problem(cp.Minimize(c @ x), rules)

    return build


@entry
def max_cut(rng):
    W = np.triu(rng.random((100, 100)) < 0.1, 1).astype(float)

    def build(cp):
        X = cp.Variable((100, 100), PSD=True)
        return cp.Problem(cp.Minimize(cp.sum(cp.multiply(W + W.T, X))), [cp.diag(X) == 1])

    return build


@entry
def graphical_lasso(rng):
    samples = rng.standard_normal((150, 100))
    samples[:, 1:] += 0.6 * samples[:, :-1]
    S = np.cov(samples.T)

    def build(cp):
        X = cp.Variable((100, 100), symmetric=True)
        fit = cp.log_det(X) - cp.sum(cp.multiply(S, X))
        return cp.Problem(cp.Maximize(fit - 0.1 * cp.sum(cp.abs(X))))

    return build


@entry
def robust_pca(rng):
    M = rng.standard_normal((80, 4)) @ rng.standard_normal((4, 80))
    M += 10 * (rng.random((80, 80)) < 0.05)

    def build(cp):
        L, S = cp.Variable((80, 80)), cp.Variable((80, 80))
        return cp.Problem(cp.Minimize(cp.normNuc(L) + 0.11 * cp.sum(cp.abs(S))), [L + S == M])

    return build


@entry
def entropic_transport(rng):
    cost = np.linalg.norm(rng.random((120, 1, 2)) - rng.random((1, 120, 2)), axis=2)

    def build(cp):
        plan = cp.Variable((120, 120))
        rules = [cp.sum(plan, axis=0) == 1, cp.sum(plan, axis=1) == 1]
        total = cp.sum(cp.multiply(cost, plan)) - 0.02 * cp.sum(cp.entr(plan))
        return cp.Problem(cp.Minimize(total), rules)

    return build


@entry
def network_utility(rng):
    routes = sp.random_array((1500, 3000), density=0.002, rng=rng, format="csr").sign()
    capacity = rng.uniform(1, 10, 1500)

    def build(cp):
        flow = cp.Variable(3000)
        return cp.Problem(cp.Maximize(cp.sum(cp.log(flow))), [routes @ flow <= capacity, flow <= 5])

    return build


@entry
def inpainting(rng):
    rows, cols = np.indices((100, 100)) / 100
    image = (np.hypot(rows - 0.4, cols - 0.5) < 0.25) + rows * cols
    known = (rng.random((100, 100)) < 0.4).astype(float)

    def build(cp):
        U = cp.Variable((100, 100))
        return cp.Problem(cp.Minimize(cp.tv(U)), [cp.multiply(known, U) == known * image])

    return build
