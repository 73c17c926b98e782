"""Collects graph forms as scalar rows and differentiable terms, which active-set steps can take.

Unknowns are numbered: x, then g, then each new variable and each value of a differentiable term.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import prod
from typing import NoReturn

import numpy as np

from ..numerics.kernels.affine import GraphAffine, NoGraphForm, Operand, concatenate
from ..numerics.kernels.base import Kernel, Step
from ..numerics.kernels.squares import SquaredLength, squared_lengths
from ..numerics.operators.base import Array, LinearMap
from ..numerics.operators.blocks import LowRank
from ..numerics.operators.entries import Entries


class LengthOffApex(Kernel):
    """‖u‖₂ as a differentiable function. At zero it has no slope and no curvature."""

    def value(self, u: Array) -> Array:
        return np.sqrt(squared_lengths(u))

    def gradient(self, u: Array) -> Array:
        return u * self._inverse(u)

    def hessian(self, u: Array, weight: Step) -> LowRank:
        inverse = self._inverse(u)
        across = (weight * inverse)[None]
        return LowRank(across.repeat(len(u), axis=0), (u * inverse)[None], -across)

    def _inverse(self, u: Array) -> Array:
        lengths = self.value(u)
        return 1 / np.where(lengths > 0, lengths, np.inf)


@dataclass(slots=True)
class SlopedRows:
    """Σ max(low·row, high·row) over the rows entries·unknowns + offset."""

    entries: Entries
    offset: Array
    low: Array
    high: Array


@dataclass(slots=True)
class Curve:
    """The unknowns `out` are the kernel's values at map·(the earlier unknowns) + offset."""

    kernel: Kernel
    map: LinearMap
    offset: Array
    out: slice


def _entries(rows: GraphAffine) -> Entries:
    terms, size = len(rows.index), rows.constant.size
    cols, vals = (part.reshape(terms, size).T.ravel() for part in (rows.index, rows.coefficients))
    return Entries(size, np.arange(size).repeat(terms), cols, vals)


class RowGraph:
    """Implements `Graph`, but for the cones that have no differentiable description."""

    def __init__(self, lower: Array, upper: Array, rows: int) -> None:
        self.width, self._lower, self._upper = len(lower) + rows, lower, upper
        self.rows: list[SlopedRows] = []
        self.curves: list[Curve] = []
        self.costs: list[Entries] = []
        # The unknowns that are variables.
        self.free = [np.arange(len(lower))]
        # The number of Euclidean norms in the objective.
        self.apexes = 0
        # The objective's weight on each column of the current term; None if a row reads the term.
        self.weight: Array | None = None

    def add(self, entries: Entries, offset: Array, low: Array | float, high: Array | float) -> None:
        if entries.height:
            ends = np.empty((2, entries.height))
            ends[0], ends[1] = low, high
            self.rows.append(SlopedRows(entries, offset, *ends))

    def add_term(self, kernel: Kernel, u: GraphAffine, weight: Array) -> None:
        self.weight = None if kernel.indicator else weight
        values = self.term(kernel, u)
        if not kernel.indicator:
            self.costs.append(_entries(values * weight))

    def variables(self, *shape: int) -> GraphAffine:
        self.free.append(np.arange(self.width, self.width + prod(shape)))
        self.width += prod(shape)
        return GraphAffine.unknowns(self.free[-1].reshape(shape))

    def unit(self, u: GraphAffine) -> Array:
        return np.ones(u.shape[1])

    def zero(self, rows: GraphAffine) -> None:
        self.add(_entries(rows), rows.constant.ravel(), -np.inf, np.inf)

    def nonnegative(self, rows: GraphAffine) -> None:
        self.add(_entries(rows), rows.constant.ravel(), -np.inf, 0.0)

    def second_order(self, height: Operand, vectors: GraphAffine) -> None:
        self.apexes += 0 if self.weight is None else vectors.shape[1]
        self.nonnegative(height - self._curve(LengthOffApex(), vectors))

    def hinges(self, u: GraphAffine, left: float, right: float) -> GraphAffine:
        if self.weight is not None:
            weights = np.tile(self.weight, len(u))
            self.add(_entries(u), u.constant.ravel(), left * weights, right * weights)
            return GraphAffine.of(np.zeros(u.shape[1]))
        if self._is_nonnegative(u):
            return (u if right == 1 else right * u).sum()
        bounds = self.variables(*u.shape)
        self.nonnegative(bounds - concatenate([left * u, right * u]).reshape(2, *u.shape))
        return bounds.sum()

    def _is_nonnegative(self, u: GraphAffine) -> bool:
        """Whether the bounds on x show it."""
        if u.index.max() >= len(self._lower):
            return False
        ends = np.where(u.coefficients > 0, self._lower[u.index], self._upper[u.index])
        return bool(((u.coefficients * ends).sum(axis=0) + u.constant >= 0).all())

    def squares(self, u: GraphAffine) -> GraphAffine:
        return self._curve(SquaredLength(), u)

    def term(self, kernel: Kernel, u: GraphAffine) -> GraphAffine:
        if kernel.keeps_symmetry:
            raise NoGraphForm
        if kernel.differentiable:
            return self._curve(kernel, u)
        return GraphAffine.of(kernel.graph(u, self))

    def _curve(self, kernel: Kernel, u: GraphAffine) -> GraphAffine:
        out = slice(self.width, self.width + u.shape[1])
        self.curves.append(Curve(kernel, _entries(u).as_map(self.width), u.constant, out))
        self.width = out.stop
        return GraphAffine.unknowns(np.arange(out.start, out.stop))

    def _refuse(self, *_: object) -> NoReturn:
        raise NoGraphForm

    symmetric_variables = exponential = power = semidefinite = _refuse
