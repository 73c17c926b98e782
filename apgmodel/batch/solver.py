"""Solves instances of one model, and keeps its compilation from one batch to the next."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.interrupts import whole_imports
from .._support.statuses import OPTIMAL
from ..compiler.reductions import Statement
from ..expressions import Maximize, Parameter
from ..numerics.operators.base import Array
from ..problem import Problem
from ..solving.options import Mode, Options
from .answers import Answers, dual_parts, failure
from .private import PrivateModel, was_interrupted
from .values import naming_instance

if TYPE_CHECKING:
    from ..stacking.model import StackedModel

# For each output of a layer: whether it is a dual, and its variable's or constraint's position.
Output = tuple[bool, int]


class BatchSolver:
    """Solves many instances of one problem, together where that is possible.

    A stack has one Parameter's value for each instance, or a single value that all share.
    """

    def __init__(self, problem: Problem, parameters: Sequence[Parameter]) -> None:
        self._model = PrivateModel(problem, parameters)
        self._varied = list(parameters)
        self._fixed_versions = _fixed_versions(problem, parameters)
        self._stacked: dict[Mode, StackedModel | None] = {}

    def fits(self, problem: Problem, parameters: Sequence[Parameter]) -> bool:
        """Whether it varies these Parameters, and the problem's others still have their values."""
        is_same = list(map(id, parameters)) == list(map(id, self._varied))
        return is_same and self._fixed_versions == _fixed_versions(problem, parameters)

    def check(self, stacks: Sequence[Array], count: int, options: Options) -> None:
        """Raises if an instance has an infinite entry where the model allows none."""
        if all(np.isfinite(stack).all() for stack in stacks):
            return
        seen = set()
        for number in range(count):
            values = _instance(stacks, number)
            pattern = b"".join((np.isinf(v) * np.sign(v.real)).tobytes() for v in values)
            if pattern not in seen:
                seen.add(pattern)
                with naming_instance(number):
                    self._model.assign(values)
                    self._model.problem._modes.compilation(options.mode)

    def solve(
        self, stacks: Sequence[Array], count: int, options: Options, differentiable: bool = False
    ) -> Iterator[Answers]:
        """Yields answers as they are found."""
        stacked = self._stacked_model(stacks, options) if count else None
        if stacked is None or not (analysis := stacked.analysis(stacks)).is_worthwhile:
            yield from self._solve_each(stacks, range(count), options, differentiable)
            return
        for chunk in analysis.chunks(count):
            own = [stack[chunk] if len(stack) > 1 else stack for stack in stacks]
            numbers = np.arange(chunk.start, chunk.stop)
            found = stacked.solve(own, len(numbers), options.tol, options.max_iter)
            if len(found.passed):
                parts = found.value, found.variables(), found.duals(), differentiable and found
                message = f"The point is optimal to tol={options.tol:g}."
                yield Answers(numbers[found.passed], OPTIMAL, message, *parts)
            left = np.delete(numbers, found.passed).tolist()
            yield from self._solve_each(stacks, left, options, differentiable)

    def _stacked_model(self, stacks: Sequence[Array], options: Options) -> StackedModel | None:
        """None if the options ask for one solve's own steps, or the model needs them."""
        model, mode = self._model, options.mode
        is_plain = options.method == "auto" and options.callback is options.settings is None
        if (
            not is_plain
            or options.time_limit == 0
            or mode == "qcp"
            or model.problem.is_mixed_integer()
        ):
            return None
        if mode not in self._stacked:
            model.assign(_instance(stacks, 0))
            maximize = isinstance(model.objective, Maximize)
            written = Statement(
                model.objective.expr, maximize, tuple(model.constraints), mode == "gp"
            )
            with whole_imports():
                from ..stacking.model import stacked_model

                self._stacked[mode] = stacked_model(written, model.parameters)
        return self._stacked[mode]

    def _solve_each(
        self,
        stacks: Sequence[Array],
        numbers: Iterable[int],
        options: Options,
        differentiable: bool,
    ) -> Iterator[Answers]:
        for number in numbers:
            try:
                yield self._solve_alone(stacks, number, options, differentiable)
            except Exception as error:
                yield failure([number], error)

    def _solve_alone(
        self, stacks: Sequence[Array], number: int, options: Options, differentiable: bool
    ) -> Answers:
        model = self._model
        result = model.solve(_instance(stacks, number), options)
        if was_interrupted(result):
            raise KeyboardInterrupt
        value = np.nan if result.value is None else result.value
        answers = Answers(np.array([number]), result.status, result.message, value)
        for place, variable in enumerate(model.variables):
            if (point := result._values.get(variable)) is not None:
                answers.variables[place] = np.asarray(point)[None]
        # Without a point, a dual is a ray that proves infeasibility.
        for place, rule in enumerate(model.constraints if np.isfinite(value) else ()):
            if rule.dual_value is not None:
                answers.duals[place] = [part[None] for part in dual_parts(rule.dual_value)]
        if differentiable and result.status == "optimal":
            derivatives = model.problem._derivatives("A layer", True)
            answers.backward = SingleBackward(model, derivatives.kept(model.parameters))
        return answers


@dataclass
class SingleBackward:
    """The backward pass of an instance that the ordinary solve answered."""

    model: PrivateModel
    derivatives: Any

    def __call__(self, members: Array, cotangents: dict[Output, list[Array]]) -> list[Array]:
        """Each Parameter's gradients. `members` are positions among the answers, and may repeat."""
        model, gradients = self.model, []
        for row in range(len(members)):
            seeds = {}
            for (is_dual, place), parts in cotangents.items():
                output = model.constraints[place] if is_dual else model.variables[place]
                seeds[output] = [part[row] for part in parts] if len(parts) > 1 else parts[0][row]
            gradients.append(self.derivatives.pullback(seeds))
        return [np.array([each[p] for each in gradients]) for p in model.parameters]


def _instance(stacks: Sequence[Array], number: int) -> list[Array]:
    return [stack[number if len(stack) > 1 else 0] for stack in stacks]


def _fixed_versions(problem: Problem, varied: Sequence[Parameter]) -> list[int]:
    varied_ids = set(map(id, varied))
    return [each.version for each in problem.parameters() if id(each) not in varied_ids]
