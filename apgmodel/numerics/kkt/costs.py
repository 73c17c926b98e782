"""The estimated work of each route, in the units of `prices`."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from ..linalg.congruence import Congruence
from ..linalg.ldl.costs import dense_cost
from ..linalg.ldl.indexing import run_starts
from ..linalg.terms import Term
from ..operators.algebra import prefers_dense
from ..operators.blocks import Diagonal, Implicit, Whole
from ..prices import BLAS, CALL, ENTRY, INDEXED, MOST_STORED, ORDERING, ROUTINE, SPARSE
from .matrix import KktMatrix
from .weighted_rows import row_count

# The products that conjugate gradients are expected to need, until they have been tried.
USUAL_PRODUCTS = 60
# Maps are written out if they have at most this many entries for each unit of a product's cost.
ENTRIES_PER_COST = 100.0


def _cholesky(size: float) -> float:
    """Forming a dense matrix, factoring it and a few solves. That takes three copies of it."""
    return np.inf if 3 * size**2 > MOST_STORED else size**2 * (BLAS / 3 * size + ENTRY)


def ordering_cost(entries: float) -> float:
    """The least work of finding and ordering the pattern of maps with this many entries."""
    return ORDERING * entries


def _weight_product(term: Term) -> float:
    (d, k), weight = term.shape, term.weight
    if isinstance(weight, Whole):
        return weight.matrix.size * (1 if isinstance(weight.matrix, np.ndarray) else SPARSE)
    if isinstance(weight, Implicit) or hasattr(weight, "gram"):
        return d * k * (60 + d**0.5)
    return d * k * (3 if isinstance(weight, Diagonal) else INDEXED)


def product_cost(size: int, terms: Sequence[Term]) -> float:
    each = (2 * term.map.cost + _weight_product(term) + 12 * CALL for term in terms)
    return 30 * size + 15 * CALL + sum(each)


def can_be_written(terms: Sequence[Term]) -> bool:
    entries = sum(term.map.entries for term in terms)
    return entries <= MOST_STORED and not hides_structure(entries, sum(t.map.cost for t in terms))


def hides_structure(entries: float, cost: float) -> bool:
    """Whether writing out maps with this cost of a product would waste time, as with `cumsum`."""
    return entries > ENTRIES_PER_COST * max(cost, 2 * CALL)


def normal_cost(size: int, terms: Sequence[Term]) -> float:
    cost = _cholesky(size) + 10 * CALL
    for term in terms:
        rows, entries = term.map.shape[0], term.map.entries
        if term.is_diagonal:
            cost += 10 * rows
        elif isinstance(term.weight, Whole):
            cost += 6 * size**2
        elif hasattr(term.weight, "gram_cost"):
            cost += term.weight.gram_cost(size, entries)
        elif not np.isfinite(row_count(term)):
            cost += size * (_weight_product(term) + SPARSE * entries)
        else:
            if prefers_dense(term.map.shape, entries):
                gram = rows * size * (BLAS * size / 2 + 8)
            else:
                gram = INDEXED * entries**2 / rows + ROUTINE
            # A fixed term's product is shared by about this many steps.
            cost += (gram / 8 if term.fixed else gram) + 6 * size**2
    return cost


def low_rank_cost(size: int, terms: Sequence[Term]) -> float:
    terms = [term for term in terms if not term.is_diagonal]
    total = sum(row_count(term) for term in terms)
    cost = _cholesky(total) + 3 * product_cost(size, terms) + 60 * CALL
    if not np.isfinite(cost):
        return cost
    entries = sum(term.map.entries for term in terms)
    for term in terms:
        rows = row_count(term)
        if prefers_dense((int(rows), size), term.map.entries):
            cost += rows * size * (BLAS * total / 2 + 8)
        else:
            cost += INDEXED * term.map.entries * (4 + entries / size) + 2 * ROUTINE
    return cost


def low_rank_cost_with_blocks(size: int, terms: Sequence[Term], blocks: Collection[int]) -> float:
    """As `low_rank_cost`, where the terms with these numbers are inverted in closed form."""
    others = [term for number, term in enumerate(terms) if number not in blocks]
    others = [term for term in others if not term.is_diagonal]
    rows, entries = sum(map(row_count, others)), sum(term.map.entries for term in others)
    # Any other weight gives new rows at each step, whose pattern is costly to find.
    if not rows or not all(isinstance(term.weight, Diagonal) for term in others):
        return np.inf
    grams = sum(terms[number].weight.gram_cost(rows, entries) for number in blocks)  # type: ignore[attr-defined]
    return low_rank_cost(size, others) + grams + 4 * product_cost(size, terms)


def assembly_cost(matrix: KktMatrix) -> float:
    """The part of the sparse route's cost that does not depend on the fill."""
    rows, terms = matrix.rows, matrix.hessian
    if not can_be_written(terms):
        return np.inf
    if not rows.height:
        return _hessian_assembly_cost(len(matrix.diagonal), terms)
    entries, cost = rows.matrix.entry_count() + len(matrix.slopes), 0.0
    for barrier, span in rows.cones:
        if not barrier.has_sparse_scaling:
            block, count, weight = rows.part(span), barrier.shape[1], barrier.weight()
            assert isinstance(weight, Congruence)
            columns = min(block.width, block.entry_count() / count)
            if count > 1 and not block.dense:
                # A variable may stand in several cells of a cone, and counts once.
                pairs = block.sparse.rows % count * block.width + block.sparse.cols
                columns = np.count_nonzero(run_starts(np.sort(pairs))) / count
            entries += count * columns**2 / min(count, 2)
            # Every route forms these blocks, and none factors them faster than a dense one.
            cost += weight.gram_cost(int(columns) + 1, block.entry_count())
            cost += count * (dense_cost(int(columns)) - dense_cost(0))
    # An entry takes about five words, with its indices.
    if 5 * entries > MOST_STORED:
        return np.inf
    return cost + ENTRY * entries + (_hessian_assembly_cost(0, terms) if terms else 0.0)


def _hessian_assembly_cost(size: int, terms: Sequence[Term]) -> float:
    entries = 0.0
    for term in terms:
        if isinstance(term.weight, Whole):
            entries += term.weight.matrix.size / 2
        elif not np.isfinite(row_count(term)):
            return np.inf
        elif not term.is_diagonal:
            entries += term.map.entries + term.map.shape[0]
    return 4 * ENTRY * (entries + size) + 2 * product_cost(size, terms) + 60 * CALL
