"""quad_form: which matrices pass, what is stored, how forms merge, and their flat directions."""

import numpy as np
import pytest
import scipy.sparse as sp
from atom_cases import CHAIN, DEFINITE, INDEFINITE, SINGULAR
from scipy.sparse.linalg import aslinearoperator

from apgmodel._support.errors import ParameterError
from apgmodel.atoms import psd_wrap, quad_form
from apgmodel.atoms.vector.quad_form_kernels import QuadFormKernel
from apgmodel.expressions import Constant, Parameter, Variable
from apgmodel.expressions.definiteness import is_semidefinite, negative_direction, symmetrized
from apgmodel.numerics.operators.blocks import Implicit, Whole

storages = pytest.mark.parametrize("store", [np.array, sp.csr_array])


def with_spectrum(eigenvalues):
    n = len(eigenvalues)
    basis = np.linalg.qr(np.random.default_rng(0).standard_normal((n, n)))[0]
    return symmetrized((basis * eigenvalues) @ basis.T)


@storages
@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("least", [1e-3, 0.0, -1e-14, -1e-7, -1.0])
def test_definiteness_is_relative_to_the_norm(store, scale, least):
    matrix = store(scale * with_spectrum([least, 0, 0, 0.1, 0.5, 1, 1, 1]))
    assert is_semidefinite(matrix) == (least > -1e-10)
    direction = negative_direction(matrix)
    assert direction is None if least > -1e-10 else direction @ matrix @ direction < 0


@storages
@pytest.mark.parametrize("matrix", [[[0, 1.0], [1, 0]], [[0, 1.0], [1, 1]], [[-1.0, 0], [0, 0]]])
def test_a_zero_on_the_diagonal_hides_nothing(store, matrix):
    direction = negative_direction(store(matrix))
    assert direction @ np.array(matrix) @ direction < 0


@storages
def test_an_asymmetric_matrix_means_its_symmetric_part(store):
    rng = np.random.default_rng(0)
    P = np.eye(300)
    P[7, 290] = 1.9
    x, u = Variable(300), rng.standard_normal(300)
    x.value = u
    form = quad_form(x, store(P))
    assert form.dcp_curvature.name == "CONVEX"
    assert form.value == pytest.approx(u @ P @ u)
    np.testing.assert_allclose(form.kernel().gradient(u[:, None])[:, 0], (P + P.T) @ u)
    P[7, 290] = 2.1
    assert quad_form(x, store(P)).dcp_curvature.name == "UNKNOWN"


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("matrix", [CHAIN, CHAIN.toarray()])
def test_the_hessian_is_the_stored_matrix(matrix, sign):
    P = Constant(sign * matrix)
    hessian = quad_form(Variable(60), P).kernel().hessian(np.zeros((60, 1)), np.ones(1))
    assert isinstance(hessian, Whole) and hessian.weight == 2 * sign
    assert sp.issparse(hessian.matrix) == sp.issparse(matrix)
    stored = (
        (hessian.matrix.data, P.value.data) if sp.issparse(matrix) else (hessian.matrix, P.value)
    )
    assert np.shares_memory(*stored)


def test_a_huge_sparse_laplacian_passes():
    steps = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(49_998, 50_000))
    assert quad_form(Variable(50_000), steps.T @ steps).dcp_curvature.name == "CONVEX"


def test_the_users_word_is_taken_without_a_factorization(monkeypatch):
    monkeypatch.delattr(np.linalg, "cholesky")
    x = Variable(5)
    for form in (quad_form(x, INDEFINITE, assume_PSD=True), quad_form(x, psd_wrap(INDEFINITE))):
        assert form.dcp_curvature.name == "CONVEX" and not form.kernel().on_trust


@pytest.mark.parametrize(
    ("attributes", "curvature"),
    [({"PSD": True}, "CONVEX"), ({"NSD": True}, "CONCAVE"), ({}, "UNKNOWN")],
)
def test_a_parameter_matrix_is_read_anew(attributes, curvature):
    x, P = Variable(5), Parameter((5, 5), name="P", **attributes)
    x.value = np.arange(5.0)
    form = quad_form(x, P)
    assert form.dcp_curvature.name == curvature and form.parameters() == [P]
    with pytest.raises(ParameterError, match="P"):
        form.kernel()
    for matrix in (DEFINITE, SINGULAR):
        P.value = -matrix if curvature == "CONCAVE" else matrix
        assert form.value == pytest.approx(x.value @ P.value @ x.value)


def test_a_matrix_that_a_loop_uses_again_is_tested_once(monkeypatch):
    calls, cholesky = [], np.linalg.cholesky
    monkeypatch.setattr(np.linalg, "cholesky", lambda matrix: calls.append(1) or cholesky(matrix))
    matrix = 7 * DEFINITE
    forms = [quad_form(Variable(5), matrix) for _ in range(20)]
    assert len(calls) == len({form.kernel() for form in forms}) == 1


def test_a_linear_operator_needs_the_users_word():
    x, operator = Variable(60), aslinearoperator(CHAIN)
    x.value = np.arange(60.0)
    form = quad_form(x, operator, assume_PSD=True)
    assert form.dcp_curvature.name == "CONVEX"
    assert form.value == pytest.approx(x.value @ CHAIN @ x.value)
    assert quad_form(x, operator).dcp_curvature.name == "UNKNOWN"


def test_rounding_does_not_make_a_singular_form_negative():
    x = Variable(5)
    form = quad_form(x, SINGULAR)
    null_space = np.linalg.eigh(SINGULAR)[1][:, :2]
    for x.value in np.random.default_rng(0).standard_normal((20, 2)) @ null_space.T:
        assert 0 <= form.value < 1e-13


def test_many_columns_of_one_matrix_are_not_written_out():
    rng = np.random.default_rng(0)
    u, v, weight = np.zeros((60, 1200)), rng.standard_normal((2, 60, 1200)), rng.random(1200)
    hessian = QuadFormKernel(CHAIN).hessian(u, weight)
    assert isinstance(hessian, Implicit)
    np.testing.assert_allclose(hessian.apply(v), 2 * weight * (CHAIN.toarray() @ v), atol=1e-13)


def test_combinations_of_parameters_and_fixed_matrices():
    x, weight, P = Variable(5), Parameter(nonneg=True), Parameter((5, 5), PSD=True)
    assert quad_form(x, weight * SINGULAR + P / 2).dcp_curvature.name == "CONVEX"
    assert quad_form(x, -P - weight * DEFINITE).dcp_curvature.name == "CONCAVE"
    assert quad_form(x, P - weight * DEFINITE).dcp_curvature.name == "UNKNOWN"
    assert quad_form(x, Parameter() * DEFINITE).dcp_curvature.name == "UNKNOWN"


def test_small_forms_merge_and_big_ones_do_not():
    matrices = [DEFINITE, sp.csr_array(SINGULAR), -DEFINITE]
    kernels = [quad_form(Variable(5), P).kernel() for P in matrices]
    assert len({kernel.merge_key() for kernel in kernels}) == 1
    u = np.random.default_rng(0).standard_normal((5, 4))
    merged = kernels[0].merged(list(zip(kernels, [1, 2, 1], strict=True)))
    expected = [
        w @ P @ w for w, P in zip(u.T, [DEFINITE, SINGULAR, SINGULAR, DEFINITE], strict=True)
    ]
    np.testing.assert_allclose(merged.value(u), expected)
    assert kernels[0].merged([(kernels[0], 1), (kernels[2], 1)]).matrix.shape == (5, 5)
    big = Constant(sp.block_diag([CHAIN] * 5))
    forms = [quad_form(Variable(300), big) for _ in range(2)]
    assert len({form.kernel().merge_key() for form in forms}) == 2


@storages
def test_recession_finds_the_null_space_and_nothing_else(store):
    rng = np.random.default_rng(0)
    factor = rng.standard_normal((80, 70))
    flat = np.linalg.svd(factor)[0][:, -1:]
    kernel = QuadFormKernel(store(factor @ factor.T))
    nearest, _ = kernel.recession(flat + 1e-6 * rng.standard_normal((80, 1)))
    np.testing.assert_allclose(nearest, flat, atol=1e-5)
    assert np.abs(factor.T @ nearest).max() < 1e-11

    def along(matrix, direction):
        return QuadFormKernel(store(matrix)).recession(np.array(direction)[:, None])[0].ravel()

    assert along(np.diag([1.0, 0.0]), [1e-7, 1.0]).tolist() == [0.0, 1.0]
    assert not along(np.diag([1.0, 1e-20]), [0.0, 1.0]).any()
    assert np.abs(along([[1.0, 1.0], [1.0, 1 + 1e-9]], [1.0, -1.0])).max() < 1e-5
