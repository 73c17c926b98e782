"""Every kernel that an atom's case leads to: its derivatives, its prox and each of its traits."""

from dataclasses import dataclass
from math import isqrt

import numpy as np
import pytest
from atom_cases import ALL_CASES, DEFINITE, SINGULAR, nonlinear_atoms

from apgmodel.atoms.vector.quad_form_kernels import QuadFormKernel
from apgmodel.numerics.kernels.base import Kernel

COLUMNS = 6
MAGNITUDES = [1e-12, 1e-6, 1.0, 1e6, 1e12]


@dataclass
class Subject:
    name: str
    kernel: Kernel
    d: int
    convex: bool = True

    def anywhere(self, rng, k=COLUMNS):
        return rng.standard_normal((self.d, k))

    def inside(self, rng, k=COLUMNS):
        """Points of the domain, and away from its edge unless the kernel is a set's."""
        if not self.kernel.restricted:
            return self.anywhere(rng, k)
        return self.kernel.prox(self.anywhere(rng, k) + self._center(), 0.1)

    def _center(self):
        side = isqrt(self.d)
        if self.kernel.keeps_symmetry:
            return 5 * np.eye(side).reshape(-1, 1)
        return 0.0 if self.kernel.indicator else 5 * np.ones((self.d, 1))


def collect():
    found = {}
    for case in ALL_CASES:
        for atom, expansion in nonlinear_atoms(case.expression()):
            if expansion is None:
                kernel = atom.kernel()
                d = len(atom.layout(*(np.zeros(arg.shape) for arg in atom.args)))
                convex = atom.atom_curvature.name != "UNKNOWN"
                for each, size in ((kernel, d), (kernel.unit_ball(), d), (kernel.entrywise(), 1)):
                    if each is not None:
                        name = f"{case.name}-{type(each).__name__}"
                        found.setdefault(each, Subject(name, each, size, convex))
    members = [(QuadFormKernel(DEFINITE), 2), (QuadFormKernel(-SINGULAR, -1.0), COLUMNS - 2)]
    return [*found.values(), Subject("merged-forms", members[0][0].merged(members), 5)]


SUBJECTS = collect()


def where(condition):
    chosen = [subject for subject in SUBJECTS if condition(subject.kernel, subject)]
    assert chosen
    return pytest.mark.parametrize("subject", chosen, ids=lambda subject: subject.name)


@pytest.fixture
def rng():
    with np.errstate(all="ignore"):
        yield np.random.default_rng(0)


def frozen(array):
    array.flags.writeable = False
    return array


def difference(function, u, direction, width=1e-6):
    return (function(u + width * direction) - function(u - width * direction)) / (2 * width)


def close(actual, expected, tolerance):
    size = max(np.abs(expected).max(), 1.0)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * size)


def dense_blocks(matrix, d, k=COLUMNS):
    """(k, d, d), from one product with a stack."""
    return matrix.apply(np.repeat(np.eye(d)[:, :, None], k, axis=2)).transpose(2, 0, 1)


@where(lambda kernel, _: True)
def test_traits_are_consistent(subject, rng):
    kernel = subject.kernel
    assert kernel.smooth or kernel.proximable
    assert not kernel.smooth or (kernel.differentiable and not kernel.restricted)
    assert not kernel.quadratic or kernel.smooth
    assert not kernel.indicator or kernel.restricted
    assert kernel.effort > 0
    finite = np.isfinite(kernel.value(3 * subject.anywhere(rng) - 3)).all()
    assert kernel.indicator or kernel.on_trust or finite != kernel.restricted


@where(lambda kernel, subject: subject.convex and not kernel.indicator)
def test_convexity(subject, rng):
    for _ in range(5):
        u, w, value = subject.inside(rng), subject.inside(rng), subject.kernel.value
        assert (value((u + w) / 2) <= (value(u) + value(w)) / 2 + 1e-10).all()


@where(lambda kernel, _: kernel.differentiable)
def test_gradient_and_hessian(subject, rng):
    kernel, u, direction = subject.kernel, frozen(subject.inside(rng)), subject.anywhere(rng)
    gradient = kernel.gradient(u)
    close((gradient * direction).sum(axis=0), difference(kernel.value, u, direction), 1e-6)
    both = kernel.value_and_gradient(u)
    close(both[0], kernel.value(u), 1e-13)
    close(both[1], gradient, 1e-13)
    for weight in (0.7, rng.random(COLUMNS)):
        hessian = kernel.hessian(u, weight)
        close(hessian.apply(direction), weight * difference(kernel.gradient, u, direction), 1e-5)
        blocks = dense_blocks(hessian, subject.d)
        close(blocks, blocks.mT, 1e-5)
        assert hessian.diagonal().shape == u.shape


@where(lambda kernel, _: kernel.smooth and not kernel.on_trust)
def test_a_smooth_kernel_is_finite_at_zero_and_has_a_continuous_gradient_there(subject, rng):
    kernel, zero = subject.kernel, np.zeros((subject.d, COLUMNS))
    assert np.isfinite(kernel.value(zero)).all()
    assert np.isfinite(dense_blocks(kernel.hessian(zero, 1.0), subject.d)).all()
    close(kernel.gradient(1e-9 * subject.anywhere(rng)), kernel.gradient(zero), 1e-6)
    for size in MAGNITUDES:
        value, gradient = kernel.value_and_gradient(size * subject.anywhere(rng))
        assert not np.isnan(value).any() and not np.isnan(gradient).any()


@where(lambda kernel, _: kernel.proximable)
@pytest.mark.parametrize("vanishing", [False, True], ids=["usual steps", "vanishing steps"])
def test_prox_satisfies_its_optimality_condition_at_every_magnitude(subject, vanishing, rng):
    """(v − p)/step is a subgradient at p: no point, near or far, lies under its plane."""
    kernel = subject.kernel
    sizes, steps = (np.repeat(each.ravel(), 4) for each in np.meshgrid(MAGNITUDES, MAGNITUDES))
    chosen = (steps < 1e-15 * sizes) == vanishing
    sizes, steps = sizes[chosen], steps[chosen]
    v = sizes * subject.anywhere(rng, len(sizes))
    v[:, ::4] = np.abs(v[:, ::4])
    point = kernel.prox(frozen(v), frozen(steps))
    height = kernel.value(point)
    assert np.isfinite(point).all() and np.isfinite(height).all()
    scale = np.abs(v).max(axis=0) + np.abs(point).max(axis=0)
    others = [factor * point for factor in (0.0, 0.5, 1 - 1e-4, 1 + 1e-4, 2.0)]
    others += [point * (1 + share * subject.anywhere(rng, len(sizes))) for share in (1e-4, 0.1)]
    others += [point + share * scale * subject.anywhere(rng, len(sizes)) for share in (1e-4, 1)]
    for other in others:
        other = kernel.project_domain(other)
        move, above = other - point, kernel.value(other)
        gap = steps * (above - height) - ((v - point) * move).sum(axis=0)
        doubt = 1e-9 * scale * np.abs(move).sum(axis=0)
        doubt += 1e-13 * (
            steps * (np.abs(above) + np.abs(height)) + scale * np.abs(point).sum(axis=0)
        )
        # A value may cancel down from the size of the point, and a point may stand in for zero.
        doubt += 1e-15 * steps * np.abs(point).sum(axis=0) + 1e-180
        assert (gap >= -doubt).all(), (sizes[gap < -doubt], steps[gap < -doubt])
    blocks = dense_blocks(kernel.prox_jacobian(v, steps, point), subject.d, len(sizes))
    assert np.isfinite(blocks).all()
    if not kernel.on_trust:
        eigenvalues = np.linalg.eigvalsh(blocks)
        assert eigenvalues.min() >= -1e-8 and eigenvalues.max() <= 1 + 1e-8


@where(lambda kernel, subject: kernel.proximable and subject.d == 1 and not kernel.slopes)
def test_a_scalar_prox_is_accurate_relative_to_its_own_size(subject, rng):
    """The optimality condition changes sign within a hair of the point, however small that is."""
    kernel, magnitudes = subject.kernel, np.geomspace(1e-12, 1e12, 25)
    sizes, steps = (each.ravel() for each in np.meshgrid([*magnitudes, *-magnitudes], magnitudes))
    v = (sizes * rng.uniform(0.5, 2, len(sizes)))[None]
    point = kernel.prox(v, steps)
    hair = 1e-11 * np.abs(point) + 1e-190
    below = point - hair + steps * kernel.slope_range(point - hair)[0]
    above = point + hair + steps * kernel.slope_range(point + hair)[1]
    assert (below <= v + 1e-15 * np.abs(v)).all() and (above >= v - 1e-15 * np.abs(v)).all()


@where(lambda kernel, _: kernel.proximable)
def test_prox_jacobian(subject, rng):
    kernel = subject.kernel
    for step in (0.3, np.exp(rng.standard_normal(COLUMNS))):
        v = frozen(subject.anywhere(rng) * np.exp(rng.standard_normal(COLUMNS)))
        direction, point = subject.anywhere(rng), frozen(kernel.prox(v, step))
        jacobian = kernel.prox_jacobian(v, step, point)
        expected = difference(lambda w, step=step: kernel.prox(w, step), v, direction)
        close(jacobian.apply(direction), expected, 1e-5)
        assert jacobian.diagonal().shape == v.shape
        close(kernel.prox(v[:, :1], np.ravel(step)[0]), point[:, :1], 1e-12)


@where(lambda kernel, _: kernel.proximable)
def test_prox_at_zero_and_at_ties(subject, rng):
    kernel = subject.kernel
    v = np.ones((subject.d, 1)) * np.array([0.0, 1.0, -1.0, 0.5, 3.0, -3.0])
    point = kernel.prox(v, 1.0)
    close(point, kernel.prox(v + 1e-13 * subject.anywhere(rng), 1.0), 1e-9)
    assert np.isfinite(dense_blocks(kernel.prox_jacobian(v, 1.0, point), subject.d)).all()


@where(lambda kernel, _: kernel.restricted)
def test_project_domain(subject, rng):
    kernel, v = subject.kernel, frozen(2 * subject.anywhere(rng))
    nearest, inside = kernel.project_domain(v), subject.inside(rng)
    close(kernel.project_domain(inside), inside, 1e-12)
    assert (((v - nearest) * (inside - nearest)).sum(axis=0) <= 1e-10).all()
    assert np.isfinite(kernel.value(nearest + 1e-6 * (inside - nearest))).all()


@where(lambda kernel, _: kernel.degree is not None)
def test_degree(subject, rng):
    kernel, u = subject.kernel, subject.inside(rng)
    close(kernel.value(3 * u), 3**kernel.degree * kernel.value(u), 1e-12)


@where(lambda kernel, _: kernel.quadratic)
def test_a_quadratic_has_one_hessian(subject, rng):
    kernel, u, w = subject.kernel, subject.anywhere(rng), subject.anywhere(rng)
    close(kernel.hessian(u, 1.0).apply(w - u), kernel.gradient(w) - kernel.gradient(u), 1e-12)


@where(lambda kernel, subject: subject.convex and not kernel.indicator)
def test_recession_gives_true_slopes_at_infinity(subject, rng):
    kernel, start = subject.kernel, subject.inside(rng)
    for direction in (subject.anywhere(rng), subject.inside(rng), -subject.inside(rng)):
        nearest, slopes = kernel.recession(frozen(direction))
        far = 1e6 if kernel.quadratic else 1e12
        rates = (kernel.value(start + far * nearest) - kernel.value(start)) / far
        assert np.isfinite(slopes).all()
        if kernel.degree == 1 and kernel.restricted:
            # Along the edge of the domain, the rates reach their limit too slowly to be measured.
            np.testing.assert_allclose(slopes, kernel.value(nearest))
            assert (rates <= slopes + 1e-3 * (1 + np.abs(slopes))).all()
        else:
            close(rates, slopes, 1e-3)
        # A slope that only rounding keeps finite belongs to a direction on the very edge.
        close((kernel.recession(nearest)[0] - nearest) * (slopes < 1e12), 0.0, 1e-10)


@where(lambda kernel, subject: subject.convex and subject.d == 1 and not kernel.indicator)
def test_a_scalar_kernel_knows_its_rays_and_whether_it_flattens(subject, rng):
    kernel, flattens = subject.kernel, False
    for side in (-1.0, 1.0):
        near, mid, far, end = kernel.value(side * np.array([[2.0, 4.0, 1e8, 1e16]]))
        linear = bool(np.isfinite(end) and abs(end) <= 1.5e8 * max(abs(far), 1.0))
        assert bool(kernel.recession(np.array([[side]]))[0].item()) == linear
        flattens |= bool(linear and near > mid >= end and end > -1e14)
    assert kernel.flattens == flattens


@where(lambda kernel, subject: subject.convex and subject.d == 1 and not kernel.indicator)
def test_slope_range_holds_the_one_sided_slopes(subject, rng):
    kernel, u = subject.kernel, subject.inside(rng)
    u[0, 0] = 0.0 if not kernel.restricted else u[0, 0]
    low, high = kernel.slope_range(u)
    close(low[0], (kernel.value(u) - kernel.value(u - 1e-10)) / 1e-10, 5e-3)
    close(high[0], (kernel.value(u + 1e-10) - kernel.value(u)) / 1e-10, 5e-3)
    if kernel.restricted:
        assert kernel.slope_range(np.zeros((1, 1)))[0].item() == -np.inf


@where(lambda kernel, _: kernel.slopes is not None)
def test_slopes(subject, rng):
    (left, right), u = subject.kernel.slopes, subject.anywhere(rng)
    close(subject.kernel.value(u), np.maximum(left * u[0], right * u[0]), 0.0)


@where(lambda kernel, subject: kernel.pieces(subject.d) is not None)
def test_pieces(subject, rng):
    u = subject.anywhere(rng)
    close(subject.kernel.value(u), (subject.kernel.pieces(subject.d) @ u).max(axis=0), 1e-15)


@where(lambda kernel, _: kernel.entrywise() is not None)
def test_entrywise(subject, rng):
    u = subject.inside(rng)
    parts = subject.kernel.entrywise().value(u.reshape(1, -1))
    close(subject.kernel.value(u), parts.reshape(u.shape).sum(axis=0), 1e-14)


@where(lambda kernel, _: kernel.unit_ball() is not None)
def test_unit_ball(subject, rng):
    kernel = subject.kernel
    v = subject.anywhere(rng) * np.array([1e-12, 1e-2, 1.0, 3.0, 1e6, 1e12])
    close(kernel.value(kernel.unit_ball().prox(v, 1.0)), np.minimum(kernel.value(v), 1.0), 1e-12)


@where(lambda kernel, _: kernel.epigraph() is not None)
def test_epigraph(subject, rng):
    """A projection from outside is (t + λ, prox(u, λ)), on the graph."""
    kernel, u = subject.kernel, subject.anywhere(rng)
    t = kernel.value(kernel.prox(u, 1.0)) - 1.0
    point = kernel.epigraph().prox(np.vstack([t, u]), 1.0)
    close(point, np.vstack([t + 1.0, kernel.prox(u, 1.0)]), 1e-10)


@where(lambda kernel, _: kernel.follows_thresholding)
def test_follows_thresholding(subject, rng):
    """What the thresholding removed must still be a subgradient of ‖·‖₁ at the end."""
    for _ in range(5):
        v = 2 * subject.anywhere(rng)
        removed = np.clip(v, -0.5, 0.5)
        point = subject.kernel.prox(v - removed, 0.4)
        close(removed * point, 0.5 * np.abs(point), 1e-14)


@where(lambda kernel, _: kernel.keeps_symmetry)
def test_keeps_symmetry(subject, rng):
    side = isqrt(subject.d)
    v = subject.anywhere(rng).reshape(side, side, -1)
    point = subject.kernel.prox((v + v.swapaxes(0, 1)).reshape(subject.d, -1), 0.5).reshape(v.shape)
    close(point, point.swapaxes(0, 1), 1e-13)
