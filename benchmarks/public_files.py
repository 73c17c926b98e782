"""Reads public test problems as models.

Each reader takes the modeling library and a path, and returns the problem and a function that
measures its variables' values with NumPy alone: (objective, worst relative violation).
"""

import gzip
import itertools
import re
from collections import defaultdict

import numpy as np
import scipy.io
import scipy.sparse as sp


def read(cp, path):
    if path.name.endswith(".cbf.gz"):
        return cone_program(cp, path)
    if path.suffix == ".dat-s":
        return semidefinite_program(cp, path)
    data = scipy.io.loadmat(path, simplify_cells=True)
    return (quadratic_program if "P" in data else linear_program)(cp, data.get("Problem", data))


def largest(values):
    return np.abs(values).max(initial=0.0)


def ranged_rows(A, x, low, high):
    """The constraints low <= A x <= high, and the measure of their violation."""
    fixed = low == high
    above, below = ~fixed & np.isfinite(low), ~fixed & np.isfinite(high)
    rules = [A[fixed] @ x == low[fixed]] if fixed.any() else []
    rules += [A[above] @ x >= low[above]] if above.any() else []
    rules += [A[below] @ x <= high[below]] if below.any() else []

    def violation():
        rows = A @ x.value
        return largest((rows - np.clip(rows, low, high)) / (1 + abs(A) @ abs(x.value)))

    return rules, violation


def quadratic_program(cp, data):
    P, A = (sp.csr_array(data[key], dtype=float) for key in "PA")
    q, low, high, (constant,) = (np.ravel(data[key]).astype(float) for key in "qlur")
    low[low < -9e19], high[high > 9e19] = -np.inf, np.inf
    x = cp.Variable(len(q))
    rules, violation = ranged_rows(A, x, low, high)
    cost = 0.5 * cp.quad_form(x, P, assume_PSD=True) + q @ x + constant

    def measure():
        return 0.5 * x.value @ (P @ x.value) + q @ x.value + constant, violation()

    return cp.Problem(cp.Minimize(cost), rules), measure


def linear_program(cp, data):
    """min c'x such that A x = b and lo <= x <= hi."""
    data = {**data, **data.get("aux", {})}
    b, c, low, high = (np.ravel(data[key]).astype(float) for key in ("b", "c", "lo", "hi"))
    low[low < -9e19], high[high > 9e19] = -np.inf, np.inf
    A = sp.vstack([sp.csr_array(data["A"], dtype=float), sp.eye_array(len(c))], format="csr")
    x = cp.Variable(len(c))
    rules, violation = ranged_rows(A, x, np.r_[b, low], np.r_[b, high])
    return cp.Problem(cp.Minimize(c @ x), rules), lambda: (c @ x.value, violation())


def semidefinite_program(cp, path):
    """min c'x such that sum_i F_i x_i - F_0 is PSD. A negative size means a diagonal block."""
    lines = [re.sub(r"[{}(),]", " ", line).split() for line in path.read_text().splitlines()]
    lines = [words for words in lines if words and words[0][0] not in '"*']
    sizes = [int(word) for word in lines[2][: int(lines[1][0])]]
    c, entries = np.array(lines[3], float), np.array(lines[4:], float)
    x, rules, blocks = cp.Variable(len(c)), [], []
    for number, size in enumerate(sizes, 1):
        mine = entries[entries[:, 1] == number]
        matrix, i, j = mine[:, [0, 2, 3]].T.astype(int) - np.array([[0], [1], [1]])
        side, value, off = abs(size), mine[:, 4], i != j
        rows = np.r_[i * side + j, (j * side + i)[off]] if size > 0 else i
        F = sp.csc_array(
            (np.r_[value, value[off]], (rows, np.r_[matrix, matrix[off]])),
            shape=(side * side if size > 0 else side, len(c) + 1),
        )
        offset, F = F[:, [0]].toarray().ravel(), F[:, 1:]
        slack = F @ x - offset
        rules.append(cp.reshape(slack, (side, side), order="C") >> 0 if size > 1 else slack >= 0)
        blocks.append((F, offset, size))

    def measure():
        worst, scale = 0.0, 0.0
        for F, offset, size in blocks:
            slack = F @ x.value - offset
            spectrum = np.linalg.eigvalsh(slack.reshape(size, size)) if size > 1 else slack
            worst, scale = max(worst, -spectrum.min()), max(scale, largest(offset))
        return c @ x.value, worst / (1 + scale)

    return cp.Problem(cp.Minimize(c @ x), rules), measure


def cone_program(cp, path):
    """Conic Benchmark Format: min c'x such that x and A x + b lie in products of cones."""
    c, constant, A, b, cones, weights = _parse_cbf(path)
    x, rules, start, groups = cp.Variable(len(c)), [], 0, defaultdict(list)
    for kind, size in cones:
        rows, start = np.arange(start, start + size), start + size
        if kind[0] == "L":
            groups[kind, 1].extend(rows[:, None])
        elif kind != "F":
            groups[kind, size].append(rows)
    groups = {key: np.array(rows).T for key, rows in groups.items()}
    for (kind, _), rows in groups.items():
        whole = A[rows.ravel()] @ x + b[rows.ravel()]
        if kind[0] == "L":
            rules.append({"L+": whole >= 0, "L-": whole <= 0, "L=": whole == 0}[kind])
            continue
        s = cp.reshape(whole, rows.shape, order="C")
        if kind == "EXP":
            rules.append(cp.ExpCone(s[2], s[1], s[0]))
        elif kind == "Q":
            rules.append(cp.SOC(s[0], s[1:]))
        elif kind == "QR":
            rules.append(cp.SOC(s[0] + s[1], cp.vstack([s[:1] - s[1:2], np.sqrt(2) * s[2:]])))
        else:
            rules.append(cp.PowCone3D(s[0], s[1], s[2], weights[kind]))

    def measure():
        values, sizes = A @ x.value + b, 1 + abs(A) @ abs(x.value)
        misses = [
            _miss(kind, values[rows], sizes[rows].max(axis=0), weights.get(kind))
            for (kind, _), rows in groups.items()
        ]
        return c @ x.value + constant, max(misses)

    return cp.Problem(cp.Minimize(c @ x + constant), rules), measure


def _miss(kind, s, size, weight):
    """The least move toward the cone's inside that puts every column in it, over its size."""
    if kind[0] == "L":
        return largest({"L+": np.minimum(s, 0), "L-": np.maximum(s, 0), "L=": s}[kind] / size)
    for share in np.logspace(-12, 0, 49):
        t = share * size
        first, second = s[0] + t, s[1] + t
        with np.errstate(all="ignore"):
            if kind == "Q":
                inside = first >= np.linalg.norm(s[1:], axis=0)
            elif kind == "QR":
                inside = (first >= 0) & (2 * first * second >= (s[2:] ** 2).sum(axis=0))
            elif kind == "EXP":
                inside = (second > 0) & (second * np.log(first / second) >= s[2] - t)
            else:
                inside = first**weight * second ** (1 - weight) >= abs(s[2])
        if inside.all():
            return share
    return np.inf


def _parse_cbf(path):
    """The variables' cones come first, as rows of the identity."""
    with gzip.open(path, "rt") as file:
        lines = [line.split() for line in file if not line.startswith("#")]
    blocks = (list(block) for filled, block in itertools.groupby(lines, bool) if filled)
    parts = {block[0][0]: block[1:] for block in blocks}
    n, m = int(parts["VAR"][0][0]), int(parts["CON"][0][0])
    cones = [(kind, int(size)) for kind, size in parts["VAR"][1:] + parts["CON"][1:]]

    def vector(name, size):
        index, values = np.array(parts.get(name, [0])[1:], float).reshape(-1, 2).T
        return np.bincount(index.astype(int), values, size)

    i, j, values = np.array(parts["ACOORD"][1:], float).T
    A = sp.csr_array((values, (i.astype(int), j.astype(int))), shape=(m, n))
    powers = np.array(parts.get("POWCONES", [0])[1:], float).reshape(-1, 3)
    weights = {f"@{k}:POW": first / (first + second) for k, (_, first, second) in enumerate(powers)}
    sense = 1 if parts["OBJSENSE"][0][0] == "MIN" else -1
    c, constant = sense * vector("OBJACOORD", n), sense * float(parts.get("OBJBCOORD", [[0]])[0][0])
    rows = sp.vstack([sp.eye_array(n), A], format="csr")
    return c, constant, rows, np.r_[np.zeros(n), vector("BCOORD", m)], cones, weights
