"""The linear map from the inputs of a recurrence to all its states."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..._support import lazy_sparse as sp
from ..prices import SPARSE
from .algebra import prefers_dense
from .base import PROBES, Array, LinearMap, Matrix
from .matrices import Sparse
from .structured import CumulativeSum, Kronecker, repeated

# The work of a triangular solve for each row, beside that for its entries, as `cost` counts it.
ROW_COST = 60.0


class Recurrence(LinearMap):
    """Takes u to the s with s = feedback·s + u, for a strictly lower triangular sparse matrix."""

    def __init__(self, feedback: Matrix) -> None:
        self.feedback, self.shape = feedback, feedback.shape
        self._chain = chain_numbers(feedback)
        self._lengths = np.bincount(self._chain)
        self.entries = float(self._lengths @ (self._lengths + 1.0)) / 2

    def __reduce__(self) -> tuple[Any, ...]:
        # SuperLU's factors cannot be copied or pickled.
        return Recurrence, (self.feedback,)

    @property
    def cost(self) -> float:
        return SPARSE * self.feedback.nnz + ROW_COST * self.shape[0]

    @cached_property
    def _factors(self) -> Any:
        from scipy.sparse.linalg import splu

        # In its own order and with its own diagonal as pivots, a triangular matrix has no fill.
        system = sp.csc_array(sp.eye_array(self.shape[0], format="csr") - self.feedback)
        system.indices, system.indptr = (
            system.indices.astype(np.intc),
            system.indptr.astype(np.intc),
        )
        return splu(
            system, "NATURAL", diag_pivot_thresh=0.0, relax=1, options={"SymmetricMode": True}
        )

    def apply(self, x: Array) -> Array:
        return self._factors.solve(x)

    def adjoint(self, y: Array) -> Array:
        return self._factors.solve(y, "T")

    @cached_property
    def _squared(self) -> Recurrence | None:
        """The map of the squared entries, if no state reads two, so that each is one product."""
        is_simple = np.diff(self.feedback.indptr).max() <= 1
        return Recurrence(self.feedback.power(2)) if is_simple else None

    def _probed(self, weights: Array, transpose: str) -> Array:
        probes = np.random.default_rng(0).standard_normal((PROBES, len(weights)))
        images = self._factors.solve((probes * np.sqrt(weights)).T, transpose)
        # The diagonal alone gives the weights.
        return np.maximum((images * images).mean(axis=1), weights)

    def row_squares(self, weights: Array) -> Array:
        return self._squared.apply(weights) if self._squared else self._probed(weights, "N")

    def column_squares(self, weights: Array) -> Array:
        return self._squared.adjoint(weights) if self._squared else self._probed(weights, "T")

    @cached_property
    def _by_chain(self) -> tuple[Array, Array]:
        """The states chain by chain, and for each state where its chain starts among them."""
        starts = self._lengths.cumsum() - self._lengths
        return self._chain.argsort(kind="stable"), starts[self._chain]

    def pattern_product(self, counts: Array) -> Array:
        order, starts = self._by_chain
        totals, result = np.append(0.0, counts[order].cumsum()), np.empty(len(order))
        result[order] = totals[1:]
        return result - totals[starts]

    def explicit(self) -> Matrix:
        # Separate chains share the columns of one right-hand side.
        (order, starts), n = self._by_chain, self.shape[0]
        units = np.zeros((n, self._lengths.max()), order="F")
        units[order, np.arange(n) - starts[order]] = 1.0
        responses = self._factors.solve(units)
        if len(self._lengths) == 1:
            return np.ascontiguousarray(responses)
        rows, ranks = responses.nonzero()
        entries = (responses[rows, ranks], (rows, order[starts[rows] + ranks]))
        matrix = sp.csr_array(entries, shape=self.shape)
        return matrix.toarray() if prefers_dense(self.shape, self.entries) else matrix


def chain_numbers(feedback: Matrix) -> Array:
    """For each state, a number that it shares with all the states that it is tied to."""
    from scipy.sparse.csgraph import connected_components

    return connected_components(feedback, directed=False)[1]


def running_sums(feedback: Matrix) -> tuple[LinearMap, Array] | None:
    """If the states are running sums of one length: their map, and the states in its order."""
    n, reads = feedback.shape[0], np.diff(feedback.indptr)
    if reads.max() > 1 or (feedback.data != 1).any():
        return None
    firsts = np.arange(n)
    firsts[reads > 0] = feedback.indices
    previous = firsts
    for _ in range(n.bit_length()):
        firsts = firsts[firsts]
    count, order = n - feedback.nnz, firsts.argsort(kind="stable")
    if n % count:
        return None
    chains = order.reshape(count, -1)
    if (previous[chains[:, 1:]] != chains[:, :-1]).any():
        return None
    return repeated(CumulativeSum(n // count), count, 1), order


def feedback_of(operator: LinearMap) -> Matrix | None:
    """The sparse F with which s = operator·u is s = F s + u, if the map is a recurrence."""
    if isinstance(operator, Recurrence):
        return operator.feedback
    if isinstance(operator, CumulativeSum):
        return sp.eye_array(operator.shape[0], k=-1, format="csr")
    if isinstance(operator, Kronecker) and (factor := feedback_of(operator.factor)) is not None:
        return sp.csr_array(Kronecker(Sparse(factor), operator.outer, operator.inner).explicit())
    return None
