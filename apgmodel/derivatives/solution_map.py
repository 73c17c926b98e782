"""The derivatives at one solution, between the user's Parameters, Variables and constraints."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..compiler.compilation import Compilation
from ..engine.certificate import DEFAULT_TOL
from ..engine.points import Estimate
from ..expressions import Constraint, Parameter, Variable, leaves
from ..expressions.calculus import tape
from ..expressions.calculus.tape import TapeStep, Vectors
from ..expressions.jacobians import Triplets
from ..expressions.user_warnings import warn
from ..numerics.kkt import SystemCache
from ..numerics.operators.base import Array
from .conditions import Conditions, PrimalDual
from .diagnosis import Diagnosis
from .kkt import INCONSISTENT
from .leaves import as_parts, from_parts, on_leaf, presented, require_room, within_structure
from .offsets import OFFSETS
from .outputs import DualMap, VariableMap
from .perturbation import COST, DUALS, Perturbation
from .refinement import refined
from .response import Response


class Derivatives:
    """The forward and reverse derivatives at one solution.

    What does not depend on a direction is computed at its first use and cached. That computation
    reads the Parameters' present values, so call `kept` before they change.
    """

    @np.errstate(all="ignore")
    def __init__(self, compilation: Compilation, estimate: Estimate, systems: SystemCache) -> None:
        # A refresh replaces the attributes of a compilation, so a shallow copy keeps this solve's.
        self.compilation, rules = copy.copy(compilation), compilation.user_constraints
        roots = [compilation.user_objective.expr, *(arg for rule in rules for arg in rule.args)]
        self.variables = leaves(roots, Variable)
        data = [each for rule in rules for each in getattr(rule, "data", ())]
        self.parameters = leaves(roots + data, Parameter)
        self._outputs = {*self.variables, *rules}
        self._conditions = conditions = Conditions(self.compilation, estimate, systems)
        self._offsets, self._start = conditions.offsets, conditions.start
        self._estimate = estimate

    @np.errstate(all="ignore")
    def kept(self, parameters: Iterable[Parameter] | None = None) -> Derivatives:
        """A copy whose `pullback` and `pushforward` outlive new values and further solves.

        Args:
            parameters: Those to differentiate in. By default, all of the problem's.
        """
        state = copy.copy(self)
        if parameters is not None:
            state.parameters = list(parameters)
            for name in ("_from_parameters", "_diagnosis"):
                vars(state).pop(name, None)
        # Computes now every cached part that reads a Parameter.
        _ = state._from_parameters, state._variable_map, state._dual_map, state._diagnosis
        return state

    @np.errstate(all="ignore")
    def pullback(self, gradients: Mapping[Any, Any]) -> dict[Parameter, Any]:
        """The gradient of a loss in each Parameter, given its gradients in some outputs.

        An output is a Variable, or a constraint, which stands for its dual.
        """
        variables, rules = self._split(gradients)
        seed = self._variable_map.backward({x: gradients[x] for x in variables})
        dual_seed = np.zeros(self._offsets.size)
        if rules:
            dual_seed = self._dual_map.backward({rule: gradients[rule] for rule in rules})
        seeds, change = self._checked_response().backward(seed, dual_seed)
        # A seed with a part along a direction in which the duals are free leaves a residual.
        if rules and (misses := np.abs(change.feasibility)).max(initial=0.0) > INCONSISTENT:
            warn(
                f"The duals have no derivative here: that of {self._diagnosis.name(misses)} is "
                "not unique. Remove the constraints that the others imply."
            )
        found = tape.backward(self._from_parameters, seeds | {DUALS: dual_seed})
        return {parameter: _gradient(parameter, found) for parameter in self.parameters}

    @np.errstate(all="ignore")
    def pushforward(
        self, changes: Mapping[Parameter, Any], outputs: Iterable[Any]
    ) -> dict[Any, Any]:
        """The change of each output, given changes of some Parameters."""
        variables, rules = self._split(outputs)
        change, duals = self._changes(changes)
        found = self._variable_map.forward(change, variables)
        return found | {rule: self._dual_map.forward(duals, rule) for rule in rules}

    def backward(self) -> None:
        """`pullback` on the `gradient` attributes. None is ones for a Variable, as in CVXPY."""
        given: dict[Any, Any] = {
            x: 1.0 if x.gradient is None else x.gradient for x in self.variables
        }
        rules = self.compilation.user_constraints
        given |= {rule: rule.gradient for rule in rules if rule.gradient is not None}
        for parameter, gradient in self.pullback(given).items():
            parameter.gradient = gradient

    @np.errstate(all="ignore")
    def derivative(self) -> None:
        """`pushforward` on the `delta` attributes. A dual that has no derivative gets None."""
        change, duals = self._changes({p: p.delta for p in self.parameters if p.delta is not None})
        for variable, delta in self._variable_map.forward(change, self.variables).items():
            variable.delta = delta
        for rule in self.compilation.user_constraints:
            try:
                rule.delta = self._dual_map.forward(duals, rule)
            except NotImplementedError:
                rule.delta = None

    @np.errstate(all="ignore")
    def sensitivity(self, parameter: Parameter, value: float) -> Any:
        """By the envelope theorem, the gradient of the Lagrangian at the solution."""
        if parameter not in set(self.parameters):
            raise ValueError(f"{parameter.title} is not in this problem.")
        slope = self.compilation.sense
        for reduced in self.compilation.reductions:
            slope *= reduced.objective_slope(value)
        # Duals that are as accurate as a usual solve's need no refinement.
        point = self._start if self._start.error <= DEFAULT_TOL else self._response.system.point
        multipliers = self._multipliers(point, self._conditions.offset_map(point))
        steps = self._tape([parameter], point.x, multipliers)
        return _gradient(parameter, tape.backward(steps, {OFFSETS: slope * multipliers}))

    @property
    def x(self) -> Array:
        """The solution, refined to rounding."""
        return self._response.system.point.x

    def _split(self, outputs: Iterable[Any]) -> tuple[list[Variable], list[Constraint]]:
        outputs = list(outputs)
        for each in outputs:
            if each not in self._outputs:
                raise ValueError(f"{each} is neither a Variable nor a constraint of this problem.")
        rules = [each for each in outputs if isinstance(each, Constraint)]
        return [each for each in outputs if isinstance(each, Variable)], rules

    @cached_property
    def _response(self) -> Response:
        system = refined(self._conditions, self._estimate)
        return Response(system, self._conditions.offset_map(system.point))

    @cached_property
    def _variable_map(self) -> VariableMap:
        return VariableMap(self.compilation, self.variables, self.x)

    @cached_property
    def _dual_map(self) -> DualMap:
        return DualMap(self.compilation, self._offsets)

    def _multipliers(self, point: PrimalDual, offset_map: Triplets) -> Array:
        """The Lagrangian's gradient in the offsets."""
        found = offset_map.T.times(self._conditions.multipliers(point))
        found[self._offsets.span(self.compilation.program.objective)] = 1.0
        return found

    def _tape(
        self, parameters: Sequence[Parameter], x: Array, multipliers: Array
    ) -> list[TapeStep]:
        for parameter in parameters:
            require_room(parameter)
        return Perturbation(self.compilation, self._offsets, x, multipliers, set(parameters)).tape

    @cached_property
    def _from_parameters(self) -> list[TapeStep]:
        multipliers = self._multipliers(self._response.system.point, self._response.offset_map)
        return self._tape(self.parameters, self.x, multipliers)

    def _changes(self, changes: Mapping[Parameter, Any]) -> tuple[Array, Array]:
        """The changes of x and of the offsets' multipliers."""
        found = self._perturbed({p: on_leaf(p, v, "delta") for p, v in changes.items()})
        response = self._checked_response()
        change = response.forward(found[OFFSETS], found[COST])[0]
        return change.x, response.dual_changes(change) + found.get(DUALS, 0.0)

    def _perturbed(self, changes: dict[Parameter, Array]) -> Vectors:
        inputs: Vectors = {OFFSETS: np.zeros(self._offsets.size), COST: np.zeros(len(self.x))}
        for parameter, change in changes.items():
            inputs |= as_parts(parameter, within_structure(parameter, change))
        return tape.forward(self._from_parameters, inputs)

    def _random_change(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """The offsets' change and the cost, if each Parameter moves by about its largest entry."""
        changes = {}
        for each in self.parameters:
            sizes = np.abs(each.stored.data if hasattr(each.stored, "nnz") else each.stored)
            size = float(np.max(sizes, initial=0.0, where=np.isfinite(sizes))) or 1.0
            changes[each] = size * rng.standard_normal(each.shape)
            if each.is_complex():
                changes[each] = changes[each] + 1j * size * rng.standard_normal(each.shape)
        found = self._perturbed({each: np.asarray(v) for each, v in changes.items()})
        return found[OFFSETS], found[COST]

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        return Diagnosis(self._response, self._variable_map.visible, self._random_change)

    def _checked_response(self) -> Response:
        if cause := self._diagnosis.cause:
            warn(f"The solution has no derivative here: {cause}. This is the least-squares answer.")
        return self._diagnosis.response


def _gradient(parameter: Parameter, found: Vectors) -> Any:
    return presented(within_structure(parameter, from_parts(parameter, found)))
