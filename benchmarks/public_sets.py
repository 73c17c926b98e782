"""Solves public QP (Maros-Meszaros, .mat) and SDP (SDPLIB, .dat-s) test problems.

    public_sets.py FOLDER [--optima CSV] [--solver NAME] [--limit SECONDS] [PROBLEM ...]

A problem is solved if the status is right and the objective error and violation, recomputed here,
are under 1e-4 (relative; row by row for a QP). It is WRONG if a definite status is false, or
'optimal' is off by more than 1e-3. Running out of time or saying 'inaccurate' is a miss, not a
wrong answer. FOLDER holds the files and an optima.csv with the columns `file` and `optimum`.
"""

import argparse
import csv
import importlib
import re
import time
import warnings
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

TIME_OPTION = {"SCS": "time_limit_secs"}


def largest(values):
    return np.abs(values).max(initial=0.0)


def quadratic_program(cp, path):
    data = scipy.io.loadmat(path)
    P, A = (sp.csr_array(data[key], dtype=float) for key in "PA")
    q, low, high, constant = (data[key].ravel().astype(float) for key in "qlur")
    low[low < -9e19], high[high > 9e19] = -np.inf, np.inf
    x = cp.Variable(len(q))
    fixed = low == high
    above, below = ~fixed & np.isfinite(low), ~fixed & np.isfinite(high)
    rules = [A[fixed] @ x == low[fixed]] if fixed.any() else []
    rules += [A[above] @ x >= low[above]] if above.any() else []
    rules += [A[below] @ x <= high[below]] if below.any() else []
    cost = 0.5 * cp.quad_form(x, P, assume_PSD=True) + q @ x + constant[0]

    def measure():
        rows = A @ x.value
        violation = largest((rows - np.clip(rows, low, high)) / (1 + abs(A) @ abs(x.value)))
        return 0.5 * x.value @ (P @ x.value) + q @ x.value + constant[0], violation

    return cp.Problem(cp.Minimize(cost), rules), measure


def semidefinite_program(cp, path):
    """min c'x such that sum_i F_i x_i - F_0 is PSD; a block of negative size is diagonal."""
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


def verdict(path, optimum, solver, limit):
    cp = importlib.import_module("apgmodel" if solver == "apgmodel" else "cvxpy")
    state = quadratic_program if path.suffix == ".mat" else semidefinite_program
    problem, measure = state(cp, path)
    options = {TIME_OPTION.get(solver, "time_limit"): limit}
    problem.solve(**options, **({} if solver == "apgmodel" else {"solver": solver}))
    status = problem.status
    if status not in ("optimal", "infeasible", "unbounded"):
        return "miss", status
    if status != "optimal" or optimum in ("infeasible", "unbounded"):
        return "solved" if status == optimum else "WRONG", status
    if not all(v.value is not None and np.isfinite(v.value).all() for v in problem.variables()):
        return "WRONG", "optimal, with no point"
    value, violation = measure()
    error = abs(value - float(optimum)) / max(1, abs(float(optimum)))
    worst = max(error, violation)
    grade = "solved" if worst <= 1e-4 else "miss" if worst <= 1e-3 else "WRONG"
    return grade, f"error {error:.0e}, violation {violation:.0e}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("problems", nargs="*")
    parser.add_argument("--optima", type=Path)
    parser.add_argument("--solver", default="apgmodel")
    parser.add_argument("--limit", type=float, default=10)
    args = parser.parse_intermixed_args()
    warnings.simplefilter("ignore")
    with open(args.optima or args.folder / "optima.csv") as table:
        optima = {args.folder / row["file"]: row["optimum"] for row in csv.DictReader(table)}
    grades, times = [], []
    for path, optimum in optima.items():
        if args.problems and path.stem not in args.problems:
            continue
        start = time.perf_counter()
        try:
            grade, detail = verdict(path, optimum, args.solver, args.limit)
        except Exception as error:
            grade, detail = "miss", f"{type(error).__name__}: {error}"[:100]
        seconds = time.perf_counter() - start
        if grade == "solved" and seconds > 1.2 * args.limit:
            grade, detail = "miss", "over the time limit"
        grades.append(grade)
        times.append(seconds if grade == "solved" else args.limit)
        print(f"{path.stem:10} {grade:7}{seconds:7.2f}s  {detail}", flush=True)
    mean = np.exp(np.mean(np.log(np.add(times, 1)))) - 1
    print(
        f"{grades.count('solved')} of {len(grades)} solved, {grades.count('WRONG')} wrong, "
        f"{mean:.2f} s (geometric mean shifted by 1 s)"
    )


if __name__ == "__main__":
    main()
