"""Each first-order stepper alone, on models that no expression made."""

from itertools import islice

import numpy as np
import pytest
import scipy.sparse as sp
import speed_models
from hand_made import planted_program, program
from one_stage import keep_stages

import apgmodel as am
from apgmodel.engine.certificate import certify
from apgmodel.engine.context import Context
from apgmodel.engine.monitor import Monitor
from apgmodel.engine.points import Estimate
from apgmodel.engine.settings import Settings
from apgmodel.engine.steps.accelerated import Accelerated, CheckedStep
from apgmodel.engine.steps.first_order import augmented_lagrangian_steps
from apgmodel.engine.steps.line_search import FLAT, near_minimum
from apgmodel.engine.steps.primal_dual import is_picture, primal_dual_steps
from apgmodel.engine.steps.primal_dual.iteration import PrimalDual
from apgmodel.engine.steps.quasi_newton import quasi_newton_steps
from apgmodel.engine.steps.working_set import working_set_steps
from apgmodel.engine.subproblem import Subproblem
from apgmodel.model.coupling import Sloped
from apgmodel.model.model import SplitModel
from apgmodel.numerics.operators.matrices import Sparse, dense

TOL = 1e-7


@pytest.fixture(autouse=True)
def as_in_a_solve():
    with np.errstate(all="ignore"):
        yield


def first_optimum(context, steps, most):
    for step in islice(steps, most):
        if step.point and certify(context.model, step.point, context.standard).error <= context.tol:
            return step.point
    pytest.fail(f"no optimum in {most} steps")


def by_subproblems(context):
    return augmented_lagrangian_steps(context, context.cold_start(), context.scaling, Settings())


def planted_fit(seed, rows, n, support, condition=1.0):
    """min c·x + ‖Fx − f‖² with x ≥ 0, and its optimum. With full support there are no bounds."""
    rng = np.random.default_rng(seed)
    F, x = rng.standard_normal((rows, n)), np.zeros(n)
    if condition > 1:
        left, _, right = np.linalg.svd(F, full_matrices=False)
        F = left * np.geomspace(1, condition**-0.5, n) @ right
    x[rng.permutation(n)[:support]] = rng.uniform(1, 2, support)
    return program(1.0 * (x == 0), (F, F @ x), lower=0.0 if support < n else -np.inf), x


def grid_differences(side):
    line, same = sp.csr_array(np.diff(np.eye(side), axis=0)), sp.eye_array(side)
    return sp.vstack([sp.kron(line, same), sp.kron(same, line)], format="csr")


def with_variation(model, D, is_constraint=False):
    """The model plus ‖Dx‖₁."""
    m = D.shape[0]
    rows = slice(0, m), (1, m), Sparse(D), None, np.zeros(m)
    block = Sloped(*rows, is_constraint, -np.ones(m), np.ones(m))
    parts = model.linear, 0.0, model.smooth, model.simple, [block]
    return SplitModel(model.size, *parts)


def planted_picture(seed, is_blurred, side=10):
    """min c·x + ‖Fx − f‖² + ‖Dx‖₁ on a grid, and its optimum, which has flat regions."""
    rng, D = np.random.default_rng(seed), grid_differences(side)
    x = np.kron(rng.integers(1, 5, (side // 5, side // 5)), np.ones((5, 5))).ravel()
    y = np.where(D @ x == 0, rng.uniform(-0.8, 0.8, D.shape[0]), np.sign(D @ x))
    F = np.eye(len(x))
    F = np.linalg.inv(F + dense(D.T @ D)) if is_blurred else F
    return with_variation(program(-D.T @ y, (3 * F, 3 * F @ x)), D), x


def accelerated_checks(model, gamma=1.0):
    context = Context.of(model, Monitor(), TOL)
    problem = Subproblem(model, context.cold_start(), np.zeros(0))
    steps = Accelerated(context.work, gamma).checks(problem, np.ones(model.size), context.origin)
    return context.work, (
        check for check in islice(steps, 10_000) if isinstance(check, CheckedStep)
    )


@pytest.mark.parametrize("condition", [1e2, 1e4])
def test_accelerated_steps_need_about_the_root_of_the_condition_number(condition):
    model, x = planted_fit(0, 60, 40, 30, condition)
    work, checks = accelerated_checks(model)
    point = next(check.point for check in checks if np.abs(check.point.x - x).max() < 1e-8)
    assert (point.x[x == 0] == 0).all()
    assert work.iterations <= 20 * condition**0.5
    # One for each iteration, and a few for the checks.
    assert work.gradient_evaluations <= 1.2 * work.iterations


@pytest.mark.parametrize("gamma", [1e-8, 1e8, 1e200])
def test_accelerated_steps_recover_from_any_first_step(gamma):
    model, x = planted_fit(1, 60, 40, 30, 10.0)
    work, checks = accelerated_checks(model, gamma)
    assert any(np.abs(check.point.x - x).max() < 1e-8 for check in checks)
    assert work.gradient_evaluations <= 120


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("is_quadratic", [False, True])
def test_augmented_lagrangian_finds_the_planted_point_and_multipliers(is_quadratic, seed):
    model, x, y = planted_program(seed, is_quadratic)
    context = Context.of(model, Monitor(), TOL)
    point = first_optimum(context, by_subproblems(context), 3000)
    assert point.x == pytest.approx(x, abs=1e-4)
    assert point.y == pytest.approx(y, abs=1e-3)
    assert context.work.factorizations == 0


def test_newton_steps_end_inside_a_domain_whose_edge_holds_the_optimum(monkeypatch):
    keep_stages(monkeypatch, "newton")
    rng, x = np.random.default_rng(1), am.Variable(8)
    u = rng.normal(size=(12, 8)) @ x + 1
    cost = 40 * rng.normal(size=8) @ x + am.sum_squares(x) - am.sum(am.entr(u))
    problem = am.Problem(am.Minimize(cost))
    problem.solve()
    assert problem.status == "optimal"
    assert 0 <= u.value.min() < 1e-5


@pytest.mark.parametrize("seed", range(3))
def test_quasi_newton_steps_learn_a_few_flat_directions(seed):
    model, x = planted_fit(seed, 20, 6, 6, 1e6)
    context = Context.of(model, Monitor(), 1e-9)
    steps = quasi_newton_steps(context, context.cold_start(), context.scaling)
    assert first_optimum(context, steps, 80).x == pytest.approx(x, abs=1e-3)


@pytest.fixture
def sizes(monkeypatch):
    """Those of the working sets."""
    found, restricted = [], SplitModel.restricted

    def recorded(model, entries, image):
        found.append(len(entries))
        return restricted(model, entries, image)

    monkeypatch.setattr(SplitModel, "restricted", recorded)
    return found


def test_working_sets_find_a_sparse_answer_in_a_few_small_parts(sizes):
    model, x = planted_fit(0, 300, 2000, 15)
    context = Context.of(model, Monitor(), TOL)
    steps = working_set_steps(context, context.cold_start())
    point = first_optimum(context, steps, 8)
    assert point.x == pytest.approx(x, abs=1e-4)
    assert np.array_equal(point.x > 0, x > 0)
    assert 0 < max(sizes) <= 250


def test_an_ill_conditioned_working_set_is_factored():
    rng, x = np.random.default_rng(0), am.Variable(4000)
    A = np.cumsum(rng.standard_normal((100, 4000)), axis=1) + 30 * rng.standard_normal((100, 1))
    b = A[:, ::400] @ rng.standard_normal(10)
    problem = am.Problem(am.Minimize(am.sum_squares(A @ x - b) + 300 * am.norm1(x)))
    problem.solve()
    assert (problem.status, problem.result.steps[:2]) == ("optimal", ("apg", "interior"))
    assert np.count_nonzero(x.value) <= 100


def test_working_sets_end_at_once_where_most_entries_move(sizes):
    model, x = planted_fit(0, 300, 2000, 1500)
    context = Context.of(model, Monitor(), TOL)
    assert len(list(working_set_steps(context, Estimate(x)))) == 1
    assert not sizes


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("is_blurred", [False, True])
def test_primal_dual_steps_find_the_planted_picture(is_blurred, seed):
    model, x = planted_picture(seed, is_blurred)
    context = Context.of(model, Monitor(), TOL)
    point = first_optimum(context, primal_dual_steps(context, context.cold_start()), 1300)
    assert point.x == pytest.approx(x, abs=1e-4)
    assert np.abs(point.y).max() <= 1
    # One gradient for each, besides the power iterations and the checks.
    assert context.work.gradient_evaluations <= 1.1 * context.work.iterations + 20


def test_primal_dual_steps_end_when_they_gain_nothing():
    context = Context.of(planted_picture(0, False)[0], Monitor(), TOL)
    assert len(list(islice(primal_dual_steps(context, context.cold_start()), 20_000))) < 20_000


@pytest.mark.parametrize("weight", [0.1, 30.0])
def test_a_reflected_primal_dual_step_never_moves_further_than_the_last(weight):
    model = planted_picture(0, True)[0]
    context, lengths = Context.of(model, Monitor(), TOL), []
    start = np.zeros(model.size), np.zeros(model.rows)
    method = PrimalDual(context, model, np.ones(model.size), *start, None)
    method.set_weight(weight)
    for _ in range(200):
        before = method.z.copy()
        method.step(reflects=True)
        lengths.append(sum(method.squared_lengths(method.z - before)))
    assert min(lengths) > 0
    assert (np.diff(lengths) <= 1e-9 * lengths[0]).all()


@pytest.mark.parametrize(
    "D, is_constraint, expected",
    [
        (grid_differences(50), False, True),
        (grid_differences(50), True, False),
        (grid_differences(20), False, False),
        (sp.vstack([sp.eye_array(2500)] * 2, format="csr"), False, False),
        (sp.csr_array(np.ones((5000, 20))), False, False),
        (sp.vstack([grid_differences(20)] * 6, format="csr"), False, False),
        (sp.vstack([sp.eye_array(3000) - sp.eye_array(3000, k=k) for k in (1, 2)]), False, False),
    ],
    ids=["grid", "constraints", "small grid", "single entries", "dense rows", "tall", "chain"],
)
def test_a_picture_has_large_terms_of_stencils(D, is_constraint, expected):
    model = with_variation(program(np.ones(D.shape[1]), lower=0.0), D, is_constraint)
    assert is_picture(Context.of(model, Monitor(), TOL)) == expected


LINES = {
    "near": lambda t: ((t - 1e-6) ** 2, 2 * (t - 1e-6)),
    "far": lambda t: ((t - 300) ** 2, 2 * (t - 300)),
    "late kink": lambda t: (1e6 * max(t - 0.4, 0) ** 2 - t, 2e6 * max(t - 0.4, 0) - 1),
    "overflow": lambda t: (np.exp(2000 * t) - 4000 * t, 2000 * np.exp(2000 * t) - 4000),
}


@pytest.mark.parametrize("name", LINES)
def test_line_search_flattens_the_slope_in_a_few_trials(name):
    (value, slope), trials = LINES[name](0.0), []

    def probe(t):
        trials.append(t)
        return *map(float, LINES[name](t)), LINES[name](t)

    _, (new_value, new_slope) = near_minimum(probe, value, slope, 0.0)
    assert new_value < value
    assert abs(new_slope) <= FLAT * -slope
    assert len(trials) <= 15


@pytest.mark.parametrize("seed", [1, 5])
def test_a_large_model_keeps_accelerated_steps_through_a_slow_start(seed):
    problem = speed_models.portfolio_factor(np.random.default_rng(seed))(am)
    problem.solve()
    assert (problem.status, problem.result.steps) == ("optimal", ("apg",))
