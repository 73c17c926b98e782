"""A problem as a differentiable function of NumPy arrays: what the two layers share."""

from __future__ import annotations

import threading
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._support.errors import SolverError
from .._support.statuses import OPTIMAL
from ..expressions import Constraint, Parameter, Variable
from ..numerics.operators.base import Array
from ..problem import Problem
from ..solving.options import Options, read_options
from ..solving.solver_names import DIFFCP
from .answers import Answers, dual_parts, dual_positions, gathered
from .private import raise_if_all_refused, require_parameters
from .solver import BatchSolver, Output
from .values import read_stack

# The entries of `solver_args` that mean something here. The others are another solver's.
OWN_OPTIONS = {"method", "tol", "max_iter", "time_limit"}
# A value in single precision may miss an attribute by this share of its largest entry.
SINGLE_PRECISION_SLACK = 1e-5


class OutputPart(NamedTuple):
    """One array that the layer returns: a variable, or a part of a constraint's dual."""

    output: Output
    part: int
    shape: tuple[int, ...]
    is_complex: bool


class NumpyLayer:
    """Inputs and outputs have a leading axis. That of an input has length 1 if it is shared."""

    def __init__(
        self,
        problem: Any,
        parameters: Sequence[Any],
        variables: Sequence[Any],
        gp: bool,
        solver_args: Mapping[str, Any] | None,
    ) -> None:
        for name, items in (("parameters", parameters), ("variables", variables)):
            if not isinstance(items, list | tuple) or not items:
                raise TypeError(f"a layer's {name} must be a list of at least one, not {items!r}.")
        self._translation = None
        if not isinstance(problem, Problem):
            from ..interop.cvxpy_bridge.layers import LayerTranslation

            self._translation = LayerTranslation(problem, parameters, variables, gp)
            problem, parameters, variables = self._translation.twins
        if problem.is_mixed_integer():
            raise ValueError("a layer cannot differentiate a problem with integer variables.")
        self.problem, self.parameters = problem, _checked_parameters(parameters)
        require_parameters(problem, self.parameters, "making the layer, or list it")
        self.outputs = [part for item in variables for part in self._parts_of(item)]
        self._given_options = {"gp": bool(gp), **(solver_args or {})}
        self._options = _read_options(self._given_options)
        self._solver: BatchSolver | None = None
        self._lock = threading.RLock()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_solver": None, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.RLock())

    def _parts_of(self, item: Any) -> list[OutputPart]:
        """`item` is a variable, a constraint, or a constraint with the number of one part."""
        item, only = item if isinstance(item, tuple) else (item, None)
        if not isinstance(item, Variable | Constraint):
            raise TypeError(f"a layer returns variables and constraints' duals, not {item!r}.")
        is_dual = isinstance(item, Constraint)
        own = list(map(id, self.problem.constraints if is_dual else self.problem.variables()))
        if id(item) not in own:
            raise ValueError(f"{item} is among the layer's variables, but is not in the problem.")
        output = is_dual, own.index(id(item))
        shapes = self._shapes_of(output)
        parts = [OutputPart(output, n, shape, item.is_complex()) for n, shape in enumerate(shapes)]
        return parts if only is None else [parts[only]]

    def _shapes_of(self, output: Output) -> list[tuple[int, ...]]:
        is_dual, place = output
        if not is_dual:
            return [self.problem.variables()[place].shape]
        return [part.shape for part in dual_parts(dual_positions(self.problem.constraints[place]))]

    def batch_size(self, shapes: Sequence[tuple[int, ...]]) -> int | None:
        """The length of the leading axis that some inputs have, or None if none has one."""
        if len(shapes) != len(self.parameters):
            raise ValueError(
                f"the layer takes one input for each of its {len(self.parameters)} parameters, "
                f"not {len(shapes)}."
            )
        sizes = {}
        for parameter, shape in zip(self.parameters, shapes, strict=True):
            if shape != parameter.shape:
                if shape[1:] != parameter.shape:
                    raise ValueError(
                        f"the input for {parameter.title} must have the shape {parameter.shape}, "
                        f"or that after one axis of instances, not {shape}."
                    )
                sizes[shape[0]] = parameter.title
        if len(sizes) > 1:
            listed = " and ".join(f"{size} for {title}" for size, title in sizes.items())
            raise ValueError(f"the inputs must have equally many instances, not {listed}.")
        return next(iter(sizes), None)

    def forward(
        self,
        inputs: Sequence[Array],
        count: int,
        differentiable: bool,
        solver_args: Mapping[str, Any] | None = None,
    ) -> tuple[list[Array], list[Answers]]:
        """The outputs, and the answers that `backward` takes."""
        options = self._options
        if solver_args:
            options = _read_options(self._given_options | dict(solver_args))
        pairs = zip(self.parameters, inputs, strict=True)
        stacks = [_read_input(parameter, array) for parameter, array in pairs]
        with self._lock:
            if self._translation is not None:
                self._translation.copy_fixed_values()
            if self._solver is None or not self._solver.fits(self.problem, self.parameters):
                self._solver = BatchSolver(self.problem, self.parameters)
            self._solver.check(stacks, count, options)
            answers = []
            for each in self._solver.solve(stacks, count, options, differentiable):
                if each.status != OPTIMAL:
                    raise_if_all_refused([each.message])
                    raise SolverError(
                        f"Instance {each.numbers[0]} of the layer's batch is not optimal: its "
                        f"status is {each.status}. {each.message}"
                    )
                answers.append(each)
        outputs = []
        for (is_dual, place), part, shape, _ in self.outputs:
            found = [a.duals[place][part] if is_dual else a.variables[place] for a in answers]
            pieces = [(a.numbers, piece) for a, piece in zip(answers, found, strict=True)]
            outputs.append(gathered(count, np.empty(shape), pieces))
        return outputs, answers

    def backward(
        self, answers: list[Answers], instances: Array, cotangents: Sequence[Array]
    ) -> list[Array]:
        """Each input's gradients. Row i of those and of the cotangents is of `instances[i]`."""
        seeds: dict[Output, list[Array]] = {}
        for (output, part, _, _), cotangent in zip(self.outputs, cotangents, strict=True):
            if output not in seeds:
                seeds[output] = [np.zeros((len(instances), *s)) for s in self._shapes_of(output)]
            seeds[output][part] = seeds[output][part] + cotangent
        owner, member = np.empty((2, sum(len(each.numbers) for each in answers)), int)
        for place, each in enumerate(answers):
            owner[each.numbers], member[each.numbers] = place, np.arange(len(each.numbers))
        pieces: list[list[tuple[Array, Array]]] = [[] for _ in self.parameters]
        with self._lock:
            for place in np.unique(owner[instances]).tolist():
                rows = np.flatnonzero(owner[instances] == place)
                own = {output: [part[rows] for part in parts] for output, parts in seeds.items()}
                gradients = answers[place].backward(member[instances[rows]], own)
                for found, gradient in zip(pieces, gradients, strict=True):
                    found.append((rows, gradient))
        pairs = zip(self.parameters, pieces, strict=True)
        return [gathered(len(instances), np.empty(p.shape), found) for p, found in pairs]


def _checked_parameters(parameters: Sequence[Any]) -> list[Parameter]:
    seen = set()
    for parameter in parameters:
        if not isinstance(parameter, Parameter):
            raise TypeError(f"a layer's parameters must be Parameters, not {parameter!r}.")
        if id(parameter) in seen:
            raise ValueError(f"{parameter.title} is listed twice among the layer's parameters.")
        seen.add(id(parameter))
    return list(parameters)


def _read_options(given: dict[str, Any]) -> Options:
    is_foreign = not given.keys() <= {"gp", *OWN_OPTIONS}
    return read_options(**{"solver": DIFFCP if is_foreign else None, **given})


def _read_input(parameter: Parameter, array: Array) -> Array:
    """A symmetric Parameter stands for the input's symmetric part, as its gradient assumes."""
    stack = np.array(array, np.result_type(array, float))
    if parameter.is_declared_hermitian() and not parameter.is_diag():
        stack = 0.5 * (stack + stack.mT.conj())
    try:
        return read_stack(parameter, stack)
    except ValueError:
        if array.dtype != np.float32 or not parameter.is_structured() or np.isnan(stack).any():
            raise
    nearest = np.array([parameter.project(value) for value in stack]).reshape(stack.shape)
    moved, size = (
        np.abs(each).max(axis=(1, 2), keepdims=True) for each in (nearest - stack, stack)
    )
    return read_stack(parameter, np.where(moved <= SINGLE_PRECISION_SLACK * size, nearest, stack))
