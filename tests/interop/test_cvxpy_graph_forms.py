"""Functions that an optimization problem defines, and sparse variables, in each direction."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms.partial_optimize import partial_optimize

import apgmodel as am
from apgmodel.interop import from_cvxpy, to_cvxpy

c, C = np.array([1.0, -2.0, 0.5]), np.random.default_rng(0).standard_normal((3, 3))
STATE = np.array([[0.6, 0.1], [0.1, 0.4]])


def nearest(m, x, target, *constraints, plus=0):
    return m.Problem(m.Minimize(m.sum_squares(x - target) + plus), list(constraints))


def perspective(m, threshold=0.3):
    x, s, shift = m.Variable(3), m.Variable(nonneg=True), m.Parameter(3, value=c / 2)
    term = m.perspective(m.huber(m.norm(x - shift), threshold), s)
    return nearest(m, x, c, s <= 2, s >= 0.5, plus=term + s)


def indicator(m):
    x = m.Variable(3)
    return nearest(m, x, c, x[0] <= 0.5, plus=m.transforms.indicator([x >= 0, m.norm(x) <= 1]))


def partial_minimum(m):
    x, t = m.Variable(3), m.Variable(3)
    inner = m.Problem(m.Minimize(m.sum(t)), [-t <= x, x <= t])
    optimize = partial_optimize if m is cp else am.transforms.partial_optimize
    return nearest(m, x, c, optimize(inner, [t], [x]) <= 1)


def support_function(m):
    x, z = m.Variable(3), m.Variable(3)
    return nearest(m, x, c, plus=m.suppfunc(z, [m.norm(z - 0.2) <= 1])(x))


def quantum_relative_entropy(m):
    X = m.Variable((2, 2), symmetric=True)
    return nearest(m, X, np.eye(2), plus=m.quantum_rel_entr(X, STATE))


def operator_entropy_cone(m):
    X, Z = (m.Variable((2, 2), symmetric=True) for _ in range(2))
    cone = m.OpRelEntrConeQuad(X, m.Constant(STATE), Z, 1, 1)
    return nearest(m, X, np.eye(2), cone, X[0, 0] <= 0.4, plus=m.trace(Z))


def einsum(m):
    X = m.Variable((3, 3))
    return nearest(m, m.einsum("ij,jk,k->i", C, X, c), c, plus=m.sum_squares(X))


def sparsity(m):
    X = m.Variable((3, 3), sparsity=([0, 2, 1], [1, 0, 1]), bounds=[-0.2, 0.3])
    Z = m.Variable((3, 3), sparsity=([0, 1], [0, 2]), complex=True)
    return nearest(m, X, C, plus=m.sum_squares(m.abs(Z - 1j * C)))


MODELS = [
    *(perspective, indicator, partial_minimum, support_function),
    *(quantum_relative_entropy, operator_entropy_cone, einsum, sparsity),
]


@pytest.mark.filterwarnings("ignore:.*(backend|sparse CVXPY|not DPP|nested list)")
@pytest.mark.parametrize("build", MODELS)
def test_every_route_gives_one_answer(build):
    expected = pytest.approx(to_cvxpy(build(am)).solve(solver=cp.CLARABEL), rel=1e-4)
    assert from_cvxpy(build(cp)).solve() == expected
    report = build(am).cross_check()
    assert report.agrees and report.apgmodel.objective == expected, report


def test_twins_skip_what_a_graph_form_has_absorbed():
    problem = operator_entropy_cone(am)
    cone, bound = problem.constraints
    copy = to_cvxpy(problem)
    assert copy.twin(bound) is copy.constraints[0]
    with pytest.raises(KeyError, match="no twin"):
        copy.twin(cone)
    threshold = am.Parameter(nonneg=True, value=0.3)
    problem = perspective(am, threshold)
    (shift,) = set(problem.parameters()) - {threshold}
    copy = to_cvxpy(problem)
    assert copy.twin(shift) in set(copy.parameters())
    with pytest.raises(KeyError, match="translate again"):
        copy.twin(threshold)


def test_a_power_of_two_parameters_stays_a_function_of_them():
    x, base, exponent = am.Variable(), am.Parameter(pos=True, value=2.0), am.Parameter(value=3.0)
    copy = to_cvxpy(am.Problem(am.Minimize(x), [x >= base**exponent]))
    copy.twin(exponent).value = -1.0
    assert copy.solve(solver=cp.CLARABEL, ignore_dpp=True) == pytest.approx(0.5)
