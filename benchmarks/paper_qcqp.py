"""The random QCQPs of the paper's Section 4, and the KKT test that stops every method on them.

minimize ½xᵀAx + bᵀx   subject to   ½xᵀBᵢx + cᵢᵀx + dᵢ ≤ 0,   and perhaps −1 ≤ x ≤ 1
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg.blas import dsymv

# A point lies in a subspace if its distance from it is at most this share of its norm. The Bᵢ are
# 10,000 times smaller than A, so the error in Bᵢx is then that of rounding in Ax.
ROUNDING = 1e-12
BASIS_SIZE = 32


@dataclass
class Qcqp:
    A: np.ndarray
    b: np.ndarray
    B: np.ndarray
    c: np.ndarray
    d: np.ndarray
    box: bool
    # The planted KKT point.
    x: np.ndarray
    lam: np.ndarray
    # The largest eigenvalues of A and of each Bᵢ.
    A_norm: float
    B_norms: np.ndarray

    def f(self, x):
        return x @ (self.A @ x / 2 + self.b)

    def grad_f(self, x):
        return self.A @ x + self.b

    def g(self, x):
        return (self.B @ x / 2 + self.c) @ x + self.d

    def grad_g(self, x, lam):
        return lam @ (self.B @ x + self.c)

    def kkt_error(self, x, lam):
        """The smallest ε for which (x, λ) is an ε-KKT point, from the data alone."""
        if (lam < 0).any() or (self.box and np.abs(x).max() > 1):
            return math.inf
        products = self.B @ x
        gradient = self.grad_f(x) + lam @ (products + self.c)
        if self.box:
            # The normal cone absorbs a gradient that pushes against a bound.
            gradient[(np.abs(x) == 1) & (gradient * x < 0)] = 0
        g = (products / 2 + self.c) @ x + self.d
        violation = np.where(lam > 0, g, np.maximum(g, 0))
        return float(np.max([np.linalg.norm(gradient), np.linalg.norm(violation)]))

    def model(self):
        """The problem as a user would write it, and its variable."""
        import apgmodel as am

        x = am.Variable(len(self.b))
        constraints = [
            am.quad_form(x, B, assume_PSD=True) / 2 + c @ x + d <= 0
            for B, c, d in zip(self.B, self.c, self.d, strict=True)
        ]
        if self.box:
            constraints += [x >= -1, x <= 1]
        objective = am.quad_form(x, self.A, assume_PSD=True) / 2 + self.b @ x
        return am.Problem(am.Minimize(objective), constraints), x


class RecentSpan:
    """Multiplies fixed symmetric matrices by the points of a slowly turning path.

    Consecutive iterates lie, up to rounding, in a subspace of a few dimensions. We keep an
    orthonormal basis of it with the products of each basis vector, so the matrices are read only
    when a point leaves the subspace. A full basis is dropped and started again.
    """

    def __init__(self, matrices):
        count, n, _ = matrices.shape
        # dsymv reads half of each matrix, and the transposes are in the order that it wants.
        self.matrices = [matrix.T for matrix in matrices]
        self.basis = np.empty((BASIS_SIZE, n))
        self.images = np.empty((BASIS_SIZE, count * n))
        self.rank = 0

    def products(self, x):
        basis = self.basis[: self.rank]
        weights = basis @ x
        outside = x - weights @ basis
        if np.linalg.norm(outside) > ROUNDING * np.linalg.norm(x):
            if self.rank == BASIS_SIZE:
                self.rank, outside = 0, x
            else:
                # One pass of Gram-Schmidt leaves a small remainder far from orthogonal.
                outside -= (basis @ outside) @ basis
            self._add(outside / np.linalg.norm(outside))
            weights = self.basis[: self.rank] @ x
        return (weights @ self.images[: self.rank]).reshape(len(self.matrices), -1)

    def _add(self, direction):
        self.basis[self.rank] = direction
        self.images[self.rank] = np.concatenate([dsymv(1.0, M, direction) for M in self.matrices])
        self.rank += 1


class PlainOracles:
    """Those of `problem.compile()`, written by hand: the same values in less time."""

    def __init__(self, qcqp):
        self.qcqp, self.size, self._x = qcqp, len(qcqp.b), None
        self._span = RecentSpan(qcqp.B)

    def _products(self, x):
        """Ax and the matrix of all Bᵢx, kept for the next call at the same point."""
        if self._x is None or (x != self._x).any():
            self._x, self._kept = x.copy(), (dsymv(1.0, self.qcqp.A.T, x), self._span.products(x))
        return self._kept

    def f(self, x):
        return x @ (self._products(x)[0] / 2 + self.qcqp.b)

    def grad_f(self, x):
        return self._products(x)[0] + self.qcqp.b

    def g(self, x):
        return (self._products(x)[1] / 2 + self.qcqp.c) @ x + self.qcqp.d

    def grad_g(self, x, lam):
        return lam @ (self._products(x)[1] + self.qcqp.c)

    def prox_P(self, v, step):
        return np.minimum(np.maximum(v, -1), 1) if self.qcqp.box else v

    def project_dual(self, v, rho):
        return np.maximum(v, 0)


def generate(n, box, seed):
    """The paper leaves b and d open. Here every constraint is active and the box has no price."""
    x, lam, A, A_norm, B, B_norms, c = _random_data(n, seed)
    if box:
        x = np.clip(x, -1, 1)
    products = B @ x
    b = -(A @ x + lam @ (products + c))
    d = -(products / 2 + c) @ x
    return Qcqp(A, b, B, c, d, box, x, lam, A_norm, B_norms)


@lru_cache(maxsize=1)
def _random_data(n, seed):
    """The two tables share it, and it takes seconds to make."""
    rng, m = np.random.default_rng([n, seed]), math.ceil(n / 20)
    x, lam = rng.standard_normal(n), np.maximum(rng.normal(1, 1, m), 0)
    A, A_norm = _semidefinite(rng, n, 100)
    B, B_norms = np.empty((m, n, n)), np.empty(m)
    for i in range(m):
        B[i], B_norms[i] = _semidefinite(rng, n, 0.01)
    return x, lam, A, A_norm, B, B_norms, rng.normal(0, 0.01, (m, n))


def _semidefinite(rng, n, deviation):
    U = np.linalg.qr(rng.standard_normal((n, n)))[0]
    eigenvalues = np.maximum(rng.normal(0, deviation, n), 0)
    matrix = (U * eigenvalues) @ U.T
    return (matrix + matrix.T) / 2, eigenvalues.max()
