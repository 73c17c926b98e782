"""The derivatives at one solution, from and to the user's leaves."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..compiler.compilation import Compilation
from ..engine.points import Estimate
from ..expressions import Expression, Parameter, Variable, leaves
from ..expressions.complex_split import Splitter
from ..expressions.shapes import warn
from ..expressions.substitution import Substitution
from ..numerics.operators.base import Array
from . import tape
from .calculus import Calculus
from .conditions import Conditions, PrimalDual
from .diagnosis import Diagnosis
from .leaves import as_parts, from_parts, presented, read, require_room, within_structure
from .perturbation import COST, OFFSETS, Perturbation, from_slots
from .refinement import refined
from .response import Response
from .sweep import Sweep, part_of
from .tape import TapeEntry, Triplets, Vectors

# The name on a tape of the change of x.
SOLUTION = "solution"
# Up to this relative residual, the solve's own duals will do for the optimal value's gradient.
GOOD_DUALS = 1e-6


class Derivatives:
    """All that does not depend on a direction is computed when it is first needed, and kept."""

    @np.errstate(all="ignore")
    def __init__(self, compilation: Compilation, estimate: Estimate) -> None:
        self.compilation, objective = compilation, compilation.user_objective
        rules = compilation.user_constraints
        roots = [objective.expr, *(arg for rule in rules for arg in rule.args)]
        self.variables = leaves(roots, Variable)
        data = [each for rule in rules for each in getattr(rule, "data", ())]
        self.parameters = leaves(roots + data, Parameter)
        self._conditions = conditions = Conditions(compilation, estimate)
        self._offsets, self._start = conditions.offsets, conditions.from_estimate(estimate)
        self._estimate = estimate

    @cached_property
    def _response(self) -> Response:
        system = refined(self._conditions, self._start, self._estimate)
        return Response(system, self._conditions.offset_map(system.point))

    @property
    def x(self) -> Array:
        return self._response.system.point.x

    def _multipliers(self, point: PrimalDual, offset_map: Triplets) -> Array:
        """The Lagrangian's gradient in the offsets."""
        found = offset_map.T.times(self._conditions.multipliers(point))
        found[self._offsets.span(self.compilation.program.objective)] = 1.0
        return found

    @np.errstate(all="ignore")
    def backward(self) -> None:
        seeds: Vectors = {}
        for variable in self.variables:
            seeds |= as_parts(variable, read(variable, "gradient", 1.0))
        seeds = {("result", name): seed for name, seed in seeds.items()}
        seed = tape.backward(self._to_variables, seeds).get(SOLUTION, np.zeros(len(self.x)))
        offsets, cost = self._checked_response().backward(seed)
        found = tape.backward(self._from_parameters, {OFFSETS: offsets, COST: cost})
        for parameter in self.parameters:
            parameter.gradient = _gradient(parameter, found)

    @np.errstate(all="ignore")
    def derivative(self) -> None:
        moved = [each for each in self.parameters if each.delta is not None]
        perturbation = self._perturbed({each: read(each, "delta", 0.0) for each in moved})
        change = self._checked_response().forward(*perturbation)[0]
        found = tape.forward(self._to_variables, {SOLUTION: change.x})
        for variable in self.variables:
            names = [part_of(variable, is_imaginary) for is_imaginary in (False, True)]
            parts: Vectors = {n: found["result", n] for n in names if ("result", n) in found}
            variable.delta = presented(from_parts(variable, parts))

    @np.errstate(all="ignore")
    def sensitivity(self, parameter: Parameter, value: float) -> Any:
        """By the envelope theorem, the gradient of the Lagrangian at the solution."""
        if parameter not in set(self.parameters):
            raise ValueError(f"{parameter.title} is not in this problem.")
        slope = self.compilation.sense
        for reduced in self.compilation.reductions:
            slope *= reduced.objective_slope(value)
        point = self._start if self._start.error <= GOOD_DUALS else self._response.system.point
        multipliers = self._multipliers(point, self._conditions.offset_map(point))
        steps = self._steps([parameter], (point.x, multipliers))
        return _gradient(parameter, tape.backward(steps, {OFFSETS: slope * multipliers}))

    def _steps(
        self, parameters: Sequence[Parameter], point: tuple[Array, Array]
    ) -> list[TapeEntry]:
        for parameter in parameters:
            require_room(parameter)
        return Perturbation(self.compilation, self._offsets, point, set(parameters)).steps

    @cached_property
    def _from_parameters(self) -> list[TapeEntry]:
        multipliers = self._multipliers(self._response.system.point, self._response.offset_map)
        return self._steps(self.parameters, (self.x, multipliers))

    def _perturbed(self, changes: dict[Parameter, Array]) -> tuple[Array, Array]:
        """The changes of the offsets and of the cost."""
        inputs: Vectors = {}
        for parameter, change in changes.items():
            inputs |= as_parts(parameter, within_structure(parameter, change))
        found = tape.forward(self._from_parameters, inputs)
        sizes = (OFFSETS, self._offsets.size), (COST, len(self.x))
        offsets, cost = (found[name] if name in found else np.zeros(size) for name, size in sizes)
        return offsets, cost

    @cached_property
    def _definitions(self) -> dict[Hashable, Expression]:
        """The parts of the user's variables, as expressions of the compiled ones."""
        wholes: list[Expression] = list(self.variables)
        for reduced in self.compilation.reductions:
            wholes = list(map(Substitution(reduced.definitions()).expression, wholes))  # type: ignore[arg-type]
        found: dict[Hashable, Expression] = {}
        for variable, whole in zip(self.variables, wholes, strict=True):
            parts = Splitter().parts(whole) if variable.is_complex() else (whole, None)
            for is_imaginary, part in zip((False, True), parts, strict=True):
                if part is not None:
                    found[part_of(variable, is_imaginary)] = part
        return found

    @cached_property
    def _to_variables(self) -> list[TapeEntry]:
        program, definitions = self.compilation.program, self._definitions
        starts = dict(program.variables)
        sweep = Sweep(Calculus(program, self.x), list(definitions.values()), starts)
        steps = [
            TapeEntry(SOLUTION, from_slots(x, start, self.x), part_of(x))
            for x, start in program.variables
            if x in sweep.moving
        ]
        ends = [
            TapeEntry(sweep.change(part), tape.identity(part.size), ("result", name))
            for name, part in definitions.items()
        ]
        return steps + sweep.changes + ends

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        seen = set(leaves(self._definitions.values(), Variable))
        visible = np.zeros(len(self.x), bool)
        for variable, start in self.compilation.program.variables:
            visible[start : start + variable.free_size] = variable in seen

        def random_change(rng: np.random.Generator) -> tuple[Array, Array]:
            changes = {}
            for each in self.parameters:
                sizes = np.abs(each.stored.data if hasattr(each.stored, "nnz") else each.stored)
                size = float(np.max(sizes, initial=0.0, where=np.isfinite(sizes))) or 1.0
                changes[each] = size * rng.standard_normal(each.shape)
                if each.is_complex():
                    changes[each] = changes[each] + 1j * size * rng.standard_normal(each.shape)
            return self._perturbed({each: np.asarray(v) for each, v in changes.items()})

        return Diagnosis(self._response, visible, random_change)

    def _checked_response(self) -> Response:
        if not len(self.x):
            return self._response
        if cause := self._diagnosis.cause:
            warn(f"The solution has no derivative here: {cause}. This is the least-squares answer.")
        return self._diagnosis.response


def _gradient(parameter: Parameter, found: Vectors) -> Any:
    return presented(within_structure(parameter, from_parts(parameter, found)))
