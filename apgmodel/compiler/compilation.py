"""Runs the compiler's stages, and redoes as few of them as it can when a Parameter changes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..expressions import Constraint, Maximize, Objective, Variable
from ..numerics.operators.base import Array
from .assemble import assemble
from .lowering import Lowering
from .mirrored_rows import share_dual_evenly, square_comparisons
from .reductions import REDUCTIONS, Reduced, Statement
from .refit import refitted
from .split import Split


class Compilation:
    """`objective` and `constraints` are those that the reductions left, and that were lowered."""

    def __init__(
        self, objective: Objective, constraints: Sequence[Constraint], is_log_log: bool = False
    ) -> None:
        self.user_objective, self.user_constraints = objective, constraints
        maximize = isinstance(objective, Maximize)
        self._written = Statement(objective.expr, maximize, tuple(constraints), is_log_log)
        self._square = square_comparisons(constraints)
        self._compile()

    def _compile(self) -> None:
        statement, applied = self._written, []
        for reduction in REDUCTIONS:
            if (reduced := reduction(statement)) is not None:
                applied.append(reduced)
                statement = reduced.after
        cost = -statement.objective if statement.maximize else statement.objective
        lowering = Lowering(cost, statement.constraints, list(statement.kept_variables))
        with np.errstate(all="ignore"):
            split = Split(lowering.program)
            self.model = assemble(split, lowering.program)
        self.reductions: list[Reduced] = applied
        self.objective, self.constraints = statement.objective, statement.constraints
        self.sense = -1.0 if statement.maximize else 1.0
        self._lowering, self.program, self.split = lowering, lowering.program, split
        lowered = [variable for variable, _ in lowering.program.variables]
        self._user_variables = self._written.variables() if applied else lowered
        self._held = [(each, each.version) for reduced in applied for each in reduced.held]
        self._origins = [
            dict(zip(each.after.constraints, each.origins(), strict=True)) for each in applied
        ]

    def refresh(self) -> None:
        if any(parameter.version != version for parameter, version in self._held):
            self._compile()
            return
        program = self._lowering.refresh()
        if program is self.program:
            return
        with np.errstate(all="ignore"):
            split = refitted(self.split, program) or Split(program)
            self.model = assemble(split, program, self.model if split is self.split else None)
        self.program, self.split = program, split

    def original(self, constraint: Constraint) -> Constraint:
        """The user's constraint behind a lowered one; itself, if a reduction added it."""
        for origins in reversed(self._origins):
            if (origin := origins[constraint]) is None:
                break
            constraint = origin
        return constraint

    def starting_point(self, x: Array) -> Array | None:
        """A copy of x with the variables' values in it, or None if no variable has one."""
        for reduced in self.reductions:
            reduced.pass_values()
        found = None
        for variable, start in self.program.variables:
            if (value := variable.value) is not None:
                found = x.copy() if found is None else found
                found[start : start + variable.free_size] = variable.pack(value)
        return found

    def save_values(self, x: Array | None) -> None:
        for variable, start in self.program.variables:
            variable.save_value(None if x is None else x[start : start + variable.free_size])
        for reduced in reversed(self.reductions):
            reduced.restore_values()

    def saved_values(self) -> dict[Variable, Array | None]:
        """Copies of the values that the user's variables now have."""
        values = {variable: variable.held_value() for variable in self._user_variables}
        # Sparse and deferred values are never edited, so they need no copy.
        return {x: v.copy() if isinstance(v, np.ndarray) else v for x, v in values.items()}

    def restore_duals(self) -> None:
        """Hands the duals of the lowered constraints on to the user's."""
        for reduced in reversed(self.reductions):
            reduced.restore_duals()
        for rule in self._square:
            share_dual_evenly(rule)

    def restore_objective(self, value: float) -> float:
        """The user's objective, given that of the minimization that was compiled."""
        value = self.sense * value + 0.0
        for reduced in reversed(self.reductions):
            value = reduced.restore_objective(value)
        return value
