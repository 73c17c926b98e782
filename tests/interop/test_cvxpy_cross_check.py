"""to_cvxpy and cross_check."""

import pickle
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import apgmodel as am
from apgmodel.interop import Side, to_cvxpy
from apgmodel.interop.comparison import judge

_rng = np.random.default_rng(0)
A, b, C = _rng.standard_normal((6, 3)), _rng.standard_normal(6), _rng.standard_normal((3, 3))
c, CUBE = np.array([1.0, -2.0, 0.5]), _rng.standard_normal((2, 3, 3))


def nearest(x, target, *constraints, plus=0):
    return am.Problem(am.Minimize(am.sum_squares(x - target) + plus), constraints)


def vector(**attributes):
    return am.Variable(3, **attributes)


def matrix(**attributes):
    return am.Variable((3, 3), **attributes)


MODELS = {
    "sixth power": lambda: nearest(x := vector(), c, plus=am.sum(x**6)),
    "odd power": lambda: nearest(x := vector(nonpos=True), c, plus=-am.sum(x**3)),
    "dyadic power": lambda: nearest(x := vector(), c, plus=am.sum(x ** (4 / 3))),
    "irrational power": lambda: nearest(x := vector(), c, plus=am.sum(am.abs(x) ** np.e)),
    "sign from bounds": lambda: nearest(
        x := vector(bounds=[0.5, None]), c, plus=am.sum(1 / x + am.xexp(x)) + am.max(x) ** 2
    ),
    "infinite bounds": lambda: nearest(
        x := vector(bounds=[[-np.inf, 0, 1], np.inf]), c, x <= [0, np.inf, 5]
    ),
    "two attributes": lambda: nearest(matrix(PSD=True, nonneg=True), C),
    "diagonal": lambda: nearest(matrix(diag=True, bounds=[-0.1, 0.1]), C),
    "quadratic": lambda: nearest(x := vector(), c, x @ x + x[0] * x[1] <= 1),
    "cancelled variable": lambda: nearest(
        vector(), c, plus=(y := am.Variable()) * (y + 1) - y * y - y
    ),
    "textbook": lambda: nearest(
        x := vector(), c, plus=am.sqrt(1 + x @ x) + am.sum(am.log(1 + am.exp(x)))
    ),
    "edge of a domain": lambda: nearest(x := vector(), 30 * c, plus=-am.sum(am.entr(x))),
    "maximize": lambda: am.Problem(am.Maximize(am.geo_mean(x := vector(), c**2)), [am.sum(x) == 1]),
    "mean of one": lambda: nearest(x := vector(), c, plus=-am.geo_mean(x[1])),
    "fractional counts": lambda: nearest(
        X := matrix(symmetric=True), C, plus=am.sum_largest(X, 0.5) + am.lambda_sum_largest(X, 1.5)
    ),
    "cube of a parameter": lambda: nearest(vector(), am.Parameter(3, value=c) ** 3),
    "parametric form": lambda: nearest(
        x := vector(), c, plus=am.quad_form(x, am.Parameter((3, 3), PSD=True, value=A.T @ A))
    ),
    "sparse": lambda: nearest(sp.csr_array(A) @ matrix(), am.Constant(sp.eye(6, 3)) * 2 - 1),
    "operator": lambda: nearest(am.Constant(aslinearoperator(A)) @ vector(), b),
    "swapped sides": lambda: nearest(x := vector(), c, C @ x == am.multiply(c, x + 1)),
    "three axes": lambda: nearest(
        C @ (X := am.Variable((2, 3, 3))) + X @ C,
        CUBE,
        am.cumsum(X, 1) <= c + 2,
        am.norm(X[::-1], 2, axis=1) <= 1,
        plus=am.sum(am.exp(X)) + am.sum(am.lambda_max(X)),
    ),
    "empty": lambda: nearest(x := vector(), c, x[:0] <= 0, plus=am.sum(x[:0])),
    "cones": lambda: nearest(
        X := matrix(),
        C,
        am.SOC(X[0, :2], X[1:], axis=1),
        am.ExpCone(X[0], X[1] + 1, X[2] + 1),
        am.PowCone3D(X[0], X[1] + 1, X[2], 0.3),
        am.PowConeND(X[0], X[1, 1] + 1, np.array([0.2, 0.3, 0.5])),
        X >> -np.eye(3) / 9,
    ),
    "infeasible": lambda: nearest(x := vector(), c, x >= 1, am.sum(x) <= 0),
    "unbounded": lambda: am.Problem(am.Minimize(c @ (x := vector())), [x >= 0]),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_two_sides_agree(name):
    report = MODELS[name]().cross_check()
    assert report.agrees and report.holds_up == "both", report
    if report.cvxpy.status == "optimal":
        assert max(report.apgmodel.kkt_residual, report.cvxpy.kkt_residual) < 1e-3, report


def test_different_optimal_points_agree():
    x = am.Variable(2, nonneg=True, value=[1, 0])
    problem = am.Problem(am.Minimize(am.square(am.sum(x) - 1) + 1))
    report = problem.cross_check(warm_start=True)
    assert report and report.primal_difference > 0.1


def test_nothing_of_the_users_changes():
    x = vector(value=c)
    problem, start = nearest(x, 2 * c, x >= 0), x.value
    problem.cross_check()
    assert x.value is start and np.array_equal(start, c)
    assert problem.status is problem.constraints[0].dual_value is None
    problem.solve()
    before = problem.result, x.value, problem.constraints[0].dual_value
    problem.cross_check(max_iter=0)
    after = problem.result, x.value, problem.constraints[0].dual_value
    assert all(old is new for old, new in zip(before, after, strict=True))


def robust_fit():
    x = vector()
    return am.Problem(am.Minimize(am.norm1(A @ x - b) + am.norm(x)), [am.sum(x) == 1])


def test_a_wrong_reference_is_found_out():
    loose = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 0.1)
    report = robust_fit().cross_check(solver_options=loose)
    assert report.cvxpy.status == "optimal" and not report.agrees
    assert report.holds_up == "apgmodel"
    assert report.cvxpy.kkt_residual > 100 * report.apgmodel.kkt_residual
    assert "apgmodel holds up" in str(report) and "KKT residual" in str(report)


def test_our_own_shortfall_is_found_out():
    report = robust_fit().cross_check(max_iter=1)
    assert (report.apgmodel.status, report.holds_up) == ("user_limit", "cvxpy")


def test_a_solver_that_cannot_take_the_problem_is_reported():
    report = robust_fit().cross_check(cp.OSQP)
    assert not report.agrees and report.cvxpy.status == "solver_error"
    assert report.cvxpy.error in str(report)
    with pytest.raises(ValueError, match="no solver 'typo'"):
        robust_fit().cross_check("typo")


def side(status, objective=np.nan, violation=np.nan, kkt=np.nan):
    return Side(
        solver="s", status=status, objective=objective, violation=violation, kkt_residual=kkt
    )


@pytest.mark.parametrize(
    ("ours", "theirs", "winner"),
    [
        (side("infeasible"), side("optimal", 1, 0, 0), "cvxpy"),
        (side("infeasible"), side("optimal", 1, 0.1, 0.1), "apgmodel"),
        (side("optimal", 1, 0, 0), side("unbounded"), "apgmodel"),
        (side("optimal", 0.9, 0.1, 0.1), side("optimal", 1, 0, 0), "cvxpy"),
        (side("optimal", 0.9, 0, 0.1), side("optimal", 1, 0, 0.1), None),
        (side("infeasible"), side("unbounded"), None),
    ],
)
def test_the_verdict(ours, theirs, winner):
    assert judge(ours, theirs, 0.1, 1.0, 1e-4)[0] == winner


def test_a_term_that_cvxpy_cannot_state_is_named():
    x, y = am.Variable(name="x"), am.Variable(name="y")
    problem = am.Problem(am.Minimize(am.exp(x) + x**4 + 3 * x**2 * y**2 + y**4))
    with pytest.raises(ValueError, match=r"cannot state .*power\(x, 2\) \* power\(y, 2\)"):
        problem.cross_check()


def test_twins_lead_both_ways_and_parameters_stay_parameters():
    x, target = vector(name="x"), am.Parameter(3)
    problem = nearest(x, target + target**3, x @ x <= 100)
    copy = to_cvxpy(problem)
    for item in (x, target, problem.constraints[0]):
        assert copy.twin(copy.twin(item)) is item
    for value in (c, -c / 2):
        copy.twin(target).value = value
        copy.solve(solver=cp.CLARABEL)
        goal = value + value**3
        expected = goal * min(1, 10 / np.linalg.norm(goal))
        np.testing.assert_allclose(copy.twin(x).value, expected, atol=1e-3)
    assert x.value is target.value is None


def test_a_parameter_that_the_proof_read_has_no_twin():
    x, p = vector(), am.Parameter(value=0.5)
    problem = nearest(x, c, plus=p * x[0] * x[1])
    assert problem.cross_check().agrees
    with pytest.raises(KeyError, match="translate again"):
        to_cvxpy(problem).twin(p)


def test_twins_survive_pickling():
    copy = pickle.loads(pickle.dumps(to_cvxpy(nearest(vector(name="x"), c))))
    assert isinstance(copy.twin(copy.var_dict["x"]), am.Variable)


def test_long_sums_deep_chains_and_shared_nodes():
    x, p = am.Variable(value=1.0), am.Parameter(value=1.0)
    total, chain, doubled, constant = x, x, x, p
    for _ in range(1100):
        total, chain, constant = total + x, 1.0 * chain, 1.0 * constant
    for _ in range(60):
        doubled = 0.5 * (doubled + doubled)
    problem = nearest(total / 1101 + chain + doubled, 6 * constant)
    copy = to_cvxpy(problem)
    copy.solve(solver=cp.CLARABEL)
    assert copy.twin(x).value == pytest.approx(2, rel=1e-6)


def test_without_cvxpy_the_core_works_and_each_call_names_the_extra():
    script = """
import sys
import apgmodel as am
assert "cvxpy" not in sys.modules
sys.modules["cvxpy"] = None
problem = am.Problem(am.Minimize(am.square(am.Variable() - 1)))
problem.solve()
for call in (am.interop.to_cvxpy, am.interop.from_cvxpy, am.Problem.cross_check,
             lambda _: am.interop.register()):
    try:
        call(problem)
    except ImportError as error:
        print(error)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.count("pip install 'apgmodel[cvxpy]'") == 4


def test_the_duals_are_comparable_in_every_version_of_cvxpy():
    """Before 1.9 CVXPY halves a Hermitian dual, and reorders those of an ExpCone on matrices."""
    X, x, z = am.Variable((2, 2), hermitian=True), am.Variable((2, 3)), am.Variable((2, 3))
    cost = am.real(am.trace(np.array([[1, 1 + 1j], [1 - 1j, 3]]) @ X))
    cost += am.sum(am.multiply(np.arange(1.0, 7).reshape(2, 3), z) - x)
    rules = [X >> 0, am.real(am.trace(X)) == 1, am.ExpCone(x, np.ones((2, 3)), z)]
    report = am.Problem(am.Minimize(cost), rules).cross_check()
    assert report.dual_difference < 1e-3 and report.cvxpy.kkt_residual < 1e-3
