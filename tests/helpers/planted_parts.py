"""The cones and atoms from which `planted_units` builds its models.

Each part is described in well-scaled coordinates u, and written for a model on `units * u`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from planted import complementary_pair
from scipy.special import logsumexp, softmax


@dataclass
class Cone:
    name: str
    # A complementary pair, and a point inside both the cone and its dual.
    s: np.ndarray
    z: np.ndarray
    inner: np.ndarray
    holds: Callable
    # A diagonal scaling that maps the cone onto itself.
    units: np.ndarray
    write: Callable
    side: int = 0


@dataclass
class Atom:
    """A convex function with its gradient at `point`. `write(cp, units * u)` equals `value(u)`."""

    name: str
    point: np.ndarray
    gradient: np.ndarray
    value: Callable
    units: np.ndarray
    write: Callable
    # A direction inside the domain along which the function has a slope of at most `growth`.
    ray: np.ndarray
    growth: float = 0.0
    side: int = 0


def square(cp, u):
    side = round(u.size**0.5)
    matrix = cp.reshape(u, (side, side), order="C")
    return (matrix + matrix.T) / 2


def eigenvalues(u):
    side = round(u.size**0.5)
    return np.linalg.eigvalsh(u.reshape(side, side))


def congruence(units, side):
    root = np.sqrt(units(side))
    return np.outer(root, root).ravel()


def boundary_or_inside(rng, s, z, inner):
    return [(s, z), (s, z), (s + inner, 0 * z), (0 * s, z + inner)][rng.integers(4)]


def equations(rng, units, size):
    return Cone(
        "==",
        *complementary_pair(rng, "zero", size, False),
        np.zeros(size),
        lambda u: True,
        units(size),
        lambda cp, u: u == 0,
    )


def orthant(rng, units, size, degenerate):
    name, write = [(">=", lambda cp, u: u >= 0), ("min", lambda cp, u: cp.min(u) >= 0)][
        int(rng.random() < 0.15)
    ]
    s, z = complementary_pair(rng, "nonneg", size, degenerate)
    s[0], z[0] = 0.0, 1.0
    return Cone(name, s, z, np.ones(size), lambda u: u.min() >= 0, units(size), write)


def second_order(rng, units, degenerate):
    size = int(rng.integers(2, 7))
    name, write = [
        ("SOC", lambda cp, u: cp.SOC(u[0], u[1:])),
        ("norm<=", lambda cp, u: cp.norm(u[1:]) <= u[0]),
        ("quad_over_lin<=", lambda cp, u: cp.quad_over_lin(u[1:], u[0]) <= u[0]),
    ][rng.integers(3)]
    return Cone(
        name,
        *complementary_pair(rng, "soc", size, degenerate),
        np.eye(size)[0],
        lambda u: np.linalg.norm(u[1:]) <= u[0],
        np.full(size, units()),
        write,
    )


def semidefinite(rng, units, degenerate):
    side = int(rng.integers(2, 5))
    name, write = [
        ("PSD", lambda cp, u: square(cp, u) >> 0),
        ("lambda_min>=", lambda cp, u: cp.lambda_min(square(cp, u)) >= 0),
    ][int(rng.random() < 0.3)]
    return Cone(
        name,
        *complementary_pair(rng, "psd", side, degenerate),
        np.eye(side).ravel(),
        lambda u: eigenvalues(u)[0] >= 0,
        congruence(units, side),
        write,
        side,
    )


def exponential(rng, units, degenerate):
    t, inner = rng.uniform(-1.5, 1.5), np.array([-1.05, 0.56, 1.26])
    s, z = np.array([t, 1, np.exp(t)]), np.array([-1, t - 1, np.exp(-t)])
    name, write = [
        ("ExpCone", lambda cp, u: cp.ExpCone(u[0], u[1], u[2])),
        ("rel_entr<=", lambda cp, u: cp.rel_entr(u[1], u[2]) <= -u[0]),
    ][int(rng.random() < 0.4)]
    return Cone(
        name,
        *boundary_or_inside(rng, s, z * (not degenerate or rng.random() < 0.5), inner),
        inner,
        lambda u: min(u[1:]) > 0 and u[0] <= u[1] * np.log(u[2] / u[1]),
        np.full(3, units()),
        write,
    )


def power(rng, units, degenerate):
    tenths = int(rng.integers(1, 10))
    weights, inner = np.array([tenths, 10 - tenths]) / 10, np.array([1.0, 1.0, 0.0])
    base, sign, scale = rng.uniform(0.3, 2, 2), rng.choice([-1, 1]), units(2)
    mean = np.prod(base**weights)
    s, z = np.r_[base, sign * mean], np.r_[weights * mean / base, -sign]
    name, write = [
        ("PowCone3D", lambda cp, u: cp.PowCone3D(u[0], u[1], u[2], weights[0])),
        ("geo_mean>=", lambda cp, u: cp.geo_mean(u[:2], [tenths, 10 - tenths]) >= cp.abs(u[2])),
    ][int(rng.random() < 0.4)]
    return Cone(
        name,
        *boundary_or_inside(rng, s, z * (not degenerate or rng.random() < 0.5), inner),
        inner,
        lambda u: min(u[:2]) >= 0 and np.prod(u[:2] ** weights) >= abs(u[2]),
        np.r_[scale, np.prod(scale**weights)],
        write,
    )


def atom(name, rng, units):
    size = int(rng.integers(2, 7))
    free, positive = rng.standard_normal(size), rng.uniform(0.3, 2, size)
    r, each, ones = units(), units(size), np.ones(size)

    def on_any(gradient, value, write, growth=0.0, scale=r):
        return Atom(name, free, gradient, value, scale * ones, write, -ones, growth)

    def on_positive(gradient, value, write, scale=each):
        return Atom(name, positive, gradient, value, scale * ones, write, ones)

    match name:
        case "norm1":
            return on_any(
                np.sign(free), lambda u: abs(u).sum(), lambda cp, u: cp.norm1(u) / r, size
            )
        case "max":
            return on_any(1.0 * (free == free.max()), np.max, lambda cp, u: cp.max(u) / r)
        case "sum_squares":
            return on_any(2 * free, lambda u: u @ u, lambda cp, u: cp.sum_squares(u) / r**2, np.inf)
        case "huber":
            return on_any(
                2 * np.clip(free, -1, 1),
                lambda u: np.where(abs(u) < 1, u**2, 2 * abs(u) - 1).sum(),
                lambda cp, u: cp.sum(cp.huber(u, r)) / r**2,
                2 * size,
            )
        case "norm":
            slope = free / np.linalg.norm(free)
            return on_any(slope, np.linalg.norm, lambda cp, u: cp.norm(u) / r, size**0.5)
        case "pnorm":
            return on_any(
                free * abs(free) / np.linalg.norm(free, 3) ** 2,
                lambda u: np.linalg.norm(u, 3),
                lambda cp, u: cp.pnorm(u, 3) / r,
                size ** (1 / 3),
            )
        case "log_sum_exp":
            return on_any(softmax(free), logsumexp, lambda cp, u: cp.log_sum_exp(u), scale=1.0)
        case "exp":
            return on_any(
                np.exp(free),
                lambda u: np.exp(u).sum(),
                lambda cp, u: cp.exp(u + np.log(each)) @ (1 / each),
                scale=1.0,
            )
        case "log":
            return on_positive(
                -1 / positive,
                lambda u: -np.log(u).sum(),
                lambda cp, u: np.log(each).sum() - cp.sum(cp.log(u)),
            )
        case "geo_mean":
            return on_positive(
                -np.exp(np.log(positive).mean()) / (size * positive),
                lambda u: -np.exp(np.log(u).mean()),
                lambda cp, u: -cp.geo_mean(u) / np.exp(np.log(each).mean()),
            )
        case "inv_pos":
            return on_positive(
                -(positive**-2), lambda u: np.sum(1 / u), lambda cp, u: each @ cp.inv_pos(u)
            )
    assert name == "log_det"
    side = int(rng.integers(2, 4))
    root, scale = rng.normal(0, 0.6, (side, side)), congruence(units, side)
    matrix = root @ root.T + 0.5 * np.eye(side)
    return Atom(
        name,
        matrix.ravel(),
        -np.linalg.inv(matrix).ravel(),
        lambda u: -np.log(eigenvalues(u)).sum(),
        scale,
        lambda cp, u: np.log(scale[:: side + 1]).sum() - cp.log_det(square(cp, u)),
        np.eye(side).ravel(),
        side=side,
    )


# For each family: its cone besides the orthant, and its atoms.
FAMILIES = {
    "linear": (None, ["norm1", "max"]),
    "quadratic": (None, ["sum_squares", "huber"]),
    "second-order": (second_order, ["norm"]),
    "semidefinite": (semidefinite, ["log_det"]),
    "exponential": (exponential, ["log_sum_exp", "log", "exp"]),
    "power": (power, ["geo_mean", "pnorm", "inv_pos"]),
}
