"""Solves one problem for many values of a Parameter, each from the answer of the last."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from ._support.statuses import SOLVER_ERROR, USER_LIMIT
from .batch.jobs import Advance, Job, check_executor, run_jobs
from .batch.private import (
    PrivateModel,
    describe_error,
    raise_if_all_refused,
    require_parameters,
    solve_options,
    was_interrupted,
)
from .batch.values import as_rows
from .expressions import Parameter
from .numerics.operators.base import Array
from .problem import Problem
from .solving.options import Options
from .solving.result import Result

if TYPE_CHECKING:
    from concurrent.futures import Executor


class PortableResult(NamedTuple):
    """A Result that names variables and constraints by position, as a copy's are not the user's."""

    number: int
    result: Result
    values: list[Array | None] | None = None
    conflicts: tuple[int, ...] = ()


def _failure(number: int, error: BaseException) -> PortableResult:
    result = Result(status=SOLVER_ERROR, value=None, message=describe_error(error))
    return PortableResult(number, result)


class Stretch(Job[PortableResult]):
    """Consecutive values, solved in order on a private copy of the problem."""

    def __init__(
        self, model: PrivateModel, values: list[Any], numbers: range, options: Options
    ) -> None:
        super().__init__(numbers)
        self.model, self.options = model, options
        self.values = {number: values[number] for number in numbers}

    def work(self, advance: Advance) -> None:
        for number in self.numbers:
            if self.is_stopped:
                break
            try:
                self.outcomes.append(self._solve(number))
            except Exception as error:
                self.outcomes.append(_failure(number, error))
            advance(1)

    def failed(self, error: BaseException) -> list[PortableResult]:
        return [_failure(number, error) for number in self.numbers]

    def _solve(self, number: int) -> PortableResult:
        result = self.model.solve([self.values[number]], self.options)
        self.is_stopped |= was_interrupted(result)
        positions = {id(rule): place for place, rule in enumerate(self.model.constraints)}
        return PortableResult(
            number,
            replace(result, conflicts=(), _values={}, _model=None),
            [result._values.get(variable) for variable in self.model.variables],
            tuple(positions[id(rule)] for rule in result.conflicts),
        )


def sweep(
    problem: Problem,
    parameter: Parameter,
    values: Iterable[Any],
    executor: Executor | None = None,
    *,
    batch_size: int | None = None,
    verbose: bool = False,
    **options: Any,
) -> list[Result]:
    """Solves the problem for each value of one Parameter, each time from the last answer.

    The problem, its Parameters and its variables are left as they are. For many values of a small
    model, `Problem.solve_batch` is faster.

    Args:
        problem: The problem to solve.
        parameter: The Parameter that varies. The others keep their `value`.
        values: Any iterable. A data frame gives its rows.
        executor: Any `concurrent.futures.Executor`, such as Dask's `client.get_executor()`. Without
            one, the values are solved in order.
        batch_size: How many consecutive values a worker solves in order, from one copy of the
            problem. By default there are two batches for each worker.
        verbose: Show progress.
        **options: Those of `Problem.solve`, for each value.

    Returns:
        One Result for each value, with `.value`, `.status` and `[variable]`. A value that raises
            gets the status "solver_error", with the reason in `.message`. Ctrl-C returns what is
            finished, and the other values get "user_limit".

    Raises:
        ValueError: The Parameter is not in the problem.
        ParameterError: Another Parameter has no value.
        DCPError: The model is not certified convex at any of the values.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"sweep takes a Problem first, not {problem!r}.")
    if not isinstance(parameter, Parameter):
        raise TypeError(f"sweep varies one Parameter, not {parameter!r}.")
    require_parameters(problem, [parameter], "the sweep")
    check_executor(executor, batch_size)
    settings, listed = solve_options(problem, options), list(as_rows(values))

    def make_job(numbers: range) -> Stretch:
        return Stretch(PrivateModel(problem, [parameter]), listed, numbers, settings)

    title = f"sweep {parameter.name()}" if verbose else None
    outcomes = run_jobs(make_job, len(listed), executor, batch_size, title)
    raise_if_all_refused([each.result.message for each in outcomes])
    message = "The sweep was interrupted before this value was solved."
    skipped = Result(status=USER_LIMIT, value=None, message=message)
    ordered = [PortableResult(number, skipped) for number in range(len(listed))]
    for outcome in outcomes:
        ordered[outcome.number] = outcome
    return list(_in_users_terms(problem, ordered))


def _in_users_terms(problem: Problem, outcomes: list[PortableResult]) -> Iterator[Result]:
    variables, constraints = problem.variables(), tuple(problem.constraints)
    for _, result, values, conflicts in outcomes:
        yield replace(
            result,
            conflicts=tuple(constraints[number] for number in conflicts),
            _values=dict(zip(variables, values or [None] * len(variables), strict=True)),
            _model=(problem.objective, constraints),
        )
