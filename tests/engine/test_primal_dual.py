"""Primal-dual steps on linear, quadratic and cone programs, through the whole solver."""

import cvxpy
import numpy as np
import pytest
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

import apgmodel as am
from apgmodel.engine import traits
from apgmodel.engine.steps import primal_dual
from apgmodel.engine.steps.primal_dual import iteration


def scattered(rng, rows, columns, each, is_signed=False):
    places = np.repeat(np.arange(rows), each), rng.integers(columns, size=rows * each)
    values = rng.standard_normal(rows * each) if is_signed else np.ones(rows * each)
    return sp.csr_array((values, places), shape=(rows, columns))


def covering(cp, rng, n=300):
    x, A = cp.Variable(2 * n), scattered(rng, n, 2 * n, 8)
    return cp.Problem(cp.Minimize(rng.uniform(1, 3, 2 * n) @ x), [A @ x >= 1, x >= 0, x <= 1])


def badly_scaled(cp, rng, n=200):
    rows, columns = 10 ** rng.uniform(-2, 2, n), 10 ** rng.uniform(-2, 2, 2 * n)
    x, A = cp.Variable(2 * n), sp.diags_array(rows) @ scattered(rng, n, 2 * n, 8)
    rules = [A @ sp.diags_array(columns) @ x >= rows, x >= 0]
    return cp.Problem(cp.Minimize(columns * rng.uniform(1, 3, 2 * n) @ x), rules)


def transport(cp, rng, n=40):
    cost = np.linalg.norm(rng.random((n, 1, 2)) - rng.random((1, n, 2)), axis=2)
    x, (supply, demand) = cp.Variable((n, n)), n * rng.dirichlet(np.full(n, 5.0), 2)
    rules = [x >= 0, cp.sum(x, axis=1) == supply, cp.sum(x, axis=0) == demand]
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(cost, x))), rules)


def classifier(cp, rng, n=300):
    w, A = cp.Variable(n), scattered(rng, n, n, 10, True)
    cost = cp.sum(cp.pos(1 - A @ w)) + cp.norm1(w) + cp.sum_squares(w)
    return cp.Problem(cp.Minimize(cost))


def quadratic(cp, rng, n=300):
    x, A, F = cp.Variable(n), scattered(rng, n // 2, n, 8, True), scattered(rng, n, n, 4, True)
    cost = cp.sum_squares(F @ x) + rng.normal(0, 3, n) @ x
    return cp.Problem(cp.Minimize(cost), [A @ x <= A @ rng.random(n), x >= 0, x <= 2])


def cones(cp, rng, n=100):
    x, A, inside = cp.Variable(2 * n), scattered(rng, 3 * n, 2 * n, 5, True), rng.random(2 * n)
    radii = np.linalg.norm((A @ inside).reshape(3, n), axis=0) + 0.5
    lengths = cp.norm(cp.reshape(A @ x, (3, n), order="C"), axis=0)
    rules = [lengths <= radii + x[:n] - inside[:n], x >= 0, x <= 1]
    return cp.Problem(cp.Minimize(rng.standard_normal(2 * n) @ x), rules)


def made(make, cp=am, **sizes):
    return make(cp, np.random.default_rng(0), **sizes)


@pytest.mark.parametrize("make", [covering, badly_scaled, transport, classifier, quadratic, cones])
def test_a_program_is_solved_without_a_factorization(make):
    ours, reference = made(make), made(make, cvxpy).solve(solver="CLARABEL")
    assert ours.solve(method="apg") == pytest.approx(reference, rel=2e-6)
    assert (ours.status, ours.result.steps) == ("optimal", ("primal-dual",))
    assert ours.result.factorizations == 0
    assert ours.result.iterations <= 8000


def test_entries_that_the_working_set_holds_are_exactly_on_their_bounds():
    problem = made(transport)
    problem.solve(method="apg")
    assert np.count_nonzero(problem.variables()[0].value) <= 2 * 40


def test_a_pattern_that_would_fill_in_is_never_ordered(monkeypatch):
    monkeypatch.setattr(traits, "InteriorMethod", lambda *_: pytest.fail("the model was priced"))
    problem = made(covering, n=4000)
    problem.solve(tol=1e-4)
    assert (problem.status, problem.result.steps) == ("optimal", ("primal-dual",))


def test_interior_steps_finish_on_the_working_set(monkeypatch):
    sizes, method = [], traits.InteriorMethod

    def recorded(lifted, earlier):
        sizes.append(lifted.program.size)
        return method(lifted, earlier)

    monkeypatch.setattr(traits, "InteriorMethod", recorded)
    problem = made(transport, n=200)
    problem.solve()
    assert (problem.status, problem.result.steps[:2]) == ("optimal", ("primal-dual", "interior"))
    assert max(sizes) <= 200**2 / 4


def test_a_long_chain_is_factored_at_once():
    n, rng = 10_000, np.random.default_rng(0)
    made_now, stock = am.Variable(n, bounds=[0, 8]), am.Variable(n + 1, nonneg=True)
    rules = [stock[1:] == stock[:-1] + made_now - rng.uniform(0, 8, n)]
    problem = am.Problem(am.Minimize(rng.uniform(1, 5, n) @ made_now + am.sum(stock)), rules)
    problem.solve()
    assert (problem.status, problem.result.steps[0]) == ("optimal", "interior")


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_a_ray_is_found(status):
    rng, x = np.random.default_rng(0), am.Variable(200, nonneg=True)
    A, cost = scattered(rng, 100, 200, 8), rng.uniform(1, 3, 200)
    if status == "infeasible":
        problem = am.Problem(am.Minimize(cost @ x), [A @ x >= 1, A[:5] @ x <= 0.5])
    else:
        problem = am.Problem(am.Minimize((cost - 1.5) @ x), [A @ x >= 1])
    problem.solve(method="apg")
    assert problem.status == status
    assert problem.result.iterations <= 2000


def test_a_second_thread_gives_the_same_answer(monkeypatch):
    alone, shared, calls, steps = made(quadratic), made(quadratic), [], iteration._steps
    alone.solve(method="apg")
    monkeypatch.setattr(primal_dual, "allowed_threads", lambda: 2)
    monkeypatch.setattr(iteration, "SMALL_COST", 1.0)
    monkeypatch.setattr(iteration, "_steps", lambda *given: calls.append(1) or steps(*given))
    assert shared.solve(method="apg") == pytest.approx(alone.value, rel=2e-6)
    assert calls


def test_the_users_limit_on_threads_holds_for_ours():
    with threadpool_limits(1):
        assert primal_dual.allowed_threads() == 1
