"""CVXPY's own solver tests, run with solver="APGMODEL"."""

import inspect

import cvxpy as cp
import pytest
from cvxpy.tests import solver_test_helpers

import apgmodel as am

OURS = "APGMODEL"
# The first needs SDPA's extended precision. The others look into a CVXPY solver's input data, so
# their problems are solved below.
FOR_OTHER_SOLVERS = ("test_lp_7", "test_lp_bound_attr", "test_qp_bound_attr")
STANDARD = [
    pytest.param(test, id=f"{suite_name}.{name}")
    for suite_name, suite in vars(solver_test_helpers).items()
    if suite_name.startswith("StandardTest")
    for name, test in inspect.getmembers(suite)
    if name.startswith("test_") and not name.startswith("test_mi_")
    if name not in FOR_OTHER_SOLVERS
]


@pytest.fixture
def solved(monkeypatch):
    """The problems sent to us. The checks also solve problems, and those stay with CVXPY."""
    am.interop.register()
    solve, problems = cp.Problem.solve, []

    def recorded(problem, solver=None, **options):
        if solver == OURS:
            problems.append(problem)
        return solve(problem, solver=solver, **options)

    monkeypatch.setattr(cp.Problem, "solve", recorded)
    return problems


@pytest.mark.parametrize("test", STANDARD)
def test_a_standard_problem(test, solved):
    test(solver=OURS)
    assert solved
    assert all(problem.solver_stats.solver_name == OURS for problem in solved)


@pytest.mark.parametrize(
    "name", [n for n in ("lp_bound_attr", "qp_bound_attr") if hasattr(solver_test_helpers, n)]
)
def test_a_standard_problem_with_bounds(name, solved):
    helper = getattr(solver_test_helpers, name)()
    helper.solve(OURS)
    helper.verify_objective(4)
    helper.verify_primal_values(4)
    helper.verify_dual_values(4)
