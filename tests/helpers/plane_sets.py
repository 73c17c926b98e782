"""Convex sets in the plane, each in all its spellings, and small models with a planted truth.

A spelling takes (u, v) and a factor k. It states the same set for every k > 0, in other units: k
scales the rows, or is the parameter of a map of the cone onto itself.
"""

from dataclasses import dataclass

import numpy as np

import apgmodel as am

SPELLINGS = {
    "wedge": {
        "rows": lambda u, v, k: [k * u <= k * v, -u / k <= v / k],
        "abs": lambda u, v, k: [am.abs(k * u) <= k * v],
        "max": lambda u, v, k: [am.maximum(k * (u - v), (-u - v) / k) <= 0],
    },
    "disc": {
        "norm": lambda u, v, k: [am.norm(k * am.hstack([u, v])) <= k],
        "squares": lambda u, v, k: [am.square(k * u) + am.square(k * v) <= k * k],
        "cone": lambda u, v, k: [am.SOC(k, k * am.hstack([u, v]))],
        "matrix": lambda u, v, k: [am.bmat([[k * (1 + u), v], [v, (1 - u) / k]]) >> 0],
    },
    "parabola": {
        "square": lambda u, v, k: [am.square(k * u) <= k * k * v],
        "matrix": lambda u, v, k: [am.bmat([[k * k * v, k * u], [k * u, 1]]) >> 0],
        "norm": lambda u, v, k: [am.norm(k * am.hstack([2 * u, v - 1])) <= k * (v + 1)],
        "quad_over_lin": lambda u, v, k: [am.quad_over_lin(k * u, k * v) <= k],
        "power cone": lambda u, v, k: [am.PowCone3D(k * v, 1 / k, u, 0.5)],
        "geo_mean": lambda u, v, k: [am.abs(u) <= am.geo_mean(am.hstack([k * v, 1 / k]))],
    },
    "exponential": {
        "exp": lambda u, v, k: [am.exp(u + np.log(k)) <= k * v],
        "log": lambda u, v, k: [u + np.log(k) <= am.log(k * v)],
        "cone": lambda u, v, k: [am.ExpCone(u + np.log(k), 1, k * v)],
        "rel_entr": lambda u, v, k: [am.rel_entr(k, k * v) <= -k * u],
    },
}
# For t in [0.3, 1]: a point of the boundary that minimizes c·(u, v) over the set, and that c.
TOUCHING = {
    "wedge": lambda t: ([0, 0], [t - 0.6, 1]),
    "disc": lambda t: ([np.cos(t), np.sin(t)], [-np.cos(t), -np.sin(t)]),
    "parabola": lambda t: ([t, t * t], [-2 * t, 1]),
    "exponential": lambda t: ([t, np.exp(t)], [-np.exp(t), 1]),
}
CASES = [
    (shape, spelling, truth)
    for shape, spellings in SPELLINGS.items()
    for spelling in spellings
    for truth in ("optimal", "infeasible", "unbounded")
    if (shape, truth) != ("disc", "unbounded")
]


@dataclass
class Planted:
    cost: am.Expression
    rules: list
    # The pair (u, v), its optimal value, and its slopes in the cost.
    pair: am.Expression
    best: np.ndarray
    slopes: np.ndarray


def planted(rng, shape, spelling, truth, k=1.0, columns=(1.0, 1.0)):
    """In variables with the units `columns`, of which (u, v) is a rotation and a shift."""
    turn = np.linalg.qr(rng.standard_normal((2, 2)))[0]
    pair = (turn * columns) @ am.Variable(2) + rng.standard_normal(2)
    best, c = map(np.array, TOUCHING[shape](rng.uniform(0.3, 1)))
    rules = SPELLINGS[shape][spelling](pair[0], pair[1], k)
    if truth == "infeasible":
        rules.append(c @ pair <= c @ best - rng.uniform(0.05, 0.5))
    if truth == "unbounded":
        # Each of these sets holds the ray (0, 1).
        c = np.array([c[0], -1.0])
    return Planted(c @ pair, rules, pair, best, c)
