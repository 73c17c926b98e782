"""Times the tests' everyday models, and the import, beside CVXPY with its default solver."""

import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import cvxpy
import numpy as np
from timing import best_time, header, milliseconds, row

import apgmodel

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "helpers"))
from everyday_book import MODELS


def solve(model, library):
    return model(library, np.random.default_rng(0)).solve()


def import_time(name):
    script = f"import time; t = time.perf_counter(); import {name}; print(time.perf_counter() - t)"
    return float(subprocess.check_output([sys.executable, "-c", script]))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    libraries = (apgmodel, cvxpy)
    times = np.array(
        [[best_time(partial(solve, m, each))[0] for each in libraries] for m in MODELS.values()]
    )
    imports = [[import_time(each.__name__) for each in libraries] for _ in range(9)]
    header("", "apgmodel", "CVXPY", "Ours over theirs")
    for title, (ours, theirs) in {
        f"Median of {len(times)} small models, built and solved": np.median(times, axis=0),
        "Their mean": times.mean(axis=0),
        "The import": np.median(imports, axis=0),
    }.items():
        row(title, milliseconds(ours), milliseconds(theirs), f"{ours / theirs:.2f}")
    ratios = times[:, 0] / times[:, 1]
    worst = list(MODELS)[ratios.argmax()]
    print(f"\nSlower on {(ratios > 1).sum()}; most on {worst}, {ratios.max():.1f}×.")
