"""Times a lasso path and a control loop beside CVXPY with DPP and warm starts.

Each time covers building the model and every solve. The peer is CVXPY's fastest solver whose
objectives all agree with ours to 1e-3.
"""

import warnings
from functools import partial

import cvxpy
import numpy as np
from timing import best_time, header, milliseconds, row

import apgmodel


def lasso_path(cp, rows=200, cols=500, **options):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((rows, cols))
    b = A @ (rng.standard_normal(cols) * (rng.random(cols) < 0.05)) + rng.standard_normal(rows) / 10
    x, weight = cp.Variable(cols), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(0.5 * cp.sum_squares(A @ x - b) + weight * cp.norm1(x)))
    values = []
    for weight.value in np.abs(A.T @ b).max() * np.logspace(0, -2, 50):
        values.append(problem.solve(warm_start=True, **options))
    return np.array(values)


def control_loop(cp, states=12, inputs=4, horizon=20, **options):
    rng = np.random.default_rng(0)
    A = np.eye(states) + 0.1 * rng.standard_normal((states, states))
    A /= np.abs(np.linalg.eigvals(A)).max()
    B, state = rng.standard_normal((states, inputs)), 5 * rng.standard_normal(states)
    x, u = cp.Variable((states, horizon + 1)), cp.Variable((inputs, horizon))
    start = cp.Parameter(states)
    cost, rules = 0, [x[:, 0] == start]
    for t in range(horizon):
        cost += cp.sum_squares(x[:, t + 1]) + 0.1 * cp.sum_squares(u[:, t])
        rules += [x[:, t + 1] == A @ x[:, t] + B @ u[:, t], cp.norm(u[:, t], "inf") <= 0.3]
    problem, values = cp.Problem(cp.Minimize(cost), rules), []
    for _ in range(100):
        start.value = state
        values.append(problem.solve(warm_start=True, **options))
        state = A @ state + B @ u.value[:, 0] + 0.2 * rng.standard_normal(states)
    return np.array(values)


def compare(title, run, solvers=("OSQP", "CLARABEL", "SCS"), through_cvxpy=False):
    library, options = (cvxpy, {"method": "apgmodel"}) if through_cvxpy else (apgmodel, {})
    ours, values = best_time(lambda: run(library, **options), 3)
    peers = {}
    for solver in solvers:
        seconds, found = best_time(lambda: run(cvxpy, solver=solver), 1)  # noqa: B023
        if np.allclose(found, values, rtol=1e-3):
            peers[solver] = seconds
    best = min(peers, key=peers.get)
    row(
        title,
        milliseconds(ours),
        f"{milliseconds(peers[best])} ({best})",
        f"{peers[best] / ours:.1f}×",
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    header("Sequence", "apgmodel", "CVXPY", "Lead")
    compare("50-point lasso path, 200 × 500", lasso_path)
    larger = partial(lasso_path, rows=500, cols=1500)
    compare("50-point lasso path, 500 × 1500", larger, ["OSQP"])
    compare("100-step control loop, horizon 20", control_loop)
    apgmodel.interop.register()
    compare("The same, with apgmodel as CVXPY's back end", control_loop, through_cvxpy=True)
