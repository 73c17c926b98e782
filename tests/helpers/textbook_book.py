"""Convex models in the spelling of a textbook, which CVXPY's rules refuse.

Each has a twin that CVXPY accepts, with the same variables in the same order.
"""

import numpy as np
from everyday_book import covariance, regression

MODELS = {}


def spelled(name, size, natural, accepted, rules=lambda cp, x: []):
    def state(objective):
        def build(cp, rng):
            A, b = regression(rng, 30, size)
            S, x = covariance(rng, size), cp.Variable(size)
            return cp.Problem(cp.Minimize(objective(cp, x, A, b, S)), rules(cp, x))

        return build

    MODELS[name] = state(natural)
    MODELS[name].twin = state(accepted)


spelled(
    "inner_product",
    5,
    lambda cp, x, A, b, S: (A @ x - b) @ (A @ x - b) + x @ x,
    lambda cp, x, A, b, S: cp.sum_squares(A @ x - b) + cp.sum_squares(x),
)
spelled(
    "two_different_factors",
    5,
    lambda cp, x, A, b, S: x @ S @ (x - b[:5]),
    lambda cp, x, A, b, S: cp.quad_form(x, S) - (S @ b[:5]) @ x,
)
spelled(
    "expanded_quadratic",
    2,
    lambda cp, x, A, b, S: 3 * x[0] ** 2 - 2 * x[0] * x[1] + x[1] * x[1] - x[0] ** 2 - x[1],
    lambda cp, x, A, b, S: x[0] ** 2 + (x[0] - x[1]) ** 2 - x[1],
)
spelled(
    "quartic_with_cross_term",
    2,
    lambda cp, x, A, b, S: x[0] ** 4 + 3 * x[0] ** 2 * x[1] ** 2 + x[1] ** 4 - 9 * x[0] + x[1],
    lambda cp, x, A, b, S: (
        ((x[0] + x[1]) ** 4 + (x[0] - x[1]) ** 4) / 4 + cp.sum(x**4) / 2 - 9 * x[0] + x[1]
    ),
)
spelled(
    "quartic_with_odd_terms",
    1,
    lambda cp, x, A, b, S: x[0] ** 4 - 4 * x[0] ** 3 + 7 * x[0] ** 2 - 30 * x[0],
    lambda cp, x, A, b, S: (x[0] - 1) ** 4 + x[0] ** 2 - 26 * x[0] - 1,
)
spelled(
    "volatility",
    6,
    lambda cp, x, A, b, S: cp.sqrt(cp.quad_form(x, S)) - 0.05 * b[:6] @ x,
    lambda cp, x, A, b, S: cp.norm(np.linalg.cholesky(S).T @ x) - 0.05 * b[:6] @ x,
    lambda cp, x: [cp.sum(x) == 1, x >= 0],
)
spelled(
    "soft_absolute",
    4,
    lambda cp, x, A, b, S: cp.sum(cp.sqrt(1 + cp.square(A @ x - b))),
    lambda cp, x, A, b, S: cp.sum(cp.norm(cp.vstack([np.ones(30), A @ x - b]), axis=0)),
)
spelled(
    "log_one_plus_exp",
    4,
    lambda cp, x, A, b, S: cp.sum(cp.log(1 + cp.exp(A @ x))) - (b > 0) @ (A @ x) + x @ x,
    lambda cp, x, A, b, S: cp.sum(cp.logistic(A @ x)) - (b > 0) @ (A @ x) + cp.sum_squares(x),
)
spelled(
    "log_of_sum_of_exp",
    3,
    lambda cp, x, A, b, S: cp.log(cp.sum(cp.exp(A @ x + b))),
    lambda cp, x, A, b, S: cp.log_sum_exp(A @ x + b),
)
spelled(
    "x_log_x",
    6,
    lambda cp, x, A, b, S: cp.sum(cp.multiply(x, cp.log(x))) + 0.3 * b[:6] @ x,
    lambda cp, x, A, b, S: -cp.sum(cp.entr(x)) + 0.3 * b[:6] @ x,
    lambda cp, x: [cp.sum(x) == 1],
)
