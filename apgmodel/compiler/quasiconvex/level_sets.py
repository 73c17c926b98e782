"""The set where a quasiconvex expression is at most a level, as convex rows."""

from __future__ import annotations

from typing import NamedTuple

from ..._support.errors import DQCPError
from ...expressions import Constant, Constraint, Expression
from .levels import fitted
from .rules import rule_for


class Row(NamedTuple):
    """convex ≤ bound, which holds strictly where the expression is strictly below its level."""

    convex: Expression
    bound: Expression
    # The largest of their magnitudes is the unit in which the row's violation is measured.
    terms: tuple[Expression, ...]
    denominator: Expression | None = None


class LevelSet:
    """Where side·expr ≤ level, for a side of ±1. Raises DQCPError if the rules do not give it."""

    def __init__(self, expr: Expression, side: float, level: Expression) -> None:
        self.rows: list[Row] = []
        # Those that cannot hold strictly, such as equalities and domains.
        self.constraints: list[Constraint] = []
        # False if the rows also admit points outside a function's domain.
        self.is_within_domain = True
        self._pending = [(expr, side, level)]
        while self._pending:
            expr, side, level = self._pending.pop()
            self._add(expr, side, fitted(level, expr.shape))

    def require(self, expr: Expression, side: float, level: Expression) -> None:
        self._pending.append((expr, side, level))

    def add_row(
        self,
        convex: Expression,
        bound: Expression,
        *terms: Expression,
        denominator: Expression | None = None,
    ) -> None:
        self.rows.append(Row(convex, bound, terms or (convex, bound), denominator))

    def add_domain(self, expr: Expression, edge: float) -> None:
        """expr ≥ edge, if that set is convex."""
        try:
            self.constraints += LevelSet(expr, -1.0, Constant(0.0 - edge)).as_constraints()
        except DQCPError:
            self.is_within_domain = False

    def as_constraints(self) -> list[Constraint]:
        return [*(row.convex <= row.bound for row in self.rows), *self.constraints]

    def _add(self, expr: Expression, side: float, level: Expression) -> None:
        if expr.is_convex() if side > 0 else expr.is_concave():
            self.add_row(expr if side > 0 else -expr, level)
        else:
            rule_for(expr)(expr, side, level, self)


def has_level_sets(expr: Expression, side: float) -> bool:
    """Whether side·expr is quasiconvex by the rules."""
    try:
        LevelSet(expr, side, Constant(1.0))
    except DQCPError:
        return False
    return True
