"""The optional facts of an atom are there where they are needed, and are true.

CVXPY says when a log-log or a complex rule is needed. The last test takes one fact away from an
atom, and shows that a test of this folder then fails.
"""

import cvxpy as cp
import numpy as np
import pytest
import test_gradients_and_domains as calculus
from atom_cases import ALL_CASES, CASES, nonlinear_atoms

from apgmodel import atoms
from apgmodel.expressions import Variable
from apgmodel.expressions.atom import Atom

each_case = pytest.mark.parametrize("case", ALL_CASES, ids=lambda case: case.name)
# CVXPY gives a log-log curvature to a diagonal matrix, whose zeros have no logarithm, and log1p
# inherits that of log.
NO_LOG_LOG_RULE = ("diag-0", "log1p-0", "log1p-1")


def on_new_variables(case, module, **attributes):
    variable = cp.Variable if module is cp else Variable
    variables = [variable(arg.shape, **attributes) for arg in case.args]
    return case.build(module, *variables), variables


def cvxpys(case, **attributes):
    """None if CVXPY lacks the atom or refuses such arguments."""
    try:
        return None if case.differs else on_new_variables(case, cp, **attributes)[0]
    except (ValueError, NotImplementedError):
        return None


@each_case
def test_the_log_log_rule_is_there_and_true(case):
    (ours, variables), theirs = on_new_variables(case, atoms, pos=True), cvxpys(case, pos=True)
    if theirs is not None and case.name not in NO_LOG_LOG_RULE:
        assert ours.is_log_log_convex() >= theirs.is_log_log_convex()
        assert ours.is_log_log_concave() >= theirs.is_log_log_concave()
    if not ours.is_dgp():
        return
    rng, logs = np.random.default_rng(0), []
    ends = [rng.uniform(0.1, 2, (2, *x.shape)) for x in variables]
    for share in (0, 0.5, 1):
        for x, (start, end) in zip(variables, ends, strict=True):
            x.value = np.exp(start + share * (end - start))
        logs.append(np.log(np.maximum(ours.value, 1e-300)))
    bend = logs[0] - 2 * logs[1] + logs[2]
    assert not ours.is_log_log_convex() or bend.min() > -1e-9
    assert not ours.is_log_log_concave() or bend.max() < 1e-9


@each_case
def test_the_complex_rule_is_there_and_true(case):
    if (theirs := cvxpys(case, complex=True)) is None or not theirs.is_dcp():
        return
    ours, variables = on_new_variables(case, atoms, complex=True)
    theirs, twins = on_new_variables(case, cp, complex=True)
    rng = np.random.default_rng(0)
    for arg, x, twin in zip(case.args, variables, twins, strict=True):
        z = rng.standard_normal(x.shape) + 1j * rng.standard_normal(x.shape)
        x.value = twin.value = z @ z.conj().T + np.eye(len(z)) if arg.values == "definite" else z
    # CVXPY's value of tr_inv drops the imaginary part.
    value = np.trace(np.linalg.inv(x.value)) if case in CASES["tr_inv"] else theirs.value
    np.testing.assert_allclose(ours.value, np.reshape(value, ours.shape), rtol=1e-9)


@each_case
def test_an_atom_with_data_has_a_derivative_in_them(case):
    for atom, expansion in nonlinear_atoms(case.expression()):
        if atom.data and expansion is None:
            assert type(atom).data_jacobians is not Atom.data_jacobians


@pytest.mark.parametrize(
    ("name", "fact", "test"),
    [
        ("log", "domain_edge", calculus.test_the_value_is_finite_just_where_the_domain_holds),
        ("log_det", "own_domain", calculus.test_the_value_is_finite_just_where_the_domain_holds),
        ("exp", "log_log", test_the_log_log_rule_is_there_and_true),
        ("abs", "real_form", test_the_complex_rule_is_there_and_true),
        ("huber", "data_jacobians", test_an_atom_with_data_has_a_derivative_in_them),
    ],
)
def test_an_atom_that_omits_a_fact_fails_a_test(name, fact, test, monkeypatch):
    case = CASES[name][0]
    monkeypatch.setattr(type(case.expression()), fact, getattr(Atom, fact))
    with pytest.raises((AssertionError, ValueError)):
        test(case)
