"""Solve plus backward(), beside CVXPY with diffcp, which `pip install diffcp` adds.

    python benchmarks/derivatives.py [MODEL ...]

Both sides run the same script at their default settings, on a model that is built anew for each
run. The error is that of the gradient, along a random direction of the Parameters, against central
differences of our solves at tol=1e-12. Each side runs in its own process, which has a time limit.
"""

import multiprocessing
import sys
import time
import warnings

import numpy as np
from timing import header, milliseconds, row

# The limit for one side of one model; and the time after which it is not repeated.
SECONDS, ENOUGH = 50, 2.0


def lasso(cp, rng, rows=2000, columns=300, density=0.1):
    A = rng.standard_normal((rows, columns))
    truth = rng.standard_normal(columns) * (rng.random(columns) < density)
    b = cp.Parameter(rows, value=A @ truth + rng.standard_normal(rows))
    x, weight = cp.Variable(columns), cp.Parameter(nonneg=True, value=4 * rows**0.5)
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) + weight * cp.norm1(x)))


def logistic(cp, rng, rows=3000, columns=100):
    X = rng.standard_normal((rows, columns))
    labels = np.sign(X[:, :10].sum(axis=1) + 2 * rng.standard_normal(rows))
    w, weight = cp.Variable(columns), cp.Parameter(nonneg=True, value=0.01 * rows)
    loss = cp.sum(cp.logistic(-(labels[:, None] * X) @ w))
    return cp.Problem(cp.Minimize(loss + weight * cp.norm1(w)))


def small_lasso(cp, rng):
    return lasso(cp, rng, 30, 10, 0.5)


def portfolio(cp, rng):
    w, forecast = cp.Variable(12, nonneg=True), cp.Parameter(12, value=rng.normal(0.1, 0.1, 12))
    risk = cp.norm(rng.standard_normal((16, 12)) @ w) <= cp.Parameter(nonneg=True, value=1.5)
    return cp.Problem(cp.Maximize(forecast @ w), [cp.sum(w) == 1, risk])


def capped_softmax(cp, rng):
    p, scores = cp.Variable(8), cp.Parameter(8, value=2 * rng.standard_normal(8))
    return cp.Problem(cp.Maximize(scores @ p + cp.sum(cp.entr(p))), [cp.sum(p) == 1, p <= 0.22])


def controller(cp, rng):
    A, B = np.eye(3) + rng.normal(0, 0.2, (3, 3)), rng.standard_normal((3, 2))
    x, u = cp.Variable((3, 9)), cp.Variable((2, 8))
    now = cp.Parameter(3, value=2 * rng.standard_normal(3))
    rules = [x[:, 0] == now, x[:, 1:] == A @ x[:, :-1] + B @ u, cp.abs(u) <= 0.4]
    return cp.Problem(cp.Minimize(cp.sum_squares(x) + cp.sum_squares(u)), rules)


def nearest_semidefinite(cp, rng):
    X, target = cp.Variable((4, 4)), cp.Parameter((4, 4), value=rng.standard_normal((4, 4)))
    return cp.Problem(cp.Minimize(cp.sum_squares(X - target)), [X + X.T >> 0, cp.trace(X) == 1])


SMALL = [small_lasso, portfolio, capped_softmax, controller, nearest_semidefinite]
MODELS = {model.__name__: model for model in [lasso, logistic, *SMALL]}


def prepared(cp, name):
    """The problem with its seeds, and each Parameter with a direction."""
    rng = np.random.default_rng(0)
    problem = MODELS[name](cp, rng)
    for variable in sorted(problem.variables(), key=lambda leaf: leaf.id):
        variable.gradient = rng.standard_normal(variable.shape)
    parameters = sorted(problem.parameters(), key=lambda leaf: leaf.id)
    return problem, [(each, rng.standard_normal(each.shape)) for each in parameters]


def timed(library, name):
    """The best times of the solve and of backward(), and the slope along the direction."""
    warnings.simplefilter("ignore")
    cp, runs = __import__(library), []
    # The first run, of a small model, pays for the imports.
    for each in ["small_lasso", *[name] * 40]:
        problem, directions = prepared(cp, each)
        start = time.perf_counter()
        problem.solve(requires_grad=True)
        solved = time.perf_counter()
        problem.backward()
        runs.append((solved - start, time.perf_counter() - solved))
        if sum(map(sum, runs[1:])) > ENOUGH:
            break
    return *min(runs[1:], key=sum), sum(np.vdot(p.gradient, d) for p, d in directions)


def by_differences(name, step=1e-4):
    losses = []
    for sign in (1, -1):
        problem, directions = prepared(__import__("apgmodel"), name)
        for parameter, direction in directions:
            parameter.value = parameter.value + sign * step * direction
        problem.solve(tol=1e-12)
        losses.append(sum(np.vdot(x.gradient, x.value) for x in problem.variables()))
    return (losses[0] - losses[1]) / (2 * step)


def within_limit(library, name):
    with multiprocessing.Pool(1) as pool:
        try:
            return pool.apply_async(timed, (library, name)).get(SECONDS)
        except multiprocessing.TimeoutError:
            return None


def main(names):
    sides = [
        f"{side}: {what}" for side in ("Ours", "CVXPY") for what in ("solve", "backward", "error")
    ]
    header("Model", *sides, "Times sooner")
    for name in names:
        expected, cells = by_differences(name), []
        ours, theirs = (within_limit(library, name) for library in ("apgmodel", "cvxpy"))
        for found in (ours, theirs):
            if found is None:
                cells += [f"over {SECONDS} s in all", "", ""]
            else:
                cells += [*map(milliseconds, found[:2]), f"{abs(found[2] / expected - 1):.0e}"]
        ratio = (sum(theirs[:2]) if theirs else SECONDS) / sum(ours[:2])
        row(name, *cells, f"{'' if theirs else 'over '}{ratio:.1f}")


if __name__ == "__main__":
    main(sys.argv[1:] or MODELS)
