"""A Program whose numbers may be cells."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

from ...expressions import Expression, Variable
from ..program import AtomGroup, ConeGroup, LinearNode, Program, RowGroup
from .cells import Cell, Lazy, now
from .forms import LazyForm


class LazyProgram:
    parameters: dict[Any, Cell]
    variables: list[tuple[Variable, int]]
    size: int
    slots: int
    lower: Lazy
    upper: Lazy
    objective: LazyForm
    linear: list[tuple[int, Lazy, LazyForm]]
    # Each group is its kernel, its input, and its other fields.
    atoms: list[tuple[Lazy, LazyForm, tuple[Any, ...]]]
    cones: list[tuple[Lazy, LazyForm, Any]]
    rows: list[tuple[LazyForm, Any]]
    replacement: dict[Expression, Expression]

    def current(self) -> Program:
        equalities, inequalities = (
            RowGroup(form.current(), sources) for form, sources in self.rows
        )
        return Program(
            self.variables,
            self.size,
            self.slots,
            now(self.lower),
            now(self.upper),
            self.objective.current(),
            [LinearNode(start, now(each), form.current()) for start, each, form in self.linear],
            [AtomGroup(now(kernel), form.current(), *rest) for kernel, form, rest in self.atoms],
            equalities,
            inequalities,
            [ConeGroup(now(cone), form.current(), sources) for cone, form, sources in self.cones],
            self._fixed_offsets,
            self.replacement,
        )

    @cached_property
    def _fixed_offsets(self) -> frozenset[int]:
        forms = [form for form, _ in self.rows] + [form for _, form, _ in self.atoms + self.cones]
        return frozenset(id(form.offset) for form in forms if type(form.offset) is not Cell)

    def outputs(self) -> Iterator[Lazy]:
        yield from (self.lower, self.upper, *self.objective)
        for _, operator, form in self.linear:
            yield from (operator, *form)
        for kernel, form, _ in (*self.atoms, *self.cones):
            yield from (kernel, *form)
        for form, _ in self.rows:
            yield from form
