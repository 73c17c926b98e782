"""Runs the compiler's stages, and redoes as few of them as it can when a Parameter changes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..expressions import Constraint, Maximize, Objective, Parameter, Variable, leaves
from ..operators.base import Array
from ..operators.chunked import ChunkedArray
from .assemble import assemble
from .convexity import prove
from .lowering import Lowering
from .split import Split


class Compilation:
    def __init__(self, objective: Objective, constraints: Sequence[Constraint]) -> None:
        self.user_objective, self.user_constraints = objective, constraints
        self.sense = -1.0 if isinstance(objective, Maximize) else 1.0
        self._lower()

    def _lower(self) -> None:
        given, rules = self.user_objective.expr, self.user_constraints
        proof = prove(given, rules, maximize=self.sense < 0)
        expr, constraints = proof.objective, proof.constraints
        held: list[Parameter] = []
        if ChunkedArray.alive:
            from .distributed import localized

            expr, constraints, held = localized(expr, constraints)
        variables: list[Variable] = []
        watched: list[Parameter] = []
        # The user's constraint behind each rewritten one.
        originals = {id(new): old for new, old in zip(constraints, rules, strict=True)}
        if expr is not given or any(new is not old for new, old in zip(constraints, rules)):  # noqa: B905
            roots = [given, *(arg for rule in rules for arg in rule.args)]
            variables = leaves(roots, Variable)
            watched = leaves(roots, Parameter) if proof.depends_on_values else []
        lowering = Lowering(-expr if self.sense < 0 else expr, constraints, variables)
        with np.errstate(all="ignore"):
            split = Split(lowering.program)
            self.model = assemble(split, lowering.program)
        self.objective, self.constraints, self._originals = expr, constraints, originals
        self.notes = proof.notes
        self._lowering, self.program, self.split = lowering, lowering.program, split
        self._watched = [(parameter, parameter.version) for parameter in watched + held]

    def refresh(self) -> None:
        if any(parameter.version != version for parameter, version in self._watched):
            self._lower()
            return
        program = self._lowering.refresh()
        if program is self.program:
            return
        with np.errstate(all="ignore"):
            split = self.split if self.split.fits(program) else Split(program)
            self.model = assemble(split, program, self.model if split is self.split else None)
        self.program, self.split = program, split

    def original(self, constraint: Constraint) -> Constraint:
        return self._originals[id(constraint)]

    def unpack(self, x: Array) -> dict[Variable, Array]:
        return {
            variable: variable.unpack(x[start : start + variable.free_size])
            for variable, start in self.program.variables
        }

    def save_values(self, x: Array | None) -> None:
        for variable, start in self.program.variables:
            variable.save_value(None if x is None else x[start : start + variable.free_size])

    def with_values(self, x: Array) -> Array | None:
        """A copy of x with the variables' values in it, or None if no variable has one."""
        found = None
        for variable, start in self.program.variables:
            if (value := variable.value) is not None:
                found = x.copy() if found is None else found
                found[start : start + variable.free_size] = variable.pack(value)
        return found
