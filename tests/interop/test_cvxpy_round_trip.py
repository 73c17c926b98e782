"""Every atom, out to CVXPY and back, and in from CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from atom_cases import ALL_CASES, CASES

import apgmodel as am
from apgmodel.interop import from_cvxpy, to_cvxpy

UNSTATED = ("log_normcdf", "loggamma", "smooth_function", "prox_function")


def name_of(case):
    return case.name


def dense(value):
    return value.toarray() if sp.issparse(value) else np.asarray(value)


def weighted_problem(m, expr):
    """Distinct weights make the objective tell the entries apart."""
    weights = np.linspace(1, 2, expr.size).reshape(expr.shape)
    goal = m.Minimize if expr.is_convex() else m.Maximize
    return m.Problem(goal(m.sum(m.multiply(weights, expr))))


@pytest.mark.parametrize("case", ALL_CASES, ids=name_of)
def test_an_atom_keeps_its_value_out_and_back(case):
    expr = case.expression()
    problem = weighted_problem(am, expr)
    if not problem.is_dcp():
        with pytest.raises(am.DCPError):
            to_cvxpy(problem)
    elif case.name.startswith(UNSTATED):
        with pytest.raises(ValueError, match=f"CVXPY cannot state {expr.function_name}"):
            to_cvxpy(problem)
    else:
        copy = to_cvxpy(problem)
        assert copy.is_dcp()
        assert copy.objective.value == pytest.approx(problem.objective.value, rel=1e-9)
        back = from_cvxpy(copy)
        assert back.objective.value == pytest.approx(problem.objective.value, rel=1e-9)
        for x in problem.variables():
            assert np.array_equal(dense(back.twin(copy.twin(x)).value), dense(x.value))


def is_stated(case):
    return not case.name.startswith(UNSTATED) and weighted_problem(am, case.expression()).is_dcp()


# The last row of each atom is its least plain one.
@pytest.mark.filterwarnings("ignore:.*backend:")
@pytest.mark.parametrize(
    "case", [rows[-1] for rows in CASES.values() if is_stated(rows[-1])], ids=name_of
)
def test_cvxpys_solver_finds_an_atoms_value(case):
    problem = weighted_problem(am, case.expression())
    pinned = am.Problem(problem.objective, [x == x.value for x in problem.variables()])
    value = to_cvxpy(pinned).solve(solver=cp.CLARABEL)
    assert value == pytest.approx(problem.objective.value, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("case", [c for c in ALL_CASES if c.differs is None], ids=name_of)
def test_cvxpys_spelling_of_an_atom_keeps_its_value(case):
    expr = case.build(cp, *case.variables(cp.Variable))
    problem = weighted_problem(cp, expr)
    if problem.is_dcp():
        expected = np.linspace(1, 2, expr.size) @ dense(expr.value).ravel()
        assert from_cvxpy(problem).objective.value == pytest.approx(expected, rel=1e-9)
    else:
        with pytest.raises(am.DCPError):
            from_cvxpy(problem)
