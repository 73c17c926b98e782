"""Lowers a model once, and brings its Program up to date when a Parameter changes."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...expressions import Constraint, Expression, Variable
from ..program import Program
from .builder import Builder
from .cells import Cell, affected, now, update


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
        # The Parameters that changed last time, by number, and the cells that follow from them.
        self._changed: list[int] = []
        self._plan: list[Cell] = []
        self.program: Program = now(self._program)

    def refresh(self) -> Program:
        """The Program at the Parameters' present values: the same object if none has changed."""
        versions = [parameter.version for parameter in self._parameters]
        if versions == self._versions:
            return self.program
        changed = [i for i, version in enumerate(versions) if version != self._versions[i]]
        if changed != self._changed:
            cells = list(self._parameters.values())
            self._plan = affected([self._program], (cells[i] for i in changed))
            self._changed = changed
        with np.errstate(all="ignore"):
            update(self._plan)
        self._versions, self.program = versions, now(self._program)
        return self.program
