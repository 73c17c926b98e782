"""From changes of the Parameters to changes of the rows' offsets and of the cost on the variables.

Between the atoms the model is affine, A·s + b, where s holds the variables and the atoms' values.
A change δA, δb moves the offsets by δA·s + δb, and the cost on s by δAᵀ·(the rows' multipliers).
A cost on an atom's value passes down to the variables through the atom's slopes.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from ..compiler.compilation import Compilation
from ..compiler.lowering.padding import padded
from ..expressions import ConeConstraint, Expression, Parameter, Variable
from ..expressions.atom import Atom
from ..expressions.calculus.chain_rule import Recording
from ..expressions.calculus.tape import TapeStep, Vectors, backward
from ..expressions.constraints import Comparison
from ..expressions.data import dense_value
from ..expressions.jacobians import ALL, Jacobian, Triplets, chained, identity, selections
from ..expressions.shapes import numbered, positions
from ..expressions.user_warnings import warn
from ..numerics.operators.base import Array
from .offsets import OFFSETS, Offsets
from .proofs import proved_differences
from .second_order import LoweredCalculus, WrittenCalculus, cost_of, cost_steps

# The names on a tape of the linear cost on x, and of what a changed cone adds to its multipliers.
COST, DUALS = "cost", "duals"


class Perturbation:
    """Its `tape` leads from the parts of the Parameters to OFFSETS, COST and DUALS."""

    def __init__(
        self,
        compilation: Compilation,
        offsets: Offsets,
        x: Array,
        multipliers: Array,
        parameters: Collection[Parameter],
    ) -> None:
        """The multipliers are the Lagrangian's gradient in the offsets, at the solution x."""
        _require_derivatives(compilation, parameters)
        self.x, self.multipliers, self.program = x, multipliers, compilation.program
        self.offsets, self.calculus = offsets, LoweredCalculus(self.program, x)
        # The atoms and the cones, each with its (d, k) entries of the offsets.
        self._placed: list[tuple[Any, Array]] = []
        self._place_arguments()
        objective: Jacobian = self._into(np.zeros(1, int), compilation.sense)
        rows = [(compilation.objective, objective), *self._constraint_rows(), *self._bound_rows()]
        roots = [node for node, _ in rows]
        for owner, _ in self._placed:
            roots += (*owner.args, *map(self.calculus.real, owner.data))
        differences = proved_differences(compilation, self.calculus, roots)
        self.recording = recording = Recording(self.calculus, roots, parameters, differences)
        rows += self._argument_rows()

        to_offsets = recording.tape + [
            TapeStep(recording.change(node), jacobian, OFFSETS)
            for node, jacobian in rows
            if node in recording.moving
        ]
        gradients = _gradients_in_variable_nodes(to_offsets, {OFFSETS: multipliers})
        costly: set[Expression] = set()
        self.tape = self._proof_steps(differences, gradients, parameters) if differences else []
        self.tape += [*to_offsets, *self._exponent_steps(costly)]
        self.tape += self._cost_steps(self.calculus, recording, gradients, costly)

    def _into(self, entries: Array, weights: float = 1.0) -> Triplets:
        """The map that puts a vector at these entries of the offsets."""
        return Triplets((self.offsets.size, entries.size), entries.ravel(), ALL, weights)

    def _constraint_rows(self) -> Iterator[tuple[Expression, Jacobian]]:
        """Each comparison's expression, with the map from its change to the offsets."""
        for group in (self.program.equalities, self.program.inequalities):
            start = self.offsets.span(group.input).start
            for constraint, count in group.sources:
                assert isinstance(constraint, Comparison)
                span = slice(start, start + count)
                yield constraint.expr, Triplets((self.offsets.size, count), span, ALL)
                start += count

    def _bound_rows(self) -> Iterator[tuple[Expression, Jacobian]]:
        """Each bound of a variable that has Parameters, with its map to the offsets."""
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
        """Finds the offsets of each atom and cone, and the multipliers of each atom."""
        weights = self.offsets.slot_weights(self.multipliers)
        for group in self.program.atoms:
            for atom, entries, columns in self.offsets.columns(group.input, group.terms):
                own = self.multipliers[entries], weights[group.slots[columns]]
                self.calculus.multipliers[atom] = own
                self._placed.append((atom, entries))
        for cones in self.program.cones:
            found = self.offsets.columns(cones.input, cones.sources)
            self._placed += [(c, at) for c, at, _ in found if not isinstance(c, Variable)]

    def _argument_rows(self) -> Iterator[tuple[Expression, Jacobian]]:
        """Each argument of an atom or a cone that the Parameters move, with its map to the offsets.

        Data that move an atom's kink count as a shift of its argument.
        """
        for owner, entries in self._placed:
            for index, data in enumerate(map(self.calculus.real, owner.data)):
                if isinstance(owner, Atom) and data in self.recording.moving:
                    shift = self.calculus.data_jacobians(owner, index).shift
                    yield from [(data, chained(self._into(entries), shift))] if shift else ()
            if self.recording.moving.isdisjoint(owner.args):
                continue
            layout = np.asarray(owner.layout(*positions(owner.args)), int)
            if len(layout) < len(entries):
                kernel = owner.cone() if isinstance(owner, ConeConstraint) else owner.kernel()
                layout = padded(kernel, layout, len(entries))
            sizes = [arg.size for arg in owner.args]
            for arg, own in zip(owner.args, selections(sizes, layout), strict=True):
                shape = self.offsets.size, arg.size
                yield arg, Triplets(shape, entries.ravel()[own.rows], own.cols)

    def _exponent_steps(self, costly: set[Expression]) -> Iterator[TapeStep]:
        """The steps from a change of a power cone's exponents to the offsets, costs and duals."""
        recording, calculus = self.recording, self.calculus
        for cone, entries in self._placed:
            if not (isinstance(cone, ConeConstraint) and cone.data):
                continue
            if (alpha := calculus.real(cone.data[0])) not in recording.moving:
                continue
            u, change = cone.layout(*calculus.dense_args(cone)), recording.change(alpha)
            rows, cost = cone.data_jacobians(u, self.multipliers[entries])
            yield TapeStep(change, chained(self._into(entries), rows), OFFSETS)
            yield TapeStep(change, chained(self._into(entries), cost), DUALS)
            sizes, layout = [arg.size for arg in cone.args], cone.layout(*positions(cone.args))
            for arg, own in zip(cone.args, selections(sizes, layout), strict=True):
                yield TapeStep(change, chained(own.T, cost), cost_of(recording, arg))
                costly.add(arg)

    def _cost_steps(
        self,
        calculus: WrittenCalculus,
        recording: Recording,
        gradients: Vectors,
        costly: set[Expression],
    ) -> list[TapeStep]:
        """The steps from the changes of the nodes to COST."""
        steps = cost_steps(calculus, recording, gradients, costly)
        for atom in calculus.undefined:
            warn(f"{atom} has no derivative on the edge of its domain: it is taken as zero.")
        return steps + [
            TapeStep(cost_of(recording, variable), from_slots(variable, start, self.x).T, COST)
            for variable, start in self.program.variables
            if variable in costly
        ]

    def _proof_steps(
        self,
        differences: dict[Expression, Expression],
        gradients: Vectors,
        parameters: Collection[Parameter],
    ) -> list[TapeStep]:
        """Adds to each result of a convexity proof the derivatives that it lacks."""
        calculus = WrittenCalculus(self.program, self.x)
        recording = Recording(calculus, list(differences.values()), parameters)
        tape = recording.tape + [
            TapeStep(recording.change(gap), identity(node.size), self.recording.change(node))
            for node, gap in differences.items()
        ]
        names = map(self.recording.change, differences)
        seeds = {name: gradients[name] for name in names if name in gradients}
        gradients = _gradients_in_variable_nodes(tape, seeds)
        return tape + self._cost_steps(calculus, recording, gradients, set())


def _gradients_in_variable_nodes(tape: list[TapeStep], seeds: Vectors) -> Vectors:
    """The reverse pass through the nodes that have variables."""
    # The last item of a change's name is its node.
    return backward([step for step in tape if not step.source[-1].is_constant()], seeds)  # type: ignore[index]


def from_slots(variable: Variable, start: int, x: Array) -> Triplets:
    """From x to the entries of the variable whose first slot is `start`."""
    shape = variable.size, len(x)
    if not variable.is_structured():
        return Triplets(shape, ALL, slice(start, start + variable.size))
    own = variable.slot_numbers()
    return Triplets.of(shape, numbered(own.shape), np.where(own < 0, -1, start + own))


def _require_derivatives(compilation: Compilation, parameters: Collection[Parameter]) -> None:
    """Raises if a reduction has built the value of one of the Parameters into its result."""
    for reduced in compilation.reductions:
        for parameter in reduced.parameters_without_derivative():
            if parameter in parameters:
                raise NotImplementedError(
                    f"the derivative in {parameter.title} is not available, as its value is built "
                    f"into the model's {reduced.name}. Make it a constant there."
                )
