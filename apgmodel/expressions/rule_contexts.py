"""What the compiler hands to an atom's rules for geometric and for quasiconvex programs."""

from __future__ import annotations

from typing import Any, Protocol, TypeAlias

from .constraints import Constraint
from .expression import Expression
from .traits import Curvature

# The logarithm of a node, or a result of `Logarithms.form`.
LogForm: TypeAlias = Any


class Logarithms(Protocol):
    """Writes positive expressions of x = exp(u) as expressions of u. Raises DGPError."""

    # Constraints on new variables, which a rule may add to.
    constraints: list[Constraint]

    def of(self, node: Expression) -> Expression:
        """The logarithm of an arg, or of any expression made from the args."""

    def form(self, node: Expression) -> LogForm:
        """As `of`, for a rule that only restates its atom: a sum stays open for further terms."""

    def of_nonzeros(self, node: Expression) -> Expression:
        """The logarithms of those entries that a zero coefficient does not make zero, in a row."""

    def exponential(self, logarithm: Expression) -> Expression:
        """A positive expression that has this logarithm, for a rule with variables of its own."""


class LevelSets(Protocol):
    """Collects convex rows that hold just where side·expression ≤ level, for a side of ±1."""

    # Constraints that cannot hold strictly, such as equalities and domains.
    constraints: list[Constraint]

    def require(self, expr: Expression, side: float, level: Expression) -> None:
        """States side·expr ≤ level, by the rule of that expression."""

    def invert(self, node: Expression, side: float, level: Expression) -> None:
        """States side·node ≤ level for a monotone function of one arg, as a bound on that arg."""

    def add_row(
        self,
        convex: Expression,
        bound: Expression,
        *terms: Expression,
        denominator: Expression | None = None,
    ) -> None:
        """States convex ≤ bound. The largest of the terms is the unit of the row's violation."""

    def need(
        self, node: Expression, side: float, arg: Expression, wanted: Curvature, role: str = ...
    ) -> None:
        """Raises the node's `refusal` unless the arg has this curvature."""

    def need_sublevel(self, node: Expression, side: float, *affine: Expression) -> None:
        """Raises the node's `refusal` unless the side is +1 and these args are affine."""

    def refusal(self, node: Expression, side: float, why: str = ...) -> Exception:
        """The DQCPError that says why side·node is not quasiconvex."""
