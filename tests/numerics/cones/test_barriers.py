"""Each barrier's scaling, corrector and step length, against the cone's definition."""

import numpy as np
import pytest

from apgmodel.numerics.cones.exponential import ExponentialBarrier
from apgmodel.numerics.cones.nonsymmetric import NonsymmetricBarrier
from apgmodel.numerics.cones.power import PowerBarrier
from apgmodel.numerics.cones.second_order import SecondOrderBarrier
from apgmodel.numerics.cones.semidefinite import SemidefiniteBarrier

ALPHA = np.array([0.1, 0.5, 0.8])
BARRIERS = {
    "short": lambda: SecondOrderBarrier(3, 3),
    "long": lambda: SecondOrderBarrier(8, 3),
    "matrix": lambda: SemidefiniteBarrier(3, 3),
    "exponential": lambda: ExponentialBarrier(3),
    "many exponential": lambda: ExponentialBarrier(80),
    "power": lambda: PowerBarrier(ALPHA),
}
SPARSE = [name for name in BARRIERS if name != "matrix"]
every_seed = pytest.mark.parametrize("seed", range(3))


@pytest.fixture(autouse=True)
def as_in_a_solve():
    with np.errstate(all="ignore"):
        yield


def is_inside(name, u, is_dual):
    """For each cone, by its definition."""
    if name == "matrix":
        return np.linalg.eigvalsh(u.T.reshape(-1, 3, 3))[:, 0] > 0
    if name == "power":
        exponents = np.array([ALPHA, 1 - ALPHA])
        return ((u[:2] / exponents**is_dual) ** exponents).prod(axis=0) > abs(u[2])
    if "exponential" in name:
        x, y, z = (u[0] - u[1], -u[0], u[2]) if is_dual else u
        return (y > 0) & (y * np.exp(x / y) < z)
    return np.linalg.norm(u[1:], axis=0) < u[0]


def direction(name, barrier, rng):
    u = rng.standard_normal(barrier.shape)
    return (u + u.reshape(3, 3, -1).swapaxes(0, 1).reshape(9, -1)) / 2 if name == "matrix" else u


def scaled(name, seed):
    """A barrier that is scaled at a random pair, far from the central path."""
    rng, barrier, pair = np.random.default_rng(seed), BARRIERS[name](), []
    for is_dual in (False, True):
        move = 2 * direction(name, barrier, rng)
        while not (inside := is_inside(name, barrier.centre() + move, is_dual)).all():
            move[:, ~inside] *= 0.8
        pair.append((barrier.centre() + move) * rng.lognormal(0, 1, barrier.shape[1]))
    barrier.scale(*pair)
    return barrier, *pair, direction(name, barrier, rng), direction(name, barrier, rng)


def dual_barrier_gradient(name, z):
    """By complex steps."""

    def value(z):
        if name == "power":
            phi = (z[0] / ALPHA) ** (2 * ALPHA) * (z[1] / (1 - ALPHA)) ** (2 - 2 * ALPHA)
            return -np.log(phi - z[2] ** 2) - (1 - ALPHA) * np.log(z[0]) - ALPHA * np.log(z[1])
        return -np.log(z[1] - z[0] - z[0] * np.log(-z[2] / z[0])) - np.log(-z[0] * z[2])

    return np.array([value(z + 1e-30j * axis[:, None]).imag / 1e-30 for axis in np.eye(3)])


@pytest.mark.parametrize("name", BARRIERS)
def test_centre_is_on_the_central_path(name):
    barrier = BARRIERS[name]()
    centre = barrier.centre()
    barrier.scale(centre, centre)
    assert np.vdot(centre, centre) == pytest.approx(barrier.degree)
    assert barrier.aim(1.0, 0 * centre, 0 * centre) == pytest.approx(centre, abs=1e-7)
    assert barrier.weight().apply(centre) == pytest.approx(centre, abs=1e-7)


@every_seed
@pytest.mark.parametrize("name", BARRIERS)
def test_weight_is_symmetric_definite_and_takes_s_to_z(name, seed):
    barrier, s, z, p, q = scaled(name, seed)
    weigh = barrier.weight().apply
    assert weigh(s) == pytest.approx(z, rel=1e-7, abs=1e-9)
    assert np.vdot(p, weigh(q)) == pytest.approx(np.vdot(weigh(p), q))
    assert ((p * weigh(p)).sum(axis=0) > 0).all()


@every_seed
@pytest.mark.parametrize("name", SPARSE)
def test_scaling_takes_z_to_s_and_inverts_the_weight(name, seed):
    barrier, s, z, p, _ = scaled(name, seed)
    assert barrier.apply_scaling(z) == pytest.approx(s, rel=1e-7, abs=1e-9)
    assert barrier.weight().apply(barrier.apply_scaling(p)) == pytest.approx(p, abs=1e-6)


@every_seed
@pytest.mark.parametrize("name", SPARSE)
def test_sparse_pattern_is_quasi_definite_with_schur_complement_minus_v(name, seed):
    barrier, _, _, p, _ = scaled(name, seed)
    (rows, cols, signs), n = barrier.scaling_pattern(), p.size
    upper = np.zeros((n + len(signs),) * 2)
    np.add.at(upper, (rows, cols), barrier.scaling_entries())
    assert not np.tril(upper, -1).any()
    whole = upper + np.triu(upper, 1).T
    schur = whole[:n, :n] - whole[:n, n:] @ np.linalg.solve(whole[n:, n:], whole[n:, :n])
    assert schur @ p.ravel() == pytest.approx(-barrier.apply_scaling(p).ravel(), abs=1e-8)
    negative = np.r_[np.ones(n, bool), signs < 0]
    assert np.linalg.eigvalsh(whole[np.ix_(negative, negative)]).max() < 0


@every_seed
@pytest.mark.parametrize("name", ["exponential", "power"])
def test_shadows(name, seed):
    barrier, s, z, p, _ = scaled(name, seed)
    shadow, dual_shadow = -dual_barrier_gradient(name, z), barrier.dual_shadow(s)
    assert barrier.aim(0.3, 0 * p, 0 * p) == pytest.approx(0.3 * shadow)
    assert -dual_barrier_gradient(name, dual_shadow) == pytest.approx(s)
    assert barrier.apply_scaling(dual_shadow) == pytest.approx(shadow)


@every_seed
@pytest.mark.parametrize("name", ["exponential", "power"])
def test_third_order_term_by_finite_differences(name, seed):
    barrier, _, z, ds, dz = scaled(name, seed)
    q = barrier.solve_hessian(ds)
    dz, h = barrier.solve_hessian(dz), 1e-4 / z[2]

    def gradient(along_dz, along_q):
        return dual_barrier_gradient(name, z + h * (along_dz * dz + along_q * q))

    assert (gradient(0, 1) - gradient(0, -1)) / (2 * h) == pytest.approx(ds, abs=1e-4)
    third = (gradient(1, 1) - gradient(1, -1) - gradient(-1, 1) + gradient(-1, -1)) / (4 * h * h)
    assert barrier.aim(0.0, ds, dz) == pytest.approx(third / 2, abs=1e-3 * abs(third).max())


@every_seed
@pytest.mark.parametrize("name", ["short", "long", "matrix"])
def test_symmetric_cone_aims_at_the_inverse_of_z_less_a_product(name, seed):
    barrier, s, z, ds, dz = scaled(name, seed)
    if name == "matrix":
        inverse = np.linalg.inv(z.T.reshape(-1, 3, 3)).reshape(-1, 9).T
    else:
        inverse = np.vstack([z[0], -z[1:]]) / (z[0] ** 2 - (z[1:] ** 2).sum(axis=0))
    assert barrier.aim(0.3, 0 * s, 0 * z) == pytest.approx(0.3 * inverse)
    # In the scaled Jordan product s and z are both λ, which the corrector divides by.
    assert barrier.aim(0.0, ds, z) == pytest.approx(-ds)
    assert barrier.weight().apply(barrier.aim(0.0, s, dz)) == pytest.approx(-dz)


@every_seed
@pytest.mark.parametrize("name", BARRIERS)
def test_longest_step_stays_inside_and_is_nearly_the_longest(name, seed):
    barrier, s, z, ds, dz = scaled(name, seed)
    steps = barrier.longest_steps(ds - s, dz - z, 2.0)
    spare = 1.5 if isinstance(barrier, NonsymmetricBarrier) else 1.001
    for u, change, step, is_dual in zip((s, z), (ds - s, dz - z), steps, (0, 1), strict=True):
        assert is_inside(name, u + 0.999 * step * change, is_dual).all()
        assert not is_inside(name, u + spare * step * change, is_dual).all()
    assert min(barrier.longest_steps(s, z, 2.0)) >= 2.0


@pytest.mark.parametrize("name", BARRIERS)
def test_point_outside_the_cone_is_refused(name):
    barrier = BARRIERS[name]()
    outside = barrier.centre()
    outside[-1, 0] = -50.0
    with pytest.raises(np.linalg.LinAlgError):
        barrier.scale(barrier.centre(), outside)
