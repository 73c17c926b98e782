"""Scripts that name one of CVXPY's solvers, and ask a problem about itself."""

import importlib

import cvxpy as cp
import numpy as np
import pytest

import apgmodel as am


def projection(m=am):
    x = m.Variable(3)
    return m.Problem(m.Minimize(m.norm(x - np.array([1.0, 2, 3]))), [m.sum(x) <= 0, x[0] == -1])


@pytest.mark.parametrize(
    ("args", "options"),
    [
        ((am.CLARABEL,), {}),
        (("scs",), {"eps": 1e-1, "max_iters": 1}),
        ((), {"solver": am.OSQP, "max_iter": 0, "polish": True}),
        ((), {"solver": am.CVXOPT, "kktsolver": am.ROBUST_KKTSOLVER}),
        ((), {"solver_path": [(am.OSQP, {"max_iter": 1}), am.SCS]}),
    ],
)
def test_a_named_solver_and_its_options_get_one_warning_and_change_nothing(args, options):
    problem = projection()
    with pytest.warns(UserWarning, match="its own engine") as caught:
        value = problem.solve(*args, **options)
    assert [warning.filename for warning in caught] == [__file__]
    assert value == projection().solve() and problem.solver_stats.solver_name == "APGMODEL"


@pytest.mark.parametrize("solver", [None, am.APGMODEL])
def test_with_no_other_solver_the_options_are_ours(solver):
    with pytest.warns(am.ConvergenceWarning, match="iteration limit"):
        projection().solve(solver=solver, max_iter=0)
    with pytest.raises(TypeError, match="pollish"):
        projection().solve(solver, pollish=True)


def test_the_default_solvers_options_warn_once_unless_our_engine_is_named():
    problem = projection()
    with pytest.warns(UserWarning, match=r"\(eps_abs, polish, max_iter\).*use tol=") as caught:
        value = problem.solve(eps_abs=1.0, polish=True, max_iter=0)
    assert len(caught) == 1 and value == projection().solve()
    with pytest.raises(TypeError, match="polish"):
        projection().solve(am.APGMODEL, polish=True)


def test_the_positional_arguments_keep_their_order():
    problem = projection()
    problem.solve("apg", 1e-3)
    assert "newton" not in problem.result.steps and "tol=0.001" in problem.result.message


def test_the_constants_have_cvxpys_values():
    names = [name for name in am.modes.__all__ if name.isupper() and name != "APGMODEL"]
    assert [getattr(am, name) for name in names] == [getattr(cp, name) for name in names]
    assert {"APGMODEL", "SCS"} <= set(am.installed_solvers()) <= {*names, "APGMODEL"}
    assert importlib.import_module("apgmodel.error").SolverError is am.SolverError


MODELS = [
    lambda m, x: (m.norm1(x), [m.max(x) <= 1]),
    lambda m, x: (m.sum_squares(x) + m.norm1(x), [x >= 1]),
    lambda m, x: (m.sum(x), [m.sum_squares(x) <= 1]),
    lambda m, x: (m.sum(x), [m.diag(x) >> 0]),
    lambda m, x: (-m.norm1(x), []),
    lambda m, x: (m.trace(m.Variable((2, 2), PSD=True)), []),
]


@pytest.mark.parametrize("model", MODELS)
def test_lp_and_qp_are_told_as_by_cvxpy(model):
    found = []
    for m in (am, cp):
        cost, rules = model(m, m.Variable(3))
        problem = m.Problem(m.Minimize(cost), rules)
        found.append((problem.is_lp(), problem.is_qp()))
    assert found[0] == found[1]


def test_sizes_and_atoms():
    ours, theirs = projection(), projection(cp)
    assert vars(ours.size_metrics) == vars(theirs.size_metrics)
    assert ours.atoms().count(type(ours.objective.expr)) == 1 and am.Variable not in ours.atoms()


def test_the_solution_is_cvxpys():
    ours, theirs = projection(), projection(cp)
    assert ours.solution is None
    ours.solve(), theirs.solve(solver="CLARABEL")
    assert ours.solution.opt_val == pytest.approx(theirs.solution.opt_val)
    for name in ("primal_vars", "dual_vars"):
        found, expected = (getattr(each.solution, name).values() for each in (ours, theirs))
        np.testing.assert_allclose(np.hstack([*found]), np.hstack([*expected]), atol=1e-3)
