"""Limits, callbacks, warm starts, interrupts, copies, threads and sizes."""

import copy
import pickle
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from application_book import MODELS as APPLICATIONS
from everyday_book import MODELS
from scipy.sparse.linalg import LinearOperator

import apgmodel as am

METHODS = {"auto": 1e-6, "apg": 1e-6, "paper": 1e-2}
each_method = pytest.mark.parametrize("method", METHODS)
VARIED = ["fused_lasso", "diet_lp", "explicit_soc", "lyapunov", "kl_fit", "with_parameters"]


def built(name="isotonic", seed=0):
    return (MODELS | APPLICATIONS)[name](am, np.random.default_rng(seed))


def stopped(problem, reason, *args, **options):
    with pytest.warns(am.ConvergenceWarning, match=reason):
        problem.solve(*args, **options)
    assert problem.status == "user_limit"
    return problem.result


def assert_still_solves(problem, name="isotonic"):
    assert problem.solve() == pytest.approx(built(name).solve(), rel=1e-5)
    assert problem.status == "optimal"


@each_method
@pytest.mark.parametrize("limit", [0, 1, 3])
@pytest.mark.parametrize("name", ["isotonic", "lasso_in_a_box", "diet_lp", "lyapunov"])
def test_iteration_limit_keeps_a_point(method, limit, name):
    problem = built(name)
    result = stopped(problem, "iteration limit", method, max_iter=limit)
    assert result.iterations == problem.solver_stats.num_iters == limit
    assert result.value == pytest.approx(problem.objective.value)
    assert_still_solves(problem, name)


@each_method
def test_time_limit(method):
    problem = built()
    assert stopped(problem, "time limit", method, time_limit=0).iterations == 0
    assert_still_solves(problem)


def test_tolerance_out_of_reach_says_what_was_reached():
    problem = built("quartic_constraint")
    with pytest.warns(am.ConvergenceWarning, match="relative stationarity"):
        value = problem.solve(tol=1e-30)
    assert problem.status == "optimal_inaccurate"
    assert value == pytest.approx(built("quartic_constraint").solve(), rel=1e-5)


@each_method
def test_callback_sees_the_history_in_the_users_sense(method):
    problem, seen = built("water_filling"), []
    value = problem.solve(method, METHODS[method], callback=seen.append)
    assert [r.objective for r in seen] == [r.objective for r in problem.result.history]
    assert seen[-1].objective == pytest.approx(value, rel=1e-3)
    assert seen[-1].x.shape == (10,)


@each_method
def test_callback_stops_the_solve(method):
    assert len(stopped(built(), "callback", method, callback=lambda _: True).history) == 1


@each_method
def test_callback_cannot_spoil_the_run(method):
    problem = built()
    with pytest.raises(ZeroDivisionError):
        problem.solve(method, callback=lambda _: 1 / 0)
    value = problem.solve(method, METHODS[method], callback=lambda record: record.x.fill(np.nan))
    assert value == pytest.approx(built().solve(), rel=1e-2)


@each_method
@pytest.mark.parametrize("name", ["isotonic", "least_absolute", "lyapunov"])
def test_ctrl_c_keeps_the_best_point(method, name):
    problem, seen = built(name), []

    def press(record):
        seen.append(record)
        if len(seen) == 2:
            signal.raise_signal(signal.SIGINT)

    result = stopped(problem, "interrupted", method, callback=press)
    assert all(np.isfinite(result[variable]).all() for variable in problem.variables())
    assert_still_solves(problem, name)


@pytest.mark.parametrize("name", [*VARIED, "control_loop", "graphical_lasso", "nested_nonsmooth"])
def test_warm_start_from_the_answer_is_quick(name):
    problem = built(name)
    value, cold = problem.solve(), problem.result.iterations
    assert problem.solve() == pytest.approx(value, rel=1e-5)
    assert problem.result.iterations <= max(2, cold // 3)
    assert problem.solve(warm_start=False) == pytest.approx(value, rel=1e-5)
    assert problem.result.iterations > 2 or cold <= 2


@each_method
def test_start_from_the_variables_values(method):
    solved, problem = built("elastic_net"), built("elastic_net")
    solved.solve(method)
    problem.variables()[0].value = solved.variables()[0].value
    problem.solve(method)
    assert problem.result.iterations < solved.result.iterations


@pytest.mark.parametrize("start", [-1e3, 1e6, 1e150])
@pytest.mark.parametrize(
    "name", ["poisson_regression", "analytic_centre", "high_degree_fit", "isotonic"]
)
def test_a_wild_start_does_no_harm(name, start):
    problem = built(name)
    for variable in problem.variables():
        variable.value = np.full(variable.shape, start)
    assert_still_solves(problem, name)


def test_a_failed_solve_does_not_spoil_the_next():
    x, slope, top = am.Variable(2), am.Parameter(), am.Parameter()
    problem = am.Problem(
        am.Minimize(slope * x[0]), [x[0] >= am.abs(x[1] - 1), x[1] <= top, x[1] >= 0]
    )
    for slope.value, top.value, value in [(1, 0.5, 0.5), (1, -1, np.inf), (-1, 1, -np.inf)] * 2:
        assert problem.solve() == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))])
@pytest.mark.parametrize("name", VARIED)
def test_copies_before_and_after_a_solve(name, clone):
    problem = built(name)
    before, value = clone(problem), problem.solve()
    after = clone(problem)
    assert (before.status, after.status, after.value) == (None, "optimal", value)
    for mine, original in zip(after.variables(), problem.variables(), strict=True):
        np.testing.assert_array_equal(after.result[mine], original.value)
    assert before.solve() == value
    t = am.Variable()
    grown = after + am.Problem(type(after.objective)(t), [t == 2])
    assert len({v.id for v in grown.variables()}) == len(problem.variables()) + 1
    assert grown.solve() == pytest.approx(value + 2, rel=1e-5)


def path_of(name):
    problem = built(name)
    problem.solve()
    return [record.objective for record in problem.result.history], problem.result.x.tolist()


def test_same_input_gives_the_same_iterates_in_threads_too():
    alone = [path_of(name) for name in VARIED]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(path_of, VARIED * 2)) == alone * 2


@pytest.mark.parametrize("name", ["poisson_regression", "entropic_transport", "infeasible_ball"])
def test_numpys_error_state_is_neither_tripped_nor_changed(name):
    with np.errstate(all="raise"):
        problem = built(name)
        problem.solve()
        assert set(np.geterr().values()) == {"raise"}
    assert problem.status in ("optimal", "infeasible")


def test_deep_expression():
    chain = x = am.Variable(2)
    for _ in range(10_000):
        chain = 1 - chain[::-1]
    am.Problem(am.Minimize(am.sum_squares(chain - np.array([1, 2])))).solve()
    np.testing.assert_allclose(x.value, [1, 2], rtol=1e-5)


def test_deeply_nested_atoms():
    chain = x = am.Variable()
    for level in range(1100):
        chain = am.maximum(chain, level / 1100)
    assert am.Problem(am.Minimize(chain), [x >= 2]).solve() == pytest.approx(2, rel=1e-5)


def test_python_sum_of_many_scalar_variables():
    xs = [am.Variable(nonneg=True) for _ in range(20_000)]
    assert am.Problem(am.Minimize(sum(xs)), [xs[7] >= 3]).solve() == 3


def test_what_cannot_fit_is_refused_with_its_size():
    with pytest.raises(MemoryError, match="1,000,000,000,000"):
        am.Problem(am.Minimize(am.sum_squares(am.Variable((10**6, 10**6))))).solve()
    column, row = am.Variable((10**6, 1)), am.Variable((1, 10**6))
    with pytest.raises(MemoryError, match="1,000,000,000,000"):
        am.Problem(am.Minimize(am.norm1(column - row))).solve()


def test_an_operator_too_large_to_write_out():
    n = 100_000

    def blur(v):
        return v + v.mean()

    x, target = am.Variable(n, nonneg=True), np.arange(n) % 3.0
    operator = am.Constant(LinearOperator((n, n), blur, blur, dtype=float))
    am.Problem(am.Minimize(am.sum_squares(operator @ x - blur(target)))).solve()
    np.testing.assert_allclose(x.value, target, atol=1e-4)


def test_a_dense_row_beside_a_sparse_matrix():
    n = 20_000
    x, D = am.Variable(n), sp.eye_array(n - 1, n) - sp.eye_array(n - 1, n, k=1)
    problem = am.Problem(am.Minimize(am.sum_squares(D @ x)), [am.sum(x) == n, x[0] == 0])
    assert problem.solve() == pytest.approx(n**2 / (np.arange(n) ** 2.0).sum(), rel=1e-5)
