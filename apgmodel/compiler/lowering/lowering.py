"""Lowers a model once, and brings its Program up to date when a Parameter changes."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...expressions import Constraint, Expression, Variable
from ..program import Program
from .builder import Builder
from .cells import Cell, affected, now, update

# How many sets of changed Parameters have their order of evaluation kept.
MOST_PLANS = 16


class Lowering:
    """The Program that minimizes a scalar expression under constraints.

    It has slots for the variables that it meets, and for any others in `variables`. Its rows and
    columns follow their `sources`, which need not be in the order of the constraints.
    """

    def __init__(
        self,
        objective: Expression,
        constraints: Iterable[Constraint],
        variables: Iterable[Variable] = (),
    ) -> None:
        with np.errstate(all="ignore"):
            builder = Builder(objective, list(dict.fromkeys(constraints)), variables)
        self._program, self._parameters = builder.program, builder.values.parameters
        self._versions = [parameter.version for parameter in self._parameters]
        self._plans: dict[tuple[int, ...], list[Cell]] = {}
        self.program: Program = now(self._program)

    def refresh(self) -> Program:
        """The Program at the Parameters' present values: the same object if none has changed."""
        versions = [parameter.version for parameter in self._parameters]
        if versions == self._versions:
            return self.program
        changed = tuple(i for i, version in enumerate(versions) if version != self._versions[i])
        if changed not in self._plans:
            if len(self._plans) >= MOST_PLANS:
                self._plans.clear()
            cells = list(self._parameters.values())
            self._plans[changed] = affected([self._program], (cells[i] for i in changed))
        with np.errstate(all="ignore"):
            update(self._plans[changed])
        self._versions, self.program = versions, now(self._program)
        return self.program
