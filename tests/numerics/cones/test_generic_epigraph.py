import cvxpy as cp
import numpy as np
import pytest

from apgmodel.atoms.elementwise.entr import NegativeEntropyKernel
from apgmodel.atoms.elementwise.log import NegativeLogKernel
from apgmodel.atoms.elementwise.power_kernels import HalfLinePowerKernel, MagnitudePowerKernel
from apgmodel.atoms.elementwise.relative_entropy import RelativeEntropyKernel
from apgmodel.atoms.vector.max_kernel import MaxKernel
from apgmodel.atoms.vector.norm1 import Norm1Kernel
from apgmodel.atoms.vector.norm2 import Norm2Kernel
from apgmodel.atoms.vector.power_mean import PowerMeanKernel
from apgmodel.atoms.vector.quad_over_lin import QuadOverLinKernel
from apgmodel.numerics.cones import ExponentialCone, SecondOrderCone
from apgmodel.numerics.kernels.epigraph import Epigraph

CASES = {
    "entropy": (NegativeEntropyKernel(), 1, lambda u: -cp.entr(u[0])),
    "log": (NegativeLogKernel(), 1, lambda u: -cp.log(u[0])),
    "sqrt": (HalfLinePowerKernel(0.5), 1, lambda u: -cp.sqrt(u[0])),
    "half-line power": (HalfLinePowerKernel(1.5), 1, lambda u: u[0] ** 1.5),
    "smooth power": (MagnitudePowerKernel(3.0), 1, lambda u: cp.abs(u[0]) ** 3),
    "max": (MaxKernel(), 4, lambda u: cp.max(u, axis=0)),
    "norm1": (Norm1Kernel(), 4, lambda u: cp.sum(cp.abs(u), axis=0)),
    "quotient": (
        QuadOverLinKernel(),
        3,
        lambda u: cp.hstack([cp.quad_over_lin(u[:2, j], u[2, j]) for j in range(u.shape[1])]),
    ),
}
every_case = pytest.mark.parametrize(("kernel", "d", "function"), CASES.values(), ids=CASES)


@pytest.fixture(autouse=True)
def _quiet_numpy():
    with np.errstate(all="ignore"):
        yield


@every_case
def test_projection_against_cvxpy(kernel, d, function):
    v, point = 2 * np.random.default_rng(0).normal(size=(d + 1, 12)), cp.Variable((d + 1, 12))
    cp.Problem(cp.Minimize(cp.sum_squares(point - v)), [function(point[1:]) <= point[0]]).solve()
    assert np.abs(Epigraph(kernel).prox(v, 1.0) - point.value).max() < 1e-3


@every_case
def test_jacobian_by_finite_differences(kernel, d, function):
    v, move = 2 * np.random.default_rng(1).normal(size=(2, d + 1, 100))
    epigraph = Epigraph(kernel)
    slope = (epigraph.prox(v + 1e-7 * move, 1.0) - epigraph.prox(v - 1e-7 * move, 1.0)) / 2e-7
    product = epigraph.prox_jacobian(v, 1.0, epigraph.prox(v, 1.0)).apply(move)
    assert np.abs(product - slope).max() < 1e-5


@pytest.mark.parametrize("scale", [1e-100, 1.0, 1e100])
def test_the_epigraph_of_the_norm_is_the_second_order_cone(scale):
    v = scale * np.random.default_rng(2).normal(size=(4, 200))
    difference = Epigraph(Norm2Kernel()).prox(v, 1.0) - SecondOrderCone().prox(v, 1.0)
    assert np.abs(difference).max() < 1e-13 * scale


def test_projections_at_mixed_magnitudes_lie_on_the_exponential_cone():
    rng = np.random.default_rng(3)
    v = rng.normal(size=(2, 300)) * 10 ** rng.uniform(-6, 2, (2, 300))
    t, u = Epigraph(NegativeLogKernel()).prox(v, 1.0)
    lifted = np.array([-t, np.ones(300), u])
    assert np.abs(ExponentialCone().prox(lifted, 1.0) - lifted).max() < 1e-11


@pytest.mark.parametrize(
    ("kernel", "d"),
    [
        (NegativeEntropyKernel(), 1),
        (MagnitudePowerKernel(1.5), 1),
        (RelativeEntropyKernel(divergence=True), 2),
        (PowerMeanKernel(0.0), 4),
    ],
)
def test_a_tiny_multiplier_does_not_pass_for_the_root(kernel, d):
    rng = np.random.default_rng(4)
    v = rng.normal(size=(d + 1, 500)) * np.exp(2 * rng.normal(size=500))
    point = Epigraph(kernel).prox(v, 1.0)
    assert (kernel.value(point[1:]) <= point[0] + 1e-8 * np.abs(v).max(axis=0)).all()
