"""scikit-learn's bundled data, unscaled, and the paper's QCQP."""

from functools import cache

import numpy as np
import pytest
from paper_qcqp import generate
from referee import quietly
from sklearn import datasets
from sklearn.linear_model import LassoLars, LogisticRegression

import apgmodel as am

DATA = ("diabetes", "breast_cancer", "wine")


@cache
def data(name):
    options = {"scaled": False} if name == "diabetes" else {}
    X, y = getattr(datasets, f"load_{name}")(return_X_y=True, **options)
    return X, y.astype(float), np.where(y >= np.median(y), 1.0, -1.0)


def lasso(name, share):
    X, y, _ = data(name)
    alpha = share * np.abs(X.T @ (y - y.mean())).max() / len(y)
    fitted = LassoLars(alpha=alpha).fit(X, y)
    w, offset = am.Variable(X.shape[1]), am.Variable()
    cost = am.sum_squares(X @ w + offset - y) / (2 * len(y)) + alpha * am.norm1(w)
    return cost, {w: fitted.coef_, offset: fitted.intercept_}


def logistic(name, C, ratio):
    X, _, signs = data(name)
    options = {"solver": "liblinear" if ratio else "newton-cholesky", "random_state": 0}
    with quietly():
        fitted = LogisticRegression(
            C=C, l1_ratio=ratio, fit_intercept=False, tol=1e-8, max_iter=1000, **options
        ).fit(X, signs)
    w = am.Variable(X.shape[1])
    loss = C * am.sum(am.logistic(-am.multiply(signs, X @ w)))
    return loss + (am.norm1(w) if ratio else am.sum_squares(w) / 2), {w: fitted.coef_[0]}


FITS = {
    "sparse lasso": lambda name: lasso(name, 1e-2),
    "dense lasso": lambda name: lasso(name, 1e-5),
    "l1 logistic": lambda name: logistic(name, 0.1, 1),
    "ridge logistic": lambda name: logistic(name, 1.0, 0),
}


def compared(fit, name):
    """The problem, the error of its objective, and whether it has scikit-learn's zeros."""
    cost, theirs = FITS[fit](name)
    problem = am.Problem(am.Minimize(cost))
    value = problem.solve()
    same_zeros = all(np.array_equal(v.value == 0, theirs[v] == 0) for v in theirs)
    for variable, fitted in theirs.items():
        variable.value = fitted
    return problem, abs(value / cost.value - 1), same_zeros


@pytest.mark.parametrize("name", DATA)
@pytest.mark.parametrize("fit", FITS)
def test_objective_and_zeros_match_scikit_learn(fit, name):
    problem, error, same_zeros = compared(fit, name)
    assert problem.status == "optimal"
    assert error <= 1e-5
    assert same_zeros


def solved_qcqp(n, box, method, seed=0):
    """The problem, the error of its objective, and the gradients up to a 1e-2-KKT point."""
    planted, counts = generate(n, box, seed), []
    problem, _ = planted.model()

    def watch(record):
        if record.multipliers is None or counts:
            return
        if planted.kkt_error(record.x, record.multipliers) <= 1e-2:
            counts.append(record.gradient_evaluations)

    value = problem.solve(method, 1e-2 if method == "paper" else 1e-6, callback=watch)
    return problem, abs(value / planted.f(planted.x) - 1), min(counts, default=np.inf)


@pytest.mark.parametrize("box", [False, True])
@pytest.mark.parametrize("method", ["paper", "apg", "auto"])
def test_qcqp_reaches_its_planted_objective(box, method):
    problem, error, gradients = solved_qcqp(100, box, method)
    assert problem.status == "optimal"
    assert error <= 1e-5
    assert method != "apg" or gradients <= 1500
