"""Models on which a small residual, or a nearly valid ray, would give a false status."""

import numpy as np
import pytest

import apgmodel as am


def solved(objective, constraints=()):
    problem = am.Problem(am.Minimize(objective), constraints)
    problem.solve()
    return problem


@pytest.mark.filterwarnings("ignore::apgmodel.ConvergenceWarning")
def test_a_doubling_chain_is_not_a_ray():
    """Its fifteen decades may be too many to certify, but the optimum is reached."""
    x = am.Variable(50)
    assert solved(x[-1], [x[0] >= 1, x[1:] >= 2 * x[:-1]]).value == pytest.approx(2.0**49, rel=1e-5)


def test_an_optimum_far_along_a_curve_is_found():
    x = am.Variable(2)
    assert solved(x[0], [am.inv_pos(x[0]) <= x[1], x[1] <= 1e-3]).value == pytest.approx(
        1e3, rel=1e-5
    )


@pytest.mark.filterwarnings("ignore::apgmodel.ConvergenceWarning")
def test_feasible_points_out_of_reach_give_no_false_status():
    x = am.Variable(2)
    problem = solved(x[0], [am.inv_pos(x[0]) <= x[1], x[1] <= 1e-9])
    assert problem.status == "user_limit" or problem.value == pytest.approx(1e9, rel=1e-3)


@pytest.mark.parametrize("function", [am.inv_pos, am.exp, am.square])
def test_a_curve_that_never_gets_there_is_infeasible(function):
    x = am.Variable()
    assert solved(x, [function(x) <= -1]).status == "infeasible"


def test_a_semidefinite_optimum_far_beyond_the_data():
    X = am.Variable((2, 2), PSD=True)
    assert solved(X[0, 0], [X[0, 1] == 1, X[1, 1] <= 1e-3]).value == pytest.approx(1e3, rel=1e-5)


def test_a_huge_offset_does_not_excuse_the_gap():
    x = am.Variable(2)
    problem = solved(am.sum_squares(x - 1e9), [x[0] - x[1] >= 1])
    assert problem.value == pytest.approx(0.5, rel=1e-5)


def test_a_huge_offset_does_not_excuse_the_rows():
    x = am.Variable(100)
    assert solved(0, [am.diff(x) >= 1, x >= 1.7e9, x <= 1.7e9 + 90]).status == "infeasible"


def test_nearly_equal_columns():
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(100, 10)), rng.normal(size=100)
    A[:, 1] = A[:, 0] + 1e-6 * rng.normal(size=100)
    least = np.linalg.norm(A @ np.linalg.lstsq(A, b)[0] - b)
    assert solved(am.norm(A @ am.Variable(10) - b)).value == pytest.approx(least, rel=1e-5)


def test_an_optimum_far_below_the_size_of_the_data():
    y = np.cumsum(np.random.default_rng(0).normal(size=2000)) + 1000
    x = am.Variable(2000)
    cost = am.sum_squares(y - x) / 2 + 5000 * am.norm1(am.diff(x, 2))
    plain = solved(cost).value
    x.value = None
    assert solved(1e-8 * cost).value == pytest.approx(1e-8 * plain, rel=1e-5)


@pytest.mark.parametrize("big", [1e12, 1e30, np.finfo(float).max])
def test_bounds_that_stand_for_infinity_change_nothing(big):
    rng = np.random.default_rng(0)
    A, counts = rng.random((30, 8)), rng.poisson(2.0, 30)

    def fit(limits):
        x = am.Variable(8, nonneg=True)
        return solved(am.sum(am.kl_div(counts, A @ x)) + am.tv(x), limits(x)).value

    assert fit(lambda x: [x <= big, am.sum(x) <= big]) == pytest.approx(fit(lambda x: []), rel=1e-5)


def test_an_optimum_on_the_edge_of_a_domain_is_returned_inside_it():
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((12, 5)), am.Variable(5)
    u = A @ x + A @ rng.standard_normal(5) + rng.random(12)
    problem = solved(am.sum(am.power(u, 1.5)) + 30 * rng.standard_normal(5) @ x)
    assert problem.status == "optimal"
    assert 0 <= u.value.min() < 1e-4


def test_bounds_that_leave_only_a_missing_edge_are_infeasible():
    x = am.Variable()
    assert solved(-am.log(x), [x <= 0]).status == "infeasible"


def test_a_far_minimum_is_not_called_unattained():
    x = am.Variable()
    assert solved(1e-3 * x - am.sqrt(x)).value == pytest.approx(-250)


def test_numbers_whose_squares_overflow_are_refused():
    x = am.Variable(2)
    with pytest.raises(am.SolverError, match=r"[Rr]escale"):
        solved(am.norm1(x), [1e200 * x[0] + x[1] >= 1e200, x[0] - x[1] <= 1e200])
