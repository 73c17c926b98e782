"""Finds the sums over the rows of chunked matrices, and replaces each group of them by one atom."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._support.errors import ParameterError
from ...atoms.elementwise.arguments import current_value
from ...expressions import (
    Add,
    Constant,
    Constraint,
    Expression,
    MatMul,
    Multiply,
    Parameter,
    Reshape,
    Sum,
    Transpose,
    leaves,
)
from ...expressions.arithmetic import total
from ...expressions.atom import Atom, AxisAtom
from ...expressions.constant import chunked_matrix
from ...expressions.rearrange import shaped
from ...expressions.traits import AFFINE, CONCAVE
from .loss import ChunkedLoss, LossKernel
from .recorder import COLUMN_CHUNKS, MIXES_ROWS, NOT_SMOOTH, Recorder
from .row_axes import Refusal, RowAxes


class RowSum(NamedTuple):
    """weight·term, where term is the sum of all entries of `rows`, or `outer` of all of them."""

    weight: Expression | None
    term: Expression
    rows: Expression
    axis: int
    outer: AxisAtom | None


def localized(
    objective: Expression, constraints: Sequence[Constraint]
) -> tuple[Expression, list[Constraint], list[Parameter]]:
    """The model without chunked matrices, and the Parameters whose present values it holds."""
    rewriter = LossRewriter()
    objective = rewriter.rewritten(objective)
    return objective, [rewriter.constraint(rule) for rule in constraints], rewriter.parameters


def for_value(expr: Expression) -> Expression:
    """An equal expression whose losses are summed where the chunks are, if that can be done."""
    try:
        return LossRewriter().rewritten(expr)
    except (Refusal, ParameterError):
        return expr


class LossRewriter:
    def __init__(self) -> None:
        self.axes = RowAxes()
        self.parameters: list[Parameter] = []
        self._done: dict[Expression, Expression] = {}

    def constraint(self, rule: Constraint) -> Constraint:
        if not any(map(self.axes.reaches, rule.args)):
            return rule
        if any(self.axes.axis(arg) is not None for arg in rule.args):
            raise Refusal(
                f"The constraint {rule}",
                "it needs a multiplier for each row. Penalize the rows instead, as in "
                "sum_squares(pos(A @ x - b)), or bound such a sum",
            )
        return rule.with_args(*map(self.rewritten, rule.args))

    def rewritten(self, node: Expression) -> Expression:
        if not self.axes.reaches(node):
            return node
        if node not in self._done:
            self._done[node] = self._scalar(node) if node.size == 1 else self._opened(node)
        return self._done[node]

    def _opened(self, node: Expression) -> Expression:
        """A node above the sums over rows, on rewritten args."""
        for arg in node.args:
            if self.axes.axis(arg) is not None:
                raise Refusal(node, _reason(node))
        if not node.args:
            raise Refusal(node, MIXES_ROWS)
        return node.with_args(*map(self.rewritten, node.args))

    def _scalar(self, root: Expression) -> Expression:
        """Sums over the same rows share one atom, and so one pass."""
        parts: list[Expression] = []
        groups: dict[int, list[RowSum]] = {}
        for weight, term in self._terms(root):
            if not self.axes.reaches(term):
                parts.append(_weighted(weight, term))
            elif (found := self._row_sum(weight, term)) is not None:
                groups.setdefault(found.rows.shape[found.axis], []).append(found)
            else:
                parts.append(_weighted(weight, self._opened(term)))
        parts += [self._loss(sums, rows) for rows, sums in groups.items()]
        return shaped(total(parts), root.shape)

    def _terms(self, root: Expression) -> Iterator[tuple[Expression | None, Expression]]:
        """A scalar as a sum of weighted scalars. A weight of one is None."""
        stack: list[tuple[Expression | None, Expression]] = [(None, root)]
        while stack:
            weight, node = stack.pop()
            if not self.axes.reaches(node):
                yield weight, node
                continue
            node = self.axes.expanded(node)
            has_rows = self.axes.axis(node) is not None
            if isinstance(node, Add) and not has_rows:
                negated = Constant(-1.0) if weight is None else -weight
                pairs = zip(node.signs[::-1], node.args[::-1], strict=True)
                stack += [(weight if sign > 0 else negated, arg) for sign, arg in pairs]
            elif isinstance(node, Multiply) and not has_rows:
                factor, inner = node.args
                if self.axes.reaches(factor):
                    yield weight, node
                else:
                    stack.append((_weighted(weight, factor), inner))
            else:
                yield weight, node

    def _row_sum(self, weight: Expression | None, term: Expression) -> RowSum | None:
        node = term
        outer: AxisAtom | None = None
        while self.axes.axis(node) is None or isinstance(node, Reshape):
            if isinstance(node, Reshape | Transpose) or (isinstance(node, Sum) and outer is None):
                node = node.args[0]
            elif isinstance(node, AxisAtom) and outer is None and _is_a_sum(node):
                outer = node
                node = outer.args[0]
            elif isinstance(node, MatMul) and node.size == 1 and outer is None:
                left, right = node.args
                rows, weights = (left, right) if node.side else (right, left)
                node = Multiply(shaped(weights, rows.shape), rows, rows.shape)
                if self.axes.axis(node) is None:
                    return None
            else:
                return None
            if self.axes.axis(node) is None:
                node = self.axes.expanded(node)
        axis = self.axes.axis(node)
        assert axis is not None
        return RowSum(weight, term, node, axis, outer)

    def _loss(self, sums: list[RowSum], rows: int) -> Expression:
        original = total([_weighted(each.weight, each.term) for each in sums])
        # A concave atom's kernel is its negative.
        sign = -1.0 if original.dcp_curvature is CONCAVE else 1.0
        recorder = Recorder(self.axes, rows)
        for weight, _, node, axis, outer in sums:
            slot = recorder.slot(node, axis)
            if outer is not None:
                slot = recorder.curved(outer, [slot], False, outer.kernel().entrywise())
            factor = 1.0 if weight is None else current_value(weight).item()
            recorder.tape.terms.append((slot, sign * factor))
        weights = [each.weight for each in sums if each.weight is not None]
        self.parameters += recorder.parameters + leaves(weights, Parameter)
        kernel = LossKernel(*recorder.with_lead_first(), recorder.on_trust)
        if original.dcp_curvature <= AFFINE:
            return _affine(kernel, recorder.args)
        return ChunkedLoss(original, recorder.args, kernel)


def _affine(kernel: LossKernel, args: list[Expression]) -> Expression:
    """One pass finds the coefficients, and the sum may then stand wherever an affine one may."""
    value, slopes, _ = kernel.totals(np.zeros(kernel.tape.size))
    parts: list[Expression] = [Constant(value)]
    for arg, step in zip(args, kernel.tape.inputs.values(), strict=True):
        parts.append(Constant(slopes[step.span]) @ arg.flatten("C"))
    return total(parts)


def _weighted(weight: Expression | None, term: Expression) -> Expression:
    return shaped(term, ()) if weight is None else weight * shaped(term, ())


def _is_a_sum(atom: AxisAtom) -> bool:
    return type(atom).kernel is not Atom.kernel and atom.kernel().entrywise() is not None


def _reason(node: Expression) -> str:
    if isinstance(node, MatMul) and chunked_matrix(node.args[node.side]) is not None:
        return COLUMN_CHUNKS
    has_kernel = isinstance(node, Atom) and type(node).kernel is not Atom.kernel
    return NOT_SMOOTH if has_kernel and not node.kernel().smooth else MIXES_ROWS  # type: ignore[attr-defined]
