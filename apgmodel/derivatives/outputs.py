"""From the changes of x and of the multipliers to those of the user's variables and duals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..compiler.compilation import Compilation
from ..compiler.mirrored_rows import is_hermitian_now, square_comparisons
from ..compiler.reductions.complex import ComplexReduced
from ..expressions import Constraint, Expression, Variable, leaves
from ..expressions.calculus import tape
from ..expressions.calculus.chain_rule import Recording, part_of
from ..expressions.calculus.tape import TapeStep
from ..expressions.complex_split import Splitter
from ..expressions.jacobians import identity
from ..expressions.substitution import Substitution
from ..numerics.operators.base import Array
from .leaves import as_parts, direction, from_parts, on_leaf, presented
from .offsets import Offsets
from .perturbation import from_slots
from .second_order import WrittenCalculus

# The name on the tape of the change of x.
SOLUTION = "solution"


class VariableMap:
    """The user's variables as functions of x, linearized at the solution."""

    def __init__(self, compilation: Compilation, variables: Sequence[Variable], x: Array) -> None:
        program, self._size = compilation.program, len(x)
        wholes: list[Expression] = list(variables)
        for reduced in compilation.reductions:
            wholes = list(map(Substitution(reduced.definitions()).expression, wholes))  # type: ignore[arg-type]
        definitions = {}
        for variable, whole in zip(variables, wholes, strict=True):
            parts = Splitter().parts(whole) if variable.is_complex() else (whole, None)
            for is_imaginary, part in zip((False, True), parts, strict=True):
                if part is not None:
                    definitions[part_of(variable, is_imaginary)] = part
        starts = dict(program.variables)
        recording = Recording(WrittenCalculus(program, x), list(definitions.values()), starts)
        # Whether each entry of x is part of one of the user's variables.
        self.visible = np.zeros(len(x), bool)
        self._tape = []
        for variable in leaves(definitions.values(), Variable):
            if (start := starts.get(variable)) is not None:
                self.visible[start : start + variable.free_size] = True
                entries = from_slots(variable, start, x)
                self._tape.append(TapeStep(SOLUTION, entries, part_of(variable)))
        self._tape += recording.tape
        for name, part in definitions.items():
            self._tape.append(
                TapeStep(recording.change(part), identity(part.size), ("result", name))
            )

    def forward(self, change: Array, variables: Sequence[Variable]) -> dict[Any, Any]:
        found, changes = tape.forward(self._tape, {SOLUTION: change}), {}
        for variable in variables:
            names = [part_of(variable, is_imaginary) for is_imaginary in (False, True)]
            parts: tape.Vectors = {n: found["result", n] for n in names if ("result", n) in found}
            changes[variable] = presented(from_parts(variable, parts))
        return changes

    def backward(self, gradients: Mapping[Variable, Any]) -> Array:
        seeds = {
            ("result", name): part
            for variable, given in gradients.items()
            for name, part in as_parts(variable, on_leaf(variable, given, "gradient")).items()
        }
        return tape.backward(self._tape, seeds).get(SOLUTION, np.zeros(self._size))


class DualMap:
    """The user's duals as linear functions of the multipliers of the offsets.

    A dual is an array, or for some cones a list of arrays.
    """

    def __init__(self, compilation: Compilation, offsets: Offsets) -> None:
        program, self._size = compilation.program, offsets.size
        # For each lowered constraint: its sign, and the offsets that its dual is read from.
        self._lowered: dict[Constraint, tuple[float, Any]] = {}
        groups: Sequence[Any] = (program.equalities, program.inequalities, *program.cones)
        for group in groups:
            is_cone = group is not program.equalities and group is not program.inequalities
            for rule, entries, _ in offsets.columns(group.input, group.sources):
                if isinstance(rule, Constraint):
                    self._lowered[rule] = -1.0 if is_cone else 1.0, rule.shaped_dual(entries)
        # For each reduction: the constraints that each one became, and any rule for complex duals.
        self._stages: list[tuple[str, dict[Any, list[Constraint]], dict[Any, Any]]] = []
        for reduced in compilation.reductions:
            members: dict[Any, list[Constraint]] = {}
            for new, old in dict(
                zip(reduced.after.constraints, reduced.origins(), strict=True)
            ).items():
                members.setdefault(old, []).append(new)
            groups = reduced.constraints if isinstance(reduced, ComplexReduced) else ()
            rules = dict(zip(reduced.before.constraints, groups, strict=False))
            self._stages.append((reduced.name, members, rules))
        square = square_comparisons(compilation.user_constraints)
        self._mirrored = {rule for rule in square if is_hermitian_now(rule.expr)}

    def forward(self, changes: Array, rule: Constraint) -> Any:
        """The change of one dual. Raises NotImplementedError if a reduction cannot carry it."""
        return self._evenly_shared(rule, self._read(changes, rule, 0))

    def backward(self, gradients: Mapping[Constraint, Any]) -> Array:
        seed = np.zeros(self._size)
        for rule, given in gradients.items():
            checked = _checked(rule, given, self._read(seed, rule, 0))
            self._add(seed, rule, 0, self._evenly_shared(rule, checked))
        return seed

    def _evenly_shared(self, rule: Constraint, dual: Any) -> Any:
        return (dual + dual.conj().T) / 2 if rule in self._mirrored else dual

    def _members(self, rule: Constraint, stage: int) -> tuple[list[Constraint], Any]:
        name, members, rules = self._stages[stage]
        found = members.get(rule, [])
        is_kept = len(found) == 1 and type(found[0]) is type(rule) and found[0].shape == rule.shape
        if not (is_kept or rule in rules):
            raise NotImplementedError(
                f"the derivative of the dual of {rule} is not available, as that constraint is "
                f"replaced in the model's {name}."
            )
        return found, rules.get(rule)

    def _read(self, multipliers: Array, rule: Constraint, stage: int) -> Any:
        if stage == len(self._stages):
            sign, at = self._lowered[rule]
            return (
                [sign * multipliers[a] for a in at]
                if isinstance(at, list)
                else sign * multipliers[at]
            )
        members, real = self._members(rule, stage)
        duals = [self._read(multipliers, member, stage + 1) for member in members]
        return duals[0] if real is None else real.dual(*duals)

    def _add(self, seed: Array, rule: Constraint, stage: int, gradient: Any) -> None:
        if stage == len(self._stages):
            sign, at = self._lowered[rule]
            for entries, part in (
                zip(at, gradient, strict=True) if isinstance(at, list) else [(at, gradient)]
            ):
                seed[entries] += sign * part
            return
        members, real = self._members(rule, stage)
        parts = [gradient] if real is None else real.dual_adjoint(gradient)
        for member, part in zip(members, parts, strict=True):
            self._add(seed, member, stage + 1, part)


def _checked(rule: Constraint, given: Any, dual: Any) -> Any:
    """A gradient that has the form of the dual."""
    name = f"the gradient of {rule}"
    if not isinstance(dual, list):
        return direction(given, name, np.shape(dual), np.iscomplexobj(dual))
    given = [given] * len(dual) if np.isscalar(given) else given
    if not isinstance(given, list | tuple | np.ndarray) or len(given) != len(dual):
        raise ValueError(f"{name} must be a list of {len(dual)} arrays, as its dual_value is.")
    return [_checked(rule, part, like) for part, like in zip(given, dual, strict=True)]
