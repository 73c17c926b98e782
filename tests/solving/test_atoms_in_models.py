"""Every atom is solved in the objective, in a constraint and inside another nonsmooth term."""

import numpy as np
import pytest
from atom_cases import ALL_CASES
from referee import assert_agrees

import apgmodel as am

PLACES = ("objective", "constraint", "nested")

# CVXPY cannot compile the first two, and evaluates the third in the wrong shape.
UNCHECKED = ("real-0", "quad_form-11", "upper_tri-0")
SHARED = [case for case in ALL_CASES if case.differs is None and case.name not in UNCHECKED]
CURVED = [c for c in SHARED if c.expression().dcp_curvature.name in ("CONVEX", "CONCAVE")]
AFFINE = [case for case in SHARED if case.expression().dcp_curvature.name == "AFFINE"]


def placed(case, place, seed):
    """A model whose optimum is near the case's values, and that pulls against the atom."""
    at_values = case.expression(seed)
    side = 1 if at_values.is_convex() else -1
    height = side * np.asarray(at_values.value)

    def build(m):
        rng = np.random.default_rng(seed)
        variables = case.variables(m.Variable, seed)
        term = side * case.build(m, *variables)
        cost = 0
        for variable in variables:
            cost += m.sum_squares(variable - variable.value - rng.standard_normal(variable.shape))
            variable.value = None
        if place == "constraint":
            return m.Problem(m.Minimize(cost), [term <= height + 0.01])
        if place == "nested":
            term = m.maximum(term - height, m.sum(variables[0]) / 10 - 1)
        return m.Problem(m.Minimize(cost + m.sum(term)))

    return build


# An atom's first case goes to every place, and its other spellings take turns.
PLACED = [
    pytest.param(case, place, id=f"{case.name}-{place}")
    for number, case in enumerate(CURVED)
    for place in (PLACES if case.name.endswith("-0") else [PLACES[number % 3]])
]


@pytest.mark.parametrize("case, place", PLACED)
def test_curved_atom(case, place):
    assert_agrees(placed(case, place, 0))


@pytest.mark.parametrize("case", AFFINE, ids=lambda case: case.name)
def test_affine_atom(case):
    assert_agrees(placed(case, "nested", 0))


OURS = [c for c in ALL_CASES if c.differs and c.differs[1] in ("CONVEX", "CONCAVE")]


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("case", OURS, ids=lambda case: case.name)
def test_atom_that_cvxpy_lacks_has_no_better_point_nearby(case, place):
    problem, rng = placed(case, place, 0)(am), np.random.default_rng(0)
    best = problem.solve()
    assert problem.status == "optimal"
    lagrangian = problem.objective.expr
    for rule in problem.constraints:
        assert np.max(rule.violation()) <= 1e-5
        lagrangian += am.sum(am.multiply(rule.dual_value, rule.expr))
    for _ in range(30):
        for variable in problem.variables():
            point = problem.result[variable]
            variable.value = point * (1 + 0.01 * rng.standard_normal(point.shape))
        assert lagrangian.value >= best - 1e-5 * max(1, abs(best))
