"""Fits on nearly dependent columns. The right value is that of the fit on an orthonormal basis."""

import numpy as np
import pytest
from referee import reference

import apgmodel as am

LOSSES = {
    "squares": lambda cp, misfit: cp.sum_squares(misfit),
    "norm": lambda cp, misfit: cp.norm(misfit),
    "absolute": lambda cp, misfit: cp.norm1(misfit),
    "huber": lambda cp, misfit: cp.sum(cp.huber(misfit, 0.1)),
}


def unix_times(rng):
    return np.c_[np.ones(60), 1.7e9 + 0.03 * np.arange(60)]


def cubic_in_years(rng):
    return np.vander(np.arange(1985.0, 2025.0), 4)


def high_degree(rng):
    return np.vander(rng.random(80), 12)


def map_coordinates(rng):
    north, east = 52.5 + 0.03 * rng.random(90), 13.4 + 0.03 * rng.random(90)
    return np.c_[np.ones(90), north, east, north**2, north * east, east**2]


def plain(cp, loss, w, sizes):
    return cp.Problem(cp.Minimize(loss))


def in_a_wide_box(cp, loss, w, sizes):
    return cp.Problem(cp.Minimize(loss), [w >= -10 * sizes, w <= 10 * sizes])


def against_a_bound(cp, loss, w, sizes):
    return cp.Problem(cp.Minimize(loss), [cp.abs(w[1] / sizes[1]) <= 0.5])


def with_l1_penalty(cp, loss, w, sizes):
    return cp.Problem(cp.Minimize(loss + cp.norm1(w / sizes)))


def with_ridge(cp, loss, w, sizes):
    return cp.Problem(cp.Minimize(loss + cp.sum_squares(w / sizes)))


def as_constraint(cp, loss, w, sizes):
    bound = cp.Variable()
    return cp.Problem(cp.Minimize(bound), [loss <= bound])


DESIGNS = (unix_times, cubic_in_years, high_degree, map_coordinates)
VARIANTS = (plain, in_a_wide_box, against_a_bound, with_l1_penalty, with_ridge, as_constraint)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("design", DESIGNS)
def test_fit(design, loss, variant):
    rng = np.random.default_rng(0)
    A = design(rng)
    lengths = np.linalg.norm(A, axis=0) / np.sqrt(len(A))
    basis, triangle = np.linalg.qr(A / lengths)
    basis, triangle = basis * np.sqrt(len(A)), triangle / np.sqrt(len(A))
    y = 20 + basis @ rng.standard_normal(A.shape[1]) + 0.2 * rng.standard_normal(len(A))
    to_weights = np.linalg.inv(triangle) / lengths[:, None]
    sizes = abs(to_weights @ basis.T @ y) / len(A)

    def twin(cp):
        u = cp.Variable(A.shape[1])
        relative = (to_weights / sizes[:, None]) @ u
        return variant(cp, LOSSES[loss](cp, basis @ u - y), relative, np.ones(len(sizes)))

    expected, w = reference(twin), am.Variable(A.shape[1])
    assert expected.status.startswith("optimal")
    problem = variant(am, LOSSES[loss](am, A @ w - y), w, sizes)
    assert problem.solve(max_iter=2000) == pytest.approx(expected.value, rel=1e-4)
    assert problem.status == "optimal"
