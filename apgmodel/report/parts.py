"""Reads from a split what became of each of the user's terms, constraints and attributes."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..compiler.compilation import Compilation
from ..compiler.roles import Proximable, slot_costs
from ..expressions import Add, Constraint, Expression, Variable
from ..expressions.affine import Affine
from ..expressions.certified import Certified
from ..expressions.traits import AFFINE, CONCAVE, CONVEX
from ..numerics.cones.base import Cone
from ..numerics.kernels.base import Kernel
from ..numerics.kernels.sets import Domain
from ..numerics.operators.base import Array

Subject = Expression | Constraint
NESTED = "nested in another term or shared, so a new variable bounds it through"


@dataclass(frozen=True, eq=False)
class Part:
    """A term, a constraint or a variable with attributes, and what the compiler made of it.

    `role` is "f", "P", "g" for what goes into h(g), or "none" for what no oracle needs.
    """

    subject: Subject
    role: str
    reason: str

    def __str__(self) -> str:
        return str(self.subject)


def find_parts(compilation: Compilation) -> tuple[Part, ...]:
    """Terms come before constraints. A subject whose entries have two roles has two parts."""
    reader = _Reader(compilation)
    found = [*reader.affine_terms(), *reader.atoms(), *reader.attributes(), *reader.rows()]
    found += reader.proximable()
    parts = {(id(part.subject), part.role, part.reason): part for part in found}.values()
    order = {id(term): number for number, term in enumerate(reader.terms)}
    for number, constraint in enumerate(compilation.user_constraints):
        order[id(constraint)] = len(reader.terms) + 1 + number
    return tuple(sorted(parts, key=lambda part: order.get(id(part.subject), len(reader.terms))))


def find_cones(compilation: Compilation) -> dict[str, int]:
    """The number of rows of g in each kind of cone."""
    split = compilation.split
    sizes = [("zero", int(group.equal.sum())) for group, _ in split.user_rows]
    sizes += [("nonnegative", int((~group.equal).sum())) for group, _ in split.user_rows]
    sizes += [(_cone_name(t.kernel), t.input.size) for t, _ in split.coupled if _is_cone(t.kernel)]
    cones: dict[str, int] = {}
    for name, size in sizes:
        if size:
            cones[name] = cones.get(name, 0) + size
    return cones


def kind_of(subject: Subject) -> type:
    """The class of a constraint, or of the atom in a term."""
    return type(subject if isinstance(subject, Constraint) else _core(subject))


def _is_cone(kernel: Kernel) -> bool:
    return kernel.indicator and kernel.degree == 1


def _cone_name(kernel: Kernel) -> str:
    if not isinstance(kernel, Cone):
        return "epigraph"
    words = re.findall("[A-Z][a-z]+", type(kernel).__name__.removesuffix("Cone"))
    return "-".join(words).lower()


def _summands(objective: Expression) -> list[Expression]:
    """The objective's terms with their signs. A weight on a whole sum of terms is dropped."""
    terms, stack, seen = [], [(objective, 1.0)], set()
    while stack:
        node, sign = stack.pop()
        if node in seen or node.is_constant():
            continue
        seen.add(node)
        if isinstance(node, Add):
            stack += zip(node.args[::-1], (sign * s for s in node.signs[::-1]), strict=True)
        elif isinstance(inner := _core(node), Add) and inner.dcp_curvature is not AFFINE:
            is_flipped = {inner.dcp_curvature, node.dcp_curvature} == {CONVEX, CONCAVE}
            stack.append((inner, -sign if is_flipped else sign))
        else:
            terms.append(node if sign > 0 else -node)
    return terms


def _core(node: Expression) -> Expression:
    """The node under any weights, sums over entries and rearrangements."""
    while isinstance(node, Affine | Certified):
        below = [arg for arg in node.args if not arg.is_constant()]
        if len(below) != 1:
            break
        node = below[0]
    return node


class _Owners:
    """Maps positions in a group of rows or columns back to the objects that they came from."""

    def __init__(self, sources: Sequence[tuple[Any, int]]) -> None:
        self._sources = [source for source, _ in sources]
        self._ends = np.cumsum([count for _, count in sources])

    def of(self, columns: Array) -> list[Any]:
        numbers = np.unique(np.searchsorted(self._ends, columns, side="right"))
        return [self._sources[number] for number in numbers]


class _Reader:
    def __init__(self, compilation: Compilation) -> None:
        self.compilation, self.split = compilation, compilation.split
        self.program = program = compilation.program
        self.terms = _summands(compilation.objective)
        # An atom of the objective is shown as the user wrote it, with its weight.
        self._written: dict[Expression, list[Expression]] = {}
        for term in self.terms:
            self._written.setdefault(_core(term), []).append(term)
        self._rows = _Owners(program.equalities.sources + program.inequalities.sources)
        self._atoms = [_Owners(group.sources) for group in program.atoms]

    def _of_rows(self, origin: Array, role: str, reason: str) -> Iterator[Part]:
        for constraint in self._rows.of(origin[origin >= 0]):
            yield Part(self.compilation.original(constraint), role, reason)

    def _of_atoms(self, group: int, columns: Array, role: str, reason: str) -> Iterator[Part]:
        for atom in self._atoms[group].of(columns):
            for term in self._written.get(atom, [atom]):
                yield Part(term, role, reason)

    def affine_terms(self) -> Iterator[Part]:
        for term in self.terms:
            if term.dcp_curvature is AFFINE:
                yield Part(term, "f", "affine, so its gradient is constant")

    def atoms(self) -> Iterator[Part]:
        """The atoms that are smooth terms, have an epigraph variable, or have weight zero."""
        cost, roles = slot_costs(self.program), self.split.roles
        for number, group in enumerate(self.program.atoms):
            kernel, slots = group.kernel, group.slots
            lifted, weighed = roles.is_variable[slots], cost[slots] != 0
            idle = ~weighed & (roles.uses[slots] == 0)
            cases = []
            if kernel.smooth or group.exact:
                why = "smooth on the whole space"
                if group.exact:
                    why = "part of an expression that is convex as a whole, so computed as written"
                cases.append((weighed & ~lifted, "f", why))
                cases.append((lifted, "g", f"{NESTED} a smooth row"))
            elif lifted.any() and kernel.pieces(group.input.size // len(slots)) is not None:
                cases.append((lifted, "g", f"{NESTED} a row for each of its linear pieces"))
            if not kernel.restricted:
                cases.append((idle, "none", "its weight is zero"))
            for mask, role, reason in cases:
                yield from self._of_atoms(number, np.flatnonzero(mask), role, reason)

    def attributes(self) -> Iterator[Part]:
        bounded = np.isfinite(self.program.lower) | np.isfinite(self.program.upper)
        if bounded.any():
            owners = _Owners([(each, each.free_size) for each, _ in self.program.variables])
            for variable in owners.of(np.flatnonzero(bounded)):
                yield Part(variable, "P", "its attributes bound its entries, so the prox clips")

    def rows(self) -> Iterator[Part]:
        split = self.split
        yield from self._of_rows(split.bounds.origin, "P", "bounds on entries, so the prox clips")
        yield from self._of_rows(
            split.planes.origin, "P", "a plane through a box, which has an exact projection"
        )
        yield from self._of_rows(split.constants.origin, "none", "constant, so checked at once")
        for group, mapped in split.user_rows:
            shape = "affine" if mapped.inner is None else "smooth convex"
            for mask, cone in ((group.equal, "zero"), (~group.equal, "nonnegative")):
                reason = f"{shape} rows that are not bounds in P; the {cone} cone"
                yield from self._of_rows(group.origin[mask], "g", reason)

    def proximable(self) -> Iterator[Part]:
        split = self.split
        for placement in (*split.kinks, *split.scalars, *split.blocks):
            where = "on entries of x"
            if placement.fused:
                where += ", applied after their thresholds and bounds"
            yield from self._of_proximable(placement.term, "P", where)
        for term, _ in split.coupled:
            rows = term.input
            selects = rows.counts() == 1
            selects[rows.rows[split.position[rows.cols] < 0]] = False
            selects = selects.reshape(-1, term.k).all(axis=0)
            for mask, where in (
                (~selects, "on an affine map of x"),
                (selects, "on entries that are shared with another term or scaled unevenly"),
            ):
                if mask.any():
                    yield from self._of_proximable(term, "g", where, mask)

    def _of_proximable(
        self, term: Proximable, role: str, where: str, mask: Array | slice = slice(None)
    ) -> Iterator[Part]:
        kernel = term.kernel
        shape = f"the {_cone_name(kernel)} cone" if isinstance(kernel, Cone) else "an epigraph"
        if term.cone is not None:
            owners = _Owners(self.program.cones[term.cone].sources)
            for source in owners.of(np.arange(term.k)[mask]):
                given = (
                    source if isinstance(source, Variable) else self.compilation.original(source)
                )
                yield Part(given, role, f"{shape}, {where}")
        elif term.origin is not None:
            shape = shape if term.radius is None else "a norm ball"
            yield from self._of_rows(term.origin[mask], role, f"{shape}, {where}")
        else:
            assert term.group is not None and term.columns is not None
            if term.slots is not None:
                flaw = "its domain has an edge" if kernel.restricted else "not smooth"
                reason = f"{flaw}, but it has a prox; {where}"
            elif isinstance(kernel, Domain):
                reason = f"its weight is zero, but its domain binds; {where}"
            else:
                reason = f"{NESTED} {shape}"
            yield from self._of_atoms(term.group, term.columns[mask], role, reason)
