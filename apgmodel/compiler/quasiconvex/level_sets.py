"""The set where a quasiconvex expression is at most a level, as convex rows."""

from __future__ import annotations

from typing import NamedTuple

from ..._support.errors import DQCPError
from ...atoms.quasiconvex.levels import fitted
from ...expressions import Constant, Constraint, Expression, Product
from ...expressions.atom import Atom
from ...expressions.proofs import proven_curvature
from ...expressions.traits import AFFINE, CONSTANT, Curvature
from .monotone import monotone_level_set
from .operators import operator_level_set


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
        # Constraints that cannot hold strictly, such as equalities and domains.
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

    def invert(self, node: Expression, side: float, level: Expression) -> None:
        if (domain := monotone_level_set(node, side, level, self)) is None:
            return
        arg, edge = domain
        try:
            self.constraints += LevelSet(arg, -1.0, Constant(0.0 - edge)).as_constraints()
        except DQCPError:
            self.is_within_domain = False

    def need(
        self,
        node: Expression,
        side: float,
        arg: Expression,
        wanted: Curvature,
        role: str = "argument",
    ) -> None:
        if proven_curvature(arg) not in (CONSTANT, AFFINE, wanted):
            raise self.refusal(node, side, f"its {role} {arg} must be {wanted.name.lower()}")

    def need_sublevel(self, node: Expression, side: float, *affine: Expression) -> None:
        if side < 0:
            raise self.refusal(node, side, f"{node.function_name} is quasiconvex only")
        for arg in affine:
            self.need(node, side, arg, AFFINE)

    def refusal(self, node: Expression, side: float, why: str = "") -> DQCPError:
        wanted = "convex" if side > 0 else "concave"
        why = why or (
            f"it is not {wanted}, nor a ratio, a product, a quasiconvex atom or a monotone "
            "function of one"
        )
        return DQCPError(f"{node} is not quasi{wanted} by the rules: {why}.")

    def as_constraints(self) -> list[Constraint]:
        return [*(row.convex <= row.bound for row in self.rows), *self.constraints]

    def _add(self, expr: Expression, side: float, level: Expression) -> None:
        if expr.is_convex() if side > 0 else expr.is_concave():
            self.add_row(expr if side > 0 else -expr, level)
        elif isinstance(expr, Atom) and not isinstance(expr, Product):
            expr.level_set(side, level, self)
        else:
            operator_level_set(expr, side, level, self)


def has_level_sets(expr: Expression, side: float) -> bool:
    """Whether side·expr is quasiconvex by the rules."""
    try:
        LevelSet(expr, side, Constant(1.0))
    except DQCPError:
        return False
    return True
