"""Three models near the size limits, and how time and memory grow with the size.

Memory is NumPy's peak during building and solving, above the data themselves, by tracemalloc.
"""

import time
import tracemalloc

import numpy as np
import scipy.fft
import scipy.sparse as sp
from paper_qcqp import generate
from scipy.sparse.linalg import LinearOperator
from timing import header, milliseconds, row

import apgmodel as am


def sparse_logistic(rows, cols, per_row=20):
    rng = np.random.default_rng(0)
    index = np.sort(rng.integers(cols, size=(rows, per_row), dtype=np.int32)).ravel()
    starts = np.arange(rows + 1, dtype=np.int32) * per_row
    A = sp.csr_array((rng.standard_normal(len(index)), index, starts), shape=(rows, cols))
    A.sum_duplicates()
    truth = rng.standard_normal(cols) * (rng.random(cols) < 0.1)
    y = np.sign(A @ truth + rng.standard_normal(rows))

    def build():
        w = am.Variable(cols)
        return am.Problem(
            am.Minimize(am.sum(am.logistic(-am.multiply(y, A @ w))) + 5 * am.norm1(w))
        )

    return build, A.data.nbytes + A.indices.nbytes + A.indptr.nbytes, rows + cols


def dense_lasso(rows, cols):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((rows, cols))
    b = A @ rng.standard_normal(cols) + rng.standard_normal(rows)

    def build():
        x = am.Variable(cols)
        return am.Problem(am.Minimize(0.5 * am.sum_squares(A @ x - b) + 20 * am.norm1(x)))

    return build, A.nbytes, rows + cols


def deblurring(side, penalty, bounds=(0, 1)):
    rng, (rows, cols) = np.random.default_rng(0), np.indices((side, side)) / side
    image = 0.5 * (np.hypot(rows - 0.4, cols - 0.5) < 0.25) + 0.4 * (cols > 0.7)
    frequencies = np.hypot(*np.meshgrid(scipy.fft.rfftfreq(side), scipy.fft.fftfreq(side)))
    response = np.exp(-2 * (np.pi * 2.0 * frequencies) ** 2)

    def blur(v):
        return scipy.fft.irfft2(response * scipy.fft.rfft2(v.reshape(side, side))).ravel()

    operator = LinearOperator((side**2, side**2), blur, blur, dtype=float)
    seen = blur(image) + 0.01 * rng.standard_normal(side**2)

    def build():
        U = am.Variable((side, side), bounds=bounds)
        misfit = am.sum_squares(am.matmul(operator, am.vec(U, order="C")) - seen)
        return am.Problem(am.Minimize(misfit + penalty(U)))

    return build


def smoothness(U):
    return 0.01 * sum(am.sum(am.huber(am.diff(U, axis=axis), 0.05)) for axis in (0, 1)) / 0.1


def timed(title, build, **options):
    start = time.perf_counter()
    problem = build()
    problem.solve(time_limit=300, **options)
    seconds, result = time.perf_counter() - start, problem.result
    found = result.certificate
    errors = (found.relative_stationarity, found.relative_feasibility, found.relative_gap)
    status = f"{result.status} ({max(errors):.0e})"
    row(title, status, milliseconds(seconds), result.iterations, ", ".join(result.steps))


def growth(make, *size):
    build, data_bytes, length = make(*size)
    problem = build()
    problem.solve("apg")
    each = problem.solver_stats.solve_time / problem.result.iterations
    del problem
    tracemalloc.start()
    build().solve("apg")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    vectors = (peak - data_bytes) / (8 * length)
    title = f"{make.__name__} {size[0]} × {size[1]}"
    row(title, milliseconds(each), f"{peak / 2**20:.0f} MB", f"one copy and {vectors:.0f} vectors")


if __name__ == "__main__":
    header("Model", "An iteration", "Peak memory", "Which is")
    for entry in [(dense_lasso, 2000, 1000), (dense_lasso, 20000, 1000)]:
        growth(*entry)
    for entry in [(sparse_logistic, 10**5, 10**4), (sparse_logistic, 10**6, 10**5)]:
        growth(*entry)
    print()
    header("Model", "Status (error)", "Time", "Iterations", "Steps")
    timed("Sparse ℓ1 logistic, 1e6 × 1e5, 2e7 nonzeros", sparse_logistic(10**6, 10**5)[0])
    for box in (True, False):
        qcqp = generate(1000, box, 0)
        timed(f"QCQP, n = 1000, {'box' if box else 'free'}", lambda: qcqp.model()[0])  # noqa: B023
    timed("Deblurring 512 × 512 by FFT, Huber penalty", deblurring(512, smoothness))
    by_variation = deblurring(512, lambda U: 0.005 * am.tv(U))
    timed("The same with total variation", by_variation)
    timed("The same without bounds", deblurring(512, lambda U: 0.005 * am.tv(U), None))
