"""One vector for the offsets of all of a Program's forms, and for the bounds of its variables."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..compiler.offsets import Fixed, Joined, OfForm, Picked, Reader, Scaled
from ..compiler.program import Form, Program
from ..compiler.rows import Rows, joined
from ..numerics.operators.base import Array, consecutive_slices


class Offsets:
    """A Lagrangian's gradient in this vector holds the multiplier of every row and argument."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.groups: list[Any] = [program.equalities, program.inequalities]
        self.groups += [*program.atoms, *program.cones]
        self.forms: list[Form] = [program.objective, *(group.input for group in self.groups)]
        sizes = [form.size for form in self.forms]
        *spans, self.lower, self.upper = consecutive_slices([*sizes, program.size, program.size])
        self._spans = dict(zip(map(id, self.forms), spans, strict=True))
        self.size = self.upper.stop

    def span(self, form: Form) -> slice:
        return self._spans[id(form)]

    def rows(self, read: Reader) -> Rows:
        """What a reader gives, as rows whose columns are the entries of this vector."""
        if isinstance(read, Fixed):
            if read.recipe is not None:
                return self.rows(read.recipe)
            none = np.zeros(0, int)
            return Rows(len(read.value), none, none, np.zeros(0), read)
        if isinstance(read, OfForm):
            span = self.span(read.find(self.program))
            return Rows.of_slots(np.arange(span.start, span.stop))
        if isinstance(read, Joined):
            return joined([self.rows(each) for each in read.sources])
        rows = self.rows(read.source)
        if isinstance(read, Picked):
            return rows.where(read.index) if read.index.dtype == bool else rows.take(read.index)
        if isinstance(read, Scaled):
            return rows.scaled(read.factors)
        return rows.summed(read.targets, read.size)

    def slot_weights(self, multipliers: Array) -> Array:
        """The Lagrangian's coefficient of each atom's value."""
        program = self.program
        weights = np.zeros(program.slots)
        for form in self.forms:
            np.add.at(weights, form.cols, form.vals * multipliers[self.span(form)][form.rows])
        for node in reversed(program.linear):
            form = node.input
            if form.cols.max(initial=0) >= program.size:
                inputs = node.operator.adjoint(weights[node.span])
                np.add.at(weights, form.cols, form.vals * inputs[form.rows])
        return weights

    def owner(self, entry: int) -> str:
        """The constraint, the term or the bound that an entry belongs to."""
        for group in self.groups:
            span = self.span(group.input)
            if span.start <= entry < span.stop:
                ends = np.cumsum([count for _, count in group.sources])
                source = group.sources[ends.searchsorted((entry - span.start) % ends[-1], "right")]
                return f"`{source[0]}`"
        slot = (entry - self.lower.start) % self.program.size
        variable = [each for each, start in self.program.variables if start <= slot][-1]
        return f"a bound of {variable.title}"
