"""Runs the stages of lowering."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from operator import attrgetter, methodcaller
from typing import Any

import numpy as np

from ...expressions import ConeConstraint, Constraint, Equality, Expression, Inequality, Variable
from ...expressions.memory import ALWAYS_FITS, require_memory
from ...expressions.traits import CONCAVE
from ...numerics.cones import SemidefiniteCone
from ...numerics.operators.base import Array
from ..program import AtomGroup, ConeGroup, LinearNode, Program, RowGroup
from ..rows import LONG_ROW
from . import products, rules
from .batch import Link, NodeBatch
from .batches import Batches
from .blocks import FormBlock, concatenated
from .bounds import slot_bounds
from .cells import Cell, Lazy, Values, derive
from .chains import LONGEST_CHAIN
from .forms import finished
from .graph import ExpressionGraph
from .groups import Groups
from .recurrences import lower_states, staged
from .workspace import Workspace

RULES: dict[str, Callable[[Workspace, NodeBatch], FormBlock]] = {
    "variable": rules.variable,
    "constant": rules.constant,
    "combination": rules.combination,
    "multiplication": rules.multiplication,
    "rearrangement": rules.rearrangement,
    "scatter": rules.scatter,
    "concatenation": rules.concatenation,
    "sum": rules.total,
    "small_product": products.small_product,
    "large_product": products.large_product,
    "pooled_product": products.pooled_product,
    "cumulative_sum": products.cumulative_sum,
    "convolution": products.convolution,
}


class Builder:
    """`program` is a Cell if a Parameter enters the model, and otherwise the Program itself."""

    def __init__(
        self,
        objective: Expression,
        constraints: Sequence[Constraint],
        variables: Iterable[Variable],
    ) -> None:
        equalities = [c for c in constraints if isinstance(c, Equality)]
        inequalities = [c for c in constraints if isinstance(c, Inequality)]
        cones = [c for c in constraints if isinstance(c, ConeConstraint)]
        roots = [objective, *(c.expr for c in (*equalities, *inequalities))]
        self.graph = ExpressionGraph(roots + [arg for cone in cones for arg in cone.args])
        self.values = Values()
        self.batches = Batches(self.graph, self.values)
        self._give_slots(variables)
        starts, size, values = self.space.starts, self.space.slots, self.values
        bounds = [slot_bounds(starts, size, values, upper) for upper in (False, True)]
        objective_batch, member = self.batches.place(objective)
        tables = [self._table(equalities), self._table(inequalities)]
        for cone in cones:
            self.batches.add_cone(cone)
        self.atoms, self.cones = Groups(), Groups()
        self._lower_batches(kept={objective_batch, *tables[0], *tables[1]})
        rows = self.space.rows(objective_batch, [member])
        cost = finished(rows, [(objective, 1)], values)
        comparisons = self._row_group(tables[0], False), self._row_group(tables[1], True)
        linear, atoms, cones = self._finished_groups(size)
        fields = [*bounds, cost, linear, atoms, *comparisons, cones]
        layout = list(starts.items()), size, self.space.slots
        self.program = derive(Program, *layout, *fields, self.graph.replacement)

    def _give_slots(self, others: Iterable[Variable]) -> None:
        starts, size = {}, 0
        for variable in sorted(
            dict.fromkeys([*self.graph.variables, *others]), key=attrgetter("id")
        ):
            starts[variable] = size
            size += variable.free_size
        if size > ALWAYS_FITS:
            largest = max(starts, key=attrgetter("size"))
            require_memory(largest.size, largest)
            require_memory(size, "the vector of all variables")
        self.space = Workspace(self.values, starts, size)

    def _table(self, constraints: Sequence[Any]) -> dict[NodeBatch, list[tuple[Constraint, int]]]:
        """The constraints by batch, each with its number there."""
        table: dict[NodeBatch, list[tuple[Constraint, int]]] = {}
        for constraint in constraints:
            batch, member = self.batches.place(constraint.expr)
            table.setdefault(batch, []).append((constraint, member))
        return table

    def _lower_batches(self, kept: set[NodeBatch]) -> None:
        batches = list(self.batches.by_key.values())
        recurrences: dict[int, list[Link]] = {}
        self._lifted: dict[NodeBatch, list[Link]] = {}
        for link in self.batches.links:
            kept.add(link.definition)
            if link.cut.kind == "state":
                recurrences.setdefault(link.cut.stage, []).append(link)
            else:
                self._lifted.setdefault(link.definition, []).append(link)
        if recurrences:
            batches = staged(batches)
        self._lifted_slots = {
            batch: self.space.new_slots(len(batch.nodes) * batch.size).reshape(len(batch.nodes), -1)
            for batch in batches
            if batch.kind == "lifted"
        }
        for batch in batches:
            require_memory(batch.size * len(batch.nodes), batch.nodes[0])
        last_user = {source: batch for batch in batches for source in batch.inputs}
        for batch in batches:
            self.space.term = batch.nodes[0]
            if batch.kind == "atom":
                batch.block = self._add_atoms(batch)
            elif batch.kind == "cone":
                self._add_to_group(self.cones, batch)
            elif batch.kind == "lifted":
                batch.block = _atom_values(batch, self._lifted_slots[batch].ravel())
            elif batch.kind != "state":
                batch.block = self._lower(batch)
            elif batch.stage in recurrences:
                lower_states(self.space, recurrences.pop(batch.stage), batches, self._lower)
            # Rows that nothing will read again are let go, to keep the peak of memory low.
            for source in dict.fromkeys(batch.inputs):
                if last_user[source] is batch and source not in kept:
                    del source.block

    def _lower(self, batch: NodeBatch) -> FormBlock:
        block = RULES[batch.kind](self.space, batch)
        # In a chain that could not be cut, rows that grow at each step are stored and begin anew.
        is_long = batch.depth > LONGEST_CHAIN and len(block.cols) > LONG_ROW * block.size
        return self.space.as_slots(block) if is_long and self.space.gives_slots else block

    def _add_to_group(self, groups: Groups, batch: NodeBatch, *traits: Any) -> Any:
        first = batch.nodes[0]
        chosen = np.asarray(first.layout(*rules.arg_positions(batch))).astype(int, copy=False)
        if not chosen.size and batch.kind == "cone":
            return None
        d, k = chosen.shape
        group = groups.find(batch.details[0], d, self.batches.varying_data(first), *traits)
        group.add(batch.nodes, batch.details, k, rules.arg_rows(self.space, batch, chosen))
        return group

    def _add_atoms(self, batch: NodeBatch) -> FormBlock:
        exact, links = batch.nodes[0] in self.graph.exact, self._lifted.get(batch)
        group = self._add_to_group(self.atoms, batch, exact, batch.level, bool(links))
        if links:
            slots = self._lifted_slots[links[0].cut][[link.number for link in links]].ravel()
        else:
            slots = self.space.new_slots(len(batch.nodes) * batch.size)
        group.slots.append(slots)
        return _atom_values(batch, slots)

    def _row_group(
        self, table: dict[NodeBatch, list[tuple[Constraint, int]]], bounds: bool
    ) -> Lazy:
        blocks = [self.space.rows(batch, [m for _, m in rows]) for batch, rows in table.items()]
        sources = [(c, batch.size) for batch, rows in table.items() for c, _ in rows]
        form = finished(concatenated(blocks), sources, self.values, bounds)
        return derive(RowGroup, form, sources)

    def _add_attribute_cones(self) -> None:
        for variable, start in self.space.starts.items():
            for flag, sign in (("PSD", 1.0), ("NSD", -1.0)) if variable.flags else ():
                if flag not in variable.flags or not variable.size:
                    continue
                local, cone = variable.slot_numbers().ravel(), SemidefiniteCone(variable.shape[0])
                rows = np.flatnonzero(local >= 0)
                signs = np.full(len(rows), sign)
                block = FormBlock(local.size, rows, start + local[rows], signs, None)
                # Kept apart from the constraints' cones, so that P can take them whole.
                self.cones.find(cone, local.size, (), level=-1).add([variable], [cone], 1, block)

    def _finished_groups(self, size: int) -> list[Lazy]:
        """The lists of linear nodes, of atom groups and of cone groups."""
        self._add_attribute_cones()
        linear, atoms, cones, origin = [], [], [], self.graph.origin
        for group in self.atoms.ordered(size):
            sources = (
                [(origin.get(term, term), k) for term, k in group.terms] if origin else group.terms
            )
            rest = (np.concatenate(group.slots), group.exact, sources, group.lifted, group.terms)
            form = finished(group.rows(), sources, self.values)
            atoms.append(derive(AtomGroup, group.kernel(methodcaller("kernel")), form, *rest))
        for group in self.cones.ordered(size):
            form = finished(group.rows(), group.terms, self.values)
            cones.append(derive(ConeGroup, group.kernel(methodcaller("cone")), form, group.terms))
        for start, operator, b in self.space.linear:
            rows = FormBlock(b.size, b.rows, b.cols, b.vals, None)
            form = finished(rows, (), self.values)
            is_fixed = Cell not in (type(operator), type(form))
            linear.append(derive(LinearNode, start, operator, form, is_fixed))
        return [derive(lambda *items: list(items), *each) for each in (linear, atoms, cones)]


def _atom_values(batch: NodeBatch, slots: Array) -> FormBlock:
    return FormBlock.of_slots(slots, -1.0 if batch.nodes[0].atom_curvature is CONCAVE else 1.0)
