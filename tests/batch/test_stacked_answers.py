"""The stacked steps give the answers, statuses and derivatives of single solves."""

import cvxpy as cp
import numpy as np
import pytest
from batch_book import BOOK

import apgmodel as am
from apgmodel.batch.layer import NumpyLayer
from apgmodel.engine.steps.stacked.solver import Solved
from apgmodel.stacking import model as stacked_model

TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}


@pytest.fixture
def work(monkeypatch):
    """The counts of steps of each chunk."""
    counts, solve = [], stacked_model.solve

    def recorded(*arguments):
        solved = solve(*arguments)
        counts.append(solved.work)
        return solved

    monkeypatch.setattr(stacked_model, "solve", recorded)
    return counts


@pytest.mark.filterwarnings("ignore:You are solving a parameterized problem")
@pytest.mark.parametrize("name", BOOK)
def test_values_and_duals_are_clarabels(name, alone, work):
    build, draw = BOOK[name](np.random.default_rng(0))
    (problem, parameters, x), values = build(am), draw(40)
    answers = problem.solve_batch(dict(zip(parameters, values, strict=True)))
    assert set(answers.status) == {"optimal"} and not alone
    assert work[0]["InteriorSteps"] + work[0]["NewtonSteps"] <= 15 * 40
    twin, twin_parameters, twin_x = build(cp)
    for number in (0, 39):
        for parameter, stack in zip(twin_parameters, values, strict=True):
            parameter.value = stack[number]
        assert answers.value[number] == pytest.approx(twin.solve(**TIGHT), rel=1e-6, abs=1e-8)
        assert answers[x][number] == pytest.approx(twin_x.value, abs=1e-4)
        for rule, twin_rule in zip(problem.constraints, twin.constraints, strict=True):
            assert answers[rule][number] == pytest.approx(twin_rule.dual_value, abs=1e-3)


@pytest.mark.parametrize("name", BOOK)
def test_gradients_of_values_and_duals_are_central_differences(name, alone):
    rng, count = np.random.default_rng(1), 6
    build, draw = BOOK[name](rng)
    (problem, parameters, x), values = build(am), draw(count)
    layer = NumpyLayer(problem, parameters, [x, *problem.constraints[:1]], False, None)
    outputs, answers = layer.forward(values, count, True)
    weights = [rng.normal(size=each.shape) for each in outputs]
    moves = [1e-5 * each * rng.normal(size=each.shape) for each in values]

    def products(first, second):
        pairs = zip(first, second, strict=True)
        return sum((a * b).reshape(count, -1).sum(axis=1) for a, b in pairs)

    def loss(sign):
        moved = [each + sign * move for each, move in zip(values, moves, strict=True)]
        return products(layer.forward(moved, count, False)[0], weights)

    predicted = products(layer.backward(answers, np.arange(count), weights), moves)
    assert predicted == pytest.approx((loss(1) - loss(-1)) / 2, rel=1e-4, abs=1e-10)
    assert np.abs(predicted).max() > 1e-7 and not alone


def test_accelerated_steps_leave_one_factorization_and_exact_zeros_and_bounds(work):
    build, draw = BOOK["sparse_codes_in_a_box"](np.random.default_rng(0))
    problem, parameters, x = build(am)
    codes = problem.solve_batch(dict(zip(parameters, draw(30), strict=True)))[x]
    assert work[0]["InteriorSteps"] == 0 and work[0]["NewtonSteps"] <= 1.5 * 30
    for place in (0.0, 0.5):
        assert (codes[np.abs(codes - place) < 1e-7] == place).all() and (codes == place).any()


@pytest.mark.parametrize("name", ["portfolio_with_trading_costs", "control", "risk_limit"])
def test_an_instance_does_not_depend_on_its_neighbours(name):
    build, draw = BOOK[name](np.random.default_rng(0))
    (problem, parameters, x), values = build(am), draw(8)
    plain = problem.solve_batch(dict(zip(parameters, values, strict=True)))[x]
    values[0][1], values[0][5] = 1e9 * values[0][1], 1e-9 * values[0][5]
    mixed = problem.solve_batch(dict(zip(parameters, values, strict=True)), max_iter=200)[x]
    assert np.delete(mixed, [1, 5], 0) == pytest.approx(np.delete(plain, [1, 5], 0), abs=1e-9)


def test_only_the_instances_without_a_solution_are_solved_alone(alone):
    slope, low, x = am.Parameter(), am.Parameter(), am.Variable(2)
    problem = am.Problem(am.Minimize(slope * x[0] + x[1]), [x >= low, x[1] <= 1])
    answers = problem.solve_batch({slope: [1, -1, 1, 2], low: [0, 0, 2, -1]})
    assert list(answers.status) == ["optimal", "unbounded", "infeasible", "optimal"]
    assert answers.value == pytest.approx([0, -np.inf, np.inf, -3]) and alone == [1, 2]


@pytest.mark.filterwarnings("ignore::apgmodel.ConvergenceWarning")
@pytest.mark.parametrize("term", [am.exp, am.logistic, am.inv_pos])
def test_an_infimum_that_is_not_attained_has_the_status_of_a_single_solve(term):
    centre, x = am.Parameter(value=1.0), am.Variable(2)
    problem = am.Problem(am.Minimize(term(x[0]) + am.square(x[1] - centre) + 1))
    problem.solve()
    assert problem.status != "optimal"
    assert problem.solve_batch({centre: [1, 1]}).status[0] == problem.status


def test_a_nearly_flat_direction_does_not_hide_a_better_fit():
    rng, times = np.random.default_rng(0), 0.015 * np.arange(100)
    y, x = am.Parameter(100), am.Variable(2)
    problem = am.Problem(am.Minimize(am.norm(np.c_[np.ones(100), 1.7e9 + times] @ x - y)))
    values = 20 + 0.4 * times + 0.2 * rng.normal(size=(2, 100))
    best = np.sqrt(np.linalg.lstsq(np.c_[np.ones(100), times], values.T)[1])
    assert problem.solve_batch({y: values}).value == pytest.approx(best, rel=1e-4)


def test_a_large_block_does_not_excuse_a_small_one():
    centre, x, z = am.Parameter(), am.Variable(), am.Variable()
    problem = am.Problem(am.Minimize(am.square(z - 1) + 1e-18 * am.square(x - centre)))
    assert problem.solve_batch({centre: [3, 5]})[x] == pytest.approx([3, 5], rel=1e-4)


def test_bounds_may_be_parameters_and_infinite(alone):
    top = am.Parameter(2)
    x = am.Variable(2, bounds=[0, top])
    problem = am.Problem(am.Minimize(am.sum_squares(x - np.array([2, -1]))))
    answers = problem.solve_batch({top: [[1, 1], [np.inf, 3], [0, np.inf]]})
    assert answers[x] == pytest.approx(np.array([[1, 0], [2, 0], [0, 0]]), abs=1e-9)
    assert answers[x][0, 0] == 1 and not answers[x][:, 1].any() and not alone


def test_a_quadratic_form_may_vary(alone):
    roots = np.random.default_rng(0).normal(size=(5, 3, 6))
    matrices, matrix, x = roots @ roots.mT, am.Parameter((3, 3), PSD=True), am.Variable(3)
    problem = am.Problem(am.Minimize(am.quad_form(x, matrix) - 2 * am.sum(x)))
    found = problem.solve_batch({matrix: matrices})[x]
    assert found == pytest.approx(np.linalg.solve(matrices, np.ones(3))) and not alone


def test_a_geometric_program(alone):
    area, sides = am.Parameter(pos=True), am.Variable(2, pos=True)
    problem = am.Problem(am.Minimize(sides[0] + 4 * sides[1]), [am.prod(sides) >= area])
    answers = problem.solve_batch({area: [1, 4, 9]}, gp=True)
    assert answers.value == pytest.approx([4, 8, 12]) and not alone
    assert answers[sides] == pytest.approx(np.outer([1, 2, 3], [2, 0.5]))


def test_many_instances_come_in_chunks_of_bounded_size(work):
    scores, x = am.Parameter(3), am.Variable(3)
    problem = am.Problem(am.Minimize(am.sum_squares(x - scores)), [x >= 0])
    values = np.random.default_rng(0).normal(size=(5000, 3))
    assert problem.solve_batch({scores: values})[x] == pytest.approx(np.maximum(values, 0))
    assert len(work) >= 4 and sum(each["factorizations"] for each in work) < 150


def test_a_degenerate_solution_is_reached_in_a_later_round(alone):
    target, x = am.Parameter(3), am.Variable(3)
    problem = am.Problem(am.Minimize(am.sum_squares(x - target) + am.sum(am.pos(x) ** 3)))
    values = np.random.default_rng(0).normal(size=(8, 3))
    expected = np.where(values < 0, values, (np.sqrt(1 + 6 * np.abs(values)) - 1) / 3)
    assert problem.solve_batch({target: values})[x] == pytest.approx(expected, abs=1e-5)
    assert not alone


def test_the_gradient_in_a_zero_weight_of_a_logarithm_is_one_sided():
    weights, x = am.Parameter(3, nonneg=True), am.Variable(3)
    problem = am.Problem(am.Maximize(weights @ am.log(x)), [am.sum(x) == 1])
    layer = NumpyLayer(problem, [weights], [x], False, None)
    answers = layer.forward([np.array([[0.0, 1.0, 3.0]])], 1, True)[1]
    (gradient,) = layer.backward(answers, np.arange(1), [np.array([[0.0, 1.0, 0.0]])])
    assert gradient[0] == pytest.approx(np.array([-1, 3, -1]) / 16, rel=1e-4)


def test_a_row_that_holds_only_in_the_limit_is_not_met(alone):
    top, x, t = am.Parameter(), am.Variable(), am.Variable()
    problem = am.Problem(am.Minimize(t), [am.exp(x) <= top, t >= 1])
    answers = problem.solve_batch({top: [1, 0]})
    assert list(answers.status) == ["optimal", "infeasible_inaccurate"] and 1 in alone


def test_a_failed_factorization_of_a_matrix_cone_spares_the_other_instances(alone, monkeypatch):
    splits, halves = [], Solved._iterate_halves
    monkeypatch.setattr(Solved, "_iterate_halves", lambda *a: splits.append(1) or halves(*a))
    rates, p = am.Parameter((3, 3)), am.Variable((3, 3), symmetric=True)
    problem = am.Problem(am.Minimize(am.trace(p)), [p >> np.eye(3), rates.T @ p + p @ rates << 0])
    values = 0.5 * np.random.default_rng(0).normal(size=(30, 3, 3)) - 0.7 * np.eye(3)
    is_stable = np.linalg.eigvals(values).real.max(axis=1) < 0
    answers = problem.solve_batch({rates: values})
    assert splits and np.array_equal(answers.status == "optimal", is_stable)
    assert not is_stable[alone].any()


@pytest.mark.parametrize(
    "make",
    [
        lambda x, a: am.exp(x[::-1] - 1) * x[0],
        lambda x, a: a @ x + np.ones((2, 3)) @ x,
        lambda x, a: am.norm(a, 1, axis=0) @ (a.T @ np.eye(2)),
        lambda x, a: am.sum(a) + am.max(am.hstack([x, a[0]])),
    ],
)
def test_an_expression_has_the_value_of_each_instance(make):
    a, x = am.Parameter((2, 3)), am.Variable(3)
    problem, expr = am.Problem(am.Minimize(am.sum_squares(x - a[0] + a[1]))), make(x, a)
    values = np.random.default_rng(0).normal(size=(4, 2, 3))
    found = problem.solve_batch({a: values})[expr]
    for value, own in zip(values, found, strict=True):
        a.value, x.value = value, value[0] - value[1]
        assert own == pytest.approx(expr.value, abs=1e-6)


def test_a_matrix_that_leaves_its_cone_spares_the_other_instances(alone):
    rates = np.random.default_rng(2).standard_normal((2, 2))
    rates -= np.linalg.eigvals(rates).real.max() * np.eye(2)
    growth, p = am.Parameter(), am.Variable((2, 2), symmetric=True)
    rules = [p >> np.eye(2), rates.T @ p + p @ rates + 2 * growth * p << 0]
    answers = am.Problem(am.Minimize(am.trace(p)), rules).solve_batch({growth: [-3, 0.2, -4, -5]})
    assert list(answers.status) == ["optimal", "infeasible", "optimal", "optimal"] and alone == [1]
