"""From changes of the Parameters to changes of the rows' offsets and of the cost on the variables.

Between the atoms the model is affine, A·s + b, where s holds the variables and the atoms' values.
A change δA, δb moves the offsets by δA·s + δb, and the cost on s by δAᵀ·(the rows' multipliers).
A cost on an atom's value passes down to the variables through the atom's slopes.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from ..atoms.calculus.jacobians import positions
from ..compiler.compilation import Compilation
from ..compiler.lowering.padding import padded
from ..expressions import ConeConstraint, Expression, Parameter, Variable
from ..expressions.constraints import Comparison
from ..expressions.data import dense_value
from ..numerics.operators.base import Array
from .affine_rules import numbered
from .atom_rules import selections
from .calculus import Calculus, LoweredCalculus
from .data_rules import power_cone_links
from .offsets import Offsets
from .proofs import proved_differences
from .sweep import Sweep
from .tape import ALL, Link, TapeEntry, Triplets, Vectors, accumulate, chained, identity

# The names of the tape's two outputs.
OFFSETS, COST = "offsets", "cost"


class Perturbation:
    """`steps` lead from the parts of the Parameters to OFFSETS and COST."""

    def __init__(
        self,
        compilation: Compilation,
        offsets: Offsets,
        point: tuple[Array, Array],
        parameters: Collection[Parameter],
    ) -> None:
        """The point is x and the multipliers of the offsets."""
        _require_followed(compilation, parameters)
        (self.x, self.multipliers), self.program = point, compilation.program
        self.offsets, self.calculus = offsets, LoweredCalculus(self.program, self.x)
        # The atoms and the cones, each with its (d, k) entries of the offsets.
        self._placed: list[tuple[Any, Array]] = []
        self._place_arguments()
        objective: Link = self._into(np.zeros(1, int), compilation.sense)
        rows = [(compilation.objective, objective), *self._constraint_rows(), *self._bound_rows()]
        roots = [node for node, _ in rows]
        for owner, _ in self._placed:
            roots += (*owner.args, *map(self.calculus.real, owner.data))
        differences = proved_differences(compilation, self.calculus, roots)
        self.sweep = sweep = Sweep(self.calculus, roots, parameters, differences)
        rows += self._argument_rows()

        seeds: Vectors = {}
        ends = [TapeEntry(sweep.change(n), link, OFFSETS) for n, link in rows if n in sweep.moving]
        for node, link in rows:
            if node in sweep.moving and not node.is_constant():
                accumulate(seeds, link.T, self.multipliers, node)
        adjoints, costly = sweep.adjoints(seeds), set[Expression]()
        self.steps = self._proof_steps(differences, adjoints, parameters) if differences else []
        self.steps += [*sweep.changes, *ends, *self._exponent_steps(costly)]
        self.steps += self._cost_steps(sweep, adjoints, costly)

    def _into(self, entries: Array, weights: float = 1.0) -> Triplets:
        return Triplets((self.offsets.size, entries.size), entries.ravel(), ALL, weights)

    def _constraint_rows(self) -> Iterator[tuple[Expression, Link]]:
        for group in (self.program.equalities, self.program.inequalities):
            start = self.offsets.span(group.input).start
            for constraint, count in group.sources:
                assert isinstance(constraint, Comparison)
                span = slice(start, start + count)
                yield constraint.expr, Triplets((self.offsets.size, count), span, ALL)
                start += count

    def _bound_rows(self) -> Iterator[tuple[Expression, Link]]:
        program, offsets = self.program, self.offsets
        sides = (offsets.lower, program.lower), (offsets.upper, program.upper)
        for variable, start in program.variables:
            for bound, (span, limits) in zip(variable.bounds or (), sides, strict=False):
                if bound is None or not bound.parameters():
                    continue
                bound, own = self.calculus.real(bound), variable.slot_numbers()
                # Another attribute, or the mirror entry of a symmetric matrix, may be tighter.
                binds = (own >= 0) & (
                    dense_value(self.calculus.value(bound)) == limits[start + own]
                )
                slots = own[binds]
                cols = np.broadcast_to(numbered(bound.shape), own.shape)[binds]
                shape, shares = (offsets.size, bound.size), 1 / np.bincount(slots)[slots]
                yield bound, Triplets(shape, span.start + start + slots, cols, shares)

    def _place_arguments(self) -> None:
        weights = self.offsets.slot_weights(self.multipliers)
        for group in self.program.atoms:
            for atom, entries, columns in self._columns(group.input, group.terms):
                own = self.multipliers[entries], weights[group.slots[columns]]
                self.calculus.multipliers[atom] = own
                self._placed.append((atom, entries))
        for cones in self.program.cones:
            found = self._columns(cones.input, cones.sources)
            self._placed += [(c, at) for c, at, _ in found if not isinstance(c, Variable)]

    def _columns(self, form: Any, terms: Any) -> Iterator[tuple[Any, Array, slice]]:
        span, width, start = self.offsets.span(form), sum(count for _, count in terms), 0
        entries = np.arange(span.start, span.stop).reshape(-1, max(width, 1))
        for term, count in terms:
            columns, start = slice(start, start + count), start + count
            yield term, entries[:, columns], columns

    def _argument_rows(self) -> Iterator[tuple[Expression, Link]]:
        for owner, entries in self._placed:
            if self.sweep.moving.isdisjoint(owner.args):
                continue
            layout = np.asarray(owner.layout(*positions(owner.args)), int)
            if len(layout) < len(entries):
                kernel = owner.cone() if isinstance(owner, ConeConstraint) else owner.kernel()
                layout = padded(kernel, layout, len(entries))
            for arg, own in zip(owner.args, selections(owner.args, layout), strict=True):
                shape = self.offsets.size, arg.size
                yield arg, Triplets(shape, entries.ravel()[own.rows], own.cols)

    def _exponent_steps(self, costly: set[Expression]) -> Iterator[TapeEntry]:
        sweep, calculus = self.sweep, self.calculus
        for cone, entries in self._placed:
            if not (isinstance(cone, ConeConstraint) and cone.data):
                continue
            if (alpha := calculus.real(cone.data[0])) not in sweep.moving:
                continue
            rows, cost = power_cone_links(cone, calculus.argument(cone), self.multipliers[entries])
            yield TapeEntry(sweep.change(alpha), chained(self._into(entries), rows), OFFSETS)
            layout = cone.layout(*positions(cone.args))
            for arg, own in zip(cone.args, selections(cone.args, layout), strict=True):
                yield TapeEntry(sweep.change(alpha), chained(own.T, cost), sweep.cost(arg))
                costly.add(arg)

    def _cost_steps(
        self, sweep: Sweep, adjoints: Vectors, costly: set[Expression]
    ) -> list[TapeEntry]:
        steps = sweep.costs(adjoints, costly)
        for variable, start in self.program.variables:
            if variable in costly:
                steps.append(
                    TapeEntry(sweep.cost(variable), from_slots(variable, start, self.x).T, COST)
                )
        return steps

    def _proof_steps(
        self,
        differences: dict[Expression, Expression],
        adjoints: Vectors,
        parameters: Collection[Parameter],
    ) -> list[TapeEntry]:
        sweep = Sweep(Calculus(self.program, self.x), list(differences.values()), parameters)
        seeds: Vectors = {
            gap: adjoints[n].copy() for n, gap in differences.items() if n in adjoints
        }
        patches = [
            TapeEntry(sweep.change(gap), identity(node.size), self.sweep.change(node))
            for node, gap in differences.items()
        ]
        return sweep.changes + patches + self._cost_steps(sweep, sweep.adjoints(seeds), set())


def from_slots(variable: Variable, start: int, x: Array) -> Triplets:
    """From x to the entries of the variable whose first slot is `start`."""
    shape = variable.size, len(x)
    if not variable.is_structured():
        return Triplets(shape, ALL, slice(start, start + variable.size))
    own = variable.slot_numbers()
    return Triplets.of(shape, numbered(own.shape), np.where(own < 0, -1, start + own))


def _require_followed(compilation: Compilation, parameters: Collection[Parameter]) -> None:
    for reduced in compilation.reductions:
        for parameter in reduced.parameters_without_derivative():
            if parameter in parameters:
                raise NotImplementedError(
                    f"the derivative in {parameter.title} is not available, as its value is built "
                    f"into the model's {reduced.name}. Make it a constant there."
                )
