"""A reduced cost is the dual that the same bound has as a constraint, with the slope's sign."""

import cvxpy
import numpy as np
import pytest
from referee import reference

import apgmodel as am

RNG = np.random.default_rng(0)
A, b, c = RNG.normal(size=(12, 6)), 3 * RNG.normal(size=12), RNG.normal(size=6)
MODELS = {
    "linear": lambda cp, x: (cp.Minimize(c @ x), [cp.sum(x) == 0.5]),
    "maximized": lambda cp, x: (cp.Maximize(c @ x), [A[:2] @ x <= 0.1]),
    "squares": lambda cp, x: (cp.Minimize(cp.sum_squares(A @ x - b)), []),
    "with a kink": lambda cp, x: (cp.Minimize(cp.sum_squares(x - 2 * c) + cp.norm1(x)), []),
    "cone": lambda cp, x: (cp.Minimize(c @ x), [cp.norm(x) <= 0.8]),
}


@pytest.mark.parametrize("name", MODELS)
def test_reduced_costs_match_the_duals_of_the_same_bounds(name):
    x, free = am.Variable(6, bounds=[-0.2, 0.4]), cvxpy.Variable(6)
    am.Problem(*MODELS[name](am, x)).solve(tol=1e-8)
    (goal, rules), low, high = MODELS[name](cvxpy, free), free >= -0.2, free <= 0.4
    reference(lambda cp: cp.Problem(goal, [*rules, low, high]))
    slopes = (low.dual_value - high.dual_value) * (-1 if name == "maximized" else 1)
    assert x.reduced_cost == pytest.approx(slopes, abs=2e-4) and x.reduced_cost.any()
    assert not x.reduced_cost[(x.value > -0.2) & (x.value < 0.4)].any()


def test_a_tighter_constraint_takes_the_price():
    x = am.Variable(2, nonneg=True)
    rule = x[0] >= 1
    am.Problem(am.Minimize([2, 3] @ x), [rule]).solve()
    assert x.reduced_cost == pytest.approx([0, 3]) and rule.dual_value == pytest.approx(2)


def test_a_geometric_program_gives_the_slope_in_the_users_units():
    x = am.Variable(pos=True, bounds=[2, 5])
    am.Problem(am.Minimize(x**2)).solve(gp=True)
    assert x.reduced_cost == pytest.approx(4, rel=1e-5)


def test_there_is_none_without_a_point_and_a_cross_check_keeps_it():
    x, top = am.Variable(nonneg=True), am.Parameter(value=1.0)
    cost = am.Parameter(value=2.0)
    problem = am.Problem(am.Minimize(cost * x), [x <= top])
    assert x.reduced_cost is None
    problem.solve()
    cost.value = 5.0
    assert problem.cross_check().agrees and x.reduced_cost == pytest.approx(2)
    top.value = -1.0
    problem.solve()
    assert x.reduced_cost is None
