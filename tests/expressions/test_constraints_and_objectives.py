import cvxpy as cp
import numpy as np
import pytest

from apgmodel import expressions as ours
from apgmodel._support.errors import DCPError
from apgmodel.expressions import Maximize, Minimize, Variable

ALPHA = np.random.default_rng(0).dirichlet(np.ones(3), 2).T
CONSTRAINTS = {
    "==": lambda m, X: X == 1,
    "<=": lambda m, X: np.ones(2) <= X[0],
    ">=": lambda m, X: X[0, 0] >= 3,
    "Zero": lambda m, X: m.Zero(X[0]),
    "NonNeg": lambda m, X: m.NonNeg(X - 1),
    ">>": lambda m, X: X[:2] >> np.eye(2),
    "<<": lambda m, X: np.eye(2) << X[1:],
    "SOC": lambda m, X: m.SOC(X[0, 0], X[:, 1]),
    "SOC columns": lambda m, X: m.SOC(X[0], X[1:]),
    "SOC rows": lambda m, X: m.SOC(X[:, 0] - 1, X, axis=1),
    "ExpCone": lambda m, X: m.ExpCone(*(X[i] for i in range(3))),
    "PowCone3D": lambda m, X: m.PowCone3D(X[0], X[1], X[2], [0.3, 0.6]),
    "PowConeND": lambda m, X: m.PowConeND(X, X[0] + 1, ALPHA),
}


@pytest.mark.parametrize("name", CONSTRAINTS)
def test_violations_and_dual_shapes_are_cvxpys(name):
    X, Y = Variable((3, 2)), cp.Variable((3, 2))
    mine, theirs = CONSTRAINTS[name](ours, X), CONSTRAINTS[name](cp, Y)
    with pytest.raises(ValueError, match="no value"):
        mine.violation()
    X.value = Y.value = np.random.default_rng(1).standard_normal((3, 2))
    np.testing.assert_allclose(mine.violation(), theirs.violation(), atol=1e-4)
    assert np.shape(mine.violation()) == np.shape(theirs.violation())
    assert mine.is_dcp() and mine.variables()[0] is X and mine.latex()

    cp.Problem(cp.Minimize(cp.sum_squares(Y + 1)), [theirs]).solve("CLARABEL")
    if isinstance(mine, ours.ConeConstraint):
        arrays = [np.random.default_rng(2).random(arg.shape) for arg in mine.args]
        mine.save_dual(mine.layout(*arrays))
    else:
        arrays = [np.arange(mine.size)]
        mine.save_dual(arrays[0])
    several = isinstance(theirs.dual_value, list)
    duals = (c.dual_value if several else [c.dual_value] for c in (mine, theirs))
    for dual, reference, array in zip(*duals, arrays, strict=True):
        assert np.shape(dual) == np.shape(reference)
        np.testing.assert_array_equal(np.ravel(dual), array.ravel())


def test_with_args_keeps_the_kind_and_the_id():
    x, y = Variable(value=1), Variable(value=5)
    first = x <= 2
    second = first.with_args(y, first.args[1])
    assert (type(second), second.id, second.violation()) == (type(first), first.id, 3)
    assert first.value()


def test_objective_arithmetic():
    x = Variable(value=2)
    total = sum([Minimize(x), 3 * Minimize(x**2)]) - Maximize(-x) / 2
    assert (type(total), total.value, total.is_dcp()) == (Minimize, 15, True)
    assert isinstance(np.float64(-1) * total, Maximize)
    assert not Maximize(x**2).is_dcp()
    with pytest.raises(DCPError):
        Minimize(x) + Maximize(x)
    with pytest.raises(ValueError, match="scalar"):
        Minimize(Variable(2))
