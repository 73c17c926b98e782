"""`backward()` and `derivative()` of a CVXPY problem that we solved, against differences."""

import copy

import cvxpy as cp
import numpy as np
import pytest

import apgmodel as am


@pytest.fixture(autouse=True)
def registered():
    am.interop.register()


def lasso(rng):
    x, A = cp.Variable(3), cp.Parameter((5, 3), value=rng.standard_normal((5, 3)))
    weight = cp.Parameter(nonneg=True, value=0.3)
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - 1) + weight**2 * cp.norm1(x)))


def sparse_variable(rng):
    X, B = cp.Variable((2, 2), sparsity=[(0, 1), (1, 0)]), cp.Parameter((2, 2))
    B.value = rng.random((2, 2))
    return cp.Problem(cp.Minimize(cp.sum_squares(B @ X - 1)), [cp.sum(X) <= 0.5])


def geometric(rng):
    x, budget = cp.Variable(2, pos=True), cp.Parameter(pos=True, value=2.0)
    return cp.Problem(cp.Minimize(1 / cp.prod(x)), [x[0] + 2 * x[1] <= budget])


@pytest.mark.filterwarnings("ignore:.*sparse CVXPY expression")
@pytest.mark.parametrize("build", [lasso, sparse_variable, geometric])
def test_both_modes_match_differences(build):
    rng, step = np.random.default_rng(0), 1e-4
    problem, options = build(rng), {"solver": "APGMODEL", "gp": build is geometric}
    (x,), parameters = problem.variables(), problem.parameters()
    problem.solve(requires_grad=True, **options)
    x.gradient = rng.standard_normal(x.shape)
    for p in parameters:
        p.delta = rng.standard_normal(p.shape)
    problem.derivative()
    problem.backward()
    backward = sum(np.vdot(p.gradient, p.delta) for p in parameters)
    assert backward == pytest.approx(np.vdot(x.gradient, x.delta))
    ends, start = [], [p.value for p in parameters]
    for sign in (1, -1):
        for p, value in zip(parameters, start, strict=True):
            p.value = value + sign * step * p.delta
        problem.solve(tol=1e-10, **options)
        ends.append(x.value)
    np.testing.assert_allclose(x.delta, (ends[0] - ends[1]) / (2 * step), atol=1e-4)
    with pytest.raises(ValueError, match="requires_grad"):
        problem.backward()


def test_derivatives_outlast_the_block_but_not_a_solve_by_cvxpy():
    x, p = cp.Variable(), cp.Parameter(value=3.0)
    problem = cp.Problem(cp.Minimize(cp.square(x - 2 * p)), [x >= 0])
    with am.interop.as_default():
        problem.solve(requires_grad=True, eps=1e-10)
    problem.backward()
    assert (problem.solver_stats.solver_name, p.gradient) == ("APGMODEL", pytest.approx(2.0))
    with pytest.raises(ValueError, match="requires_grad"):
        copy.deepcopy(problem).backward()
    problem.solve(solver=cp.CLARABEL)
    with pytest.raises(ValueError, match="requires_grad"):
        problem.backward()


def test_a_solve_that_is_not_optimal_raises_cvxpys_error():
    x, p = cp.Variable(), cp.Parameter(value=-1.0)
    problem = cp.Problem(cp.Minimize(x), [x >= 0, x <= p])
    problem.solve(solver="APGMODEL", requires_grad=True)
    with pytest.raises(cp.SolverError, match="infeasible"):
        problem.backward()
