"""A loss and a penalty of your own: one is given by its gradient, the other by its prox."""

import numpy as np

import apgmodel as am

# log cosh is quadratic near zero and linear far out, so outliers pull on it only so hard.
log_cosh = am.smooth_function(lambda r: np.sum(np.logaddexp(r, -r) - np.log(2)), np.tanh)

# This penalty is free within [−1, 1] and grows like |w| beyond it.
dead_zone = am.prox_function(
    lambda w: np.maximum(np.abs(w) - 1, 0).sum(),
    lambda v, step: v - np.clip(v - np.clip(v, -1, 1), -step, step),
)

rng = np.random.default_rng(0)
A, truth = rng.normal(size=(200, 8)), rng.uniform(-1, 1, 8)
b = A @ truth + 0.1 * rng.normal(size=200)
b[:20] += 50

w = am.Variable(8, name="w")
errors = {}
for name, loss in {"least squares": am.sum_squares, "log cosh": log_cosh}.items():
    problem = am.Problem(am.Minimize(loss(A @ w - b) + 5 * dead_zone(w)))
    problem.solve()
    errors[name] = np.linalg.norm(w.value - truth)
    print(f"{name:>13}: {errors[name]:.2f} from the true coefficients")

# A gradient that does not belong to its function is caught before the solve.
mistaken = am.smooth_function(lambda r: np.sum(r**4), lambda r: r**3)
try:
    am.Problem(am.Minimize(mistaken(w))).solve()
except ValueError as error:
    print(f"Refused: {error}")
