"""Models that take their data as NumPy or as Dask arrays, and a counter of passes over them."""

from types import SimpleNamespace

import dask
import dask.array as da
import numpy as np
import scipy.sparse as sp

import apgmodel as am
from apgmodel.interop.dask_passes import TASK_NAME

ROWS, COLUMNS, CLASSES, CHUNK = 240, 6, 3, 100
CHUNKS = -(-ROWS // CHUNK)


def numpy_data(rows=ROWS, columns=COLUMNS):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < 0.6)
    score = A @ rng.normal(size=columns) / np.sqrt(columns)
    classes = (A @ rng.normal(size=(columns, CLASSES)) + rng.gumbel(size=(rows, CLASSES))).argmax(1)
    return SimpleNamespace(
        A=A,
        b=score + rng.normal(size=rows),
        y=np.sign(score + rng.logistic(size=rows)),
        w=rng.uniform(0.5, 2.0, rows),
        counts=rng.poisson(np.exp(0.3 * score)),
        Y=np.eye(CLASSES)[classes],
        Z=rng.normal(size=(rows, 2)),
        classes=classes,
    )


def chunked(data, kind="dask", chunk=CHUNK):
    """kind: "dask" for every array, "mixed" for the matrix alone, or "sparse" chunks."""
    result = SimpleNamespace(**vars(data))
    result.A = da.from_array(data.A, chunks=(chunk, -1))
    if kind == "sparse":
        result.A = result.A.map_blocks(sp.csr_matrix)
    if kind != "mixed":
        # In the sparse case the other arrays are cut at other rows than the matrix is.
        length = chunk if kind == "dask" else chunk + 11
        for name in ("b", "y", "w", "counts", "Y", "Z"):
            setattr(result, name, da.from_array(getattr(data, name), chunks={0: length, 1: -1}))
    return result


class Passes:
    """A scheduler that notes the function and the results of each pass."""

    def __init__(self):
        self.functions, self.results = [], []

    def __call__(self, graph, keys, **options):
        results = dask.get(graph, keys, **options)
        if isinstance(keys[0], tuple) and keys[0][0].startswith(TASK_NAME):
            function = graph[keys[0]][0]
            self.functions.append(getattr(function, "func", function).__name__)
            self.results.append(results)
        return results

    def __enter__(self):
        self._setting = dask.config.set(scheduler=self)
        return self

    def __exit__(self, *error):
        self._setting.__exit__(*error)


def _rows(d):
    return d.A.shape[0]


def _margins(d, x, c):
    return am.multiply(d.y, d.A @ x + c)


def _softmax(d, W, c):
    Z = d.A @ W + c
    return am.sum(am.log_sum_exp(Z, axis=1)) - am.sum(am.multiply(d.Y, Z))


def _softmax_by_index(d, W, c):
    Z = d.A @ W + np.ones((_rows(d), 1)) @ am.reshape(c, (1, CLASSES), "C")
    return am.sum(am.log_sum_exp(Z, axis=1) - Z[np.arange(_rows(d)), d.classes])


# Each takes the data, a vector of coefficients and an intercept.
VECTOR_LOSSES = {
    "least squares": lambda d, x, c: am.sum_squares(d.A @ x + c - d.b) / (2 * _rows(d)),
    "squared norm": lambda d, x, c: am.norm(d.b - d.A @ x - c) ** 2,
    "inner product": lambda d, x, c: (d.A @ x + c - d.b).T @ (d.A @ x + c - d.b),
    "weights by @": lambda d, x, c: d.w @ am.square(d.A @ x + c - d.b),
    "divided rows": lambda d, x, c: am.sum_squares((d.A @ x + c - d.b) / d.w),
    "matrix on the right": lambda d, x, c: am.sum_squares(x @ d.A.T + c - d.b),
    "scaled matrix": lambda d, x, c: am.sum_squares(-2 * am.Constant(d.A) @ x + c - d.b),
    "two matrices": lambda d, x, c: am.sum_squares(d.Z @ x[:2] + d.A @ x + c - d.b),
    "logistic": lambda d, x, c: am.mean(am.logistic(-_margins(d, x, c))),
    "likelihood": lambda d, x, c: (
        -am.sum(am.multiply(d.y > 0, d.A @ x + c) - am.logistic(d.A @ x + c))
    ),
    "stacked logistic": lambda d, x, c: am.sum(
        am.log_sum_exp(am.vstack([np.zeros(_rows(d)), -_margins(d, x, c)]), axis=0)
    ),
    "squared hinge": lambda d, x, c: am.sum_squares(am.pos(1 - _margins(d, x, c))),
    "probit": lambda d, x, c: -am.sum(am.log_normcdf(_margins(d, x, c))),
    "weighted huber": lambda d, x, c: am.sum(am.multiply(d.w, am.huber(d.A @ x + c - d.b, 0.7))),
    "quartic": lambda d, x, c: am.sum((d.A @ x + c - d.b) ** 4),
    "power of abs": lambda d, x, c: am.sum(am.power(am.abs(d.A @ x + c - d.b), 3)),
    "poisson": lambda d, x, c: am.sum(am.exp(d.A @ x + c)) - d.counts @ (d.A @ x + c),
    "nested": lambda d, x, c: am.sum(am.square(am.logistic(-_margins(d, x, c)))),
}
# Each takes the data, a matrix of coefficients and a vector of intercepts.
MATRIX_LOSSES = {
    "softmax": _softmax,
    "softmax by index": _softmax_by_index,
    "many targets": lambda d, W, c: am.norm(d.A @ W + c - d.Y, "fro") ** 2,
    "sums by column": lambda d, W, c: am.sum(am.sum(am.huber(d.A @ W + c - d.Y, 0.3), axis=0)),
    "one column": lambda d, W, c: am.sum_squares((d.A @ W + c)[:, 1] - d.b),
    "weighted rows": lambda d, W, c: am.sum(am.multiply(d.w[:, None], (d.A @ W + c - d.Y) ** 2)),
}
LOSSES = VECTOR_LOSSES | MATRIX_LOSSES


def loss_of(name, data):
    columns = data.A.shape[1]
    if name in VECTOR_LOSSES:
        x, c = am.Variable(columns, name="x"), am.Variable(name="c")
    else:
        x, c = am.Variable((columns, CLASSES), name="x"), am.Variable(CLASSES, name="c")
    return LOSSES[name](data, x, c), x, c


def regularized(name, data):
    loss, x, c = loss_of(name, data)
    penalty = 0.02 * am.sum(am.abs(x)) + 0.5 * (am.sum_squares(x) + am.sum_squares(c))
    return am.Problem(am.Minimize(loss + penalty)), x


class FileData:
    """Lazy arrays whose chunks read two files. The matrix and the targets are cut differently."""

    def __init__(self, folder, A, b):
        folder.mkdir(exist_ok=True)
        self.paths = folder / "A.npy", folder / "b.npy"
        self.write(A, b)
        self.A, self.b = map(_from_file, self.paths, (A, b), (2, 3))

    def write(self, *arrays):
        for path, array in zip(self.paths, arrays, strict=True):
            np.save(path, array)

    def model(self):
        return am.Problem(am.Minimize(am.sum_squares(self.A @ am.Variable(COLUMNS) - self.b)))


def _from_file(path, array, count):
    whole = da.from_delayed(dask.delayed(np.load)(str(path)), array.shape, float)
    return whole.rechunk({0: len(array) // count})


def least_squares(A, b):
    return np.linalg.lstsq(A, b)[1].item()
