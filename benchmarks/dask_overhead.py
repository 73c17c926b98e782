"""The same logistic regression on a NumPy matrix, on Dask's threads and on a local cluster.

    python benchmarks/dask_overhead.py                      # up to 2 GB; needs about 5 GB of memory
    python benchmarks/dask_overhead.py --megabytes 8 32     # a quick look

It prints a Markdown table. Making the data is not timed; building and solving the model is.
"""

from __future__ import annotations

import argparse
import gc
import os
import statistics
import time
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster, wait

import apgmodel as am

EVALUATIONS = 7


class Timing(NamedTuple):
    evaluation: float
    solve: float
    gradients: int
    value: float


def lazy_data(megabytes: float, columns: int, chunk_megabytes: float, workers: int) -> Any:
    """A seeded matrix and its labels, in equal numbers of chunks for each worker."""
    rows = int(megabytes * 1e6 / (8 * columns))
    chunks = workers * max(1, round(megabytes / chunk_megabytes / workers))
    length = -(-rows // chunks)
    rng = da.random.default_rng(0)
    A = rng.standard_normal((rows, columns), chunks=(length, -1))
    truth = np.random.default_rng(0).normal(size=columns) * (np.arange(columns) % 4 == 0)
    noise = rng.logistic(size=rows, chunks=length)
    return A, da.sign(A @ (4 * truth / np.sqrt(columns)) + noise)


def measure(A: Any, y: Any) -> Timing:
    columns = A.shape[1]
    started = time.perf_counter()
    x = am.Variable(columns)
    loss = am.mean(am.logistic(-am.multiply(y, A @ x)))
    problem = am.Problem(am.Minimize(loss + 1e-3 * am.norm1(x)))
    value = problem.solve()
    solve = time.perf_counter() - started
    if problem.status != am.OPTIMAL:
        raise RuntimeError(problem.result.message)
    oracles, times = problem.compile(), []
    # Each point is new, as a loss of Dask data remembers the last ones.
    for point in np.random.default_rng(1).normal(size=(EVALUATIONS, columns)) / columns:
        started = time.perf_counter()
        oracles.grad_f(point)
        times.append(time.perf_counter() - started)
    return Timing(statistics.median(times), solve, problem.result.gradient_evaluations, value)


def in_memory(A: Any, y: Any) -> Timing:
    matrix = np.empty(A.shape)
    A.store(matrix, lock=False)
    return measure(matrix, y.compute())


def on_threads(A: Any, y: Any) -> Timing:
    return measure(A.persist(), y.persist())


def on_cluster(A: Any, y: Any, workers: int) -> Timing:
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        memory_limit=0,
    )
    with cluster, Client(cluster) as client:
        # The workers' imports are no part of a solve.
        client.run(am.Variable)
        A, y = client.persist([A, y])
        wait([A, y])
        return measure(A, y)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--megabytes", type=float, nargs="+", default=[20, 200, 2000])
    parser.add_argument("--columns", type=int, default=200)
    parser.add_argument("--chunk-megabytes", type=float, default=128)
    parser.add_argument("--workers", type=int, default=min(os.cpu_count() or 1, 4))
    given = parser.parse_args()
    print("| Matrix | Chunks | Data held by | Gradient | ÷ NumPy | Solve | ÷ NumPy | Gradients |")
    print("|---|--:|---|--:|--:|--:|--:|--:|")
    for megabytes in given.megabytes:
        A, y = lazy_data(megabytes, given.columns, given.chunk_megabytes, given.workers)
        runs = {
            "NumPy": (in_memory, ()),
            "Dask threads": (on_threads, ()),
            f"{given.workers} worker processes": (on_cluster, (given.workers,)),
        }
        base = None
        for name, (run, more) in runs.items():
            gc.collect()
            timing = run(A, y, *more)
            base = base or timing
            if abs(timing.value - base.value) > 1e-5 * abs(base.value):
                raise RuntimeError(f"{name} reached {timing.value}, and NumPy {base.value}.")
            cells = (
                f"{A.shape[0]:,} × {A.shape[1]} ({megabytes:,g} MB)",
                "" if timing is base else str(A.numblocks[0]),
                name,
                f"{1e3 * timing.evaluation:,.1f} ms",
                f"{timing.evaluation / base.evaluation:.2f}",
                f"{timing.solve:.2f} s",
                f"{timing.solve / base.solve:.2f}",
                str(timing.gradients),
            )
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
