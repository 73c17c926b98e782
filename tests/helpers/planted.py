"""Random cone programs with a planted optimum, Farkas ray or ray of descent.

Each is: minimize ½‖Fx‖² + c·x such that s = Ax + b lies in a product of cones.
"""

from dataclasses import dataclass

import numpy as np

import apgmodel as am

KINDS = ("lp", "qp", "socp", "sdp")
STATUSES = ("optimal", "infeasible", "unbounded")


@dataclass
class Planted:
    problem: am.Problem
    status: str
    value: float
    # The size of the objective's terms.
    size: float


def complementary_pair(rng, cone, size, degenerate):
    """s in the cone and z in its dual, with s·z = 0."""
    if cone == "zero":
        return np.zeros(size), rng.standard_normal(size)
    if cone == "soc":
        ray = rng.standard_normal(size - 1)
        ray /= np.linalg.norm(ray)
        s, z = np.r_[1, ray], np.r_[1, -ray]
        return [(s, z), (s + np.eye(size)[0], 0 * z), (0 * s, z + np.eye(size)[0]), (s, 0 * z)][
            rng.integers(4 if degenerate else 3)
        ]
    side = rng.integers(3 if degenerate else 2, size=size)
    s, z = (rng.uniform(0.1, 2, size) * (side == which) for which in (0, 1))
    if cone == "nonneg":
        return s, z
    basis = np.linalg.qr(rng.standard_normal((size, size)))[0]
    return ((basis * s) @ basis.T).ravel(), ((basis * z) @ basis.T).ravel()


def inner_point(rng, cone, size):
    if cone == "psd":
        return np.eye(size).ravel()
    return {"zero": np.zeros(size), "nonneg": rng.uniform(0.1, 1, size)}.get(cone, np.eye(size)[0])


def random_rows(rng, cone, size, n, density):
    shape = (size * size if cone == "psd" else size, n)
    rows = rng.standard_normal(shape) * (rng.random(shape) < density)
    if cone == "psd":
        rows = (rows + rows.reshape(size, size, n).swapaxes(0, 1).reshape(shape)) / 2
    return rows


def planted(seed, kind, status, degenerate=False, decades=0.0, largest=25):
    """With `decades`, rows, columns and the objective are scaled by up to 10^±decades."""
    rng = np.random.default_rng([seed, KINDS.index(kind), STATUSES.index(status)])
    n = int(rng.integers(3, largest))
    cones = [("nonneg", int(rng.integers(2, 2 * n))), ("zero", int(rng.integers(1, n // 2 + 1)))]
    if kind in ("socp", "sdp"):
        cone = "soc" if kind == "socp" else "psd"
        cones += [(cone, int(rng.integers(2, 7))) for _ in range(rng.integers(1, 4))]
    density = rng.choice([0.3, 1.0])
    blocks = [random_rows(rng, *cone, n, density) for cone in cones]
    if degenerate:
        blocks[1][-1] = blocks[1][0]
    A = np.vstack(blocks)
    F = rng.standard_normal((int(rng.integers(1, n + 3)) if kind == "qp" else 0, n))
    s, z = map(
        np.concatenate, zip(*(complementary_pair(rng, *c, degenerate) for c in cones), strict=True)
    )
    inside = np.concatenate([inner_point(rng, *cone) for cone in cones])
    x = rng.standard_normal(n)
    b, c = s - A @ x, A.T @ z - F.T @ (F @ x)
    if status == "infeasible":
        z = z + inside * (not degenerate or not z.any())
        A = A - np.outer(z, z @ A) / (z @ z)
        b = b - z * (1 + z @ b) / (z @ z)
        c = A.T @ (z + inside) - F.T @ (F @ x)
    elif status == "unbounded":
        ray = rng.standard_normal(n)
        ray /= np.linalg.norm(ray)
        A = A + np.outer(s + inside * (not degenerate) - A @ ray, ray)
        F = F - np.outer(F @ ray, ray)
        b, c = inside - A @ x, c - ray * (1 + c @ ray)
    # A row that should vanish must do so, or points of size 1e16 would satisfy it.
    A[np.abs(A) < 1e-14] = 0.0
    value = 0.5 * np.sum((F @ x) ** 2) + c @ x
    size = abs(value) + np.abs(c) @ np.abs(x)

    def units(*shape):
        return 10.0 ** rng.uniform(-decades, decades, shape)

    column, weight, v = units(n), units(), am.Variable(n)
    rules, start = [], 0
    for (cone, side), block in zip(cones, blocks, strict=True):
        span, start = slice(start, start + len(block)), start + len(block)
        row = units(len(block)) if cone in ("zero", "nonneg") else np.full(len(block), units())
        u = (row[:, None] * A[span] * column) @ v + row * b[span]
        if cone == "psd":
            rules.append(am.reshape(u, (side, side), order="C") >> 0)
        else:
            rules.append(
                am.SOC(u[0], u[1:]) if cone == "soc" else u == 0 if cone == "zero" else u >= 0
            )
    cost = (c * column) @ v + (0.5 * am.sum_squares((F * column) @ v) if len(F) else 0)
    problem = am.Problem(am.Minimize(weight * cost), rules)
    return Planted(problem, status, weight * value, weight * size)
