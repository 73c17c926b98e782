"""Builds the expressions that compute only the entries that are kept."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...._support import lazy_sparse as sp
from ....atoms.affine import hstack
from ....atoms.vector.max import Max, Min
from ....atoms.vector.reduction import Norm, Ranking
from ....atoms.vector.sum_squares import SumSquares
from ....expressions import Constant, Expression, Gather, Index, Reshape
from ....expressions.arithmetic import multiply
from ....expressions.leaf_values import entries_at
from ....expressions.scatter import Scatter
from ....expressions.substitution import rebuilt
from ....expressions.traits import CONSTANT
from ....numerics.operators.base import Array
from ..base import shown_as
from .demands import Demands
from .diagonals import OfDiagonal, kernel_on_diagonal
from .positions import is_thin, located
from .rules import MOVES, Term, reduced_targets
from .supports import on_entries

# Their value is the same for any positive number of zeros among their entries.
IGNORE_ZEROS = (Norm, SumSquares, Max, Min)


class Rewriter:
    """`vectors` gives each variable that is replaced its positions and the vector of those."""

    def __init__(self, demands: Demands, vectors: Mapping[Any, tuple[Array, Expression]]) -> None:
        self._demands, self._supports = demands, demands.supports
        self._vectors: dict[Expression, tuple[Array, Expression]] = dict(vectors)
        self._wholes: dict[Expression, Expression] = {}
        for node in self._supports.order:
            if node.args:
                self._rewrite(node)

    def whole(self, node: Expression) -> Expression:
        """An expression of the node's shape, which is right in all entries that are read."""
        if node.dcp_curvature is CONSTANT:
            return node
        if node not in self._wholes and node in self._vectors:
            positions, vector = self._vectors[node]
            self._wholes[node] = shown_as(node, Scatter(vector, positions, node.shape))
        return self._wholes.get(node, node)

    def entries(self, node: Expression, positions: Array) -> Expression:
        """The vector of the node's entries at these positions, which may repeat."""
        if node in self._vectors:
            kept, vector = self._vectors[node]
            if len(positions) == len(kept) and (positions == kept).all():
                return vector
            return Gather(vector, located(positions, kept), "entries")
        if node.dcp_curvature is not CONSTANT or not node.shape:
            return Gather(self.whole(node), positions, "entries")
        index = np.unravel_index(positions, node.shape)
        if type(node) is Constant:
            return Constant(entries_at(node.stored, index))
        return Index(node, index)

    def _rewrite(self, node: Expression) -> None:
        view, demands = self._supports.view(node), self._demands
        kept, terms = demands.kept.get(node), demands.terms.get(node)
        if kept is not None:
            if terms is None:
                vector = on_entries(node, self.entries(node.args[0], kept))
            else:
                vector = self._summed(view, terms, len(kept))
            self._vectors[node] = kept, self._shown(node, vector)
        elif node.dcp_curvature is CONSTANT:
            return
        elif terms is not None and any(arg in self._vectors for arg in view.args):
            self._wholes[node] = self._shown(node, self._from_terms(view, terms))
        elif (packed := self._on_packed_lines(node)) is not None:
            self._wholes[node] = packed
        elif (spectral := self._on_diagonal(node)) is not None:
            self._wholes[node] = shown_as(node, spectral)
        elif (new := rebuilt(view, [self.whole(arg) for arg in view.args])) is not view:
            self._wholes[node] = new

    def _shown(self, node: Expression, new: Expression) -> Expression:
        return new if new in self._supports.uses else shown_as(node, new)

    def _from_terms(self, node: Expression, terms: list[Term]) -> Expression:
        if self._supports.rule(node) is MOVES and terms:
            # One node stands for one, so that the indices of a long loop stay cheap.
            (kept, vector), places = self._vectors[node.args[0]], np.full(node.size, -1)
            places[terms[0].rows] = located(terms[0].factors[0][1], kept)
            return Gather(vector, places.reshape(node.shape), "entries")
        vector = self._summed(node, terms, node.size)
        return vector if vector.shape == node.shape else Reshape(vector, node.shape, "C")

    def _summed(self, node: Expression, terms: list[Term], count: int) -> Expression:
        if not terms:
            return Constant(np.zeros(count))
        products = [self._product(node, term) for term in terms]
        values = products[0] if len(terms) == 1 else hstack(products)
        rows = np.concatenate([term.rows for term in terms])
        if len(rows) == count and (rows == np.arange(count)).all():
            return values
        if count == 1:
            return values.sum(keepdims=True)
        ones = sp.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (count, len(rows)))
        return Constant(ones) @ values

    def _product(self, node: Expression, term: Term) -> Expression:
        pairs = [(node.args[place], sources) for place, sources in term.factors]
        # A scalar factor is left to broadcasting.
        is_scaled = len(pairs) == 2 and any(arg.shape for arg, _ in pairs)
        factors = [
            self.whole(arg) if is_scaled and not arg.shape else self.entries(arg, sources)
            for arg, sources in pairs
        ]
        product = multiply(*factors) if len(factors) == 2 else factors[0]
        return product if term.sign > 0 else -product

    def _on_diagonal(self, node: Any) -> Expression | None:
        x = node.args[0]
        if x not in self._vectors or node in self._supports.frozen:
            return None
        if (kernel := kernel_on_diagonal(node, self._vectors[x][0])) is None:
            return None
        return OfDiagonal(node, kernel, self.entries(x, np.arange(0, x.size, x.shape[0] + 1)))

    def _on_packed_lines(self, node: Any) -> Expression | None:
        """A norm or an extreme of each line of a thin array, taken of its entries and one zero."""
        x = node.args[0]
        if not isinstance(node, IGNORE_ZEROS) or x not in self._vectors:
            return None
        if node in self._supports.frozen or not node.size:
            return None
        kept, vector = self._vectors[x]
        if node.axis is None and len(kept) and not isinstance(node, Ranking):
            return node.with_args(vector)
        lines = reduced_targets(node, kept)
        order, counts = lines.argsort(kind="stable"), np.bincount(lines, minlength=node.size)
        height = counts.max() + 1
        if not is_thin(height * node.size, x.size):
            return None
        places = np.full((height, node.size), -1)
        places[np.arange(len(kept)) - (counts.cumsum() - counts).repeat(counts), lines[order]] = (
            order
        )
        packed: Any = node.with_args(shown_as(x, Gather(vector, places, "entries")))
        packed.axis, packed.keepdims, packed.shape = 0, False, (node.size,)
        return shown_as(node, Reshape(packed, node.shape, "C"))
