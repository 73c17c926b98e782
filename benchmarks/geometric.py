"""Large geometric programs beside CVXPY's cone solvers, with building the model included.

    python benchmarks/geometric.py [SIZE]

We get each model as a user writes it, with gp=True. CVXPY's own reduction loops over the entries
of a matrix, which at these sizes would hide its solvers' times, so it gets the model already in
logarithms. A cone solver needs an exponential cone for each monomial, and this engine one smooth
log_sum_exp for each posynomial. The error is that of the objective against the best feasible
answer. It and the violation are relative.
"""

import sys
import time
import warnings

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from timing import header, milliseconds, row

import apgmodel as am

SECONDS = 60


def power_control(n):
    """The best geometric mean of the SINRs of n interfering radio links: n² monomials."""
    rng = np.random.default_rng(0)
    senders = rng.uniform(0, np.sqrt(n), (n, 2))
    receivers = senders + rng.normal(0, 0.15, (n, 2))
    gains = (0.1 + np.linalg.norm(receivers[:, None] - senders, axis=2)) ** -3.0
    own, noise = gains.diagonal().copy(), 0.5
    np.fill_diagonal(gains, 1e-3)

    def ours():
        p = am.Variable(n, pos=True)
        inverse_sinr = (gains @ p + noise) / am.multiply(own, p)
        return am.Problem(am.Minimize(am.geo_mean(inverse_sinr)), [p <= 1, am.sum(p) <= 0.4 * n])

    def theirs():
        u = cp.Variable(n)
        terms = cp.hstack([np.log(gains) + u[None, :], np.full((n, 1), np.log(noise))])
        cost = cp.mean(cp.log_sum_exp(terms, axis=1) - np.log(own) - u)
        return cp.Problem(cp.Minimize(cost), [u <= 0, cp.log_sum_exp(u) <= np.log(0.4 * n)])

    return ours, theirs


def random_posynomials(n):
    """n variables, 10n monomials in the cost, and n/4 constraints of 40, each of five variables."""
    rng, shape = np.random.default_rng(0), (n // 4, 40)

    def exponents(count):
        places = np.repeat(np.arange(count), 5), rng.integers(n, size=5 * count)
        return sp.csr_array((rng.normal(0, 0.5, 5 * count), places), shape=(count, n))

    A, B = exponents(10 * n), exponents(shape[0] * shape[1])
    prices, weights = rng.uniform(0.5, 2, 10 * n), rng.uniform(0.2, 1.7, shape) / shape[1]

    def ours():
        x = am.Variable(n, pos=True)
        monomials = am.multiply(weights, am.gmatmul(B, x).reshape(shape, "C"))
        return am.Problem(am.Minimize(prices @ am.gmatmul(A, x)), [am.sum(monomials, axis=1) <= 1])

    def theirs():
        u = cp.Variable(n)
        terms = np.log(weights) + cp.reshape(B @ u, shape, order="C")
        cost = cp.log_sum_exp(np.log(prices) + A @ u)
        return cp.Problem(cp.Minimize(cost), [cp.log_sum_exp(terms, axis=1) <= 0])

    return ours, theirs


def run(build, **options):
    """The status, the seconds, and the answer in the variables of the geometric program."""
    start = time.perf_counter()
    problem = build()
    try:
        problem.solve(**options)
    except cp.SolverError:
        return "failed", time.perf_counter() - start, None
    seconds, point = time.perf_counter() - start, problem.variables()[0].value
    return problem.status, seconds, point if point is None or "gp" in options else np.exp(point)


def judged(problem, point):
    """The objective and the violation."""
    if point is None:
        return np.nan, np.nan
    problem.variables()[0].value = point
    excess = max(
        np.max(rule.args[0].value / rule.args[1].value) - 1 for rule in problem.constraints
    )
    return problem.objective.value, max(excess, 0.0)


def main(size):
    warnings.simplefilter("ignore")
    header("Model", "Solver", "Status", "Time", "Error", "Violation")
    for model, n in ((power_control, size), (random_posynomials, 5 * size)):
        ours, theirs = model(n)
        runs = {
            "apgmodel": run(ours, gp=True, time_limit=SECONDS),
            "Clarabel": run(theirs, solver="CLARABEL", time_limit=SECONDS),
            "SCS": run(theirs, solver="SCS", time_limit_secs=SECONDS),
        }
        scores = [judged(ours(), point) for _, _, point in runs.values()]
        best = min((value for value, excess in scores if excess <= 1e-6), default=np.nan)
        for (name, (status, seconds, _)), (value, excess) in zip(runs.items(), scores, strict=True):
            errors = f"{abs(value / best - 1):.0e}", f"{excess:.0e}"
            row(f"{model.__name__}, n = {n}", name, status, milliseconds(seconds), *errors)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 300)
