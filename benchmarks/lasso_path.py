"""Times a lasso path beside scikit-learn's `lasso_path`, both at their default tolerances."""

import numpy as np
from sklearn.linear_model import lasso_path
from timing import best_time, header, milliseconds, row

import apgmodel as am


def compare(rows, cols, points):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((rows, cols))
    b = A @ (rng.standard_normal(cols) * (rng.random(cols) < 0.05)) + rng.standard_normal(rows) / 10
    weights = np.abs(A.T @ b).max() * np.logspace(0, -2, points)

    def our_path():
        x, weight = am.Variable(cols), am.Parameter(nonneg=True)
        problem = am.Problem(am.Minimize(0.5 * am.sum_squares(A @ x - b) + weight * am.norm1(x)))
        for weight.value in weights:
            problem.solve()

    ours = best_time(our_path, 3)[0]
    theirs = best_time(lambda: lasso_path(A, b, alphas=weights / rows), 3)[0]
    title = f"{rows} × {cols}, {points} points"
    row(title, milliseconds(ours), milliseconds(theirs), f"{theirs / ours:.2f}×")


if __name__ == "__main__":
    header("Path", "apgmodel", "scikit-learn", "Lead")
    for size in [(200, 500, 50), (500, 2000, 50), (1000, 5000, 20)]:
        compare(*size)
