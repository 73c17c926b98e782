"""What a reduction takes and gives: a model, an equivalent one, and the way back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any, TypeAlias

from ...expressions import Add, Constraint, Expression, Parameter, Variable, leaves, postorder
from ...expressions.data import LARGE_ARRAY
from ...expressions.deferred import Deferred
from ...expressions.implicit import ImplicitConstraint
from ...expressions.traits import CONSTANT
from ..convexity import Note


@dataclass(frozen=True)
class Statement:
    """A model as expressions."""

    objective: Expression
    maximize: bool
    constraints: tuple[Constraint, ...]
    # Whether it follows the rules of geometric programs, and not those of convexity.
    is_log_log: bool = False
    # Variables that must get a value although a rewriting may have cancelled them.
    kept_variables: tuple[Variable, ...] = ()

    @property
    def roots(self) -> list[Expression]:
        return [self.objective, *(arg for rule in self.constraints for arg in rule.args)]

    @cached_property
    def nodes(self) -> list[Expression]:
        """Each node of the model once, after its args."""
        return postorder(self.roots)

    @cached_property
    def has_large_matrix(self) -> bool:
        """Whether a node that is not plain data is a large array of two axes or more."""
        return any(
            len(node.shape) > 1
            and prod(node.shape) >= LARGE_ARRAY
            and bool(node.args or node.dcp_curvature is not CONSTANT)
            for node in self.nodes
        )

    def variables(self) -> list[Variable]:
        return leaves([*self.roots, *self.kept_variables], Variable)


@dataclass
class Reduced:
    """An equivalent model. The way back reads the leaves of `after` and sets those of `before`.

    This class is the way back of a rewriting that keeps the variables, and gives each constraint
    the dual of the one that stands for it. A reduction that does more overrides the methods.
    """

    # A phrase for explain(), such as "convexity proofs".
    name: str
    before: Statement
    after: Statement
    notes: Sequence[Note] = ()
    # The Parameters whose present values are built into `after`. A new value redoes the reduction.
    held: Sequence[Parameter] = ()
    # The `origins`, if the constraints did not keep their places. Those added last are left out.
    sources: Sequence[Constraint | None] = ()

    def origins(self) -> Sequence[Constraint | None]:
        """For each constraint of `after`, the one of `before` that it came from, if any."""
        known = self.sources or self.before.constraints
        return [*known, *[None] * (len(self.after.constraints) - len(known))]

    def pass_values(self) -> None:
        """Gives the new variables the values of the old ones, for a warm start."""

    def restore_values(self) -> None:
        """Gives the old variables the values of the new ones, which may be None."""

    def restore_duals(self) -> None:
        """Gives the old constraints their duals, which may be None or a Farkas ray."""
        for new, old in zip(self.after.constraints, self.origins(), strict=True):
            if old is not None and not isinstance(old, ImplicitConstraint):
                _pass_dual(new, old)

    def restore_objective(self, value: float) -> float:
        return value

    def definitions(self) -> dict[Variable, Expression]:
        """Each variable that it replaced, in terms of the new ones.

        Directions go back through these expressions, and gradients go forward.
        """
        return {}

    def placements(self) -> dict[Variable, Expression]:
        """As `definitions`, but the entries that the model does not read may be left zero."""
        return self.definitions()

    def objective_slope(self, value: float) -> float:
        """The derivative of `restore_objective`, where its result is this value."""
        return 1.0

    def parameters_without_derivative(self) -> Sequence[Parameter]:
        """The Parameters in which no derivative can be carried through."""
        return self.held


# It returns None if it has nothing to change.
Reduction: TypeAlias = Callable[[Statement], Reduced | None]


def rewritten(
    statement: Statement, objective: Expression, constraints: Sequence[Constraint]
) -> Statement | None:
    """The statement with other expressions of the same variables, or None if none is new."""
    pairs = zip(constraints, statement.constraints, strict=True)
    if objective is statement.objective and all(new is old for new, old in pairs):
        return None
    kept = tuple(statement.variables())
    return replace(
        statement, objective=objective, constraints=tuple(constraints), kept_variables=kept
    )


def _pass_dual(new: Constraint, old: Constraint) -> None:
    """Gives the old constraint the new one's dual, which stays unwritten if it is deferred."""
    held = Constraint.dual_value.held(new)
    if type(held) is Deferred:
        defer_dual(old, held)
    else:
        old.dual_value = held


def defer_dual(rule: Constraint, dual: Deferred | None) -> None:
    Constraint.dual_value.defer(rule, dual)


def shown_as(written: Expression, new: Any) -> Expression:
    """Makes a new node print as the user's term that it stands for, in errors and in explain()."""
    if new.args and "text_form" not in vars(new):
        new.text_form, new.latex_form = lambda *_: str(written), lambda *_: written.latex()
        if not isinstance(new, Add):
            new.binding = written.binding
    return new
