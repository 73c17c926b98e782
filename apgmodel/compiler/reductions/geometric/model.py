"""A whole geometric program in logarithms, and the way back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...._support.errors import DGPError
from ....atoms.elementwise.arguments import current_value
from ....atoms.elementwise.exp import Exp
from ....expressions import (
    Constraint,
    Equality,
    Expression,
    Inequality,
    Maximize,
    Objective,
    Variable,
)
from ....expressions.traits import AFFINE, CONCAVE, CONVEX, UNKNOWN, Curvature
from ...convexity import Note
from ..base import Reduced, Statement
from .logarithms import Logarithms


@dataclass
class InLogarithms(Reduced):
    """The user's constraints come first, in their order, and keep the new ones' multipliers.

    So a dual value is the relative change of the optimum for a relative change of the bound.
    """

    # For each of the user's variables x, the u with x = exp(u).
    logarithms: dict[Variable, Variable] = field(default_factory=dict)

    def pass_values(self) -> None:
        for x, u in self.logarithms.items():
            value = x.value
            if value is None or not (value > 0).all():
                u.save_value(None)
            # log(exp(u)) is not quite u, and a warm start recognizes the last answer.
            elif u.value is None or not np.array_equal(_exponential(x, u), value):
                u.save_value(np.log(x.pack(value)))

    def restore_values(self) -> None:
        for x, u in self.logarithms.items():
            x.save_value(None if u.value is None else x.pack(_exponential(x, u)))

    def restore_objective(self, value: float) -> float:
        if self.after.objective is self.before.objective:
            return value
        with np.errstate(over="ignore"):
            return float(np.exp(value))

    def definitions(self) -> dict[Variable, Expression]:
        return {x: Exp(u) for x, u in self.logarithms.items()}

    def objective_slope(self, value: float) -> float:
        return 1.0 if self.after.objective is self.before.objective else value


def _exponential(x: Variable, u: Variable) -> np.ndarray:
    """exp(u), and exactly the bound of x where u is at its own."""
    with np.errstate(over="ignore"):
        value = np.exp(u.value)
    for end, log_end in zip(x.bounds or (), u.bounds or (), strict=True):
        if end is not None and log_end is not None:
            value = np.where(u.value == current_value(log_end), current_value(end), value)
    return value


def in_logarithms(statement: Statement) -> InLogarithms:
    logs = Logarithms(statement.roots)
    objective = _objective(statement, logs)
    # A constraint that is listed twice stays one constraint.
    translated = {rule: _constraint(rule, logs) for rule in dict.fromkeys(statement.constraints)}
    constraints = (*(translated[rule] for rule in statement.constraints), *logs.constraints)
    after = Statement(
        objective, statement.maximize, constraints, kept_variables=tuple(logs.variables.values())
    )
    notes = [
        Note(x, Exp(u), "a geometric program is convex in the logarithms of its variables")
        for x, u in logs.variables.items()
    ]
    if objective is not statement.objective:
        notes.append(Note(statement.objective, Exp(objective), "its logarithm is optimized"))
    return InLogarithms("log-log to convex", statement, after, notes, logarithms=logs.variables)


def _objective(statement: Statement, logs: Logarithms) -> Expression:
    if statement.objective.is_constant() and statement.objective.is_zero():
        return statement.objective
    try:
        return logs.checked(statement.objective, CONCAVE if statement.maximize else CONVEX)
    except DGPError as error:
        goal = "concave to be maximized" if statement.maximize else "convex to be minimized"
        raise DGPError(f"{error}\nThe objective must be log-log {goal}.") from None


def _constraint(constraint: Constraint, logs: Logarithms) -> Constraint:
    if not isinstance(constraint, Equality | Inequality):
        raise DGPError(f"a geometric program has only ==, <= and >=, and not {constraint}.")
    if constraint.expr.is_constant():
        return constraint
    if isinstance(constraint, Equality):
        wanted, rule = (AFFINE, AFFINE), "both sides must be monomials"
    else:
        wanted = CONVEX, CONCAVE
        rule = "the smaller side must be log-log convex and the larger one log-log concave"
    try:
        return constraint.with_args(*map(logs.checked, constraint.args, wanted))
    except DGPError as error:
        raise DGPError(f"{error}\nIn the constraint {constraint}, {rule}.") from None


def is_geometric(objective: Objective, constraints: Sequence[Constraint]) -> bool:
    maximize = isinstance(objective, Maximize)
    try:
        in_logarithms(Statement(objective.expr, maximize, tuple(constraints), is_log_log=True))
    except DGPError:
        return False
    return True


def log_log_curvature(expr: Expression) -> Curvature:
    try:
        return Logarithms([expr]).of(expr).dcp_curvature
    except DGPError:
        return UNKNOWN
