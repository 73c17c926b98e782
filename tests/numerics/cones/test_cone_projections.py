import numpy as np
import pytest

from apgmodel.numerics.cones import (
    ExponentialCone,
    PowerCone,
    SecondOrderCone,
    SemidefiniteCone,
    exponential,
)
from apgmodel.numerics.cones import power as power_module
from apgmodel.numerics.kernels.roots import find_root

BLOCKS = 300
ALPHA = np.random.default_rng(0).uniform(0.01, 0.99, BLOCKS)
CONES = {
    "half-line": (SecondOrderCone(), 1),
    "second-order": (SecondOrderCone(), 4),
    "semidefinite": (SemidefiniteCone(3), 9),
    "exponential": (ExponentialCone(), 3),
    "power": (PowerCone(np.array([ALPHA, 1 - ALPHA])), 3),
    "power-nd": (PowerCone(np.array([[0.1], [0.2], [0.3], [0.4]])), 5),
}
every_cone = pytest.mark.parametrize(("cone", "d"), CONES.values(), ids=CONES)


def contains(cone, p, slack, dual=False):
    """Whether each column is in the cone, or its dual, after a move of `slack` inward."""
    if isinstance(cone, SecondOrderCone):
        return np.linalg.norm(p[1:], axis=0) <= p[0] + slack
    if isinstance(cone, SemidefiniteCone):
        matrices = p.T.reshape(-1, cone.n, cone.n)
        symmetric = np.abs(matrices - matrices.mT).max(axis=(1, 2)) <= slack
        return (np.linalg.eigvalsh(matrices + matrices.mT)[:, 0] >= -slack) & (
            symmetric | (not dual)
        )
    if isinstance(cone, PowerCone):
        x = (p[:-1] + slack) / (cone.alpha if dual else 1)
        return np.prod(x**cone.alpha, axis=0) >= np.abs(p[-1]) - slack
    x, y, z = (p[0] - p[1], -p[0], p[2]) if dual else p
    return x - 100 * slack <= (y + slack) * np.log((z + slack) / (y + slack))


def samples(d, kind):
    rng = np.random.default_rng(1)
    v = rng.normal(size=(d, BLOCKS))
    if kind == "zeros":
        return v.round()
    if kind in ("mixed", "wild"):
        decades = 6 if kind == "mixed" else 150
        return v * 10 ** rng.uniform(-decades, decades, v.shape)
    return v * kind


@every_cone
@pytest.mark.parametrize("kind", [1.0, 1e-150, 1e150, "mixed", "wild", "zeros"])
def test_moreau_decomposition(cone, d, kind):
    v = samples(d, kind)
    v.flags.writeable = False
    size = np.maximum(np.abs(v).max(axis=0), 1e-300)
    point, dual = cone.prox(v, 1.0) / size, -cone.project_dual(v, 1.0) / size
    assert np.abs(point - dual - v / size).max() < 1e-14
    assert contains(cone, point, 1e-13).all()
    assert contains(cone, dual, 1e-13, dual=True).all()
    assert np.abs((point * dual).sum(axis=0)).max() < 1e-13


@every_cone
@pytest.mark.parametrize("distance", [1e-4, 1e-9, 1e-15])
@pytest.mark.parametrize("side", ["cone", "polar"])
def test_points_near_the_boundary(cone, d, distance, side):
    v = samples(d, 1.0)
    point = cone.prox(v, 1.0)
    a, b = (1.0, distance) if side == "cone" else (distance, 1.0)
    assert np.abs(cone.prox(a * point + b * (v - point), 1.0) - a * point).max() < 1e-13


@every_cone
def test_jacobian_by_finite_differences(cone, d):
    v = samples(d, 1.0)
    moves = np.random.default_rng(2).normal(size=(2, d, BLOCKS))
    products = cone.prox_jacobian(v, 1.0, cone.prox(v, 1.0)).apply(moves)
    for move, product in zip(1e-7 * moves, products, strict=True):
        slope = (cone.prox(v + move, 1.0) - cone.prox(v - move, 1.0)) / 2e-7
        assert np.abs(product - slope).max() < 1e-6


@every_cone
@pytest.mark.parametrize("kind", [1e-150, 1e150, "mixed", "wild", "zeros"])
def test_jacobian_is_symmetric_between_zero_and_one(cone, d, kind):
    v = samples(d, kind)
    basis = np.repeat(np.eye(d)[:, :, None], BLOCKS, axis=2)
    dense = cone.prox_jacobian(v, 1.0, cone.prox(v, 1.0)).apply(basis).transpose(2, 0, 1)
    assert np.abs(dense - dense.mT).max() < 1e-12
    assert np.abs(np.linalg.eigvalsh(dense) - 0.5).max() < 0.5 + 1e-9


@pytest.mark.parametrize("shift", [-30.0, -5.0, 0.0, 5.0, 30.0])
def test_semidefinite_of_low_and_high_rank(shift):
    rng, n = np.random.default_rng(3), 24
    cone = SemidefiniteCone(n)
    v = rng.normal(size=(n * n, 2)) + shift * np.eye(n).reshape(-1, 1)
    point, move = cone.prox(v, 1.0), rng.normal(size=v.shape)
    assert contains(cone, point, 1e-12).all()
    assert contains(cone, point - v, 1e-12, dual=True).all()
    assert abs(np.vdot(point, point - v)) < 1e-10
    slope = (cone.prox(v + 1e-6 * move, 1.0) - cone.prox(v - 1e-6 * move, 1.0)) / 2e-6
    jacobian = cone.prox_jacobian(v, 1.0, point)
    assert np.abs(jacobian.apply(move) - slope).max() < 1e-6
    exact = np.einsum("iik->ik", jacobian.apply(np.repeat(np.eye(n * n)[:, :, None], 2, axis=2)))
    assert np.abs(jacobian.diagonal() - exact).max() < 0.1


def test_semidefinite_keeps_symmetry_exactly_and_passes_overflow_on():
    half = np.random.default_rng(4).normal(size=(20, 20))
    cone = SemidefiniteCone(20)
    point = cone.prox((half + half.T).reshape(-1, 1), 1.0).reshape(20, 20)
    assert (point == point.T).all()
    assert np.isnan(cone.prox(np.full((400, 1), np.nan), 1.0)).all()


def test_power_cones_merge():
    first = PowerCone(np.array([[0.3], [0.7]]))
    second = PowerCone(np.array([[0.5, 0.9], [0.5, 0.1]]))
    assert first.merge_key() == second.merge_key()
    v = samples(3, 1.0)[:, :5]
    apart = np.hstack([first.prox(v[:, :3], 1.0), second.prox(v[:, 3:], 1.0)])
    assert np.allclose(first.merged([(first, 3), (second, 2)]).prox(v, 1.0), apart)


@pytest.mark.parametrize(
    ("name", "module"), [("exponential", exponential), ("power", power_module)]
)
@pytest.mark.parametrize(("kind", "ceiling"), [(1.0, 12), ("mixed", 30), ("wild", 45)])
def test_projections_take_few_steps(monkeypatch, name, module, kind, ceiling):
    calls = []

    def counting(function, *bracket):
        return find_root(lambda x: calls.append(1) or function(x), *bracket)

    monkeypatch.setattr(module, "find_root", counting)
    CONES[name][0].prox(samples(3, kind), 1.0)
    assert 0 < len(calls) <= ceiling
