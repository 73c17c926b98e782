"""from_cvxpy and solve(method="apgmodel"), against Clarabel on the same CVXPY problem."""

import gc
import pickle
import sys
import tracemalloc
import weakref

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from cvxpy.atoms.affine.wraps import nonneg_wrap
from cvxpy.transforms.partial_optimize import partial_optimize

import apgmodel as am
from apgmodel.interop import from_cvxpy

_rng = np.random.default_rng(0)
A, b, C = _rng.standard_normal((6, 3)), _rng.standard_normal(6), _rng.standard_normal((3, 3))
c, CUBE = np.array([1.0, -2.0, 0.5]), _rng.standard_normal((2, 3, 3))
# Some models need what only newer versions of CVXPY can state.
needs_1_9 = pytest.mark.skipif(
    tuple(map(int, cp.__version__.split(".")[:2])) < (1, 9), reason="needs CVXPY 1.9"
)
MODELS = []


@pytest.fixture(autouse=True)
def registered():
    am.interop.register()


def model(build, *marks):
    MODELS.append(pytest.param(build, id=build.__name__, marks=marks))


def new_model(build):
    model(build, needs_1_9)


def nearest(x, target, *constraints, plus=0):
    return cp.Problem(cp.Minimize(cp.sum_squares(x - target) + plus), list(constraints))


@model
def cube_is_confined():
    x = cp.Variable(3)
    return nearest(x, c, plus=cp.sum(x**3))


@model
def sixth_power_is_confined_and_fourth_is_not():
    x, y = cp.Variable(3), cp.Variable(3)
    return nearest(x + y, 3 * c, plus=cp.sum(x**6 + y**4))


@model
def powers_of_a_convex_base():
    x = cp.Variable(3)
    return nearest(x, c, plus=cp.sum((cp.abs(x) - 1) ** 3 + (x**2 - 1) ** 6 + (x + 1) ** 1.5))


@new_model
def exact_even_power_is_free():
    x = cp.Variable(3)
    return nearest(x, c, plus=cp.sum(cp.power(x, 6, approx=False)))


@model
def zeroth_power():
    x, y = cp.Variable(3), cp.Variable(bounds=[2, 2])
    return nearest(x, c, plus=y**0)


@model
def perspective():
    x, s = cp.Variable(3), cp.Variable(nonneg=True)
    return nearest(x, c, s <= 2, plus=cp.perspective(cp.log_sum_exp(x) + cp.sum_squares(x), s) + s)


@model
def perspective_of_a_matrix_function():
    X, s = cp.Variable((3, 3), symmetric=True), cp.Variable(nonneg=True)
    return nearest(X, C, s >= 0.5, plus=cp.perspective(cp.lambda_max(X) + 1, s))


@model
def perspective_of_a_linear_program():
    x, s = cp.Variable(3, nonneg=True), cp.Variable(nonneg=True)
    return nearest(x, c, s >= 0.5, plus=cp.perspective(cp.norm1(x - 1), s))


@model
def support_function():
    x, z = cp.Variable(3), cp.Variable(3)
    support = cp.suppfunc(z, [cp.norm(z - 0.2) <= 1, cp.exp(z[0]) <= 1.5])
    return nearest(x, c, plus=support(x))


@model
def indicator():
    x = cp.Variable(3)
    return nearest(x, c, plus=cp.transforms.indicator([x >= 0, cp.norm(x) <= 1]))


@model
def partial_minimum():
    x, t = cp.Variable(3), cp.Variable(3)
    inner = cp.Problem(cp.Minimize(cp.sum(t)), [-t <= x, x <= t])
    return nearest(x, c, partial_optimize(inner, [t], [x], solver=cp.CLARABEL) <= 1)


@model
def quantum_relative_entropy():
    X = cp.Variable((2, 2), symmetric=True)
    entropy = cp.quantum_rel_entr(X, np.array([[2.0, 0.5], [0.5, 1.0]]), (2, 2))
    return nearest(X, np.eye(2), plus=entropy)


@model
def quadrature_cone():
    x, z = cp.Variable(2), cp.Variable(2)
    return nearest(x, [1, 3], cp.RelEntrConeQuad(x, np.ones(2), z, 3, 3), plus=cp.sum(z))


@new_model
def einsum():
    X = cp.Variable((3, 3))
    return nearest(cp.einsum("bij,jk->bik", CUBE, X), CUBE**2)


@model
def three_axes():
    X = cp.Variable((2, 3, 3))
    return nearest(X, CUBE, cp.sum(X, axis=(0, 2)) == c, X[0] >= c / 3, X <= 1)


@new_model
def stack_of_semidefinite_matrices():
    return nearest(cp.Variable((2, 3, 3), PSD=True), CUBE)


@new_model
def sparsity_with_bounds():
    return nearest(cp.Variable((3, 3), sparsity=([0, 2, 1], [1, 0, 1]), bounds=[-0.2, 0.3]), C)


@model
def diagonal_and_semidefinite_variables():
    D, N = cp.Variable((3, 3), diag=True), cp.Variable((3, 3), NSD=True)
    return nearest(D, C, plus=cp.sum_squares(N - C))


@new_model
def parametric_bounds():
    return nearest(cp.Variable(3, bounds=[-cp.Parameter(value=0.5), None]), c)


@model
def claimed_sign():
    x = cp.Variable(3)
    return nearest(x, c, x >= 0, plus=cp.square(nonneg_wrap(cp.max(x))))


@model
def constants_that_only_cvxpy_evaluates():
    x, p = cp.Variable(3), cp.Parameter(3, value=c)
    return nearest(x, cp.prod(p) * c + cp.ceil(c))


@model
def weighted_geometric_mean():
    x = cp.Variable(3)
    return nearest(x, c, x <= 2, plus=-cp.geo_mean(x, [2, 0, 1]))


@model
def comparisons():
    x, X = cp.Variable(3), cp.Variable((3, 3))
    rules = [cp.sum(x) == 1, x[:1] <= 0, c <= X, X[0, 1] >= 3]
    return nearest(X, C, *rules, plus=cp.sum_squares(x - c))


@model
def sign_cones():
    x = cp.Variable(3)
    return nearest(x, c, cp.Zero(x[0] - 3), cp.NonNeg(x[1:] - 1))


@model
def second_order_cones():
    X, Y, x, t = cp.Variable((3, 2)), cp.Variable((2, 3)), cp.Variable(3), cp.Variable()
    rules = [cp.SOC(np.ones(2) / 4, X), cp.SOC(np.ones(2) / 4, Y, axis=1), cp.SOC(t, x)]
    return nearest(cp.hstack([X, Y.T]), A[:4].T, *rules, plus=cp.sum_squares(x - c) + t)


@model
def semidefinite_cone():
    X = cp.Variable((3, 3), symmetric=True)
    return nearest(X, C, X >> np.eye(3))


@new_model
def cones_of_three():
    X, Y = cp.Variable((3, 2, 2)), cp.Variable(3)
    Z = cp.Variable((3, 2))
    rules = [cp.ExpCone(X[0], X[1], X[2]), cp.PowCone3D(*Y, 0.3), cp.PowCone3D(*Z, [0.2, 0.6])]
    away = cp.sum_squares(Y - c) + cp.sum_squares(Z - A[:2].T)
    return nearest(X, A[:4].T.reshape(3, 2, 2), *rules, plus=away)


@new_model
def power_cones():
    W, z, w, t = cp.Variable((2, 3)), cp.Variable(2), cp.Variable(3), cp.Variable()
    alpha = np.array([[0.2, 0.3, 0.5], [0.6, 0.3, 0.1]])
    rules = [cp.PowConeND(W, z, alpha, axis=1), cp.PowConeND(w, t, alpha[0])]
    return nearest(W, A[:2], *rules, plus=cp.sum_squares(w - c) - cp.sum(z) - t)


def dense(value):
    return value.toarray() if sp.issparse(value) else value


def answer(problem):
    values = [
        dense(x.value if x.sparse_idx is None else x.value_sparse) for x in problem.variables()
    ]
    return values + [y.value for rule in problem.constraints for y in rule.dual_variables]


@pytest.mark.filterwarnings("ignore:.*(backend|sparse CVXPY|not DPP):")
@pytest.mark.parametrize("build", MODELS)
def test_the_answer_is_clarabels(build):
    ours, theirs = build(), build()
    value = ours.solve(method="apgmodel", tol=1e-7)
    theirs.solve(solver=cp.CLARABEL)
    assert ours.status == theirs.status == "optimal"
    assert value == ours.value == pytest.approx(theirs.solution.opt_val, rel=1e-5)
    for found, expected in zip(answer(ours), answer(theirs), strict=True):
        assert (found is None) == (expected is None)
        if found is not None:
            assert np.shape(found) == np.shape(expected)
            np.testing.assert_allclose(found, expected, atol=2e-3)


def lasso():
    x, weight = cp.Variable(3), cp.Parameter(nonneg=True, value=1.0)
    return x, weight, nearest(A @ x, b, plus=weight * cp.norm1(x))


def test_a_new_parameter_value_is_solved_without_translating(monkeypatch):
    x, weight, problem = lasso()
    problem.solve(method="apgmodel")
    assert x.value.any()
    monkeypatch.setattr("apgmodel.interop.cvxpy_bridge.solve_method.Inbound", None)
    weight.value = 100.0
    assert problem.solve(method="apgmodel") == pytest.approx(b @ b)
    assert not x.value.any()


def test_a_parameter_edited_in_place_or_inside_a_perspective_is_seen():
    x, s = cp.Variable(3), cp.Variable(nonneg=True)
    p, q = cp.Parameter(3, value=c.copy()), cp.Parameter(3, value=c.copy())
    problem = nearest(x, q, s == 1, plus=cp.perspective(cp.sum_squares(x - p), s))
    for parameter in (p, q, p):
        parameter.value[0] += 2
        problem.solve(method="apgmodel")
        np.testing.assert_allclose(x.value, (p.value + q.value) / 2, atol=2e-3)
    with pytest.raises(KeyError, match="translate again"):
        from_cvxpy(problem).twin(p)


def test_options_and_statistics():
    _, _, problem = lasso()
    with pytest.warns(am.ConvergenceWarning):
        problem.solve(method="apgmodel", algorithm="apg", max_iter=1, tol=1e-12)
    assert problem.status == problem.solution.status == "user_limit"
    problem.solve(method="apgmodel", algorithm="paper")
    stats = problem.solver_stats
    assert stats.extra_stats.steps == ("paper",)
    assert stats.num_iters > 0 and stats.solve_time > 0 and problem.compilation_time > 0
    with pytest.warns(UserWarning, match="not with SCS"):
        problem.solve(method="apgmodel", solver=cp.SCS, eps=1e-3)


def test_an_unbounded_problem_clears_the_values():
    x = cp.Variable(value=1.0)
    problem = cp.Problem(cp.Maximize(x), [x >= 0])
    assert problem.solve(method="apgmodel") == np.inf
    assert (problem.status, x.value, problem.constraints[0].dual_value) == ("unbounded", None, None)


def test_no_check_or_canonicalization_of_cvxpys_runs(monkeypatch):
    x = cp.Variable(3)
    problem = nearest(x, c, x >= 0, plus=cp.quad_form(x, A.T @ A))
    for owner, name in [
        (cp.Problem, "is_dcp"),
        (cp.Problem, "get_problem_data"),
        (cp.Constant, "is_psd"),
    ]:
        monkeypatch.setattr(owner, name, None)
    problem.solve(method="apgmodel")
    assert problem.status == "optimal"


def test_data_are_copied_once():
    data, x = np.random.default_rng(0).standard_normal((1000, 500)), cp.Variable(500)
    problem = nearest(data @ x, 1, data @ x <= 3)
    from_cvxpy(lasso()[2])
    tracemalloc.start()
    translation = from_cvxpy(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert translation.twin(x).shape == (500,)
    assert peak < 1.3 * data.nbytes


def test_a_solved_problem_pickles_and_is_freed():
    _, _, problem = lasso()
    value = problem.solve(method="apgmodel")
    assert pickle.loads(pickle.dumps(problem)).solve(method="apgmodel") == pytest.approx(value)
    alive = weakref.ref(problem)
    del problem
    gc.collect()
    assert alive() is None


def test_twins_lead_both_ways():
    x, weight, problem = lasso()
    problem = cp.Problem(problem.objective, [cp.sum(x) == 1])
    ours = from_cvxpy(problem)
    for item in (x, weight, problem.constraints[0]):
        assert ours.twin(ours.twin(item)) is item
    ours.twin(weight).value = 1e3
    ours.solve()
    assert ours.twin(x).value.sum() == pytest.approx(1) and ours.value > 1e3
    assert x.value is None and weight.value == 1
    with pytest.raises(KeyError, match="no twin"):
        ours.twin(cp.Variable())


def test_depth_needs_no_recursion():
    limit, x = sys.getrecursionlimit(), cp.Variable(value=0.0)
    sys.setrecursionlimit(20_000)
    try:
        chain = x
        for _ in range(700):
            chain = -(chain + 1)
        problem = cp.Problem(cp.Minimize(cp.square(chain - 2)))
    finally:
        sys.setrecursionlimit(limit)
    problem.solve(method="apgmodel")
    assert x.value == pytest.approx(2)


@pytest.mark.parametrize(
    ("build", "error", "words"),
    [
        (lambda x: nearest(cp.Variable(3, integer=True), c), ValueError, "integer"),
        (lambda x: nearest(cp.Variable(3, boolean=[(0,)]), c), ValueError, "boolean"),
        (lambda x: nearest(x, c, cp.FiniteSet(x, [0, 1])), ValueError, "discrete"),
        (lambda x: nearest(x, c, cp.norm(x) >= 1), cp.DCPError, "norm"),
        (lambda x: nearest(x, c, plus=x[0] * x[0]), cp.DCPError, "apgmodel itself"),
        (lambda x: nearest(x, c, plus=cp.prod(x)), cp.DCPError, "prod"),
        (lambda x: nearest(x, c, plus=-cp.transforms.indicator([x >= 0])), cp.DCPError, "DCP"),
        (lambda x: nearest(x, cp.Parameter(3, "goal")), cp.error.ParameterError, "goal"),
    ],
)
def test_refusals(build, error, words):
    problem = build(cp.Variable(3))
    with pytest.raises(error, match=words):
        problem.solve(method="apgmodel")


def test_a_loop_spends_few_calls_in_the_back_end():
    x, target, calls = cp.Variable(5), cp.Parameter(5, value=np.ones(5)), []
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [cp.sum(x) == 1, x >= 0])
    problem.solve(method="apgmodel")
    target.value = np.arange(5.0)
    sys.setprofile(lambda frame, event, _: event == "call" and calls.append(frame.f_globals))
    try:
        problem.solve(method="apgmodel")
    finally:
        sys.setprofile(None)
    modules = [names.get("__name__", "") for names in calls]
    assert 0 < sum(name.startswith(("apgmodel.interop", "cvxpy")) for name in modules) <= 80
    assert x.value == pytest.approx([0, 0, 0, 0, 1], abs=1e-6)
