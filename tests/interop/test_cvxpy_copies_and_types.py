"""Leaves and constraints that share an id, and the types of what is written back."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest

import apgmodel as am
from apgmodel.interop import from_cvxpy


@pytest.fixture(autouse=True)
def registered():
    am.interop.register()


def pickled(item):
    return pickle.loads(pickle.dumps(item))


def solved(objective, *constraints):
    return cp.Problem(cp.Minimize(objective), list(constraints)).solve(solver="APGMODEL")


@pytest.mark.parametrize(
    "attributes",
    [
        *({flag: True} for flag in ("nonneg", "symmetric", "PSD", "diag")),
        {},
        {"bounds": [0, 3]},
        {"sparsity": ([0, 1], [0, 1])},
    ],
    ids=str,
)
def test_a_pickled_variable_is_the_same_variable(attributes):
    x = cp.Variable((2, 2), **attributes)
    rule = pickled(cp.diag(x) >= 1)
    assert solved(cp.sum_squares(x), rule) == pytest.approx(2)
    assert rule.dual_value == pytest.approx([2, 2], abs=1e-4)
    assert rule.variables()[0]._value is not None


@pytest.mark.parametrize(
    "rule",
    [
        lambda x: x == 1,
        lambda x: cp.NonNeg(x - 1),
        lambda x: cp.SOC(cp.sum(x), np.array([2.0, 0.0])),
        lambda x: cp.diag(x) >> np.eye(2),
        lambda x: cp.ExpCone(np.zeros(2), np.ones(2), x),
        lambda x: cp.PowCone3D(x[0], x[1], 1.0, 0.5),
        lambda x: cp.transforms.indicator([x >= 1]) <= 0,
    ],
)
def test_a_pickled_constraint_binds(rule):
    x = cp.Variable(2)
    assert solved(cp.sum_squares(x), pickled(rule(x))) == pytest.approx(2, rel=1e-5)


def test_a_deep_copy_is_another_variable_and_a_given_id_is_the_same():
    x = cp.Variable(2)
    assert solved(cp.sum_squares(x), copy.deepcopy(x) >= 1) == pytest.approx(0)
    assert solved(cp.sum_squares(x), cp.Variable(2, var_id=x.id) >= 1) == pytest.approx(2)
    with pytest.raises(ValueError, match="same id"):
        solved(cp.sum_squares(x), cp.Variable(3, var_id=x.id) >= 1)


def test_the_first_copy_of_a_parameter_gives_the_value():
    x, p = cp.Variable(), cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Minimize(x + 10 * p), [pickled(x >= p)])
    for p.value in (2.0, 3.0):
        assert problem.solve(solver="APGMODEL") == pytest.approx(11 * p.value)


def test_a_copy_leads_to_the_same_twin():
    x, p = cp.Variable(), cp.Parameter(value=1.0)
    rule = x >= p
    ours = from_cvxpy(cp.Problem(cp.Minimize(x + p), [pickled(rule)]))
    assert len(ours.variables()) == len(ours.parameters()) == 1
    for item in (x, p):
        assert ours.twin(ours.twin(pickled(item))) is item
    assert ours.twin(rule) is ours.constraints[0]


@pytest.mark.parametrize("again", [lambda rule: rule, pickled, copy.copy])
@pytest.mark.parametrize(
    "rule", [lambda x: x >= 1, lambda x: x == 1, lambda x: cp.SOC(x[0], np.ones(1))]
)
def test_a_constraint_listed_twice_shares_its_multiplier(rule, again):
    x = cp.Variable(2)
    once, twice = rule(x), rule(x)
    solved(cp.sum_squares(x), once)
    mentions = twice, again(twice)
    solved(cp.sum_squares(x), *mentions)
    for mention in mentions:
        for half, whole in zip(mention.dual_variables, once.dual_variables, strict=True):
            assert 2 * half.value == pytest.approx(whole.value, abs=1e-4)


def test_a_copy_with_other_arguments_binds_and_has_its_own_dual():
    x = cp.Variable()
    loose = x >= 1
    tight = loose.copy([cp.Constant(2.0), x])
    assert tight.id == loose.id
    assert solved(x, loose, tight) == pytest.approx(2)
    assert (loose.dual_value, tight.dual_value) == pytest.approx((0, 1))


def types_of(problem):
    duals = [y.value for rule in problem.constraints for y in rule.dual_variables]
    values = [*(x.value for x in problem.variables()), *duals]
    # CVXPY's optimal value is a float or a numpy.float64, depending on the outermost atom.
    assert isinstance(problem.value, float)
    return [(type(value), np.shape(value)) for value in values]


@pytest.mark.parametrize(
    ("shape", "attributes"),
    [
        ((), {}),
        ((), {"nonneg": True}),
        ((), {"bounds": [0, 5]}),
        (1, {}),
        ((1, 1), {}),
        ((2, 2), {"diag": True}),
        ((2, 2), {"PSD": True}),
    ],
)
def test_the_types_are_cvxpys(shape, attributes):
    x = cp.Variable(shape, **attributes)
    total = cp.sum(x)
    rules = [x <= 3, total == 1, cp.ExpCone(total, 1, 9), cp.SOC(total + 1, cp.vec(x, "F"))]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), rules)
    problem.solve(solver=cp.CLARABEL)
    expected = types_of(problem)
    problem.solve(solver="APGMODEL")
    assert types_of(problem) == expected
