"""Which nodes depend on a chunked matrix, and along which of their axes its rows lie."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ...expressions import (
    Add,
    Broadcast,
    Certified,
    Concatenate,
    Expression,
    Index,
    MatMul,
    Multiply,
    Reshape,
    Sum,
    Transpose,
    postorder,
)
from ...expressions.atom import Atom, AxisAtom, ElementwiseAtom
from ...expressions.constant import chunked_matrix
from ...expressions.shapes import axis_tuple

# The nodes whose result is their args' entries combined in place, after broadcasting.
ENTRYWISE = (Add, Multiply, ElementwiseAtom, Certified, Broadcast)


class Refusal(TypeError):
    """A use of a chunked matrix that is not a smooth loss summed over its rows."""

    def __init__(self, term: Any, reason: str) -> None:
        super().__init__(
            f"{term} would gather the Dask matrix or its rows: {reason}. If the matrix fits in "
            "memory, pass its .compute() instead."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return TypeError, self.args


class RowAxes:
    def __init__(self) -> None:
        self._reaches: dict[Expression, bool] = {}
        self._axes: dict[Expression, int | None] = {}
        self._expansions: dict[Expression, Expression] = {}

    def reaches(self, root: Expression) -> bool:
        """Whether there is a chunked matrix under the node."""
        known = self._reaches
        for node in postorder([root], lambda each: () if each in known else each.args):
            if node not in known:
                known[node] = chunked_matrix(node) is not None or any(map(known.get, node.args))
        return known[root]

    def expanded(self, root: Expression) -> Expression:
        """The atom that lowering would take, in which norm(u)**2 and pos(u)**2 are smooth."""
        if root not in self._expansions:
            node = root
            while isinstance(node, Atom) and not node.is_constant():
                if (other := node.expand()) is None:
                    break
                node = other
            self._expansions[root] = node
        return self._expansions[root]

    def axis(self, root: Expression) -> int | None:
        """The axis with an entry for each row. None if there are no rows, or they were mixed."""
        for node in postorder([root], self._undecided_args):
            if node not in self._axes:
                self._axes[node] = self._axis(node) if self.reaches(node) else None
        return self._axes[root]

    def _undecided_args(self, node: Expression) -> Sequence[Expression]:
        return () if node in self._axes or not self.reaches(node) else node.args

    def _axis(self, node: Expression) -> int | None:
        if (matrix := chunked_matrix(node)) is not None:
            return matrix.axis
        if isinstance(node, MatMul):
            return self._product_axis(node)
        found = [(arg, axis) for arg in node.args if (axis := self._axes[arg]) is not None]
        if not found:
            return None
        # Where a bare matrix has one chunk, the other operand knows better which its rows are.
        arg, axis = min(found, key=lambda pair: pair[0].is_constant())
        if isinstance(node, ENTRYWISE):
            return axis + node.ndim - arg.ndim
        if isinstance(node, Transpose):
            return node.axes.index(axis)
        if isinstance(node, Sum | AxisAtom):
            summed = range(arg.ndim) if node.axis is None else axis_tuple(node.axis, arg.ndim)
            return None if axis in summed else axis if node.ndim == arg.ndim else 0
        if isinstance(node, Concatenate):
            piece = node.pieces[_at(node, arg)]
            axis = axis if piece == arg.shape else piece.index(arg.shape[axis])
            return None if axis == node.axis else axis
        if isinstance(node, Reshape | Index) and arg.shape[axis] in node.shape:
            return axis if node.shape == arg.shape else node.shape.index(arg.shape[axis])
        return None

    def _product_axis(self, node: MatMul) -> int | None:
        for side, arg in enumerate(node.args):
            axis = self._axes[arg]
            if axis is None or arg.ndim != 2:
                continue
            matrix = chunked_matrix(arg)
            is_whole = matrix is not None and len(matrix.lengths) == 1
            if axis == side or (is_whole and self._axes[node.args[1 - side]] is None):
                return side * (node.ndim - 1)
        return None


def _at(node: Expression, arg: Expression) -> int:
    return next(number for number, each in enumerate(node.args) if each is arg)
