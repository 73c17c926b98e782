"""The random QCQPs of the paper's Section 4, and the KKT test that stops every method on them.

minimize ½xᵀAx + bᵀx   subject to   ½xᵀBᵢx + cᵢᵀx + dᵢ ≤ 0,   and perhaps −1 ≤ x ≤ 1
"""

import math
from dataclasses import dataclass

import numpy as np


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


def generate(n, box, seed):
    """The paper leaves b and d open. Here every constraint is active and the box has no price."""
    rng, m = np.random.default_rng([n, seed]), math.ceil(n / 20)
    x = rng.standard_normal(n)
    if box:
        x = np.clip(x, -1, 1)
    lam = np.maximum(rng.normal(1, 1, m), 0)
    A, A_norm = _semidefinite(rng, n, 100)
    B, B_norms = np.empty((m, n, n)), np.empty(m)
    for i in range(m):
        B[i], B_norms[i] = _semidefinite(rng, n, 0.01)
    c = rng.normal(0, 0.01, (m, n))
    products = B @ x
    b = -(A @ x + lam @ (products + c))
    d = -(products / 2 + c) @ x
    return Qcqp(A, b, B, c, d, box, x, lam, A_norm, B_norms)


def _semidefinite(rng, n, deviation):
    U = np.linalg.qr(rng.standard_normal((n, n)))[0]
    eigenvalues = np.maximum(rng.normal(0, deviation, n), 0)
    matrix = (U * eigenvalues) @ U.T
    return (matrix + matrix.T) / 2, eigenvalues.max()
