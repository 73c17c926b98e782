"""`Problem.solve_batch`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..expressions import CallbackParam, Parameter
from ..expressions.data import dense_value
from ..numerics.operators.base import Array
from ..problem import Problem
from ..solving.options import Options
from .answers import Answers, failure
from .jobs import Advance, Job, check_executor, run_jobs
from .private import raise_if_all_refused, require_parameters, solve_options
from .result import BatchResult
from .solver import BatchSolver
from .values import read_stack

if TYPE_CHECKING:
    from concurrent.futures import Executor


class Instances(Job[Answers]):
    def __init__(
        self, solver: BatchSolver, stacks: list[Array], numbers: range, options: Options
    ) -> None:
        super().__init__(numbers)
        self.solver, self.options = solver, options
        self.stacks = [stack[numbers.start : numbers.stop] for stack in stacks]

    def work(self, advance: Advance) -> None:
        for answers in self.solver.solve(self.stacks, len(self.numbers), self.options):
            answers.numbers = answers.numbers + self.numbers.start
            self.outcomes.append(answers)
            advance(len(answers.numbers))
            if self.is_stopped:
                break

    def failed(self, error: BaseException) -> list[Answers]:
        return [failure(self.numbers, error)]


def solve_batch(
    problem: Problem,
    values: Mapping[Parameter, Any],
    executor: Executor | None,
    batch_size: int | None,
    verbose: bool,
    given_options: dict[str, Any],
) -> BatchResult:
    check_executor(executor, batch_size)
    options, parameters = solve_options(problem, given_options), _varied_parameters(values)
    require_parameters(problem, parameters, "solve_batch, or give it values")
    # The result keeps these for expressions of Parameters, so they must not be the user's arrays.
    stacks = [np.array(read_stack(parameter, values[parameter])) for parameter in parameters]
    count = _common_length(parameters, stacks)
    # The solver is taken from the problem while it is in use, so that no two threads share it.
    solver, problem._modes.batch_solver = problem._modes.batch_solver, None
    if solver is None or not solver.fits(problem, parameters):
        solver = BatchSolver(problem, parameters)
    solver.check(stacks, count, options)

    def make_job(numbers: range) -> Instances:
        own = solver if executor is None else BatchSolver(problem, parameters)
        return Instances(own, stacks, numbers, options)

    answers = run_jobs(make_job, count, executor, batch_size, "solve_batch" if verbose else None)
    problem._modes.batch_solver = solver
    raise_if_all_refused([each.message for each in answers])
    known = {p: p.stored for p in problem.parameters() if p not in values}
    shared = {p: dense_value(v)[None] for p, v in known.items() if not hasattr(v, "nnz")}
    return BatchResult(
        problem.variables(),
        problem.constraints,
        shared | dict(zip(parameters, stacks, strict=True)),
        count,
        answers,
    )


def _varied_parameters(values: Any) -> list[Parameter]:
    if not isinstance(values, Mapping) or not values:
        given = "an empty one" if isinstance(values, Mapping) else f"a {type(values).__name__}"
        raise TypeError(
            "solve_batch takes a mapping from Parameters to their values, such as "
            f"{{parameter: array}}, not {given}."
        )
    for key in values:
        if not isinstance(key, Parameter) or isinstance(key, CallbackParam):
            raise TypeError(f"solve_batch varies Parameters that can be set, not {key!r}.")
    return list(values)


def _common_length(parameters: list[Parameter], stacks: list[Array]) -> int:
    for parameter, stack in zip(parameters, stacks, strict=True):
        if len(stack) != len(stacks[0]):
            raise ValueError(
                f"{parameters[0].title} has {len(stacks[0])} values and {parameter.title} has "
                f"{len(stack)}: each needs one for every instance."
            )
    return len(stacks[0])
