"""Semidefinite cones under Nesterov and Todd's scaling.

With sym(g) = S and y = −Z, the matrix R has RᵀZR = R⁻¹SR⁻ᵀ = diag(λ), and W takes V to GVG with
G = R⁻ᵀR⁻¹. Matrices come in stacks (k, n, n).
"""

from __future__ import annotations

from math import isqrt

import numpy as np

from ..kernels.spectra import symmetric_part, to_columns, to_matrices
from ..linalg.congruence import Congruence
from ..operators.base import Array
from .base import Barrier, longest_step


class Semidefinite(Barrier):
    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape, self.n = shape, isqrt(shape[0])
        self.degree = self.n * shape[1]

    def _matrices(self, rows: Array) -> Array:
        return symmetric_part(to_matrices(rows.reshape(self.shape), self.n, self.n))

    def start(self, g: Array, y: Array, size: float) -> None:
        root = np.sqrt(self.penalty[: self.shape[1]])
        height = np.abs(self._matrices(g)).sum(axis=2).max(axis=1) + size / root
        self.S = height[:, None, None] * np.eye(self.n)
        self.Z = (size * size / height)[:, None, None] * np.eye(self.n)
        self.y = -to_columns(self.Z).ravel()

    def weight(self, regularity: float) -> Congruence:
        left, right = np.linalg.cholesky(self.S), np.linalg.cholesky(self.Z)
        product = right.mT @ left
        squares, vectors = np.linalg.eigh(product.mT @ product)
        if not (squares > 0).all():
            raise np.linalg.LinAlgError
        self.values = values = np.sqrt(squares)[:, None]
        self.R = left @ (vectors / np.sqrt(values))
        self.inverse = (right @ (product @ (vectors / values**1.5))).mT
        return Congruence(self.inverse.mT @ self.inverse, self.R)

    def target(self, g: Array, mu: float, trust: float) -> Array:
        self._g = g
        if not trust:
            return -g
        wanted = mu * np.eye(self.n) - trust * symmetric_part(self._scaled_dS @ self._scaled_dZ)
        q = 2 * wanted / (self.values + self.values.mT)
        return to_columns(self.R @ q @ self.R.mT).ravel() - g

    def follow(self, dg: Array, dy: Array) -> tuple[float, float]:
        self.dS, self.dZ = self._matrices(self._g + dg) - self.S, -self._matrices(dy)
        self._scaled_dS = self.inverse @ self.dS @ self.inverse.mT
        self._scaled_dZ = self.R.mT @ self.dZ @ self.R
        both = np.stack([self._scaled_dS, self._scaled_dZ]) / np.sqrt(self.values * self.values.mT)
        if not np.isfinite(both).all():
            return 0.0, 0.0
        primal, dual = -np.linalg.eigvalsh(both)[:, :, 0].min(axis=1)
        return longest_step(primal), longest_step(dual)

    def complementarity(self, primal: float, dual: float) -> float:
        if primal == dual == 0:
            return float(np.vdot(self.S, self.Z))
        return float(np.vdot(self.S + primal * self.dS, self.Z + dual * self.dZ))

    def advance(self, primal: float, dual: float) -> None:
        self.S, self.Z = self.S + primal * self.dS, self.Z + dual * self.dZ
        self.y = -to_columns(self.Z).ravel()

    def violation(self, g: Array) -> Array:
        return to_columns(self._matrices(g) - self.S).ravel()
