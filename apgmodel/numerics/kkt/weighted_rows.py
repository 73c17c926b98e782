"""Rewrites a term AᵀWA as sums Σ wᵢ bᵢbᵢᵀ of weighted rows, which every direct route can take."""

from __future__ import annotations

from collections.abc import Container, Sequence
from dataclasses import dataclass

import numpy as np

from ..._support.machine import EPSILON
from ..linalg.explicit import ExplicitMatrix
from ..linalg.terms import Term
from ..operators.base import Array
from ..operators.blocks import DenseBlocks, Diagonal, LowRank, Whole

# A block that is known only by its products is written out up to this order. For a larger
# one, such as a spectral function's, that takes far longer than conjugate gradients.
LARGEST_PROBED = 64


@dataclass(slots=True)
class WeightedRows:
    explicit: ExplicitMatrix
    weights: Array
    # The term's position, if these are its own rows.
    source: int | None = None


def row_count(term: Term) -> float:
    """How many rows `weighted_rows` gives, or infinity if it cannot take the term."""
    weight, (d, k) = term.weight, term.shape
    if isinstance(weight, LowRank):
        return (0 if term.is_selection else d * k) + len(weight.vectors) * k
    if isinstance(weight, Whole):
        return np.inf
    return d * k if isinstance(weight, Diagonal | DenseBlocks) or d <= LARGEST_PROBED else np.inf


def gather_rows(
    diagonal: Array, terms: Sequence[Term], skipped: Container[int] = ()
) -> tuple[Array, list[WeightedRows]]:
    """The diagonal plus the terms' diagonal parts, and their rows. Forms are left out."""
    diagonal, rows = diagonal.copy(), []
    for number, term in enumerate(terms):
        if term.is_diagonal:
            diagonal += term.map.column_squares(term.weight.diagonal().ravel())
        elif number not in skipped and not isinstance(term.weight, Whole):
            rows += weighted_rows(term, ExplicitMatrix.of(term.map), number, diagonal)
    return diagonal, rows


def weighted_rows(
    term: Term, explicit: ExplicitMatrix, position: int, diagonal: Array
) -> list[WeightedRows]:
    """The term's rows. A part of the term that is a diagonal matrix is added to `diagonal`."""
    weight, (d, k) = term.weight, term.shape
    if isinstance(weight, Diagonal):
        return [WeightedRows(explicit, weight.entries.ravel(), position)]
    if isinstance(weight, LowRank):
        pairs = zip(weight.vectors, weight.weights, strict=True)
        rows = [WeightedRows(explicit.combined(vector), scale) for vector, scale in pairs]
        if term.is_selection:
            diagonal += term.map.column_squares(weight.entries.ravel())
            return rows
        return [WeightedRows(explicit, weight.entries.ravel()), *rows]
    blocks = weight.apply(np.repeat(np.eye(d)[:, :, None], k, axis=2))
    return [WeightedRows(explicit.combined(column), pivot) for column, pivot in _eliminate(blocks)]


def _eliminate(blocks: Array) -> list[tuple[Array, Array]]:
    """LDLᵀ of k semidefinite blocks at once, the largest remaining pivot first."""
    d, _, k = blocks.shape
    each, result = np.arange(k), []
    noise = 2 * EPSILON * np.einsum("iik->ik", blocks)
    for _ in range(d):
        remaining = np.einsum("iik->ik", blocks)
        remaining = np.where(remaining > noise, remaining, 0.0)
        chosen = remaining.argmax(axis=0)
        pivot = remaining[chosen, each]
        column = blocks[:, chosen, each] / np.where(pivot > 0, pivot, np.inf)
        blocks = blocks - column[:, None] * (column * pivot)
        noise[chosen, each] = np.inf
        result.append((column, pivot))
    return result
