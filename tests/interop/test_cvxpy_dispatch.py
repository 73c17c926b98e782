"""Which solves come to us: solver="APGMODEL", and the block of as_default()."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers.solving_chain import SolvingChain

import apgmodel as am
from apgmodel.interop import as_default

OURS = "APGMODEL"


@pytest.fixture
def theirs(monkeypatch):
    """The names of CVXPY's solvers that have run."""
    am.interop.register()
    names, original = [], SolvingChain.solve_via_data

    def recorded(chain, *args, **kwargs):
        names.append(chain.solver.name())
        return original(chain, *args, **kwargs)

    monkeypatch.setattr(SolvingChain, "solve_via_data", recorded)
    return names


def simplex(**attributes):
    """Its optimal value is 2.5, in whole numbers too."""
    x = cp.Variable(2, **attributes)
    return cp.Problem(cp.Minimize(cp.sum(x) + 0.5), [cp.sum(x) >= 2, x >= 0, x[0] >= 0.5])


def solver_of(problem, *args, **options):
    assert problem.solve(*args, **options) == pytest.approx(2.5, abs=1e-4)
    return problem.solver_stats.solver_name


def test_our_name_selects_us(theirs):
    am.interop.register()
    assert cp.installed_solvers().count(OURS) == 1
    assert solver_of(simplex(), solver=OURS, tol=1e-8, ignore_dpp=True, bibtex=False) == OURS
    assert solver_of(simplex(), "apgmodel", False, False) == OURS
    assert solver_of(simplex(), method="apgmodel", solver=OURS) == OURS
    assert solver_of(simplex(), solver_path=[(OURS, {"algorithm": "apg"}), cp.SCS]) == OURS
    assert not theirs
    with pytest.raises(TypeError, match="tolerance"):
        simplex().solve(solver=OURS, tolerance=1e-3)


def test_other_solves_stay_with_cvxpy(theirs):
    assert solver_of(simplex(), solver=cp.SCS) == cp.SCS
    assert solver_of(simplex()) == theirs[-1] != OURS
    with pytest.raises(cp.SolverError):
        simplex().get_problem_data(OURS)


def test_a_problem_that_we_refuse_goes_on_along_a_solver_path(theirs):
    with pytest.raises(cp.SolverError, match="integer"):
        simplex(integer=True).solve(solver=OURS)
    assert solver_of(simplex(integer=True), solver_path=[OURS, cp.SCIPY]) == cp.SCIPY


@pytest.mark.parametrize(
    ("args", "options"),
    [
        ((), {}),
        ((), {"eps_abs": 1e-3}),
        ((cp.SCS, False), {"max_iters": 1}),
        ((), {"max_iter": 1}),
        ((), {"solver": cp.CLARABEL, "max_iter": 0, "tol_feas": 1e-9}),
        ((), {"solver": cp.OSQP, "time_limit": 0}),
        ((), {"solver": cp.MOSEK, "mosek_params": {}, "algorithm": 1}),
        ((), {"solver_path": [cp.SCS, cp.CLARABEL]}),
    ],
)
def test_a_block_takes_every_solve_and_ignores_a_solvers_options(theirs, args, options):
    with as_default():
        assert solver_of(simplex(), *args, **options) == OURS
    assert not theirs


def test_a_block_passes_our_options_on_where_no_solver_is_named():
    problem = simplex()
    with as_default():
        problem.solve(algorithm="paper", tol=1e-3)
    assert problem.solver_stats.extra_stats.steps == ("paper",)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_discrete_problems_and_the_reference_of_a_cross_check_stay_with_cvxpy(theirs):
    y = am.Variable(2)
    checked = am.Problem(am.Minimize(am.norm(y - 1)), [am.sum(y) == 1])
    x = cp.Variable()
    with as_default():
        assert solver_of(simplex(integer=True), solver=cp.SCIPY) == cp.SCIPY
        finite = cp.Problem(cp.Minimize(x), [x >= 1, cp.FiniteSet(x, [0, 2.5, 3])])
        assert solver_of(finite, solver=cp.SCIPY) == cp.SCIPY
        assert checked.cross_check().agrees
        assert solver_of(simplex(), solver=cp.CLARABEL) == OURS
    assert theirs == [cp.SCIPY, cp.SCIPY, cp.CLARABEL]
    with pytest.raises(ValueError, match="another solver"):
        checked.cross_check(OURS)


def test_a_nonconvex_problem_is_refused_as_cvxpy_would():
    with as_default(), pytest.raises(cp.DCPError):
        cp.Problem(cp.Maximize(cp.norm(cp.Variable(2)))).solve()


def test_blocks_nest_and_cover_every_thread():
    entered, done = threading.Event(), threading.Event()

    def stay_inside():
        with as_default():
            entered.set()
            done.wait(60)

    with ThreadPoolExecutor(1) as pool:
        try:
            with as_default():
                with as_default():
                    pass
                assert pool.submit(solver_of, simplex(), cp.SCS).result() == OURS
                pool.submit(stay_inside)
                entered.wait(60)
            assert solver_of(simplex(), cp.SCS) == OURS
        finally:
            done.set()
    assert solver_of(simplex(), cp.SCS) == cp.SCS


def test_one_problem_goes_back_and_forth(theirs):
    x, target = cp.Variable(2), cp.Parameter(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [x >= 0])
    for step, solver in enumerate([OURS, cp.CLARABEL] * 2):
        target.value = np.array([step + 1.0, -1.0])
        problem.solve(solver=solver)
        assert problem.solver_stats.solver_name == solver
        assert x.value == pytest.approx([step + 1, 0], abs=1e-4)


FRESH_PROCESS = """
import contextlib, sys, types
import cvxpy, apgmodel

def state():
    methods = dict(cvxpy.Problem.REGISTERED_SOLVE_METHODS)
    return dict(vars(cvxpy.Problem)), methods, cvxpy.installed_solvers()

before = state()
with contextlib.suppress(KeyError), apgmodel.interop.as_default():
    problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.abs(cvxpy.Variable())))
    problem.solve()
    raise KeyError
assert problem.solver_stats.solver_name == "APGMODEL"
assert state() == before

library = sys.modules["library"] = types.ModuleType("library")
library.INSTALLED_SOLVERS = cvxpy.installed_solvers()
apgmodel.interop.register()
assert "APGMODEL" in library.INSTALLED_SOLVERS
with apgmodel.interop.as_default():
    pass
problem.solve(solver="APGMODEL")
"""


def test_a_block_leaves_cvxpy_as_it_was_and_an_early_library_learns_our_name():
    run = subprocess.run([sys.executable, "-c", FRESH_PROCESS], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
