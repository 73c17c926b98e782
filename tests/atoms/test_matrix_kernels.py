import pickle

import cvxpy as cp
import numpy as np
import pytest

from apgmodel import atoms
from apgmodel.atoms import matrix
from apgmodel.expressions import Variable
from apgmodel.numerics.cones import SemidefiniteCone
from apgmodel.numerics.kernels.epigraph import Epigraph

CONCAVE = {"lambda_min", "lambda_sum_smallest", "log_det", "von_neumann_entr"}
# The shapes of the arguments at order n, and the remaining arguments.
CASES = {
    "lambda_max": (lambda n: [(n, n)], ()),
    "lambda_min": (lambda n: [(n, n)], ()),
    "lambda_sum_largest": (lambda n: [(n, n)], (2,)),
    "lambda_sum_smallest": (lambda n: [(n, n)], (2.5,)),
    "log_det": (lambda n: [(n, n)], ()),
    "matrix_frac": (lambda n: [(n, 2), (n, n)], ()),
    "normNuc": (lambda n: [(n + 2, n)], ()),
    "sigma_max": (lambda n: [(n, n + 3)], ()),
    "tr_inv": (lambda n: [(n, n)], ()),
    "von_neumann_entr": (lambda n: [(n, n)], ()),
}
EXPANDED = {"lambda_min", "lambda_sum_smallest", "matrix_frac"}
WITH_KERNEL = [name for name in CASES if name not in EXPANDED]
every_kernel = pytest.mark.parametrize("name", WITH_KERNEL)


@pytest.fixture(autouse=True)
def _quiet_numpy():
    with np.errstate(all="ignore"):
        yield


def kernel_of(name, n):
    shapes, rest = CASES[name]
    atom = getattr(matrix, name)(*(Variable(shape) for shape in shapes(n)), *rest)
    return atom.kernel(), sum(arg.size for arg in atom.args)


def slope_of_prox(kernel, v, step, move):
    return (kernel.prox(v + 1e-6 * move, step) - kernel.prox(v - 1e-6 * move, step)) / 2e-6


def test_every_atom_has_a_case():
    assert set(CASES) == set(atoms.matrix.__all__)


@pytest.mark.parametrize("name", CASES)
def test_value_curvature_and_sign_are_cvxpys(name):
    rng, (shapes, rest) = np.random.default_rng(0), CASES[name]
    values = [rng.normal(size=shape) for shape in shapes(4)]
    values = [v @ v.T if v.shape == (4, 4) else v for v in values]
    ours = getattr(matrix, name)(*(Variable(v.shape, value=v) for v in values), *rest)
    theirs = [cp.Variable(v.shape, value=v, symmetric=v.shape == (4, 4)) for v in values]
    theirs = getattr(cp, name)(*theirs, *rest)
    assert ours.value == pytest.approx(theirs.value)
    assert (ours.shape, ours.curvature, ours.sign) == (theirs.shape, theirs.curvature, theirs.sign)
    assert str(ours).startswith(name)


@pytest.mark.parametrize("name", [name for name in WITH_KERNEL if name != "von_neumann_entr"])
def test_prox_against_cvxpy(name):
    (kernel, d), (shapes, rest) = kernel_of(name, 3), CASES[name]
    v = np.random.default_rng(1).normal(size=d)
    args = [cp.Variable(shape) for shape in shapes(3)]
    u = cp.hstack([cp.vec(arg, order="C") for arg in args])
    if name in ("log_det", "tr_inv"):
        args = [(args[0] + args[0].T) / 2]
    term = getattr(cp, name)(*args, *rest) * (-0.7 if name in CONCAVE else 0.7)
    cp.Problem(cp.Minimize(term + cp.sum_squares(u - v) / 2)).solve(solver="CLARABEL")
    assert np.abs(kernel.prox(v[:, None], 0.7)[:, 0] - u.value).max() < 5e-4


@every_kernel
@pytest.mark.parametrize(("n", "step"), [(3, 0.7), (18, 0.3), (18, 5.0), (18, 40.0)])
def test_prox_is_optimal_and_has_its_jacobian(name, n, step):
    (kernel, d), rng = kernel_of(name, n), np.random.default_rng(2)
    v, steps = rng.normal(size=(d, 2)), np.array([step, 1.2 * step])
    v.flags.writeable = False
    point = kernel.prox(v, steps)
    value = kernel.value(point)
    assert value == pytest.approx(kernel_of(name, n)[0].value(point), abs=1e-7)
    for size in (1e-3, 1.0):
        other = kernel.prox(v + size * rng.normal(size=v.shape), steps)
        gain = ((v - point) * (other - point)).sum(axis=0) / steps
        assert (kernel.value(other) >= value + gain - 1e-9).all()
    moves = rng.normal(size=(2, d, 2))
    jacobian = kernel.prox_jacobian(v, steps, point)
    for move, product in zip(moves, jacobian.apply(moves), strict=True):
        assert np.abs(product - slope_of_prox(kernel, v, steps, move)).max() < 1e-6
    assert np.abs(jacobian.diagonal() - 0.5).max() <= 0.5 + 1e-9


@every_kernel
@pytest.mark.parametrize("n", [3, 17])
def test_epigraph(name, n):
    (kernel, d), rng = kernel_of(name, n), np.random.default_rng(3)
    epigraph, v = kernel.epigraph() or Epigraph(kernel), rng.normal(size=(d + 1, 2))
    v[0] -= n * (name == "von_neumann_entr")
    point, move = epigraph.prox(v, 1.0), rng.normal(size=v.shape)
    assert np.abs(point - Epigraph(kernel).prox(v, 1.0)).max() < 1e-9
    assert kernel.value(point[1:]) == pytest.approx(point[0], abs=1e-8)
    product = epigraph.prox_jacobian(v, 1.0, point).apply(move)
    assert np.abs(product - slope_of_prox(epigraph, v, 1.0, move)).max() < 1e-5


@pytest.mark.parametrize(("name", "order"), [("normNuc", "nuc"), ("sigma_max", 2)])
@pytest.mark.parametrize("n", [3, 18])
@pytest.mark.parametrize("size", [1e-4, 0.2, 5.0])
def test_unit_balls(name, order, n, size):
    (kernel, d), rng = kernel_of(name, n), np.random.default_rng(4)
    ball, v, move = kernel.unit_ball(), size * rng.normal(size=(d, 1)), rng.normal(size=(d, 1))
    point = ball.prox(v, 1.0)
    length = np.linalg.norm(point.reshape(kernel.m, kernel.n), order)
    assert length == pytest.approx(min(kernel.value(v)[0], 1.0))
    dual = np.linalg.norm((v - point).reshape(kernel.m, kernel.n), {2: "nuc", "nuc": 2}[order])
    assert np.vdot(v - point, point) == pytest.approx(dual, abs=1e-10)
    product = ball.prox_jacobian(v, 1.0, point).apply(move)
    assert np.abs(product - slope_of_prox(ball, v, 1.0, move)).max() < 1e-6


@pytest.mark.parametrize("step", [1e-12, 1e-7, 3e-4, 1e-2, 0.5, 3.0])
@pytest.mark.parametrize("scale", [1.0, 1e-150, 1e150])
@pytest.mark.parametrize("rank", [3, 20])
def test_nuclear_prox_is_accurate_on_graded_spectra(step, scale, rank):
    (kernel, _), rng = kernel_of("normNuc", 20), np.random.default_rng(5)
    left, right = (np.linalg.qr(rng.normal(size=(m, rank)))[0] for m in (22, 20))
    values = 0.3 ** np.arange(rank)
    v, shrunk = (left * values @ right.T).reshape(-1, 1), np.maximum(values - step, 0)
    point = kernel.prox(scale * v, scale * step)
    assert np.abs(point / scale - (left * shrunk @ right.T).reshape(-1, 1)).max() < 1e-12
    assert kernel.value(point) / scale == pytest.approx(shrunk.sum(), abs=1e-11)
    if scale == 1 and step > 1e-4:
        move = 0.01 * rng.normal(size=v.shape)
        product = kernel.prox_jacobian(v, step, point).apply(move)
        assert np.abs(product - slope_of_prox(kernel, v, step, move)).max() < 1e-3


@pytest.mark.parametrize("name", ["log_det", "tr_inv", "von_neumann_entr"])
def test_gradient_and_hessian(name):
    (kernel, d), rng = kernel_of(name, 4), np.random.default_rng(6)
    u = 0.2 * rng.normal(size=(d, 2)) * [1, 0] + 2 * np.eye(4).reshape(-1, 1)
    move = 1e-6 * rng.normal(size=u.shape)
    rise = (kernel.value(u + move) - kernel.value(u - move)) / 2
    assert rise == pytest.approx((kernel.gradient(u) * move).sum(axis=0), abs=1e-13)
    turn = kernel.gradient(u + move) - kernel.gradient(u - move)
    assert np.abs(kernel.hessian(u, 2.0).apply(move) - turn).max() < 1e-13


@pytest.mark.parametrize("name", [*WITH_KERNEL, "cone"])
def test_one_decomposition_serves_prox_value_and_jacobian(name, monkeypatch):
    kernel, d = (SemidefiniteCone(20), 400) if name == "cone" else kernel_of(name, 20)
    calls = []
    for routine in ("eigh", "eigvalsh", "svd"):
        real = getattr(np.linalg, routine)

        def counted(*args, routine=routine, real=real, **options):
            calls.append(routine)
            return real(*args, **options)

        monkeypatch.setattr(np.linalg, routine, counted)
    v = np.random.default_rng(7).normal(size=(d, 1))
    point = kernel.prox(v, 2.0)
    kernel.value(point.copy())
    kernel.prox_jacobian(v.copy(), 2.0, point)
    assert calls == ["eigh"]
    v *= 2
    assert (kernel.prox(v, 2.0) == pickle.loads(pickle.dumps(kernel)).prox(v, 2.0)).all()


@every_kernel
def test_traits_are_true(name):
    (kernel, d), rng = kernel_of(name, 4), np.random.default_rng(8)
    assert kernel.merge_key() == kernel_of(name, 4)[0].merge_key()
    v = rng.normal(size=(d, 3))
    assert kernel.restricted == np.isinf(kernel.value(v)).any()
    assert np.isnan(kernel.prox(np.full((d, 1), np.inf), 1.0)).all()
    point = kernel.prox(v, 1.0)
    assert np.abs(kernel.project_domain(point) - point).max() < 1e-12
    if kernel.degree is not None:
        assert kernel.value(3 * point) == pytest.approx(3**kernel.degree * kernel.value(point))
    if kernel.keeps_symmetry:
        square = v[:, 0].reshape(4, 4)
        image = kernel.prox((square + square.T).reshape(-1, 1), 1.0).reshape(4, 4)
        assert (image == image.T).all()
    ray, slopes = kernel.recession(v)
    far = (kernel.value(point + 1e7 * ray) - kernel.value(point)) / 1e7
    assert far == pytest.approx(slopes, rel=1e-2, abs=1e-4)
