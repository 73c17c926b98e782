"""Replaced by `numerics.kkt`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kkt import ConstraintRows, KktMatrix, KktSystem
from ..operators.base import Array
from ..operators.entries import Entries
from .terms import Term


class SaddleRows(ConstraintRows):
    def __init__(self, matrix: Any, equalities: int, linear: int, barriers: Any) -> None:
        super().__init__(matrix, linear, barriers)


@dataclass(slots=True)
class SaddleValues:
    hessian: list[Term]
    slopes: Entries
    scaling: Array
    tau: float
    delta: float

    def matrix(self, rows: ConstraintRows) -> KktMatrix:
        return KktMatrix(np.zeros(rows.matrix.width), self.hessian, rows, self.scaling, self.slopes)


class Saddle:
    is_cholesky = False

    def __init__(self, rows: ConstraintRows, system: KktSystem) -> None:
        self.rows, self.pattern, self.cost = rows, system, system.cost()
        is_dense = system.route not in ("sparse", "pivoted")
        self.eliminates = [is_dense or not b.has_sparse_scaling for b in rows.barriers]

    def stabilized(self) -> Saddle | None:
        stable = self.pattern.stabilized()
        return stable and Saddle(self.rows, stable)

    def factor(self, values: SaddleValues) -> bool:
        self._factor: Any = self.pattern.factor(values.matrix(self.rows), values.tau, values.delta)
        return self._factor is not None

    def solve(self, b: Array, target: Array) -> tuple[Array, Array]:
        z = self._factor.solve(np.concatenate([b, target]))
        return z[: len(b)], z[len(b) :]


SparseSaddle = Saddle


def cheapest_saddle(rows: ConstraintRows, sample: SaddleValues, known: Any) -> Saddle:
    matrix = sample.matrix(rows)
    return Saddle(rows, known if known and known.fits(matrix) else KktSystem(matrix))
