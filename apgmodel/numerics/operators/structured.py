"""Linear maps that are cheaper to apply than to write out."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from math import log2
from typing import Any

import numpy as np

from ..._support import lazy_sparse as sp
from ..prices import BLAS, CACHED
from .algebra import Composed, Selection, by_unit_vectors, prefers_dense
from .base import Array, LinearMap, Matrix
from .matrices import Dense, Sparse, dense

# Relative to the size of the products; it leaves room for an operator in single precision.
ADJOINT_TOLERANCE = 1e-4


class Kronecker(LinearMap):
    """I ⊗ factor ⊗ I: the factor acts on the middle axis of an array (outer, n, inner)."""

    def __init__(self, factor: LinearMap, outer: int, inner: int) -> None:
        self.factor, self.outer, self.inner = factor, outer, inner
        self.copies = outer * inner
        self.shape = (self.copies * factor.shape[0], self.copies * factor.shape[1])
        self.entries = self.copies * factor.entries

    @property
    def cost(self) -> float:
        shared = isinstance(self.factor, Dense)
        passes = max(1.0, BLAS * self.copies) if shared else self.copies
        return passes * self.factor.cost + 2.0 * sum(self.shape)

    def _on_columns(self, product: Callable[[Array], Array], x: Array, n: int) -> Array:
        columns = x.reshape(self.outer, n, self.inner).transpose(1, 0, 2).reshape(n, self.copies)
        result = product(columns)
        return result.reshape(len(result), self.outer, self.inner).transpose(1, 0, 2).ravel()

    def _product(self, factor: LinearMap, x: Array, adjoint: bool) -> Array:
        n = factor.shape[0 if adjoint else 1]
        if isinstance(factor, Dense | Sparse):
            matrix = factor.matrix.T if adjoint else factor.matrix
            if self.inner == 1 and isinstance(factor, Dense):
                return (x.reshape(self.outer, n) @ matrix.T).ravel()
            return self._on_columns(matrix.__matmul__, x, n)
        if isinstance(factor, CumulativeSum):
            step = -1 if adjoint else 1
            return x.reshape(self.outer, n, self.inner)[:, ::step].cumsum(axis=1)[:, ::step].ravel()
        return self._one_by_one(factor.adjoint if adjoint else factor.apply, x, n)

    def _one_by_one(self, product: Callable[[Array], Array], x: Array, n: int) -> Array:
        def each(columns: Array) -> Array:
            return np.array([product(column) for column in np.ascontiguousarray(columns.T)]).T

        return self._on_columns(each, x, n)

    def apply(self, x: Array) -> Array:
        return self._product(self.factor, x, False)

    def adjoint(self, y: Array) -> Array:
        return self._product(self.factor, y, True)

    def _squares(self, weights: Array, adjoint: bool) -> Array:
        factor, n = self.factor, self.factor.shape[0 if adjoint else 1]
        if isinstance(factor, CumulativeSum):
            return self._product(factor, weights, adjoint)
        if isinstance(factor, Dense | Sparse):
            # Squared a few rows at a time where dense, so that the data are never held twice.
            return self._on_columns(
                lambda w: _squared_product(factor.matrix, w, adjoint), weights, n
            )
        return self._one_by_one(
            factor.column_squares if adjoint else factor.row_squares, weights, n
        )

    def row_squares(self, weights: Array) -> Array:
        return self._squares(weights, False)

    def column_squares(self, weights: Array) -> Array:
        return self._squares(weights, True)

    def pattern_product(self, counts: Array) -> Array:
        factor, n = self.factor, self.factor.shape[1]
        if isinstance(factor, CumulativeSum):
            return self.apply(counts)
        if isinstance(factor, Sparse):
            return self._on_columns((factor.matrix != 0).__matmul__, counts, n)
        if isinstance(factor, Dense):
            totals = counts.reshape(self.outer, n, self.inner).sum(axis=1, keepdims=True)
            return totals.repeat(factor.shape[0], axis=1).ravel()
        return self._one_by_one(factor.pattern_product, counts, n)

    def explicit(self) -> Matrix:
        matrix = self.factor.explicit()
        if prefers_dense(self.shape, self.entries):
            whole = np.zeros(
                (self.outer, matrix.shape[0], self.inner, self.outer, matrix.shape[1], self.inner)
            )
            before, after = np.ogrid[: self.outer, : self.inner]
            whole[before, :, after, before, :, after] = dense(matrix)
            return whole.reshape(self.shape)
        right = sp.kron(sp.csr_array(matrix), sp.eye_array(self.inner), format="csr")
        return sp.csr_array(sp.kron(sp.eye_array(self.outer), right, format="csr"))


def _squared_product(matrix: Matrix, columns: Array, adjoint: bool) -> Array:
    matrix = matrix.T if adjoint else matrix
    if not isinstance(matrix, np.ndarray):
        return matrix.power(2) @ columns
    pieces = np.array_split(matrix, 1 + matrix.size // CACHED)
    return np.concatenate([(piece * piece) @ columns for piece in pieces])


def repeated(factor: LinearMap, outer: int, inner: int) -> LinearMap:
    return factor if outer == inner == 1 else Kronecker(factor, outer, inner)


class CumulativeSum(LinearMap):
    def __init__(self, n: int) -> None:
        self.shape, self.entries = (n, n), n * n

    @property
    def cost(self) -> float:
        return 10.0 * self.shape[0]

    def apply(self, x: Array) -> Array:
        return x.cumsum()

    def adjoint(self, y: Array) -> Array:
        return y[::-1].cumsum()[::-1]

    def row_squares(self, weights: Array) -> Array:
        return self.apply(weights)

    def column_squares(self, weights: Array) -> Array:
        return self.adjoint(weights)

    def pattern_product(self, counts: Array) -> Array:
        return self.apply(counts)

    def explicit(self) -> Matrix:
        return np.tri(self.shape[0])


class Convolution(LinearMap):
    """The full convolution of the taps with a vector of n entries, directly or by FFT."""

    def __init__(self, taps: Array, n: int) -> None:
        self.taps = taps
        self.shape, self.entries = (n + len(taps) - 1, n), n * len(taps)
        self._fft_cost = 60_000 + 12.0 * self.shape[0] * log2(self.shape[0] + 1)

    @property
    def cost(self) -> float:
        return min(self.entries, self._fft_cost)

    @cached_property
    def _spectrum(self) -> tuple[int, Array]:
        from scipy.fft import next_fast_len

        length = next_fast_len(self.shape[0], real=True)
        return length, np.fft.rfft(self.taps, length)

    def apply(self, x: Array) -> Array:
        if self.entries <= self._fft_cost:
            return np.convolve(self.taps, x)
        length, spectrum = self._spectrum
        return np.fft.irfft(spectrum * np.fft.rfft(x, length), length)[: self.shape[0]]

    def adjoint(self, y: Array) -> Array:
        if self.entries <= self._fft_cost:
            return np.correlate(y, self.taps, "valid")
        length, spectrum = self._spectrum
        return np.fft.irfft(spectrum.conj() * np.fft.rfft(y, length), length)[: self.shape[1]]

    @cached_property
    def _squared(self) -> Convolution:
        return Convolution(self.taps * self.taps, self.shape[1])

    def row_squares(self, weights: Array) -> Array:
        return np.maximum(self._squared.apply(weights), 0.0)

    def column_squares(self, weights: Array) -> Array:
        return np.maximum(self._squared.adjoint(weights), 0.0)

    def pattern_product(self, counts: Array) -> Array:
        totals, rows = np.append(0.0, counts.cumsum()), np.arange(1, self.shape[0] + 1)
        return totals[np.minimum(rows, len(counts))] - totals[np.maximum(rows - len(self.taps), 0)]

    def explicit(self) -> Matrix:
        n, count = self.shape[1], len(self.taps)
        rows = (np.arange(n)[:, None] + np.arange(count)).ravel()
        parts = (np.tile(self.taps, n), rows, count * np.arange(n + 1))
        matrix = sp.csc_array(parts, shape=self.shape)
        return matrix.toarray() if prefers_dense(self.shape, self.entries) else matrix.tocsr()


class Foreign(LinearMap):
    """A SciPy LinearOperator. Its functions get copies, since some write to their argument."""

    # Up to this many cells it may be written out, one product for each row or each column.
    LARGEST_WRITTEN = 250_000

    def __init__(self, source: Any) -> None:
        self.source = source
        self.shape = (int(source.shape[0]), int(source.shape[1]))
        if self.shape[0] * self.shape[1] <= self.LARGEST_WRITTEN:
            self.entries = self.shape[0] * self.shape[1]

    def apply(self, x: Array) -> Array:
        return self._real(self.source.matvec(x.copy()))

    def adjoint(self, y: Array) -> Array:
        return self._real(self.source.rmatvec(y.copy()))

    def _real(self, result: Any) -> Array:
        if np.iscomplexobj(result):
            raise ValueError(
                f"the LinearOperator of shape {self.shape} returns complex numbers: take the real "
                "part in its matvec and rmatvec."
            )
        return np.array(result, dtype=float).ravel()

    @cached_property
    def _matrix(self) -> Array:
        return by_unit_vectors(self)

    def explicit(self) -> Matrix:
        return self._matrix

    def check(self) -> None:
        """Raises unless ⟨Ax, y⟩ = ⟨x, Aᵀy⟩ at a random pair."""
        rng, name = np.random.default_rng(0), f"the LinearOperator of shape {self.shape}"
        y, x = map(rng.standard_normal, self.shape)
        try:
            forward, backward = self.apply(x), self.adjoint(y)
        except NotImplementedError:
            raise ValueError(f"{name} needs an rmatvec: the product with its transpose.") from None
        if not (np.isfinite(forward).all() and np.isfinite(backward).all()):
            raise ValueError(f"{name} returns NaN or inf for a finite vector.")
        left, right = forward @ y, x @ backward
        if abs(left - right) > ADJOINT_TOLERANCE * (
            np.linalg.norm(forward) + np.linalg.norm(backward)
        ):
            raise ValueError(
                f"the rmatvec of {name} is not the adjoint of its matvec: at a random pair, "
                f"⟨Ax, y⟩ = {left:.6g} but ⟨x, Aᵀy⟩ = {right:.6g}."
            )


class Transposed(LinearMap):
    def __init__(self, original: LinearMap) -> None:
        self.original = original
        self.shape, self.entries = (original.shape[1], original.shape[0]), original.entries

    @property
    def cost(self) -> float:
        return self.original.cost

    def apply(self, x: Array) -> Array:
        return self.original.adjoint(x)

    def adjoint(self, y: Array) -> Array:
        return self.original.apply(y)

    def row_squares(self, weights: Array) -> Array:
        return self.original.column_squares(weights)

    def column_squares(self, weights: Array) -> Array:
        return self.original.row_squares(weights)

    def explicit(self) -> Matrix:
        matrix = self.original.explicit().T
        return matrix if isinstance(matrix, np.ndarray) else matrix.tocsr()


def transposed(operator: LinearMap) -> LinearMap:
    return operator.original if isinstance(operator, Transposed) else Transposed(operator)


def scaled(operator: LinearMap, factor: float) -> LinearMap:
    m = operator.shape[0]
    return Composed(Selection(np.arange(m), np.full(m, factor), m), operator)
