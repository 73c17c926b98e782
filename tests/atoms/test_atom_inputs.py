"""Bad arguments, Parameters as an atom's data, smooth spellings and values at the extremes."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.special
from atom_cases import kernels_of

from apgmodel import atoms as am
from apgmodel._support.errors import DCPError, ParameterError
from apgmodel.atoms.elementwise.entr import wright_omega
from apgmodel.expressions import Parameter, Variable

x, X = Variable(4, name="x"), Variable((3, 4), name="X")

REFUSED = [
    (lambda: am.power(x, [1, 2, 3, 4]), "one fixed number"),
    (lambda: am.power(x, Parameter(4)), "one fixed number"),
    (lambda: am.power(x, np.nan), "finite"),
    (lambda: am.power(x, "2"), "must be a number"),
    (lambda: am.power(-2, x), "must be positive"),
    (lambda: am.huber(x, -1), "nonnegative"),
    (lambda: am.huber(x, Variable(nonneg=True)), "nonnegative"),
    (lambda: am.maximum(x, np.ones(3)), r"\(3,\)"),
    (lambda: am.max(x, x), r"maximum\(a, b\)"),
    (lambda: am.max(np.zeros(0)), "at least one entry"),
    (lambda: am.norm(X, 3), r"pnorm\(x, 3\)"),
    (lambda: am.norm(X, "fro", axis=0), "no axis"),
    (lambda: am.norm(x, "nuc"), "of a matrix"),
    (lambda: am.norm(x, "two"), "must be a number"),
    (lambda: am.norm(x, 0), "norm1"),
    (lambda: am.norm(X, 2, axis=2), "axis"),
    (lambda: am.pnorm(x, 1e-4), "geo_mean"),
    (lambda: am.mixed_norm(x), "takes a matrix"),
    (lambda: am.tv(x[0]), "one vector or matrices"),
    (lambda: am.tv(X, X.T), "of one shape"),
    (lambda: am.sum_largest(x, 0), "positive"),
    (lambda: am.cvar(x, 1), r"\[0, 1\)"),
    (lambda: am.cvar(X, 0.5), "vector"),
    (lambda: am.cummax(x, 1), "no axis"),
    (lambda: am.dotsort(x, x), "constant"),
    (lambda: am.dotsort(x, np.ones(5)), "5 weights"),
    (lambda: am.geo_mean(x, [1, 2]), "2 weights"),
    (lambda: am.geo_mean(x, [1, -1, 1, 1]), "nonnegative"),
    (lambda: am.var(x, ddof=4), "ddof"),
    (lambda: am.quad_over_lin(x, x), "scalar"),
    (lambda: am.quad_over_lin(x, 0), "positive"),
    (lambda: am.quad_form(x, np.eye(3)), r"\(3, 3\)"),
    (lambda: am.quad_form(x, np.ones((4, 3))), "square"),
    (lambda: am.quad_form(X, np.eye(12)), "vector"),
    (lambda: am.quad_form(x, np.diag([1, 1, 1, np.nan])), "NaN"),
    (lambda: am.quad_form(x, np.diag([1, 1, 1, np.inf])), "inf"),
    (lambda: am.quad_form(x, np.diag([1, 1, 1, np.inf]), assume_PSD=True), "inf"),
]


@pytest.mark.parametrize(("build", "message"), REFUSED)
def test_a_bad_argument_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_variable_where_data_belong():
    with pytest.raises(DCPError, match="matrix_frac"):
        am.quad_form(x, Variable((4, 4)))
    with pytest.raises(TypeError, match="hstack"):
        am.geo_mean(x[0], x[1])


def test_data_follow_their_parameter():
    u, M = Variable(2), Parameter(nonneg=True, name="M")
    u.value = np.array([-3.0, 0.5])
    terms = am.huber(u, M), am.huber(am.abs(u), M).expand()
    with pytest.raises(ParameterError, match="M"):
        terms[0].kernel()
    for M.value in (1.0, 0.25):
        for term in terms:
            assert term.parameters() == [M]
            np.testing.assert_allclose(term.value, 2 * scipy.special.huber(M.value, u.value))


@pytest.mark.parametrize(
    "expr",
    [
        am.power(am.abs(x), 6),
        am.power(am.abs(x), 2.5),
        am.norm(x) ** 2,
        am.norm(X, "fro") ** 4,
        am.norm(x, 3) ** 3,
        am.square(am.pos(x)),
        am.square(am.maximum(0, x)),
        am.sum_squares(am.neg(x)),
        am.sum_squares(am.abs(x)),
        am.huber(am.norm(X, 2, axis=0)),
        am.abs(am.square(x)),
        am.square(am.pos(x) / 2),
        (3 * am.norm(x)) ** 2,
    ],
    ids=str,
)
def test_a_smooth_spelling_is_one_smooth_kernel(expr):
    assert [kernel.smooth for kernel in kernels_of(expr)] == [True]


def test_a_fractional_power_of_a_convex_base_is_flat_where_the_base_is_negative():
    u = Variable(2)
    term = am.power(am.exp(u) - 2, 1.5)
    u.value = np.log([1.0, 6.0])
    np.testing.assert_allclose([term.value, term.expand().value], [[0, 8], [0, 8]])


def test_a_divergence_from_a_positive_parameter_is_a_function_of_one_number():
    u, prior = Variable(2), Parameter(2, pos=True)
    term = am.kl_div(u, prior)
    assert [kernel.restricted and kernel.degree is None for kernel in kernels_of(term)] == [True]
    u.value, prior.value = np.array([0.0, 2.0]), np.array([0.5, 3.0])
    np.testing.assert_allclose(term.expand().value, scipy.special.kl_div(u.value, prior.value))


@pytest.mark.parametrize("atom", [am.sum_squares, am.norm, am.norm1, am.norm_inf, am.tv])
def test_a_norm_of_nothing_is_zero(atom):
    assert atom(np.zeros(0)).value == 0


def test_a_constant_to_the_power_of_an_expression():
    u = Variable(2)
    u.value = np.array([-1.0, 3.0])
    term = am.power(2, u)
    assert term.dcp_curvature.name == "CONVEX"
    np.testing.assert_allclose(term.value, [0.5, 8.0])


def test_values_far_out_and_on_the_edge_raise_no_warning():
    far = np.array([-800.0, 0.0, 800.0])
    np.testing.assert_allclose(am.logistic(far).value, [0, np.log(2), 800])
    assert am.log_sum_exp(far).value == 800
    assert am.pnorm(1e200 * np.ones(8), 3).value == pytest.approx(2e200)
    assert am.entr(0).value == am.rel_entr(0, 0).value == am.geo_mean([0, 1]).value == 0
    assert am.log(0).value == am.sqrt(-1).value == am.entr(-1).value == -np.inf
    assert am.inv_pos(0).value == am.inv_pos(-1).value == np.inf


def test_logistic_keeps_its_relative_accuracy_in_the_tail():
    u = np.linspace(-700, 40, 5000)[None]
    values, slopes = am.logistic(x).kernel().value_and_gradient(u)
    np.testing.assert_allclose(values, np.logaddexp(0, u[0]), rtol=1e-15)
    np.testing.assert_allclose(slopes, scipy.special.expit(u), rtol=1e-15)


def test_wright_omega_on_many_entries():
    z = np.concatenate([-np.geomspace(1e-3, 600, 500), np.geomspace(1e-3, 1e30, 500)])
    np.testing.assert_allclose(wright_omega(z), scipy.special.wrightomega(z), rtol=2e-13)


def test_importing_the_package_loads_none_of_scipys_subpackages():
    script = (
        "import sys, scipy; before = set(sys.modules); import apgmodel; "
        "print([name for name in set(sys.modules) - before if name.startswith(('scipy', 'qdldl'))])"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == "[]"


@pytest.mark.parametrize("weight", [1.5, np.array([0.1, 1.0, 5.0, 2.0])])
def test_the_euclidean_norms_dual_projection_meets_moreaus_identity(weight):
    kernel, v = am.norm2(x).kernel(), np.random.default_rng(0).standard_normal((3, 4))
    v[:, -1] = 0.0
    np.testing.assert_allclose(kernel.project_dual(v, weight) + kernel.prox(v, weight), v)
