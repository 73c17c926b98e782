"""Times apgmodel beside CVXPY's solvers on the speed suite: model building and solve, end to end.

    race.py [--suite MODULE] [--seed N] [--scale TIMES] [--limit SECONDS] [--solvers A,B]
            [--cache FILE] [MODEL ...]

Every run has a process of its own and default settings; imports are not timed. An answer counts if
its objective is within 1e-4 of the reference and its violation is under 1e-4, both relative.
The reference is the suite's own, or else the best peer's with a violation under 1e-6.

The ratio is the fastest counting peer's time over apgmodel's. The limit stands in for the time of a
side that has no counting answer.

The peers need about a quarter of an hour. While tuning, --cache keeps their runs; a published ratio
comes from one run without it. Only application_models takes --scale.
"""

import argparse
import importlib
import json
import multiprocessing
import resource
import statistics
import time
import warnings
from pathlib import Path

import numpy as np

ACCURACY, TIGHT = 1e-4, 1e-6


def run(suite, name, seed, size, solver, pipe):
    warnings.simplefilter("ignore")
    try:
        cp = importlib.import_module("apgmodel" if solver == "apgmodel" else "cvxpy")
        build = importlib.import_module(suite).SUITE[name](np.random.default_rng(seed), **size)
        pipe.send("ready")
        start = time.perf_counter()
        problem = build(cp)
        problem.solve(**({} if solver == "apgmodel" else {"solver": solver}))
        seconds = time.perf_counter() - start
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        usable = ["optimal"] if solver == "apgmodel" else ["optimal", "optimal_inaccurate"]
        pipe.send("solved" if problem.status in usable else problem.status)
        import judge

        pipe.send((seconds, megabytes, *judge.measure(build, judge.point_of(problem))))
    except Exception as fault:
        pipe.send(type(fault).__name__)


def timed(suite, name, seed, size, solver, limit):
    """Returns (seconds, megabytes, cost, violation), or a word that says why not."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    worker = context.Process(target=run, args=(suite, name, seed, size, solver, theirs))
    worker.start()
    theirs.close()
    try:
        for expected, patience in (("ready", 120), ("solved", limit), (None, 120)):
            answer = ours.recv() if ours.poll(patience) else "timeout"
            if answer != expected:
                break
    except EOFError:
        answer = "crashed"
    worker.kill()
    worker.join()
    return answer


def race(suite, name, seed, size, solvers, limit, kept):
    """Prints one row and returns apgmodel's lead over the fastest peer, and whether it missed."""
    runs = {}
    for solver in solvers:
        key = f"{name} {seed} {size} {solver}"
        if solver == "apgmodel" or key not in kept:
            kept[key] = timed(suite, name, seed, size, solver, limit)
        runs[solver] = kept[key]
    feasible = {s: r for s, r in runs.items() if not isinstance(r, str) and r[3] <= ACCURACY}
    known = getattr(importlib.import_module(suite), "OPTIMA", {}).get(name)
    references = [known(np.random.default_rng(seed))] if known else []
    # Our own answer is never the reference, so with no feasible peer it does not count.
    peers = [r for s, r in feasible.items() if s != "apgmodel"]
    references += sorted(r[2] for r in peers if r[3] <= TIGHT) + [r[2] for r in peers]
    best = references[0] if references else np.nan
    good = {s: r for s, r in feasible.items() if abs(r[2] - best) <= ACCURACY * max(1, abs(best))}
    flaw = " (inaccurate)" if references else " (no reference: raise --limit)"
    cells = [
        f"{s} {r}"
        if isinstance(r, str)
        else f"{s} {r[0]:.2f}s {r[1]:.0f}MB{'' if s in good else flaw}"
        for s, r in runs.items()
        if r != "SolverError"
    ]
    peer = min((r[0] for s, r in good.items() if s != "apgmodel"), default=limit)
    ratio = peer / (good["apgmodel"][0] if "apgmodel" in good else limit)
    print(f"{name:22} x{ratio:<7.2f} " + " | ".join(cells), flush=True)
    return ratio, "apgmodel" not in good


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*")
    parser.add_argument("--suite", default="speed_models")
    parser.add_argument("--cache", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scale", type=float)
    parser.add_argument("--limit", type=float, default=60)
    parser.add_argument("--solvers", default="apgmodel,CLARABEL,SCS,OSQP,HIGHS")
    args = parser.parse_args()
    solvers, size = args.solvers.split(","), {"scale": args.scale} if args.scale else {}
    kept = json.loads(args.cache.read_text()) if args.cache and args.cache.exists() else {}
    rows = []
    for name in args.models or importlib.import_module(args.suite).SUITE:
        rows.append(race(args.suite, name, args.seed, size, solvers, args.limit, kept))
        if args.cache:
            args.cache.write_text(json.dumps(kept))
    ratios, misses = zip(*rows, strict=True)
    print(
        f"geometric mean x{statistics.geometric_mean(ratios):.1f}, worst x{min(ratios):.2f}, "
        f"{len(ratios)} models, {sum(misses)} missed"
    )


if __name__ == "__main__":
    main()
