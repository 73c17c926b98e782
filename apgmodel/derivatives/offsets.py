"""One vector of a Program's *offsets*: the constant terms of its affine forms, and its bounds."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..compiler.offsets import Fixed, Joined, OfForm, Picked, Reader, Scaled, ValuesOf
from ..compiler.program import Form, Program
from ..compiler.rows import Rows, joined
from ..expressions.calculus.tape import TapeStep, backward
from ..expressions.jacobians import ALL, Products, Triplets, chained
from ..numerics.operators.base import Array, consecutive_slices

# The name of this vector on a tape.
OFFSETS = "offsets"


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

    def columns(self, form: Form, terms: Any) -> Iterator[tuple[Any, Array, slice]]:
        """Each term of a group, with its (d, k) entries of this vector and its k columns."""
        span, counts = self.span(form), [count for _, count in terms]
        entries = np.arange(span.start, span.stop).reshape(-1, max(sum(counts), 1))
        for (term, _), columns in zip(terms, consecutive_slices(counts), strict=True):
            yield term, entries[:, columns], columns

    def rows(self, read: Reader) -> Rows:
        """The linear map from this vector to the constant terms that the reader computes."""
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
        assert not isinstance(read, ValuesOf), "that reads coefficients, not constant terms"
        rows = self.rows(read.source)
        if isinstance(read, Picked):
            return rows.where(read.index) if read.index.dtype == bool else rows.take(read.index)
        if isinstance(read, Scaled):
            return rows.scaled(read.factors)
        return rows.summed(read.targets, read.size)

    def slot_weights(self, multipliers: Array) -> Array:
        """The Lagrangian's coefficient of each atom's value."""
        program, tape = self.program, []
        for number, node in enumerate(program.linear):
            form, size = node.input, node.operator.shape[0]
            if form.cols.max(initial=0) >= program.size:
                rows = Triplets((form.size, program.slots), form.rows, form.cols, form.vals)
                output = Triplets((program.slots, size), node.span, ALL)
                operator = chained(Products.of(node.operator), rows)
                tape += [TapeStep("slots", operator, number), TapeStep(number, output, "slots")]
        for form in self.forms:
            at = form.rows + self.span(form).start
            rows = Triplets((self.size, program.slots), at, form.cols, form.vals)
            tape.append(TapeStep("slots", rows, OFFSETS))
        return backward(tape, {OFFSETS: multipliers})["slots"]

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
