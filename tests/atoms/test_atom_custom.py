"""smooth_function, prox_function and assume_convex."""

import numpy as np
import pytest
import scipy.sparse as sp
from atom_cases import length, log_cosh, shrink
from differences import check_derivatives

import apgmodel as am
from apgmodel import atoms
from apgmodel._support.errors import DCPError
from apgmodel.atoms import assume_convex, prox_function, smooth_function
from apgmodel.expressions import Parameter, Variable


def l1(u):
    return np.abs(u).sum()


def threshold(v, step):
    return v - np.clip(v, -step, step)


def top_eigenvalues(U):
    return np.log(np.exp(np.linalg.eigvalsh(U)).sum())


def top_eigenvalues_gradient(U):
    values, vectors = np.linalg.eigh(U)
    return (vectors * np.exp(values - top_eigenvalues(U))) @ vectors.T


sizes = pytest.mark.parametrize("shape", [(), (1,), (7,), (3, 4), (5000,)])


@sizes
@pytest.mark.parametrize(
    ("value", "gradient"),
    [
        (log_cosh, np.tanh),
        (lambda u: 1e12 + (u * u).sum(), lambda u: 2 * u),
        (lambda u: 1e-12 * (u**8).sum(), lambda u: 8e-12 * u**7),
        (lambda u: np.exp(500 * u).sum(), lambda u: 500 * np.exp(500 * u)),
        (lambda u: (np.maximum(u, 0) ** 2).sum(), lambda u: 2 * np.maximum(u, 0)),
        (lambda u: (u * np.log(u)).sum(), lambda u: np.log(u) + 1),
    ],
)
def test_a_right_gradient_passes(value, gradient, shape):
    kernel = smooth_function(value, gradient)(Variable(shape)).kernel()
    assert kernel.smooth and kernel.on_trust


def test_a_function_of_a_symmetric_matrix_is_checked_on_symmetric_ones():
    function = smooth_function(top_eigenvalues, top_eigenvalues_gradient)
    assert function(Variable((4, 4), symmetric=True)).kernel().smooth


@sizes
@pytest.mark.parametrize(
    "gradient",
    [lambda u: u, lambda u: -2 * u, lambda u: 2.02 * u, lambda u: 0 * u, lambda u: u * np.nan],
)
def test_a_wrong_gradient_is_caught_when_the_kernel_is_asked_for(gradient, shape):
    x = Variable(shape)
    x.value = np.ones(shape)
    term = smooth_function(lambda u: (u * u).sum(), gradient)(x)
    assert term.value == x.size
    with pytest.raises(ValueError, match="gradient of smooth_function does not match"):
        term.kernel()


@sizes
@pytest.mark.parametrize(
    ("value", "prox"),
    [
        (l1, threshold),
        (length, shrink),
        (lambda u: 1e9 * l1(u), lambda v, t: threshold(v, 1e9 * t)),
        (lambda u: 1e-9 * l1(u), lambda v, t: threshold(v, 1e-9 * t)),
        (lambda u: -np.log(u).sum(), lambda v, t: (v + np.sqrt(v * v + 4 * t)) / 2),
        (lambda u: 0 if length(u) <= 1 else np.inf, lambda v, t: v / max(length(v), 1)),
        (lambda u: 0 if u.min() >= 0 else np.inf, lambda v, t: np.maximum(v, 0)),
    ],
)
def test_a_right_prox_passes_and_its_results_have_finite_values(value, prox, shape):
    x = Variable(shape)
    kernel = prox_function(value, prox)(x).kernel()
    point = kernel.prox(3 * np.random.default_rng(1).standard_normal((x.size, 30)), 0.5)
    assert kernel.on_trust and np.isfinite(kernel.value(point)).all()


@sizes
@pytest.mark.parametrize(
    "prox",
    [
        lambda v, t: threshold(v, 2 * t),
        lambda v, t: threshold(v, t / 2),
        lambda v, t: threshold(v, 1.0),
        lambda v, t: v,
        lambda v, t: 0 * v,
        lambda v, t: v * (np.abs(v) > t),
    ],
)
def test_a_wrong_prox_is_caught(prox, shape):
    with pytest.raises(ValueError, match="prox of l1 does not match"):
        prox_function(l1, prox)(Variable(shape)).kernel()


def test_the_domain_of_a_prox_function():
    box = prox_function(lambda u: 0 if np.abs(u).max() <= 1 else np.inf, lambda v, t: v.clip(-1, 1))
    kernel, v = box(Variable(2)).kernel(), np.array([[3.0, 0.5], [0.2, -0.5]])
    assert kernel.value(v).tolist() == [np.inf, 0.0]
    assert kernel.project_domain(v).tolist() == [[1.0, 0.5], [0.2, -0.5]]


def test_callables_may_overwrite_their_argument_and_reuse_their_result():
    result, shapes = np.zeros((2, 3)), set()

    def value(u):
        shapes.add(u.shape)
        u *= u
        return u.sum()

    function = smooth_function(value, lambda u: np.multiply(u, 2, out=result))
    u = np.arange(12.0).reshape(6, 2)
    values, gradient = function(Variable((2, 3))).kernel().value_and_gradient(u)
    assert shapes == {(2, 3)} and u.ravel().tolist() == list(range(12))
    assert (gradient == 2 * u).all() and (values == (u * u).sum(axis=0)).all()


def test_many_terms_are_checked_once_and_merge():
    calls = []
    function = smooth_function(lambda u: calls.append(1) or log_cosh(u), np.tanh)
    assert len({function(Variable(3)).kernel().merge_key() for _ in range(50)}) == 1
    assert len(calls) <= 12


def test_results_of_the_wrong_kind():
    x = Variable((2, 3))
    with pytest.raises(ValueError, match=r"one real number, not an array of shape \(2, 3\)"):
        smooth_function(np.cosh, np.sinh)(x).kernel()
    with pytest.raises(ValueError, match=r"shape \(2, 3\), not an array of shape \(3, 2\)"):
        smooth_function(log_cosh, lambda u: np.tanh(u).T)(x).kernel()
    with pytest.raises(ValueError, match=r"prox of l1 .* not None"):
        prox_function(l1, lambda v, t: None)(x).kernel()
    with pytest.raises(TypeError, match="two functions"):
        smooth_function(x, np.tanh)


def test_assume_convex_takes_smooth_expressions_only():
    x, y = Variable(name="x"), Variable(name="y")
    smooth = x * y + atoms.square(atoms.pos(x)) + atoms.huber(y, Parameter(nonneg=True))
    assert assume_convex(smooth).dcp_curvature.name == "CONVEX"
    with pytest.raises(DCPError, match=r"maximum\(x, y\) is not smooth"):
        assume_convex(smooth + atoms.maximum(x, y))
    known = atoms.abs(x)
    assert assume_convex(known) is known


def soft(v, step, weight, center=0.0):
    return v - np.clip(v - center, -step * weight, step * weight)


def distance(u, weight, center=0.0):
    return weight * np.abs(u - center).sum()


def held(u, weight, center=0.0):
    return np.where(np.abs(u - center) < 1e-12, np.inf, 0.0)


def test_further_arguments_reach_the_callables_and_parameters_stay_live():
    l1, x, target = am.prox_function(distance, soft), am.Variable(3), np.array([3.0, 0.2, -2.0])
    weight, center = am.Parameter(nonneg=True), np.array([0.0, 0.5, 0.0])
    problem = am.Problem(am.Minimize(am.sum_squares(x - target) + l1(x, 2 * weight, center=center)))
    center[1] = 99.0
    for weight.value, expected in [(1.0, [2, 0.5, -1]), (0.1, [2.9, 0.3, -1.9])]:
        problem.solve()
        np.testing.assert_allclose(x.value, expected, atol=1e-5)
    assert l1(x, 1.0).value == pytest.approx(np.abs(x.value).sum())
    with pytest.raises(ValueError, match="further arguments of distance must be real and constant"):
        l1(x, x[0])


def test_lists_and_sparse_matrices_as_further_arguments():
    def gradient(u, matrix, center):
        assert sp.issparse(matrix)
        return matrix @ (u - center)

    bowl = am.smooth_function(lambda u, *rest: (u - rest[1]) @ gradient(u, *rest) / 2, gradient)
    x, y, center = am.Variable(2), am.Variable(2), [1.0, 2.0]
    matrix, level = am.Parameter((2, 2), value=sp.eye_array(2)), am.Parameter(value=3.0)
    problem = am.Problem(am.Minimize(bowl(x, matrix, center) + bowl(y, matrix, [level, 4])))
    center[0] = 99.0
    problem.solve()
    np.testing.assert_allclose([x.value, y.value], [[1, 2], [3, 4]], atol=1e-5)


def test_a_prox_that_is_right_for_only_one_value_of_a_parameter_is_caught():
    l1 = am.prox_function(distance, lambda v, step, weight: soft(v, step, 1.0))
    x, weight = am.Variable(2), am.Parameter(value=1.0)
    problem = am.Problem(am.Minimize(am.sum_squares(x - 3) + l1(x, weight)))
    problem.solve()
    weight.value = 4.0
    with pytest.raises(ValueError, match="prox of distance"):
        problem.solve()


def test_terms_with_different_further_arguments_are_not_merged():
    bowl = am.smooth_function(lambda u, c: ((u - c) ** 2).sum(), lambda u, c: 2 * (u - c))
    x = am.Variable((4, 2))
    am.Problem(am.Minimize(sum(bowl(x[i], i) for i in range(4)))).solve()
    np.testing.assert_allclose(x.value, np.arange(4)[:, None] * np.ones(2), atol=1e-5)


@pytest.mark.parametrize("in_constraint", [False, True])
@pytest.mark.parametrize("smooth", [False, True])
def test_the_solution_has_a_derivative_in_further_arguments(smooth, in_constraint):
    function = am.prox_function(distance, soft, held)
    if smooth:
        function = am.smooth_function(
            lambda u, k, center: np.logaddexp(k * (u - center), -k * (u - center)).sum(),
            lambda u, k, center: k * np.tanh(k * (u - center)),
            lambda u, k, center: (k / np.cosh(k * (u - center))) ** 2,
        )
    x, weight = am.Variable(3), am.Parameter(nonneg=True, value=1.5)
    term = function(x, weight, center=am.Parameter(3, value=[0.1, 0.3, -0.2]))
    cost = am.sum_squares(x - [3.0, 0.2, -2.0])
    problem = (
        am.Problem(am.Minimize(cost), [term <= 4])
        if in_constraint
        else am.Problem(am.Minimize(cost + term))
    )
    check_derivatives(problem)


@pytest.mark.parametrize("form", [np.array, np.diag, sp.diags_array])
def test_a_hessian_is_used_in_any_form_and_a_wrong_one_is_refused(form):
    def cosh(factor):
        def hessian(u):
            calls.append(u)
            return form(factor * np.cosh(u))

        return am.smooth_function(lambda u: np.cosh(u).sum(), np.sinh, hessian)

    x, pull, calls = am.Variable(3), am.Parameter(3, value=[1.0, 2.0, -3.0]), []
    problem = am.Problem(am.Minimize(cosh(1.0)(x) - pull @ x))
    problem.solve(requires_grad=True)
    calls.clear()
    problem.backward()
    assert calls
    np.testing.assert_allclose(pull.gradient, (1 + pull.value**2) ** -0.5, rtol=1e-9)
    with pytest.raises(ValueError, match="Hessian of smooth_function does not match its gradient"):
        am.Problem(am.Minimize(cosh(2.0)(x))).solve()
