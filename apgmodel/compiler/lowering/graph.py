"""The nodes that lowering visits: ordered, counted, and with atoms replaced by their expansions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...expressions import Certified, Constant, CumSum, Expression, Index, Sum, Variable
from ...expressions.atom import Atom
from ...expressions.traits import AFFINE, CONSTANT
from ..rows import LONG_ROW


class ExpressionGraph:
    """Constant subexpressions are left out: they are evaluated, not lowered."""

    def __init__(self, roots: Sequence[Expression]) -> None:
        # Inner nodes, each after its args and after what replaces it.
        self.order: list[Expression] = []
        self.variables: list[Variable] = []
        self.uses: dict[Expression, int] = {}
        self.replacement: dict[Expression, Expression] = {}
        # The user's term behind a replacement or a twin.
        self.origin: dict[Expression, Expression] = {}
        # A node under a Certified has a twin there, since outside it may be relaxed.
        self.exact: set[Expression] = set()
        self._twins: dict[Expression, Expression] = {}
        self._summed: dict[tuple[Expression, bool], int] = {}
        self._running: dict[tuple[Expression, bool], Expression] = {}
        self._visit(list(roots)[::-1])

    def _visit(self, stack: list[Any]) -> None:
        uses, order, exact = self.uses, self.order, self.exact
        while stack:
            node = stack.pop()
            if node is None:
                order.append(stack.pop())
            elif node.dcp_curvature is CONSTANT:
                pass
            elif node in uses:
                uses[node] += 1
            else:
                uses[node] = 1
                if not node.args:
                    self.variables.append(node)
                    continue
                stack += (node, None)
                if isinstance(node, _REPLACEABLE) and (other := self._replace(node)) is not None:
                    self.replacement[node] = other
                    self.origin.setdefault(other, self.origin.get(node, node))
                    stack.append(other)
                    continue
                if exact and node in exact:
                    node.args = tuple(map(self._twin, node.args))
                stack += node.args[::-1]

    def _from_running_sum(self, node: Sum) -> Expression | None:
        """sum(x[:t]) as cumsum(x)[t − 1], in a loop that would otherwise fill a triangle."""
        part = node.args[0]
        if type(part) is not Index or type(part.key) is not slice or part.ndim != 1 or node.shape:
            return None
        x = part.args[0]
        start, stop, step = part.key.indices(x.size)
        if step != 1 or (start > 0) == (stop < x.size) or part.size < 2:
            return None
        if x.dcp_curvature is not AFFINE or node in self.exact:
            return None
        key = (x, start > 0)
        self._summed[key] = self._summed.get(key, 0) + part.size
        if self._summed[key] <= LONG_ROW * x.size:
            return None
        if key not in self._running:
            self._running[key] = CumSum(x[::-1] if start else x, 0)
        return self._running[key][part.size - 1]

    def _replace(self, node: Atom | Certified | Sum) -> Expression | None:
        if isinstance(node, Sum):
            return self._from_running_sum(node)
        if isinstance(node, Certified):
            return self._twin(node.args[0])
        if 0 in node.shape:
            return Constant(np.zeros(node.shape))
        if 0 in node.args[0].shape and not any(arg.size for arg in node.args):
            return Constant(node.evaluate(*(np.zeros(arg.shape) for arg in node.args)))
        other = node.expand()
        return self._twin(other) if other is not None and node in self.exact else other

    def _twin(self, node: Expression) -> Expression:
        """A private copy, whose own args are exchanged for twins when it is visited."""
        if not node.args or node.dcp_curvature is CONSTANT or node in self.exact:
            return node
        if node not in self._twins:
            twin = self._twins[node] = node.with_args(*node.args)
            self.exact.add(twin)
            self.origin[twin] = node
        return self._twins[node]


_REPLACEABLE = (Atom, Certified, Sum)
