"""Every atom as an expression: its value, shape, curvature and sign, and its expansions."""

import inspect
import pickle

import cvxpy as cp
import numpy as np
import pytest
from atom_cases import ALL_CASES, CASES, nonlinear_atoms

from apgmodel import atoms
from apgmodel.expressions import Variable

each_case = pytest.mark.parametrize("case", ALL_CASES, ids=lambda case: case.name)


def test_every_public_atom_has_a_case():
    assert sorted(CASES) == sorted(atoms.__all__)


@pytest.mark.parametrize("name", [name for name in atoms.__all__ if hasattr(cp, name)])
def test_arguments_are_named_as_in_cvxpy(name):
    theirs = inspect.signature(getattr(cp, name)).parameters
    if list(theirs) != ["args"]:
        assert list(inspect.signature(getattr(atoms, name)).parameters) == list(theirs)


@each_case
def test_value_shape_curvature_and_sign(case):
    for seed in range(2):
        ours = case.expression(seed)
        if case.differs:
            formula, curvature, sign = case.differs
            value = formula(*case.values(seed))
        else:
            theirs = case.build(cp, *case.variables(cp.Variable, seed))
            value, sign = np.reshape(theirs.value, theirs.shape), theirs.sign
            curvature = theirs.curvature if theirs.is_dcp() else "UNKNOWN"
        assert ours.shape == np.shape(ours.value) == np.shape(value)
        np.testing.assert_allclose(ours.value, value, rtol=1e-9, atol=1e-12)
        assert ours.dcp_curvature.name == curvature
        assert sign in (ours.dcp_sign.name, "UNKNOWN")


@each_case
def test_the_sign_claimed_is_true(case):
    for seed in range(5):
        expr = case.expression(seed)
        assert expr.dcp_sign.name not in ("NONNEGATIVE", "ZERO") or np.min(expr.value) >= 0
        assert expr.dcp_sign.name not in ("NONPOSITIVE", "ZERO") or np.max(expr.value) <= 0


INNER = {
    "convex": lambda m, x: m.exp(x) - 0.1,
    "convex nonnegative": lambda m, x: m.exp(x),
    "concave": lambda m, x: 5 - m.exp(x),
    "concave nonnegative": lambda m, x: m.sqrt(x),
    "concave nonpositive": lambda m, x: -m.exp(x),
}


@pytest.mark.parametrize(
    "case", [case for case in ALL_CASES if not case.differs], ids=lambda case: case.name
)
def test_every_composition_that_cvxpy_accepts_is_accepted(case):
    for position, arg in enumerate(case.args):
        for label, inner in INNER.items() if arg.values != "definite" else ():
            built = []
            for m, variable in ((atoms, Variable), (cp, cp.Variable)):
                args = [variable(each.shape) for each in case.args]
                args[position] = inner(m, args[position])
                built.append(case.build(m, *args))
            if built[1].is_dcp():
                assert built[0].dcp_curvature.name == built[1].curvature, label


@each_case
def test_the_monotonicity_claimed_is_true(case):
    rng = np.random.default_rng(0)
    for atom, _ in nonlinear_atoms(case.expression()):
        for index, arg in enumerate(atom.args):
            values = [np.asarray(each.value, dtype=float) for each in atom.args]
            rise, trend = 0.5 * rng.random(arg.shape), atom.monotonicity(index).name
            if trend == "NONE":
                continue
            before = atom.evaluate(*values)
            along = np.abs(values[index]) if trend != "GROWS_WITH_MAGNITUDE" else values[index]
            values[index] = values[index] + rise * along
            change = atom.evaluate(*values) - before
            assert np.min(-change if trend == "DECREASING" else change) >= -1e-12


@each_case
def test_expansions_and_kernels_have_the_atoms_value(case):
    for atom, expansion in nonlinear_atoms(case.expression()):
        if expansion is None:
            columns = atom.layout(*(np.asarray(arg.value, dtype=float) for arg in atom.args))
            value = atom.kernel().value(columns).reshape(atom.shape)
            value = -value if atom.atom_curvature.name == "CONCAVE" else value
        else:
            assert expansion.shape == atom.shape
            assert expansion.dcp_curvature.name in (atom.dcp_curvature.name, "AFFINE")
            value = expansion.value
        np.testing.assert_allclose(value, atom.value, rtol=1e-10, atol=1e-12)


@each_case
def test_an_atom_moves_to_other_arguments(case):
    pairs = zip(*(nonlinear_atoms(case.expression(seed)) for seed in (0, 1)), strict=True)
    for (atom, _), (other, _) in pairs:
        moved = atom.with_args(*other.args)
        np.testing.assert_allclose(moved.value, other.value, rtol=1e-12)
        assert (moved.dcp_curvature, moved.dcp_sign) == (other.dcp_curvature, other.dcp_sign)


@each_case
def test_an_expression_pickles_and_prints(case):
    expr = case.expression()
    copy = pickle.loads(pickle.dumps(expr))
    np.testing.assert_array_equal(copy.value, expr.value)
    for atom, _ in nonlinear_atoms(expr):
        assert all(variable.name() in str(atom) for variable in atom.variables())
        assert "@" in atom.latex_form(*"@" * (len(atom.args) + len(atom.data)))
