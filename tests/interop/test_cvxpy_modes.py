"""Complex models and geometric and quasiconvex programs, in each direction."""

import cvxpy as cp
import numpy as np
import pytest

import apgmodel as am
from apgmodel.interop import from_cvxpy, to_cvxpy

_rng = np.random.default_rng(0)
F, g = (_rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in ((5, 3), (5,)))
H = F[:3] + F[:3].conj().T
GAINS = _rng.uniform(0.1, 0.4, (3, 3))
MODELS = []


@pytest.fixture(autouse=True)
def registered():
    am.interop.register()


def model(**mode):
    """Each model is written once, for either package."""
    return lambda build: MODELS.append(pytest.param(build, mode, id=build.__name__))


@model()
def sparse_recovery(m):
    z, weight = m.Variable(3, complex=True), m.Parameter(complex=True, value=1 + 2j)
    cost = m.sum_squares(F @ z - g) + m.norm1(z)
    return m.Problem(m.Minimize(cost), [m.sum(z) == weight, m.abs(z[0]) <= 0.5])


@model()
def beamformer(m):
    w = m.Variable(3, complex=True)
    cost = m.quad_form(w, F.conj().T @ F) + m.norm_inf(F @ m.conj(w))
    return m.Problem(m.Minimize(cost), [m.real(g[:3] @ w) >= 1, m.imag(g[:3] @ w) == 0])


@model()
def density_matrix(m):
    rho = m.Variable((3, 3), hermitian=True)
    return m.Problem(m.Minimize(m.norm(rho - H, "fro")), [rho >> 0, m.real(m.trace(rho)) == 1])


@model()
def spectra(m):
    Z, t = m.Variable((3, 3), hermitian=True), m.Variable(3, imag=True)
    cost = m.lambda_max(Z) + m.normNuc(Z - H) + m.sum_squares(Z) + m.sum_squares(t - g[:3])
    return m.Problem(m.Minimize(cost))


@model(gp=True)
def box(m):
    h, w, d = (m.Variable(pos=True) for _ in range(3))
    floor = m.Parameter(pos=True, value=10.0)
    rules = [2 * (h * w + h * d) <= 100, w * d <= floor, h / w <= 2, d / w >= 0.5]
    return m.Problem(m.Maximize(h * w * d), rules)


@model(gp=True)
def tiny_powers(m):
    p = m.Variable(3, pos=True)
    rules = [(GAINS @ p + 1e-7) / p <= 1, m.geo_mean(p, [1, np.e, 2]) >= 1e-6]
    return m.Problem(m.Minimize(m.sum(p ** (np.pi / 2)) + m.pnorm(p, np.e) ** 1.5), rules)


@model(gp=True)
def monomials(m):
    x = m.Variable(3, pos=True)
    cost = m.sum(m.gmatmul(GAINS - 0.3, x)) + m.max(m.cumprod(x)) + m.quad_form(x, GAINS + GAINS.T)
    return m.Problem(m.Minimize(cost), [m.prod(x) >= 1, m.one_minus_pos(x[0]) >= 0.2])


@model(gp=True)
def perron(m):
    X = m.Variable((2, 2), pos=True)
    cost = m.pf_eigenvalue(X) + m.trace(m.eye_minus_inv(X))
    return m.Problem(m.Minimize(cost), [m.prod(X) == 1e-3, X[0, 0] == 0.2, X[0, 1] == 0.1])


@model(qcp=True)
def ratio(m):
    x, y = m.Variable(), m.Variable(pos=True)
    return m.Problem(m.Minimize((m.abs(x - 3) + 1) / y), [m.abs(x) + y <= 2])


@model(qcp=True)
def product(m):
    x = m.Variable(2, nonneg=True)
    return m.Problem(m.Maximize(x[0] * x[1]), [x[0] + 2 * x[1] <= 1])


@model(qcp=True)
def steps(m):
    x = m.Variable(2)
    return m.Problem(m.Minimize(m.ceil(x[0])), [m.sum(x) >= 7, m.floor(x[1]) <= 2.5, x[1] <= 2.6])


@model(qcp=True)
def shortest_fit(m):
    x = m.Variable(3)
    return m.Problem(m.Minimize(m.length(x)), [m.norm(F.real @ (x - [1, 2, 0])) <= 0.1])


@model(qcp=True)
def monotone_function_of_a_ratio(m):
    x, y = m.Variable(2), m.Variable(nonneg=True)
    return m.Problem(m.Minimize(m.exp(m.norm(x - 1) / y)), [y >= 1, y <= 2, x <= 0.5])


@model(qcp=True)
def distances(m):
    x = m.Variable(2)
    return m.Problem(m.Minimize(m.dist_ratio(x, np.ones(2), -np.ones(2))), [x <= 0.5])


def agrees(found, expected):
    return found == pytest.approx(expected, rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*backend")
@pytest.mark.parametrize(("build", "mode"), MODELS)
def test_every_route_gives_cvxpys_answer(build, mode):
    report, through = build(am).cross_check(), build(cp)
    assert report.agrees, report
    expected = report.cvxpy.objective
    assert agrees(through.solve(solver="APGMODEL", **mode), expected)
    assert agrees(through.objective.value, expected)
    assert agrees(from_cvxpy(build(cp)).solve(**mode), expected)
    if "qcp" in mode:
        return
    reference = build(cp)
    assert agrees(reference.solve(solver=cp.CLARABEL, **mode), expected)
    assert agrees(to_cvxpy(build(am)).solve(solver=cp.CLARABEL, **mode), expected)
    if build.__name__ != "perron":
        assert report.apgmodel.kkt_residual < 1e-3, report
        for ours, theirs in zip(through.variables(), reference.variables(), strict=True):
            assert ours.value == pytest.approx(theirs.value, rel=2e-3, abs=1e-3)


def test_complex_duals_are_written_back():
    z = cp.Variable(complex=True)
    rule = z == 3 + 4j
    cp.Problem(cp.Minimize(cp.abs(z)), [rule]).solve(solver="APGMODEL")
    assert type(z.value) is np.complex128 and type(rule.dual_value) is complex
    assert rule.dual_value == pytest.approx(-0.6 - 0.8j, abs=1e-5)


def test_each_mode_keeps_its_translation():
    x, least = cp.Variable(pos=True), cp.Parameter(pos=True)
    rule = x >= least
    problem = cp.Problem(cp.Minimize(x**2), [rule])
    for least.value in (2.0, 3.0):
        assert problem.solve(solver="APGMODEL") == pytest.approx(least.value**2)
        assert rule.dual_value == pytest.approx(2 * least.value)
        assert problem.solve(solver="APGMODEL", gp=True) == pytest.approx(least.value**2)
        assert rule.dual_value == pytest.approx(2)


def test_an_exponent_may_be_a_parameter():
    x, exponent = cp.Variable(pos=True), cp.Parameter()
    problem = cp.Problem(cp.Minimize(x**exponent), [x >= 2, x <= 3])
    for exponent.value, expected in ((np.pi, 2**np.pi), (-1.0, 1 / 3)):
        assert problem.solve(solver="APGMODEL", gp=True) == pytest.approx(expected)
        assert to_cvxpy(from_cvxpy(problem)).solve(gp=True) == pytest.approx(expected, rel=1e-5)


def test_a_broken_rule_raises_cvxpys_error_and_names_a_mode_that_fits():
    x, y = cp.Variable(pos=True), cp.Variable(pos=True)
    with pytest.raises(cp.error.DCPError, match="gp=True"):
        cp.Problem(cp.Minimize(x * y)).solve(solver="APGMODEL")
    with pytest.raises(cp.error.DCPError, match="qcp=True"):
        cp.Problem(cp.Minimize(cp.ceil(x))).solve(solver="APGMODEL")
    with pytest.raises(cp.error.DGPError, match="negative"):
        cp.Problem(cp.Minimize(x - y)).solve(solver="APGMODEL", gp=True)
    with pytest.raises(cp.error.DQCPError):
        cp.Problem(cp.Minimize(cp.ceil(x) + cp.ceil(y))).solve(solver="APGMODEL", qcp=True)
    u, v = am.Variable(pos=True), am.Variable(pos=True)
    with pytest.raises(am.DCPError, match="gp=True"):
        am.Problem(am.Minimize(u * v)).cross_check(gp=False)


def test_a_geometric_program_beyond_cvxpys_rules_is_checked_in_logarithms():
    x = am.Variable(3, pos=True, bounds=[0, 5])
    problem = am.Problem(am.Maximize(am.prod(x)), [np.triu(GAINS) @ x <= 1])
    with pytest.raises(ValueError, match="DGP rules"):
        to_cvxpy(problem)
    report = problem.cross_check(gp=True)
    assert report.agrees and report.cvxpy.kkt_residual < 1e-3 and report.dual_difference < 1e-3


def test_a_complex_model_beyond_the_dcp_rules_keeps_its_variables():
    z = am.Variable(3, complex=True)
    residual = F @ z - g
    problem = am.Problem(am.Minimize(am.real(residual.H @ residual)), [am.SOC(0.3, z)])
    copy = to_cvxpy(problem)
    assert copy.solve(solver=cp.CLARABEL) == pytest.approx(problem.solve(), rel=1e-5)
    assert copy.twin(z).value == pytest.approx(z.value, abs=1e-3)
    report = problem.cross_check()
    assert report.agrees and report.apgmodel.kkt_residual < 1e-3, report


@pytest.mark.parametrize(
    "flags", ["symmetric complex", "diag complex", "PSD complex", "imag hermitian"]
)
def test_complex_attributes_that_cvxpy_cannot_combine(flags):
    Z = am.Variable((3, 3), **dict.fromkeys(flags.split(), True))
    assert am.Problem(am.Minimize(am.sum_squares(Z - F[:3]))).cross_check().agrees


@pytest.mark.filterwarnings("ignore:.*(backend|nested list)")
def test_a_complex_atom_that_only_cvxpy_has():
    target = np.array([[0.6, 0.1j], [-0.1j, 0.4]])
    rho = cp.Variable((2, 2), hermitian=True)
    problem = cp.Problem(
        cp.Minimize(cp.quantum_rel_entr(rho, target, (1, 1))), [cp.trace(rho) == 1]
    )
    assert problem.solve(solver="APGMODEL") == pytest.approx(0, abs=1e-4)
    assert rho.value == pytest.approx(target, abs=1e-3)
