"""Models with a planted truth, disguised by a change of units and coordinates.

A model is first built in well-scaled coordinates x, where all data are near 1:

    minimize c·x + constant + Σ f(Bx + b)  such that  Ax + b ∈ cones,  g(Bx + b) + a·x ≤ limit.

Its truth survives small changes of the data: an optimum has strictly feasible primal and dual
points, and a ray lies strictly inside its cone. It is then written in variables v, with
x = T(v − shift). T's hidden condition number and the shift stay under 1e6, so rounding changes the
well-scaled data by about 1e-9. Rows and columns are repeated after rounding, so they are exact.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from planted_parts import FAMILIES, atom, equations, orthant

import apgmodel as am

PLANTS = ("optimum", "infeasible", "optimum", "unbounded", "optimum", "interior", "optimum")
DEFINITE = ("optimal", "infeasible", "unbounded")
# An `optimal` is false beyond this relative error in value, or this well-scaled violation.
FALSE_BEYOND = 1e-3


@dataclass
class Original:
    """The model in well-scaled coordinates, around the point x."""

    x: np.ndarray
    c: np.ndarray
    cones: list  # (cone, A, b)
    constant: float = 0.0
    costs: list = field(default_factory=list)  # (atom, B, b)
    limits: list = field(default_factory=list)  # (atom, B, b, a, limit)
    bounds: list = field(default_factory=list)  # (index, sign, limit): sign * x[index] >= limit

    def cost(self, x):
        return self.c @ x + self.constant + sum(f.value(B @ x + b) for f, B, b in self.costs)

    def is_feasible(self, x, slack):
        checks = [sign * x[index] >= limit - slack for index, sign, limit in self.bounds]
        for cone, A, b in self.cones:
            u = A @ x + b
            checks.append(
                cone.holds(u + slack * cone.inner) if cone.inner.any() else abs(u).max() <= slack
            )
        for g, B, b, a, limit in self.limits:
            u = B @ x + b + slack * g.ray * (g.growth == 0)
            checks.append(g.value(u) + a @ x <= limit + slack)
        return all(checks)


@dataclass
class Disguised:
    problem: object
    status: str
    value: float
    description: str
    original: Original
    # The factor from the original's cost to the objective, and the solver's point as an x.
    weight: float
    point: Callable


def random_rows(rng, part, n):
    rows = rng.standard_normal((len(part.units), n)) / np.sqrt(n)
    if part.side:
        rows = (rows + rows.reshape(part.side, part.side, n).swapaxes(0, 1).reshape(-1, n)) / 2
    return rows


def mapping(A, direction, image):
    """The matrix nearest to A that maps the unit vector `direction` to `image`."""
    return A + np.outer(image - A @ direction, direction)


def plant_cones(rng, cones, plant, direction):
    """From x, `direction` leads strictly inside; in an unbounded model it is the ray."""
    n = len(direction)
    s, z, inner = (np.concatenate([getattr(k, key) for k in cones]) for key in ("s", "z", "inner"))
    A, x = np.vstack([random_rows(rng, cone, n) for cone in cones]), rng.standard_normal(n)
    if plant == "optimum":
        # With this t, both t·inner − s = A·direction and Aᵀ(t·inner − z) = 0 can hold.
        t = inner @ (s + z) / (inner @ inner)
        w = t * inner - z
        A = mapping(A - np.outer(w, w @ A) / (w @ w), direction, t * inner - s)
        b, c = s - A @ x, A.T @ z
    elif plant == "infeasible":
        w = z + inner
        A = A - np.outer(w, w @ A) / (w @ w)
        b = s - A @ x
        b = b - w * (rng.uniform(0.05, 0.5) * abs(w).sum() + w @ b) / (w @ w)
        c = A.T @ (z + 2 * inner)
    elif plant == "unbounded":
        A = mapping(A, direction, s + 0.3 * inner)
        b, c = inner - A @ x, rng.standard_normal(n)
    else:
        b, c = s + 10 ** rng.uniform(-3, 0) * inner - A @ x, np.zeros(n)
    cuts = np.cumsum([len(cone.s) for cone in cones])[:-1]
    return Original(x, c, list(zip(cones, np.split(A, cuts), np.split(b, cuts), strict=True)))


def add_atom(rng, original, f, plant, direction, as_cost):
    x = original.x
    B = random_rows(rng, f, len(x))
    if plant == "unbounded":
        B = mapping(B, direction, f.ray * np.isfinite(f.growth))
    b, slope = f.point - B @ x, B.T @ f.gradient
    if as_cost:
        original.costs.append((f, B, b))
        original.c = original.c - slope
        return
    rise = np.nan_to_num(f.growth, posinf=0) if plant == "unbounded" else slope @ direction
    a = -(1 + rise) * direction
    limit = f.value(f.point) + a @ x + 0.1 * (plant != "optimum")
    original.limits.append((f, B, b, a, limit))
    if plant == "optimum":
        original.c = original.c - rng.uniform(0.2, 1) * (slope + a)


def add_bounds(rng, original, plant, direction):
    for index in np.flatnonzero(abs(direction) > 0.2):
        sign, active = np.sign(direction[index]), plant == "optimum" and rng.random() < 0.5
        original.bounds.append((index, sign, sign * original.x[index] - (not active)))
        original.c[index] += active * sign * rng.uniform(0.2, 1)


def build_original(rng, family, plant, units):
    """Returns the model, and whether its last coordinate must stay out of any rotation."""
    n, degenerate = int(rng.integers(3, 11)), rng.random() < 0.3
    make_cone, names = FAMILIES[family]
    cones = [orthant(rng, units, n + int(rng.integers(2, n + 2)), degenerate)]
    if rng.random() < 0.6:
        cones.append(equations(rng, units, int(rng.integers(1, n // 2 + 1))))
    if make_cone:
        cones += [make_cone(rng, units, degenerate) for _ in range(rng.integers(1, 4))]
    count = rng.integers(1, 3) if family == "quadratic" else rng.choice([0, 0, 1, 2])
    atoms = [atom(str(name), rng, units) for name in rng.choice(names, count)]
    # A quadratic is flat along a ray, after rounding, only if its column there is exactly zero.
    axis_ray = plant == "unbounded" and any(np.isinf(f.growth) for f in atoms)
    direction = np.eye(n)[-1] if axis_ray else rng.standard_normal(n)
    direction /= np.linalg.norm(direction)
    original = plant_cones(rng, cones, plant, direction)
    for f in atoms:
        add_atom(rng, original, f, plant, direction, plant != "interior" and rng.random() < 0.65)
    if rng.random() < 0.4:
        add_bounds(rng, original, plant, direction)
    if plant == "unbounded":
        rise = sum(np.nan_to_num(f.growth, posinf=0) for f, _, _ in original.costs)
        original.c -= (original.c @ direction + rise + rng.uniform(0.1, 1)) * direction
    if abs(original.cost(original.x)) < 1:
        original.constant = 2.0
    return original, axis_ray


def coordinates(rng, n, axis_ray, reach):
    """T and the shift, with x = T(v − shift)."""
    turned, T = n - axis_ray, np.eye(n)
    if "rotation" in reach:
        left, right = (np.linalg.qr(rng.standard_normal((turned, turned)))[0] for _ in range(2))
        T[:turned, :turned] = left * np.logspace(0, -reach["rotation"], turned) @ right
    columns = 10 ** (reach.get("columns", 0) * rng.uniform(-1, 1, n))
    shift = rng.standard_normal(n) * 10 ** reach["shift"] if "shift" in reach else np.zeros(n)
    return T * columns, shift / columns


def disguised(seed, cp=am, decades=12.0):
    """`cp` is apgmodel or CVXPY. Units span up to `decades` decades."""
    rng = np.random.default_rng(seed)
    family, plant = list(FAMILIES)[seed % len(FAMILIES)], PLANTS[seed % len(PLANTS)]
    # The changes that apply, each with the decades that it reaches on either side of 1.
    reach = {
        name: decades / 2 * min(1.0, rng.uniform(0, 1.5))
        for name in ("columns", "rows", "objective", "shift", "rotation")
        if rng.random() < 0.6
    }

    def units(*shape):
        return 10.0 ** (reach.get("rows", 0) * rng.uniform(-1, 1, shape))

    original, axis_ray = build_original(rng, family, plant, units)
    n = len(original.x)
    T, shift = coordinates(rng, n, axis_ray, reach)
    repeat_rows, repeat_columns = rng.random(2) < 0.3
    columns = np.r_[np.arange(n), rng.integers(n, size=2 * repeat_columns)]
    v = cp.Variable(len(columns))

    def affine(A, b, scale, rows=slice(None)):
        A = (np.reshape(scale, (-1, 1)) * A) @ T
        return A[rows][:, columns] @ v + (scale * b - A @ shift)[rows]

    rules = []
    for cone, A, b in original.cones:
        rows = np.arange(len(b))
        if repeat_rows and cone.name in ("==", ">=", "min"):
            rows = np.r_[rows, rng.integers(len(b), size=2)]
        rules.append(cone.write(cp, affine(A, b, cone.units, rows)))
    if repeat_rows:
        cone, A, b = original.cones[-1]
        rules.append(cone.write(cp, affine(A, b, cone.units)))
    for g, B, b, a, limit in original.limits:
        scale = units()
        rules.append(scale * g.write(cp, affine(B, b, g.units)) <= affine(-a, limit, scale)[0])
    for index, sign, limit in original.bounds:
        if "rotation" in reach or repeat_columns:
            rules.append(affine(sign * np.eye(n)[index], -limit, units()) >= 0)
        else:
            edge = sign * limit / T[index, index] + shift[index]
            rules.append(v[index] >= edge if sign > 0 else v[index] <= edge)
    weight = 10 ** (reach.get("objective", 0) * rng.choice([-1, 1]))
    cost = affine(original.c, original.constant, weight)[0]
    for f, B, b in original.costs:
        cost = cost + weight * f.write(cp, affine(B, b, f.units))
    sense = rng.choice([1, 1, -1])
    problem = cp.Problem(cp.Minimize(cost) if sense > 0 else cp.Maximize(-cost), rules)

    def point():
        total = -shift.astype(np.longdouble)
        np.add.at(total, columns, v.value)
        return (T @ total).astype(float)

    words = [cone.name for cone, _, _ in original.cones] + ["bounds"] * bool(original.bounds)
    words += [f"{g.name} limit" for g, *_ in original.limits]
    words += [f"{f.name} cost" for f, *_ in original.costs]
    changes = [f"{name} 1e{size:.1f}" for name, size in reach.items()]
    changes += ["repeated rows"] * int(repeat_rows) + ["repeated columns"] * int(repeat_columns)
    description = f"{family} {plant}, n={n} [{', '.join(words)}] {', '.join(changes)}"
    status = plant if plant in DEFINITE else "optimal"
    cost = {"infeasible": np.inf, "unbounded": -np.inf}.get(status, original.cost(original.x))
    weight *= sense
    return Disguised(problem, status, float(weight * cost), description, original, weight, point)


def model(seed):
    case = disguised(seed)
    return case.problem, case.status, case.value, case.description


def grade(case, **options):
    """Solves the case. Returns "solved", "miss" or "false", and what happened."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        case.problem.solve(**options)
        status = case.problem.status
        if status not in DEFINITE:
            return "miss", status
        if status != case.status:
            return "false", f"{status}, not {case.status}"
        if status != "optimal":
            return "solved", status
        x = case.point()
        if not case.original.is_feasible(x, FALSE_BEYOND):
            return "false", "optimal at an infeasible point"
        for value in (case.problem.value, case.weight * case.original.cost(x)):
            if not abs(value / case.value - 1) <= FALSE_BEYOND:
                return "false", f"optimal at {value:.8g}, not {case.value:.8g}"
    return "solved", status
