"""Times apgmodel beside hand-written solvers, and its iterations beside bare matrix products.

Each peer gets the loosest tolerance, in powers of ten, at which its objective is within 1e-8 of
ours, which is at least that accurate. Our times include building and compiling the model.
"""

import warnings

import numpy as np
import scipy.optimize
import scipy.special
from sklearn.linear_model import Lasso, LogisticRegression
from timing import best_time, header, milliseconds, row

import apgmodel as am


def lasso(rng, rows, cols):
    A = rng.standard_normal((rows, cols))
    b = A @ (rng.standard_normal(cols) * (rng.random(cols) < 0.02)) + rng.standard_normal(rows) / 10
    weight = 0.05 * np.abs(A.T @ b).max()

    def model():
        x = am.Variable(cols)
        return am.Problem(am.Minimize(0.5 * am.sum_squares(A @ x - b) + weight * am.norm1(x)))

    def peer(tol):
        return Lasso(weight / rows, fit_intercept=False, tol=tol, max_iter=10**5).fit(A, b).coef_

    return A, model, peer, lambda x: 0.5 * np.sum((A @ x - b) ** 2) + weight * np.abs(x).sum()


def _labelled(rng, rows, cols):
    A = rng.standard_normal((rows, cols))
    truth = rng.standard_normal(cols) * (rng.random(cols) < 0.1)
    return A, np.sign(A @ truth + rng.standard_normal(rows))


def _logistic_model(A, y, penalty):
    w = am.Variable(A.shape[1])
    return am.Problem(am.Minimize(am.sum(am.logistic(-am.multiply(y, A @ w))) + penalty(w)))


def sparse_logistic(rng, rows, cols):
    (A, y), weight = _labelled(rng, rows, cols), 0.005 * rows

    def peer(tol):
        fit = LogisticRegression(
            C=1 / weight, l1_ratio=1, solver="liblinear", fit_intercept=False, tol=tol
        )
        return fit.fit(A, y).coef_[0]

    def cost(w):
        return np.logaddexp(0, -y * (A @ w)).sum() + weight * np.abs(w).sum()

    return A, lambda: _logistic_model(A, y, lambda w: weight * am.norm1(w)), peer, cost


def _by_lbfgs(value_and_gradient, size):
    def peer(tol):
        options = {"ftol": tol, "gtol": 0}
        start = np.zeros(size)
        return scipy.optimize.minimize(
            value_and_gradient, start, jac=True, method="L-BFGS-B", options=options
        ).x

    return peer, lambda x: value_and_gradient(x)[0]


def ridge_logistic(rng, rows, cols):
    A, y = _labelled(rng, rows, cols)

    def both(w):
        margins = -y * (A @ w)
        slopes = -y * scipy.special.expit(margins)
        return np.logaddexp(0, margins).sum() + 5 * w @ w, slopes @ A + 10 * w

    return A, lambda: _logistic_model(A, y, lambda w: 5 * am.sum_squares(w)), *_by_lbfgs(both, cols)


def sixth_power_fit(rng, rows, cols):
    A = rng.standard_normal((rows, cols)) / cols**0.5
    b = A @ rng.standard_normal(cols) + rng.uniform(-1, 1, rows)

    def model():
        x = am.Variable(cols)
        return am.Problem(am.Minimize(am.sum((A @ x - b) ** 6) + am.sum(x**4)))

    def both(x):
        r = A @ x - b
        fifth, cube = (r * r) ** 2 * r, x * x * x
        return fifth @ r + cube @ x, 6 * fifth @ A + 4 * cube

    return A, model, *_by_lbfgs(both, cols)


CONTESTS = [
    (lasso, 600, 3000, "scikit-learn's Lasso"),
    (lasso, 2000, 10000, "scikit-learn's Lasso"),
    (lasso, 20000, 500, "scikit-learn's Lasso"),
    (sparse_logistic, 4000, 300, "liblinear"),
    (ridge_logistic, 4000, 300, "L-BFGS-B"),
    (ridge_logistic, 20000, 1000, "L-BFGS-B"),
    (sixth_power_fit, 3000, 300, "L-BFGS-B"),
]


def contest(make, rows, cols, name):
    _, model, peer, cost = make(np.random.default_rng(0), rows, cols)
    ours, value = best_time(lambda: model().solve())
    assert value <= cost(peer(1e-11)) * (1 + 1e-8)
    tol = next(t for t in 10.0 ** -np.arange(1, 12) if cost(peer(t)) <= value * (1 + 1e-8))
    theirs, _ = best_time(lambda: peer(tol))
    times = map(milliseconds, (ours, theirs))
    row(f"{make.__name__} {rows} × {cols}", name, *times, f"{ours / theirs:.2f}")


def overhead(make, rows, cols):
    """A first-order iteration on all columns, against A @ x and Aᵀ @ y."""
    A, model, _, _ = make(np.random.default_rng(0), rows, cols)
    x, y = np.ones(cols), np.ones(rows)
    bare, _ = best_time(lambda: [(A @ x, y @ A) for _ in range(20)])
    setup, _ = best_time(lambda: model().compile())
    problem = model()

    def solve():
        problem.solve("apg", warm_start=False)
        return problem.result

    solving, result = best_time(solve)
    each, pair = solving / result.gradient_evaluations, bare / 20
    figures = (f"{each / pair:.2f}", f"{solving / result.iterations / pair:.2f}")
    row(f"{make.__name__} {rows} × {cols}", milliseconds(pair), *figures, f"{setup / pair:.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    header("Model", "Peer", "apgmodel", "Peer's time", "Ours over theirs")
    for entry in CONTESTS:
        contest(*entry)
    print()
    header("Model", "Two products", "A gradient", "An iteration", "Building and compiling")
    for entry in [(lasso, 600, 3000), (lasso, 10000, 380), (sparse_logistic, 4000, 300)]:
        overhead(*entry)
    for entry in [(lasso, 4000, 4000), (ridge_logistic, 20000, 1000)]:
        overhead(*entry)
