"""Sums of positive terms, kept as lists of the terms' logarithms until one is needed whole.

Sums of sums, and products with constant matrices or monomials, then only move indices, and a
posynomial becomes a single log_sum_exp however it was spelled.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from math import prod

import numpy as np

from ....atoms.vector.log_sum_exp import LogSumExp
from ....expressions import Concatenate, Expression
from ....expressions.arithmetic import total
from ....expressions.rearrange import shaped
from ....expressions.shapes import Shape, numbered
from ....expressions.traits import CONVEX, CURVATURE_OF, Curvature
from ....numerics.operators.base import Array
from ....numerics.operators.entries import ranges

# The logarithms of some terms, as a scalar or a vector, and the entry that each belongs to.
Chunk = tuple[Expression, Array]


def picked(expr: Expression, positions: Array) -> Expression:
    """The entries at these flat positions."""
    if positions.size == expr.size and (positions.ravel() == np.arange(expr.size)).all():
        return shaped(expr, positions.shape)
    return shaped(expr, (expr.size,))[positions]


def _joined(parts: Sequence[Expression]) -> Expression:
    if len(parts) == 1:
        return shaped(parts[0], (parts[0].size,))
    return Concatenate(parts, [(part.size,) for part in parts], 0, "hstack")


class Posynomial:
    """Each entry, counted row by row, is the sum of exp(term) over its terms; of none, zero."""

    def __init__(self, shape: Shape, chunks: Sequence[Chunk]) -> None:
        self.shape, self.chunks = shape, chunks

    @classmethod
    def of(cls, logarithm: Expression) -> Posynomial:
        """One term for each entry."""
        terms = logarithm if logarithm.ndim <= 1 else logarithm.flatten("C")
        return cls(logarithm.shape, [(terms, np.arange(logarithm.size))])

    @cached_property
    def terms(self) -> Expression:
        return _joined([terms for terms, _ in self.chunks])

    @cached_property
    def owners(self) -> Array:
        return np.concatenate([owners for _, owners in self.chunks])

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.owners, minlength=prod(self.shape))

    @property
    def has_zeros(self) -> bool:
        return not self.counts.all()

    @property
    def curvature(self) -> Curvature:
        """The curvature of the logarithm."""
        curvature = self.terms.dcp_curvature
        return CURVATURE_OF[curvature | CONVEX] if (self.counts > 1).any() else curvature

    def _terms_of(self, entries: Array) -> Array:
        """The positions of the first entry's terms, then of the second's, and so on."""
        starts = np.cumsum(self.counts) - self.counts
        return np.argsort(self.owners, kind="stable")[ranges(starts[entries], self.counts[entries])]

    def collapsed(self) -> Posynomial:
        """With one term for each nonzero entry. Entries with equally many share a log_sum_exp."""
        if self.counts.max(initial=0) <= 1:
            return self
        chunks: list[Chunk] = []
        for count in np.unique(self.counts[self.counts > 0]):
            entries = np.flatnonzero(self.counts == count)
            positions = self._terms_of(entries)
            if count > 1:
                columns = picked(self.terms, positions.reshape(-1, count).T)
                chunks.append((LogSumExp(columns, 0), entries))
            else:
                chunks.append((picked(self.terms, positions), entries))
        return Posynomial(self.shape, chunks)

    def logarithm(self) -> Expression:
        """The logarithm of each entry, none of which may be zero."""
        if len(self.counts) == 1:
            return shaped(LogSumExp(self.terms) if self.counts[0] > 1 else self.terms, self.shape)
        single = self.collapsed()
        return picked(single.terms, np.argsort(single.owners).reshape(self.shape))

    def summed(self, targets: Array, shape: Shape) -> Posynomial:
        """Entry i is added to entry targets[i] of the result."""
        return Posynomial(shape, [(terms, targets[owners]) for terms, owners in self.chunks])

    def combined(
        self, rows: Array, cols: Array, shape: Shape, log_weights: Expression | None = None
    ) -> Posynomial:
        """For each k, entry cols[k] times exp(log_weights[k]) is added to entry rows[k]."""
        # A sum that is needed several times is computed once, or the terms could multiply.
        repeated = np.bincount(cols, minlength=len(self.counts)) > 1
        source = self.collapsed() if (self.counts[repeated] > 1).any() else self
        pairs = np.repeat(np.arange(len(cols)), source.counts[cols])
        terms = picked(source.terms, source._terms_of(cols))
        if log_weights is not None:
            terms = total([terms, picked(log_weights, pairs)])
        return Posynomial(shape, [(terms, rows[pairs])])

    def broadcast(self, shape: Shape) -> Posynomial:
        if shape == self.shape:
            return self
        cols = np.broadcast_to(numbered(self.shape), shape).ravel()
        return self.combined(np.arange(len(cols)), cols, shape)

    def times(self, logarithm: Expression, shape: Shape) -> Posynomial:
        """Entry by entry, with both factors broadcast to the shape."""
        whole = self.broadcast(shape)
        if logarithm.shape:
            positions = np.broadcast_to(numbered(logarithm.shape), shape).ravel()
            logarithm = picked(logarithm, positions[whole.owners])
        return Posynomial(shape, [(total([whole.terms, logarithm]), whole.owners)])


def added(parts: Sequence[Posynomial], shape: Shape) -> Posynomial:
    return Posynomial(shape, [chunk for part in parts for chunk in part.broadcast(shape).chunks])
