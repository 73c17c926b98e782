"""What the three methods promise: their values, their warnings, their errors and their cost."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from differences import check_derivatives, differences

import apgmodel as am
from apgmodel.numerics.kkt import KktSystem


def clipped():
    p, x = am.Parameter(value=3.0, name="p"), am.Variable(name="x")
    return p, x, am.Problem(am.Minimize(am.square(x - 2 * p)), [x >= 0])


def lasso(rows, columns):
    rng = np.random.default_rng(0)
    A = am.Parameter((rows, columns), value=rng.standard_normal((rows, columns)))
    weight, x = am.Parameter(nonneg=True, value=rows**0.5), am.Variable(columns)
    cost = am.sum_squares(A @ x - rng.standard_normal(rows)) + weight * am.norm1(x)
    return A, x, am.Problem(am.Minimize(cost))


def test_the_defaults_are_ones_and_zeros():
    p, x, problem = clipped()
    assert p.gradient is p.delta is x.gradient is x.delta is None
    problem.solve(requires_grad=True)
    problem.backward()
    problem.derivative()
    assert (p.gradient, x.delta) == pytest.approx((2.0, 0.0))
    x.gradient, p.delta = 4, 1e-3
    problem.backward()
    problem.derivative()
    assert (p.gradient, x.delta, x.value) == pytest.approx((8.0, 2e-3, 6.0))


def test_diffcps_options_need_no_solver_named():
    p, _, problem = clipped()
    with pytest.warns(UserWarning, match=r"DIFFCP, whose options are ignored \(eps, mode\)"):
        problem.solve(requires_grad=True, eps=1e-10, mode="dense")
    problem.backward()
    assert p.gradient == pytest.approx(2.0)
    with pytest.raises(TypeError, match="unexpected argument 'toll'"):
        problem.solve(requires_grad=True, toll=1e-9)


def test_backward_is_linear_in_its_seed():
    A, x, problem = lasso(40, 10)
    problem.solve(requires_grad=True)
    first, second = np.random.default_rng(1).standard_normal((2, 10))
    found = []
    for x.gradient in (first, second, 1e-9 * (first - 3 * second), 0 * first):
        problem.backward()
        found.append(A.gradient)
    np.testing.assert_allclose(1e9 * found[2], found[0] - 3 * found[1], atol=1e-12)
    assert found[0].any()
    assert not found[3].any()


@pytest.mark.parametrize("options", [{"tol": 1e-2}, {"method": "apg"}, {"method": "paper"}])
def test_the_derivative_does_not_depend_on_the_solve(options):
    found = []
    for each in ({"tol": 1e-10}, options):
        A, _, problem = lasso(40, 10)
        problem.solve(requires_grad=True, **each)
        problem.backward()
        found.append(A.gradient)
    np.testing.assert_allclose(*found, atol=1e-10)


def test_validation_loss_of_a_sparse_logistic_fit():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, 30))
    margins = np.sign(X[:, :5].sum(axis=1) + rng.standard_normal(400))[:, None] * X
    w, weight = am.Variable(30), am.Parameter(nonneg=True)
    fit = am.sum(am.logistic(-margins[:200] @ w)) / 200
    problem = am.Problem(am.Minimize(fit + weight * am.norm1(w)))
    losses = []
    for weight.value in (0.02 + 1e-6, 0.02 - 1e-6):
        problem.solve(tol=1e-11)
        losses.append(np.logaddexp(0, -margins[200:] @ w.value).mean())
    weight.value = 0.02
    problem.solve(requires_grad=True, warm_start=False)
    w.gradient = -margins[200:].T @ (1 / (1 + np.exp(margins[200:] @ w.value))) / 200
    problem.backward()
    assert weight.gradient == pytest.approx((losses[0] - losses[1]) / 2e-6, rel=1e-4)


@pytest.mark.parametrize("regularizer", [1e-1, 1e-2, 1e-3])
@pytest.mark.parametrize("nonneg", [False, True])
def test_entropic_transport(regularizer, nonneg):
    rng = np.random.default_rng(0)
    cost, plan = am.Parameter((8, 9), value=rng.random((8, 9))), am.Variable((8, 9), nonneg=nonneg)
    supply, demand = (am.Parameter(n, value=rng.dirichlet(np.full(n, 5.0))) for n in (8, 9))
    weight = am.Parameter(nonneg=True, value=regularizer)
    total = am.sum(am.multiply(cost, plan)) - weight * am.sum(am.entr(plan))
    rules = [am.sum(plan, axis=1) == supply, am.sum(plan, axis=0) == demand]
    balanced = {p: np.linspace(-1, 1, p.size) for p in (supply, demand)}
    check_derivatives(am.Problem(am.Minimize(total), rules), step=1e-6, changes=balanced)


def test_a_vertex_moves_with_its_constraints_and_not_with_the_cost():
    cost, limits = am.Parameter(2, value=[3.0, 2.0]), am.Parameter(2, value=[4.0, 6.0])
    A, x = np.array([[1.0, 1.0], [2.0, 1.0]]), am.Variable(2, nonneg=True)
    problem = am.Problem(am.Maximize(cost @ x), [A @ x <= limits])
    problem.solve(requires_grad=True)
    x.gradient = np.array([1.0, 0.0])
    problem.backward()
    np.testing.assert_allclose(cost.gradient, 0, atol=1e-12)
    np.testing.assert_allclose(limits.gradient, np.linalg.inv(A)[0])
    np.testing.assert_allclose(problem.sensitivity(cost), [2, 2])
    np.testing.assert_allclose(problem.sensitivity(limits), [1, 1])


@pytest.mark.parametrize(
    "rules",
    [
        lambda x, p: [x[0] <= p, x[0] <= p, 3 * x[0] <= 3 * p],
        lambda x, p: [am.sum(x) <= p, am.sum(x) <= p],
        lambda x, p: [am.sum(x) == p, 2 * am.sum(x) == 2 * p, am.sum(x) <= p],
        lambda x, p: [x <= p, am.sum(x) <= 3 * p, am.max(x) <= p],
        lambda x, p: [am.norm(x) <= p, am.norm(x) <= p, am.sum_squares(x) <= p**2],
        lambda x, p: [x >= 0, x[0] <= 0, x[0] == 0, am.sum(x) == p],
    ],
)
def test_redundant_constraints_are_no_cause(rules):
    x, p = am.Variable(3), am.Parameter(nonneg=True, value=1.0)
    target = am.Parameter(3, value=[2.0, 3.0, 2.5])
    check_derivatives(am.Problem(am.Minimize(am.sum_squares(x - target)), rules(x, p)))


def test_a_solution_that_is_not_unique_gets_the_least_squares_answer():
    x, p = am.Variable(2, name="x"), am.Parameter(value=1.0)
    problem = am.Problem(am.Minimize(am.square(x[0] + 2 * x[1] - p)))
    problem.solve(requires_grad=True)
    p.delta, x.gradient = 1.0, np.array([1.0, 0.0])
    for method in (problem.derivative, problem.backward):
        with pytest.warns(UserWarning, match="not unique: the Variable x"):
            method()
    np.testing.assert_allclose([*x.delta, p.gradient], [0.2, 0.4, 0.2], atol=1e-8)


def test_a_face_of_a_matrix_cone_is_not_unique():
    rng, X = np.random.default_rng(0), am.Variable((8, 8), PSD=True)
    edges, tilt = np.argwhere(np.triu(rng.random((8, 8)) < 0.4, 1)), am.Parameter((8, 8))
    tilt.value, X.gradient = np.ones((8, 8)), rng.standard_normal((8, 8))
    rules = [am.trace(X) == 1, *(X[i, j] == 0 for i, j in edges)]
    problem = am.Problem(am.Maximize(am.vdot(tilt, X)), rules)
    problem.solve(requires_grad=True)
    with pytest.warns(UserWarning, match="not unique"):
        problem.backward()
    assert np.abs(tilt.gradient).max() < 1e3


def test_nearly_dependent_rows_give_the_projection_on_the_present_knots():
    rng, x = np.random.default_rng(0), am.Variable(2000)
    ramp = np.abs(np.linspace(-0.3, 0.7, 2000))
    signal = am.Parameter(2000, value=ramp + 0.05 * rng.standard_normal(2000))
    problem = am.Problem(am.Minimize(am.sum_squares(x - signal) + 1e3 * am.norm1(am.diff(x, 2))))
    problem.solve(requires_grad=True, tol=1e-9)
    x.gradient = rng.standard_normal(2000)
    problem.backward()
    knots = 1 + np.flatnonzero(np.abs(np.diff(signal.gradient, 2)) > 1e-8)
    basis = np.array(
        [np.interp(range(2000), [0, *knots, 1999], row) for row in np.eye(len(knots) + 2)]
    )
    projection = basis.T @ np.linalg.lstsq(basis.T, x.gradient)[0]
    assert 0 < len(knots) < 10
    np.testing.assert_allclose(signal.gradient, projection, atol=1e-6)


def test_third_differences_over_long_pieces_keep_a_quadratic():
    """Trend filtering moves with a quadratic that is added to its signal."""
    rng, x, t = np.random.default_rng(0), am.Variable(1000), np.linspace(0, 1, 1000)
    signal = am.Parameter(1000, value=np.abs(t - 0.3) + 0.05 * rng.standard_normal(1000))
    problem = am.Problem(am.Minimize(am.sum_squares(x - signal) + 1e4 * am.norm1(am.diff(x, 3))))
    problem.solve(requires_grad=True)
    x.gradient, signal.delta = rng.standard_normal(1000), t**2
    problem.backward()
    problem.derivative()
    np.testing.assert_allclose(x.delta, t**2, atol=1e-6)
    assert np.count_nonzero(np.abs(np.diff(signal.gradient, 3)) > 1e-10) < 10


def test_an_optimal_face_is_not_unique():
    x, p = am.Variable(3, nonneg=True), am.Parameter(value=1.0)
    problem = am.Problem(am.Maximize(x[0] + x[1]), [am.sum(x) <= p])
    problem.solve(requires_grad=True)
    with pytest.warns(UserWarning, match="not unique"):
        problem.backward()
    assert p.gradient == pytest.approx(1.0)
    assert problem.sensitivity(p) == pytest.approx(1.0)


@pytest.mark.parametrize(
    "rule", [lambda x: x >= 0, lambda x: am.sum(x) <= 1, lambda x: am.norm(x) <= 1]
)
def test_a_zero_multiplier_is_named(rule):
    x, p = am.Variable(2, name="x"), am.Parameter(2, value=[1.0, 0.0])
    problem = am.Problem(am.Minimize(am.sum_squares(x - p)), [rule(x)])
    problem.solve(requires_grad=True)
    with pytest.warns(UserWarning, match="zero multiplier") as caught:
        problem.backward()
    assert str(problem.constraints[0]) in str(caught[0].message)
    assert np.abs(p.gradient).max() <= 1 + 1e-9


def test_a_degenerate_vertex_is_named():
    x, p = am.Variable(), am.Parameter(value=1.0)
    problem = am.Problem(am.Maximize(x), [x <= p, x <= 1])
    problem.solve(requires_grad=True)
    with pytest.warns(UserWarning, match="degenerate"):
        problem.backward()
    assert p.gradient == pytest.approx(0.5)


@pytest.mark.parametrize(
    "rules",
    [
        lambda x, p: [am.SOC(p - 2, x)],
        lambda x, p: [am.norm(x) <= p, am.norm(x - np.array([1, 0])) <= 3],
    ],
    ids=["tip of a cone", "tangent balls"],
)
def test_degenerate_cones_are_named(rules):
    x, p = am.Variable(2), am.Parameter(value=2.0)
    problem = am.Problem(am.Minimize(am.sum_squares(x - np.array([-5, 0]))), rules(x, p))
    problem.solve(requires_grad=True)
    with pytest.warns(UserWarning, match="degenerate"):
        problem.backward()


def test_sensitivity_factors_nothing_if_the_duals_are_good(monkeypatch):
    A, x, problem = lasso(300, 60)
    problem.solve(tol=1e-8)
    routes, weight = watch_factorizations(monkeypatch), problem.parameters()[1]
    assert problem.sensitivity(weight) == pytest.approx(np.abs(x.value).sum())
    assert problem.sensitivity(A).shape == A.shape and not routes


def test_the_order_of_calls_is_checked():
    p, _, problem = clipped()
    with pytest.raises(ValueError, match=r"after solve\(\)"):
        problem.sensitivity(p)
    problem.solve()
    assert problem.sensitivity(p) == pytest.approx(0.0, abs=1e-6)
    with pytest.raises(ValueError, match="requires_grad=True"):
        problem.backward()
    problem.solve(requires_grad=True)
    with pytest.raises(ValueError, match="solve it again"):
        pickle.loads(pickle.dumps(problem)).backward()
    p.value = 4.0
    problem.explain()
    for call in (problem.backward, problem.derivative, lambda: problem.sensitivity(p)):
        with pytest.raises(ValueError, match="Parameter has changed"):
            call()
    with pytest.raises(ValueError, match="qcp=True"):
        problem.solve(requires_grad=True, qcp=True)


def test_a_solve_that_was_not_optimal():
    x, p = am.Variable(), am.Parameter(value=1.0)
    problem = am.Problem(am.Minimize(x), [x >= p, x <= 0])
    problem.solve(requires_grad=True)
    with pytest.raises(am.SolverError, match="not optimal: its status is infeasible"):
        problem.backward()
    with pytest.raises(ValueError, match="not optimal: its status is infeasible"):
        problem.derivative()


def test_bad_directions_are_named_and_leave_the_problem_usable():
    p, x, problem = clipped()
    problem.solve(requires_grad=True)
    for x.gradient, words in (([1, 2], "shape"), (np.nan, "NaN"), (1j, "real"), ("a", "numbers")):
        with pytest.raises((ValueError, TypeError), match=f"gradient of the Variable x.*{words}"):
            problem.backward()
    with pytest.raises(ValueError, match="not in this problem"):
        problem.sensitivity(am.Parameter(value=1.0))
    with pytest.raises(TypeError, match="one Parameter"):
        problem.sensitivity(x)
    x.gradient = None
    problem.backward()
    assert p.gradient == pytest.approx(2.0)


def test_problems_without_parameters_or_without_variables():
    x, p = am.Variable(2), am.Parameter(value=3.0)
    problem = am.Problem(am.Minimize(am.sum_squares(x - 1)))
    problem.solve(requires_grad=True)
    problem.backward()
    problem.derivative()
    assert x.delta.tolist() == [0, 0]
    problem = am.Problem(am.Minimize(p**2))
    problem.solve(requires_grad=True)
    problem.backward()
    assert (p.gradient, problem.sensitivity(p)) == pytest.approx((0.0, 6.0))


def watch_factorizations(monkeypatch):
    """The list to which each one from now on adds its route."""
    routes, factor = [], KktSystem.factor
    monkeypatch.setattr(KktSystem, "factor", lambda *a: routes.append(a[0].route) or factor(*a))
    return routes


def test_a_long_running_sum_stays_sparse(monkeypatch):
    rng, u = np.random.default_rng(0), am.Variable(2000, bounds=[-(0.7**0.5), 1])
    price, capacity = rng.uniform(1, 2, 2000), am.Parameter(value=np.pi)
    problem = am.Problem(am.Minimize(price @ u), [am.cumsum(u) >= 0, am.cumsum(u) <= capacity])
    problem.solve(requires_grad=True)
    routes, u.gradient = watch_factorizations(monkeypatch), price
    problem.backward()
    assert set(routes) == {"sparse"}
    assert capacity.gradient == pytest.approx(-problem.constraints[1].dual_value.sum(), rel=1e-4)


def test_a_well_conditioned_sparse_fit_needs_no_factorization(monkeypatch):
    rng, x = np.random.default_rng(0), am.Variable(1500)
    A = sp.random_array(
        (6000, 1500), density=0.005, random_state=rng, data_sampler=rng.standard_normal
    )
    b = am.Parameter(6000, value=rng.standard_normal(6000))
    problem = am.Problem(am.Minimize(am.sum_squares(A @ x - b)))
    problem.solve(requires_grad=True)
    routes = watch_factorizations(monkeypatch)
    problem.backward()
    assert not routes
    np.testing.assert_allclose(A.T @ b.gradient, 1, atol=1e-7)


def test_a_large_matrix_cone_needs_no_factorization(monkeypatch):
    rng, X = np.random.default_rng(0), am.Variable((50, 50), PSD=True)
    target = am.Parameter((50, 50), value=rng.uniform(-1, 1, (50, 50)))
    problem = am.Problem(am.Minimize(am.sum_squares(X - target)), [am.diag(X) == 1])
    problem.solve(requires_grad=True)
    routes, target.delta = watch_factorizations(monkeypatch), rng.standard_normal((50, 50))
    problem.derivative()
    assert not routes
    delta, (move, *_) = X.delta, differences(problem, {target: target.delta}, 1e-4)[0]
    np.testing.assert_allclose(delta, move, atol=1e-4)


def test_one_factorization_serves_every_direction(monkeypatch):
    _, x, problem = lasso(300, 60)
    problem.solve(requires_grad=True)
    calls = watch_factorizations(monkeypatch)
    for x.gradient in np.eye(60)[:3]:
        problem.backward()
        problem.derivative()
    assert len(calls) == 1


def test_a_solve_loads_nothing_for_derivatives():
    script = (
        "import sys, apgmodel as am; x = am.Variable()\n"
        "am.Problem(am.Minimize(am.square(x - 1))).solve(requires_grad=True)\n"
        "assert 'apgmodel.derivatives' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
