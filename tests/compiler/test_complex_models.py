"""Complex models against NumPy, against CVXPY, and against their own optimality conditions."""

import pickle
import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import apgmodel as am
from apgmodel.expressions.complex_split import Splitter


def normal(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def definite(rng, n):
    G = normal(rng, n, n)
    return G @ G.conj().T + np.eye(n)


RNG = np.random.default_rng(0)
A, C, B = normal(RNG, 4, 3), normal(RNG, 3), definite(RNG, 3)
VALUES = {
    "z": (normal(RNG, 3), {"complex": True}),
    "Z": (normal(RNG, 3, 4), {"complex": True}),
    "H": (definite(RNG, 3), {"hermitian": True}),
    "w": (1j * RNG.standard_normal(3), {"imag": True}),
    "x": (RNG.standard_normal(3), {}),
}
DATA = {"A": A, "C": C, "B": B, "np": np, "sp": sp, "operator": aslinearoperator(A.real)}
DATA["LONG"] = normal(RNG, 600)

# Ours, and the same in NumPy.
FORMULAS = {
    "A @ z + 1j": "A @ z + 1j",
    "Z.H @ C": "Z.conj().T @ C",
    "sp.csr_array(A) @ x": "A @ x",
    "am.matmul(operator, z)": "A.real @ z",
    "am.convolve(LONG, z[0] * LONG)": "np.convolve(LONG, z[0] * LONG)",
    "1j * w": "(1j * w).real",
    "z / C + x / 2j": "z / C + x / 2j",
    "x[0] + 1j * x": "x[0] + 1j * x",
    "z.conj() @ z": "z.conj() @ z",
    "am.hstack([x, w, z[::-1]])": "np.hstack([x, w, z[::-1]])",
    "am.cumsum(Z, 1)": "np.cumsum(Z, 1)",
    "am.convolve(C, z)": "np.convolve(C, z)",
    "am.kron(B, H)": "np.kron(B, H)",
    "am.vdot(z, C)": "np.vdot(z, C)",
    "am.einsum('i,ij->j', C, Z)": "C @ Z",
    "am.imag(am.conj(H))": "-H.imag",
    "am.trace(H)": "np.trace(H).real",
    "am.trace(B @ H)": "np.trace(B @ H).real",
    "am.trace(A @ Z)": "np.trace(A @ Z)",
    "am.abs(Z)": "abs(Z)",
    "am.abs(w)": "abs(w)",
    "am.norm(Z, 1)": "np.linalg.norm(Z, 1)",
    "am.norm(z, 3)": "np.linalg.norm(z, 3)",
    "am.norm(z, 'inf')": "abs(z).max()",
    "am.norm(Z, 2, axis=1, keepdims=True)": "np.linalg.norm(Z, axis=1, keepdims=True)",
    "am.norm(Z, 'nuc')": "np.linalg.norm(Z, 'nuc')",
    "am.sigma_max(Z)": "np.linalg.norm(Z, 2)",
    "am.sum_squares(Z, axis=0)": "(abs(Z) ** 2).sum(0)",
    "am.quad_over_lin(z, 2 + x[0] ** 0)": "(abs(z) ** 2).sum() / 3",
    "am.std(z)": "z.std()",
    "am.tv(z)": "abs(np.diff(z)).sum()",
    "am.quad_form(z, B)": "(z.conj() @ B @ z).real",
    "am.quad_form(x, B)": "(x @ B @ x).real",
    "am.quad_form(z, B.real)": "(z.conj() @ B.real @ z).real",
    "am.quad_form(C, H)": "(C.conj() @ H @ C).real",
    "am.matrix_frac(z, H)": "(z.conj() @ np.linalg.solve(H, z)).real",
    "am.matrix_frac(Z, B.real)": "np.trace(Z.conj().T @ np.linalg.solve(B.real, Z)).real",
    "am.lambda_min(H)": "np.linalg.eigvalsh(H)[0]",
    "am.lambda_max(B)": "np.linalg.eigvalsh(B)[-1]",
    "am.lambda_sum_largest(H, 2)": "np.linalg.eigvalsh(H)[1:].sum()",
    "am.log_det(H)": "np.linalg.slogdet(H)[1]",
    "am.tr_inv(H)": "np.trace(np.linalg.inv(H)).real",
    "am.von_neumann_entr(H)": "-(e := np.linalg.eigvalsh(H)) @ np.log(e)",
}


@pytest.mark.parametrize("ours", FORMULAS)
def test_an_expression_and_its_real_parts_have_numpys_value(ours):
    leaves = {n: am.Variable(v.shape, value=v, **flags) for n, (v, flags) in VALUES.items()}
    expr = eval(ours, {"am": am, **DATA, **leaves})
    expected = eval(FORMULAS[ours], DATA | {n: v for n, (v, _) in VALUES.items()})
    assert expr.is_complex() == np.iscomplexobj(expected) == np.iscomplexobj(expr.value)
    assert expr.shape == np.shape(expected)
    np.testing.assert_allclose(expr.value, expected, atol=1e-10)
    assert str(expr) and expr.latex().count("{") == expr.latex().count("}")

    splitter = Splitter()
    real, imag = splitter.parts(expr).filled(expr.shape)
    for whole, parts in splitter.variables.items():
        for variable, half in zip((parts.real, parts.imag), parts.split(whole.value), strict=True):
            if variable is not None:
                variable.value = half
    assert all(leaf.is_real() for part in (real, imag) for leaf in part.variables())
    assert real.shape == imag.shape == expr.shape
    np.testing.assert_allclose(real.value + 1j * imag.value, expected, atol=1e-10)


def lasso(m, rng):
    z = m.Variable(6, complex=True)
    cost = m.sum_squares(normal(rng, 9, 6) @ z - normal(rng, 9)) + 5 * m.norm1(z)
    return m.Problem(m.Minimize(cost), [m.abs(z) <= 0.4, m.sum(z) == 0.5j])


def completion(m, rng):
    Z, known = m.Variable((4, 3), complex=True), np.nonzero(rng.random((4, 3)) < 0.6)
    return m.Problem(
        m.Minimize(m.normNuc(Z) + m.sum_squares(Z) / 4), [Z[known] == normal(rng, 4, 3)[known]]
    )


def capacity(m, rng):
    Q, G = m.Variable((3, 3), hermitian=True), normal(rng, 2, 3)
    rate = m.log_det(np.eye(2) + G @ Q @ G.conj().T)
    return m.Problem(m.Maximize(rate), [Q >> 0, m.trace(Q) <= 2])


def eigenvalues(m, rng):
    x = m.Variable(2)
    pencil = definite(rng, 3) + x[0] * definite(rng, 3) + x[1] * definite(rng, 3)
    return m.Problem(m.Minimize(m.lambda_sum_largest(pencil, 2) + 20 * m.sum_squares(x)))


def imaginary(m, rng):
    w = m.Variable(3, imag=True)
    return m.Problem(m.Minimize(m.norm(normal(rng, 5, 3) @ w - normal(rng, 5))), [m.imag(w) >= 0])


@pytest.mark.parametrize("model", [lasso, completion, capacity, eigenvalues, imaginary])
def test_the_answer_is_cvxpys(model):
    ours, theirs = (model(m, np.random.default_rng(1)) for m in (am, cp))
    assert ours.is_dcp()
    assert ours.solve() == pytest.approx(theirs.solve(solver="CLARABEL"), rel=1e-5)
    assert ours.objective.value == pytest.approx(ours.value, rel=1e-5)
    for mine, other in zip(ours.variables(), theirs.variables(), strict=True):
        np.testing.assert_allclose(mine.value, other.value, atol=3e-3)


@pytest.mark.parametrize("attribute", ["hermitian", "complex"])
def test_the_duals_of_a_semidefinite_program_meet_its_kkt_conditions(attribute):
    rng = np.random.default_rng(2)
    cost, G = definite(rng, 4), normal(rng, 4, 4)
    X = am.Variable((4, 4), **{attribute: True})
    cone, unit, plane = X >> 0, am.real(am.trace(X)) == 1, am.trace(G @ X) == 0.2 - 0.1j
    rules = [cone, unit, plane] + [X == X.H] * (attribute == "complex")
    am.Problem(am.Minimize(am.real(am.trace(cost @ X))), rules).solve(tol=1e-8)
    Z = cone.dual_value
    gradient = cost - Z + unit.dual_value * np.eye(4) + plane.dual_value * G.conj().T
    np.testing.assert_allclose(gradient + gradient.conj().T, 0, atol=1e-5)
    np.testing.assert_allclose(Z, Z.conj().T, atol=1e-9)
    np.testing.assert_allclose(Z @ X.value, 0, atol=1e-5)
    assert np.linalg.eigvalsh(Z)[-1] > 1 and cone.dual_residual < 1e-7 and cone.violation() < 1e-6


@pytest.mark.parametrize("shape, axis", [((), 0), ((3,), 0), ((3, 2), 0), ((3, 2), 1)])
def test_the_dual_of_a_second_order_cone_meets_its_kkt_conditions(shape, axis):
    target = 4 + normal(np.random.default_rng(3), *shape)
    z = am.Variable(shape, complex=True)
    cone = am.SOC(np.ones(shape[1 - axis]) if len(shape) == 2 else 1, z, axis)
    am.Problem(am.Minimize(am.sum_squares(z - target)), [cone]).solve(tol=1e-9)
    height, vectors = cone.dual_value
    vectors = vectors.reshape(shape) if shape else vectors
    np.testing.assert_allclose(2 * (z.value - target), vectors, atol=1e-6)
    np.testing.assert_allclose(np.linalg.norm(np.atleast_1d(vectors), axis=axis), height, atol=1e-6)
    assert np.max(cone.violation()) < 1e-7


def test_a_complex_parameter_changes_without_a_new_compilation():
    rng = np.random.default_rng(4)
    M, b = am.Parameter((5, 3), complex=True), am.Parameter(5, complex=True)
    P, gain = am.Parameter((3, 3), complex=True, PSD=True), am.Parameter(complex=True)
    z = am.Variable(3, complex=True)
    problem = am.Problem(am.Minimize(am.sum_squares(M @ z - b / gain) + am.quad_form(z, P)))
    reductions = []
    for _ in range(3):
        M.value, b.value, P.value = normal(rng, 5, 3), normal(rng, 5), definite(rng, 3)
        gain.value = normal(rng)
        problem.solve(tol=1e-9)
        normal_matrix = M.value.conj().T @ M.value + P.value
        expected = np.linalg.solve(normal_matrix, M.value.conj().T @ b.value / gain.value)
        np.testing.assert_allclose(z.value, expected, atol=1e-6)
        reductions += problem._solver.compilation().reductions
    assert len(set(map(id, reductions))) == 1


def test_a_part_that_is_only_rounding_error_is_no_constraint():
    h, nyquist = am.Variable(8), np.exp(-1j * np.pi * np.arange(8))
    assert am.Problem(am.Minimize(am.sum_squares(h)), [nyquist @ h == 1]).solve() == pytest.approx(
        1 / 8
    )
    rng = np.random.default_rng(5)
    truth, X = normal(rng, 3), am.Variable((3, 3), hermitian=True)
    rules = [a.conj() @ X @ a == abs(a.conj() @ truth) ** 2 for a in normal(rng, 7, 3)]
    problem = am.Problem(am.Minimize(am.trace(X)), [X >> 0, *rules])
    assert problem.solve() <= np.linalg.norm(truth) ** 2 * (1 + 1e-5)
    assert all(rule.dual_value.imag == 0 for rule in rules)


def test_a_small_imaginary_part_is_still_a_constraint():
    z, y = am.Variable(complex=True), am.Variable()
    am.Problem(am.Minimize(am.abs(z - 1j) + y**2), [z + 1e13 * y == 0]).solve()
    assert abs(z.value.imag) < 1e-6
    assert am.Problem(am.Minimize(y), [y == 1 + 1e-3j]).solve() == np.inf


def test_an_infeasible_model_names_the_users_constraints():
    z = am.Variable(2, complex=True, value=[1, 1j])
    rules = [am.sum(z) == 3 + 3j, am.abs(z) <= 1]
    problem = am.Problem(am.Minimize(0), rules)
    assert problem.solve() == np.inf and z.value is None
    assert set(map(id, problem.result.conflicts)) == set(map(id, rules))


@pytest.mark.parametrize(
    "attributes",
    [
        {"PSD": True},
        {"NSD": True},
        {"symmetric": True},
        {"diag": True},
        {"hermitian": True},
        {"sparsity": ([0, 2], [1, 1])},
    ],
)
def test_the_nearest_matrix_with_an_attribute_is_its_projection(attributes):
    target, X = (
        normal(np.random.default_rng(6), 3, 3),
        am.Variable((3, 3), complex=True, **attributes),
    )
    am.Problem(am.Minimize(am.sum_squares(X - target))).solve(tol=1e-9)
    assert abs(X.value - X.project(target)).max() < 1e-6
    X.value = X.project(target)


def test_convexity_is_proved_on_the_real_parts():
    z = am.Variable(3, complex=True)
    energy = am.real(z.H @ B @ z)
    assert energy.is_convex() and not am.real(z @ z).is_dcp()
    problem = am.Problem(am.Minimize(energy), [C @ z == 1])
    assert problem.is_dcp()
    with pytest.raises(am.DCPError, match="not convex"):
        am.Problem(am.Minimize(am.real(z @ z))).solve()
    assert problem.solve() == pytest.approx(1 / (C @ np.linalg.solve(B, C.conj())).real, rel=1e-5)


def test_a_quasiconvex_program_keeps_the_imaginary_parts():
    z, s = am.Variable(complex=True), am.Variable(nonneg=True)
    problem = am.Problem(am.Minimize(am.abs(z - 3j) / s), [s <= 2, am.abs(z) <= 1])
    assert problem.solve(qcp=True) == pytest.approx(1, rel=1e-4)
    assert z.value == pytest.approx(1j, abs=1e-2)


def test_a_pickle_solves_in_a_process_that_made_nothing_complex():
    z = am.Variable(complex=True)
    saved = pickle.dumps(am.Problem(am.Minimize(am.abs(z - 3 - 4j)), [am.abs(z) <= 1]))
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).solve())"
    root = Path(am.__file__).parents[1]
    assert float(
        subprocess.check_output([sys.executable, "-c", code], input=saved, cwd=root)
    ) == pytest.approx(4)


@pytest.mark.parametrize(
    "mistake, words",
    [
        (lambda z: z >= 0, "no order"),
        (lambda z: am.Minimize(z[0]), "objective must be real"),
        (lambda z: am.square(z), "square takes real arguments, but z is complex"),
        (lambda z: am.dotsort(am.real(z), [1j]), "must be real"),
        (lambda z: am.real(z) ** am.Constant(1j), "only real numbers"),
        (lambda z: am.pos(z), "pos takes real"),
        (lambda z: am.quad_over_lin(z, z[0]), "denominator"),
        (lambda z: am.SOC(z[0], z), "argument 1 of SOC"),
        (lambda z: am.ExpCone(z, z, z), "must be real"),
        (lambda z: am.lambda_max(np.array([[1, 1j], [1j, 1]])), "Hermitian"),
        (lambda z: am.Parameter(value=1j), "complex=True"),
        (lambda z: am.Parameter(imag=True, value=1 + 1j), "imaginary"),
        (lambda z: am.Parameter((2, 2), hermitian=True, value=[[1, 1j], [1j, 1]]), "Hermitian"),
        (lambda z: am.Variable(bounds=[1j, None]), "real"),
        (lambda z: z + complex(0, np.nan), "NaN"),
    ],
)
def test_a_mistake_with_complex_numbers_is_named(mistake, words):
    with pytest.raises(ValueError, match=words):
        mistake(am.Variable(2, "z", complex=True))
