"""What scripts written for CVXPY do with expressions, leaves and constraints."""

import copy
import importlib
import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import apgmodel as am

A = np.arange(6.0).reshape(2, 3)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("kind", [np.array, np.matrix, sp.csr_matrix, sp.csc_array, am.Constant])
def test_a_star_between_matrices_is_their_product_with_one_warning(kind):
    x = am.Variable(3, value=[1.0, 2.0, 3.0])
    with pytest.warns(am.CvxpyDeprecationWarning, match="a @ b") as caught:
        products = [kind(A) * x, x * kind(A.T)]
    assert sum(each.category is am.CvxpyDeprecationWarning for each in caught) == 2
    np.testing.assert_array_equal([each.value for each in products], [A @ x.value] * 2)


def test_warnings_can_be_turned_off():
    am.disable_warnings()
    try:
        assert (A * am.Variable(3)).shape == (2,) and not am.warnings_enabled()
    finally:
        am.enable_warnings()


@pytest.mark.parametrize(
    "attributes, value, beyond",
    [
        ({"nonneg": True}, 0.3 - 0.1 - 0.2, -1e-9),
        ({"neg": True}, 9e-11, 1e-9),
        ({"bounds": [0, 1]}, -9e-11, -1e-9),
        ({"integer": True}, 3 + 1e-11, 3 + 1e-6),
        ({"imag": True}, 1e-11, 1e-6),
        ({}, 1 + 1e-11j, 1 + 1e-6j),
        ({"PSD": True}, np.diag([1e-2, -5e-9]), np.diag([1e-2, -5e-8])),
        ({"NSD": True}, np.full((2, 2), 4e-9), np.full((2, 2), 4e-8)),
        ({"PSD": True}, np.array([[0, 8e-9], [0, 0]]), np.array([[0, 1e-7], [0, 0]])),
        ({"symmetric": True}, np.array([[0, 1.9e-10], [0, 0]]), np.array([[0, 1e-9], [0, 0]])),
        ({"hermitian": True}, 9e-11j * np.eye(2), 1e-9j * np.eye(2)),
        ({"diag": True}, np.full((2, 2), 9e-11), np.full((2, 2), 1e-9)),
    ],
)
def test_a_leaf_takes_what_cvxpy_takes(attributes, value, beyond):
    for m in (am, cp):
        leaf = m.Parameter(np.shape(value), value=value, **attributes)
        with pytest.raises(ValueError, match="must"):
            leaf.value = beyond


@pytest.mark.parametrize(
    "attribute",
    ["nonneg", "neg", "symmetric", "PSD", "NSD", "hermitian", "imag", "integer", "diag"],
)
def test_a_projection_is_cvxpys(attribute):
    value = np.random.default_rng(0).standard_normal((3, 3, 2)) @ [2, 1j]
    ours, theirs = (m.Parameter((3, 3), **{attribute: True}).project(value) for m in (am, cp))
    assert sp.issparse(ours) == sp.issparse(theirs)
    assert abs(ours - theirs).sum() < 1e-12


@pytest.mark.parametrize(
    "text",
    [
        "x + 1",
        "m.abs(x) - m.min(x)",
        "m.sum_squares(x) + x[0]",
        "m.sum_squares(m.pos(x)) / 2 + m.norm1(x)",
        "m.square(m.square(x))",
        "m.quad_over_lin(x, x[0])",
        "m.quad_form(x, np.eye(2))",
        "m.huber(x)",
        "m.norm(x)",
        "m.abs(x + 1j)",
        "m.exp(m.Constant(1))",
    ],
)
def test_the_degree_is_cvxpys(text):
    ours, theirs = (eval(text, {"m": m, "np": np, "x": m.Variable(2)}) for m in (am, cp))
    for question in ("is_pwl", "is_quadratic", "is_qpwa"):
        assert getattr(ours, question)() == getattr(theirs, question)()


def test_a_sparsity_pattern_keeps_the_other_entries_zero():
    pattern, target = ([1, 0, 0], [2, 0, 1]), A - 0.5
    X = am.Variable((2, 3), sparsity=pattern, nonneg=True, bounds=[None, 4])
    cap = X[0, 1] <= 0.25
    problem = am.Problem(am.Minimize(am.sum_squares(X - target)), [cap])
    problem.solve()
    np.testing.assert_allclose(X.value, [[0, 0.25, 0], [0, 0, 4]], atol=1e-6)
    assert cap.dual_value == pytest.approx(0.5, rel=1e-4) and problem.compile().size == 3
    np.testing.assert_allclose(X.value_sparse.data, [0, 0.25, 4], atol=1e-6)
    with pytest.raises(ValueError, match="pattern"):
        X.value = np.ones((2, 3))
    with pytest.raises(ValueError, match="indices for each axis"):
        am.Variable((2, 3), sparsity=([0], [3]))


def test_a_callback_parameter_is_read_at_each_solve():
    x, p = am.Variable(), am.Parameter()
    problem = am.Problem(am.Minimize(x), [x >= am.CallbackParam(lambda: p.value**3)])
    for p.value in (2.0, -3.0):
        assert problem.solve() == p.value**3


def test_the_duals_of_cones_are_variables_in_the_dual_cone():
    u, v = am.Variable(3), am.Variable(3)
    cones = [
        am.SOC(u[0], u[1:]),
        am.ExpCone(*v),
        am.PowCone3D(*(w := am.Variable(3)), 0.3),
        am.PowConeND((y := am.Variable(3))[:2], y[2], [0.3, 0.7]),
    ]
    target = np.array([0.5, -1.0, 2.0])
    am.Problem(am.Minimize(sum(am.sum_squares(x - target) for x in (u, v, w, y))), cones).solve()
    for cone, x in zip(cones, (u, v, w, y), strict=True):
        duals = np.hstack([dual.value for dual in cone.dual_variables])
        np.testing.assert_allclose(duals, 2 * (x.value - target), atol=1e-4)
        assert cone.dual_residual < 1e-5 and cone.cone_sizes() == [3] and cone.num_cones() == 1


def test_labels_and_copies():
    x, y = am.Variable(2, "x"), am.Variable(2, "y")
    cost = am.norm1(x).set_label("kink") + am.sum(x)
    rule = (x >= 0).set_label("floor")
    assert (
        pickle.loads(pickle.dumps(am.Minimize(cost))).format_labeled() == "minimize kink + sum(x)"
    )
    assert rule.format_labeled() == "floor: 0 <= x" and copy.copy(rule).id == rule.constr_id
    assert str(cost.tree_copy({id(x): y})) == "norm1(y) + sum(y)"
    assert str(rule.copy([1, y])) == "1 <= y"
    assert [kind.__name__ for kind in cost.atoms()] == ["Add", "Sum", "Norm1"]


def test_what_is_known_of_a_matrix():
    H, S = am.Variable((4, 4), hermitian=True), am.Variable((4, 4), PSD=True)
    assert (2 * H.H - np.eye(4)).is_hermitian() and not (1j * H).is_hermitian()
    assert am.real(H).is_symmetric() and am.imag(H).is_skew_symmetric() and not H.is_symmetric()
    assert am.trace(am.partial_trace(H, [2, 2])).is_real()
    assert am.trace(S).is_nonneg() and not am.diag(S, 1).is_nonneg() and am.abs(S).is_symmetric()


@pytest.mark.parametrize(
    "path",
    [
        "atoms.affine.wraps:psd_wrap",
        "atoms.affine.hstack:hstack",
        "atoms.affine.binary_operators:multiply",
        "atoms.elementwise.power:power",
        "atoms.elementwise.sqrt:sqrt",
        "atoms.quad_form:quad_form",
        "atoms:prod",
        "atoms:ceil",
        "constraints:SOC",
        "constraints.constraint:Constraint",
        "expressions.constants.parameter:Parameter",
        "expressions.expression:Expression",
        "expressions.variable:Variable",
        "problems.objective:Minimize",
        "problems.problem:Problem",
        "error:SolverError",
        "settings:OPTIMAL",
        "transforms.partial_optimize:partial_optimize",
        "transforms.linearize:linearize",
    ],
)
def test_a_name_is_found_where_cvxpy_keeps_it(path):
    module, name = path.split(":")
    assert hasattr(importlib.import_module(f"cvxpy.{module}"), name)
    assert getattr(importlib.import_module(f"apgmodel.{module}"), name) is getattr(am, name)
    assert am.atoms.affine.hstack is am.hstack


def test_the_settings_have_cvxpys_values():
    for name in filter(str.isupper, vars(am.settings)):
        assert getattr(am.settings, name) == getattr(cp.settings, name)
    assert isinstance(am.Variable() <= 1, am.constraints.nonpos.Inequality)
    assert am.constraints.power.PowCone3D is am.PowCone3D and am.atoms.affine.vec.vec is am.vec


def test_an_exponent_is_a_parameter_only_in_a_geometric_program():
    x, exponent = am.Variable(pos=True), am.Parameter()
    problem = am.Problem(am.Minimize(x**exponent), [x >= 2, x <= 3])
    for exponent.value, expected in ((2.5, 2**2.5), (-1.0, 1 / 3)):
        assert problem.solve(gp=True) == pytest.approx(expected, rel=1e-5)
    with pytest.raises(am.DCPError, match="gp=True"):
        problem.solve()


def test_numpys_reshape_and_the_sum_of_a_scalar():
    x = am.Variable(6, value=A.ravel())
    np.testing.assert_array_equal(np.reshape(x, (2, 3)).value, A)
    assert am.sum(x[1], axis=0).value == 1


def test_is_dpp_answers_for_the_mode_that_is_named():
    x, y, a = am.Variable(pos=True), am.Variable(pos=True), am.Parameter(pos=True, value=2.0)
    for term, is_geometric in ((a * x * y, True), (a * x - y, False)):
        objective = am.Minimize(term)
        for each in (term, term <= 1, objective, am.Problem(objective)):
            assert each.is_dpp("dgp") is each.is_dpp(context="DGP") is is_geometric
            assert each.is_dpp() is not is_geometric


def test_expressions_carry_a_scripts_own_attributes():
    price = am.Parameter(value=2.0)
    cost = price * am.Variable()
    price._old_value, cost.unit = 1.0, "euro"
    for each in (copy.deepcopy(cost), pickle.loads(pickle.dumps(cost))):
        assert (each.unit, each.parameters()[0]._old_value) == ("euro", 1.0)


@pytest.mark.parametrize(
    "text",
    ["m.sqrt(x) / p", "m.ceil(x)", "m.length(v)", "p * q", "p * q + p / q", "v[0] * v[1]"],
)
def test_the_curvature_names_the_other_modes(text):
    def curvature(m):
        p, q = m.Variable(pos=True), m.Variable(pos=True)
        return eval(text, {"m": m, "x": m.Variable(), "v": m.Variable(2), "p": p, "q": q}).curvature

    assert curvature(am) == curvature(cp)


@pytest.mark.parametrize(
    "arrange",
    [
        lambda t: np.append(np.ones(2), t),
        lambda t: np.hstack([t, 1, 2 * t]),
        lambda t: np.block([[t, 1], [1, -t]]),
        lambda t: np.where(A > 2, t, 0),
        lambda t: np.kron(A, t),
        lambda t: np.dot(A, t),
        lambda t: np.append([1.0], values=t),
    ],
)
def test_numpy_arranges_scalar_expressions(arrange):
    t = am.Variable(value=1.5)
    np.testing.assert_array_equal(am.Expression.cast(arrange(t)).value, arrange(1.5))
    with pytest.raises(TypeError, match="cannot take the expression"):
        arrange(am.Variable(3))


def test_a_solve_takes_cvxpys_positions_and_returns_its_types(capsys):
    t = am.Variable()
    problem = am.Problem(am.Minimize(t), [t >= 1.26])
    with pytest.warns(UserWarning, match="own engine"):
        assert problem.solve(am.SCS, False, True).round(1) == 1.3
    assert capsys.readouterr() != ("", "")
    assert problem.value.item() == pytest.approx(1.26)
    assert problem.solution.attr["solve_time"] == problem.solver_stats.solve_time


@pytest.mark.parametrize(
    "habit", [lambda x: max(x[0], 0), min, sorted, lambda x: 1 if x > 0 else 0]
)
def test_pythons_own_max_min_and_if_are_named(habit):
    with pytest.raises(
        NotImplementedError, match=r"own max, min, sorted and `if`.*maximum\(a, b\)"
    ):
        habit(am.Variable(2))


def test_the_truth_of_an_expression_or_a_constraint_names_if():
    x = am.Variable()
    with pytest.warns(UserWarning, match="`if`.*is not None"):
        assert (x or None) is x
    with pytest.raises(TypeError, match="`if` cannot decide it"):
        bool(x >= 0)
