"""Solves public LP, QP, SDP and cone test problems, alone or beside one of CVXPY's solvers.

    public_sets.py FOLDER [--optima CSV] [--solver NAME] [--beside NAME] [--limit SECONDS]
                   [PROBLEM ...]

FOLDER holds the files and an optima.csv with the columns `file` and `optimum`.

A problem is solved if the status is right and the objective error and violation, recomputed here,
are under 1e-4 (relative). It is WRONG if a definite status is false, or 'optimal' is off by more
than 1e-3. Running out of time or saying 'inaccurate' is a miss, not a wrong answer. A time is that
of `solve`, compiling included. With --beside, the lead is the geometric mean of the peer's time
over ours, in which a miss counts as the limit.
"""

import argparse
import csv
import importlib
import time
import warnings
from pathlib import Path

import numpy as np
from public_files import read

TIME_OPTION = {"SCS": "time_limit_secs"}


def grade(problem, measure, optimum):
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
    word = "solved" if worst <= 1e-4 else "miss" if worst <= 1e-3 else "WRONG"
    return word, f"error {error:.0e}, violation {violation:.0e}"


def attempt(path, optimum, solver, limit):
    """Returns (grade, seconds, detail)."""
    cp = importlib.import_module("apgmodel" if solver == "apgmodel" else "cvxpy")
    options = {TIME_OPTION.get(solver, "time_limit"): limit}
    problem, measure = read(cp, path)
    start = time.perf_counter()
    try:
        problem.solve(**options, **({} if solver == "apgmodel" else {"solver": solver}))
    except Exception as error:
        return "miss", time.perf_counter() - start, f"{type(error).__name__}: {error}"[:60]
    seconds = time.perf_counter() - start
    word, detail = grade(problem, measure, optimum)
    if word == "solved" and seconds > 1.2 * limit:
        word, detail = "miss", "over the time limit"
    return word, seconds, detail


def charged(runs, limit):
    return np.array([seconds if word == "solved" else limit for word, seconds, _ in runs])


def summary(runs, limit):
    words = [word for word, _, _ in runs]
    mean = np.exp(np.mean(np.log(charged(runs, limit) + 1))) - 1
    return (
        f"{words.count('solved')} of {len(words)} solved, {words.count('WRONG')} wrong, "
        f"{mean:.2f} s (geometric mean shifted by 1 s)"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("problems", nargs="*")
    parser.add_argument("--optima", type=Path)
    parser.add_argument("--solver", default="apgmodel")
    parser.add_argument("--beside")
    parser.add_argument("--limit", type=float, default=10)
    args = parser.parse_intermixed_args()
    warnings.simplefilter("ignore")
    with open(args.optima or args.folder / "optima.csv") as table:
        optima = {args.folder / row["file"]: row["optimum"] for row in csv.DictReader(table)}
    runs = {solver: [] for solver in (args.solver, args.beside) if solver}
    for path, optimum in optima.items():
        name = path.name.split(".")[0]
        if args.problems and name not in args.problems:
            continue
        for solver, done in runs.items():
            done.append(attempt(path, optimum, solver, args.limit))
        cells = ("{:7}{:7.2f}s  {:29}".format(*done[-1]) for done in runs.values())
        print(f"{name:20} " + " | ".join(cells), flush=True)
    last = summary(runs[args.solver], args.limit)
    if args.beside:
        print(f"{args.beside}: {summary(runs[args.beside], args.limit)}")
        ours, theirs = (charged(done, args.limit) for done in runs.values())
        last += f", lead x{np.exp(np.mean(np.log(theirs / ours))):.2f}"
    print(last)


if __name__ == "__main__":
    main()
