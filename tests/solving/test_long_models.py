"""Maps that are dense only in appearance stay sparse, and limits and interrupts hold."""

import os
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from referee import reference

import apgmodel as am

N = 3000
PRICE = np.sin(np.arange(N) / 4) + 0.3 * np.random.default_rng(0).standard_normal(N)


def named(cp, expr, rules, is_restated):
    """The expression, or a variable that equals it."""
    if not is_restated:
        return expr
    stand_in = cp.Variable(expr.shape)
    rules.append(stand_in == expr)
    return stand_in


def running_total(cp, x, name):
    return [cp.cumsum(x) >= 0, cp.cumsum(x) <= 8]


def repeated_cumsum(cp, x, name):
    return [cp.abs(cp.cumsum(name(cp.cumsum(x)))) <= 20]


def broadcast_mean(cp, x, name):
    return [x - name(cp.sum(x) / N) <= 0.5]


def shared_subexpression(cp, x, name):
    level = name(abs(PRICE) @ x / N)
    return [x[1:] - x[:-1] <= 0.5 + level, x >= level - 0.8]


def dense_row_and_column(cp, x, name):
    peak = cp.Variable(nonneg=True)
    return [cp.abs(cp.diff(x)) <= peak, cp.sum(x) + N * peak == 0.4 * N]


@pytest.mark.parametrize(
    "rules",
    [running_total, repeated_cumsum, broadcast_mean, shared_subexpression, dense_row_and_column],
)
def test_long_model_takes_few_steps_and_little_memory(rules):
    def build(cp):
        x, extra = cp.Variable(N), []
        found = rules(cp, x, lambda expr: named(cp, expr, extra, cp is not am))
        return cp.Problem(cp.Minimize(PRICE @ x), [*found, *extra, cp.abs(x) <= 1])

    best = reference(build).value
    tracemalloc.start()
    try:
        problem = build(am)
        problem.solve(max_iter=1000)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(best, rel=1e-5)
    assert problem.result.factorizations <= 80
    # Half of one dense N × N matrix.
    assert peak <= 4 * N * N


def long_cumsum():
    x = am.Variable(100_000)
    rules = [*running_total(am, x, None), am.abs(x) <= 1]
    return am.Problem(am.Minimize(np.resize(PRICE, x.size) @ x), rules)


def heavy_fill():
    rng = np.random.default_rng(0)
    A, x = (
        sp.random_array((8000, 16_000), density=8e-4, random_state=rng),
        am.Variable(16_000, nonneg=True),
    )
    return am.Problem(am.Minimize(rng.random(x.size) @ x), [A @ x == A @ rng.random(x.size)])


@pytest.mark.parametrize("build", [long_cumsum, heavy_fill])
def test_time_limit_holds_and_leaves_a_point(build):
    problem, start = build(), time.process_time()
    with pytest.warns(UserWarning, match="time"):
        problem.solve(time_limit=0.3)
    # Processor time, which a busy machine does not stretch, summed over BLAS's threads.
    threads = int(os.environ.get("OPENBLAS_NUM_THREADS", os.cpu_count()))
    assert time.process_time() - start <= 1.5 * threads
    assert problem.status == "user_limit"
    assert np.isfinite(problem.variables()[0].value).all()


# Sends itself Ctrl-C as the first solve starts its k-th import, if it has so many.
FIRST_SOLVE = """
import signal, sys, warnings
import numpy as np
import apgmodel as am

class Hook:
    left = int(sys.argv[1])

    def find_spec(self, name, path=None, target=None):
        self.left -= 1
        if self.left == 0:
            signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
warnings.simplefilter("ignore")
rng, x, hook = np.random.default_rng(0), am.Variable(40), Hook()
A, b = rng.standard_normal((300, 40)), rng.standard_normal(300)
problem = am.Problem(am.Minimize(am.norm1(A @ x - b)), [am.sum(x) == 1])
sys.meta_path.insert(0, hook)
try:
    problem.solve()
    first = problem.status
except KeyboardInterrupt:
    first = "raised"
sys.meta_path.remove(hook)
again = problem.solve(), problem.status
fresh = am.Problem(problem.objective, problem.constraints)
print(hook.left <= 0, first, *again, fresh.solve(), fresh.status)
"""


@pytest.mark.parametrize("imports", [1, 10, 60])
def test_interrupt_in_the_first_solve_leaves_all_usable(imports):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((300, 40)), rng.standard_normal(300)

    def build(cp):
        x = cp.Variable(40)
        return cp.Problem(cp.Minimize(cp.norm1(A @ x - b)), [cp.sum(x) == 1])

    command, root = [sys.executable, "-c", FIRST_SOLVE, str(imports)], Path(am.__file__).parents[1]
    run = subprocess.run(command, cwd=root, capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stderr
    was_sent, first, *answers = run.stdout.split()
    assert was_sent == "True" or imports > 1
    assert first in (("raised", "user_limit") if was_sent == "True" else ("optimal",))
    assert answers[1::2] == ["optimal"] * 2
    assert np.array(answers[::2], float) == pytest.approx(reference(build).value, rel=1e-6)


def test_a_long_running_total_stays_sparse_when_solved_again():
    rng = np.random.default_rng(0)
    flow, price = am.Variable(4000), am.Parameter(4000, value=rng.uniform(1, 2, 4000))
    rules = [am.cumsum(flow) >= 0, am.cumsum(flow) <= 4, am.abs(flow) <= 0.9]
    problem = am.Problem(am.Minimize(price @ flow + 0.07 * am.sum_squares(flow)), rules)
    problem.solve()
    price.value = price.value + 1e-3 * rng.standard_normal(4000)
    problem.solve()
    assert (problem.status, problem.result.steps) == ("optimal", ("active-set",))
    assert problem.result.iterations <= 20
