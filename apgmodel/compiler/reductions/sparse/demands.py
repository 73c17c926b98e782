"""The entries of each large node that the model reads, and the nodes that read only those."""

from __future__ import annotations

from collections.abc import Container, Iterable, Sequence

import numpy as np

from ....expressions import Constraint, Expression, MatMul, Transpose
from ....expressions.complex_parts import ComplexPart
from ....expressions.constraints import Comparison
from ....expressions.data import LARGE_ARRAY
from ....expressions.memory import require_memory
from ....expressions.traits import CONSTANT
from ....numerics.operators.base import Array
from .positions import Positions, common, is_thin, united
from .rules import MOVES, Term
from .supports import Supports


class Demands:
    """What is read of the variables in `watched` is listed too, although they stay whole."""

    def __init__(
        self,
        supports: Supports,
        whole: Iterable[Expression],
        constraints: Sequence[Constraint],
        watched: Container[Expression] = (),
    ) -> None:
        self.supports, self._watched = supports, watched
        self._requests: dict[Expression, list[Positions]] = {}
        # For each node that is computed as a vector of some entries, their positions.
        self.kept: dict[Expression, Array] = {}
        # For each affine node that reads single entries of its args, the terms of its own.
        self.terms: dict[Expression, list[Term]] = {}
        # For each comparison that keeps only some rows, their positions.
        self.rows: dict[Constraint, Array] = {}
        for root in whole:
            self._request(root, None)
        for rule in constraints:
            rows = self._compared_rows(rule)
            if rows is not None:
                self.rows[rule] = rows
            for side in rule.args:
                self._request(side, rows)
        for node in reversed(supports.order):
            self._visit(node)

    def read(self, node: Expression) -> Positions:
        return united(self._requests.get(node, []), node.size)

    def _may_shrink(self, node: Expression) -> bool:
        """Whether it pays to know which of its entries are read."""
        if node.size < LARGE_ARRAY or node.dcp_curvature is CONSTANT:
            return False
        return bool(node.args) or node in self._watched or self.supports.of(node) is not None

    def _request(self, node: Expression, positions: Positions) -> None:
        # Whoever needs a whole constant evaluates it, whatever is done for its other users.
        if node.size >= LARGE_ARRAY and not (positions is None and node.dcp_curvature is CONSTANT):
            self._requests.setdefault(node, []).append(positions)

    def _compared_rows(self, rule: Constraint) -> Positions:
        """Where both sides are zero or one scalar, all rows say the same, and one is kept."""
        if not isinstance(rule, Comparison) or rule.expr.size < LARGE_ARRAY:
            return None
        sides = [side for side in rule.args if side.size > 1]
        if any(side.shape != rule.shape or side in self.supports.frozen for side in sides):
            return None
        rows = united([self.supports.of(side) for side in sides], rule.expr.size)
        if rows is None:
            return None
        first_gap = np.count_nonzero(rows == np.arange(len(rows)))
        return np.insert(rows, first_gap, first_gap)

    def _visit(self, node: Expression) -> None:
        supports, is_large = self.supports, node.size >= LARGE_ARRAY
        if node.dcp_curvature is CONSTANT and node not in self._requests:
            return
        view, kept = supports.view(node), None
        if is_large:
            kept = common(self.read(node), supports.of(node))
        if not view.args:
            return
        if (rule := supports.rule(node)) is not None:
            terms = None
            if kept is not None or self._may_read_entries(view):
                require_memory(node.size if kept is None else len(kept), node)
                wanted = np.arange(node.size) if kept is None else kept
                terms = rule.terms(view, [supports.of(arg) for arg in view.args], wanted)
            if terms is not None:
                self.terms[node] = terms
                if kept is not None:
                    self.kept[node] = kept
                for term in terms:
                    for place, sources in term.factors:
                        self._request(view.args[place], sources)
                return
        elif is_large and isinstance(node, ComplexPart) and node not in supports.frozen:
            if kept is not None:
                self.kept[node] = kept
            self._request(node.args[0], kept)
            return
        elif is_large and (support := supports.of(node)) is not None:
            # An atom keeps the entries that nobody reads too, since its domain binds them.
            self.kept[node] = support
            self._request(node.args[0], support)
            return
        for arg in view.args:
            self._request(arg, None)

    def _may_read_entries(self, node: Expression) -> bool:
        """Whether a node that is wanted whole may read only few of a large arg's entries."""
        supports = self.supports
        if type(node) is MatMul and _is_sparse_formula(node.args[node.side], supports):
            return True
        large = [arg for arg in node.args if self._may_shrink(arg)]
        if not large:
            return False
        if supports.rule(node) is MOVES or type(node) is MatMul:
            if is_thin(node.size, large[0].size):
                return type(node) is not MatMul or any(
                    supports.of(arg) is not None for arg in node.args
                )
            return type(node) is MatMul and supports.of(large[0]) is not None
        return any(supports.of(arg) is not None and arg.size > node.size for arg in large)


def _is_sparse_formula(matrix: Expression, supports: Supports) -> bool:
    """Whether it is a mostly zero matrix that is computed from Parameters, as diag(p) is."""
    inner = matrix.args[0] if type(matrix) is Transpose else matrix
    is_formula = matrix.size >= LARGE_ARRAY and bool(inner.args)
    return is_formula and supports.of(matrix) is not None and bool(matrix.parameters())
