"""Solves one problem for many values of a Parameter, in order or on an executor."""

from __future__ import annotations

import copy
import inspect
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

from ._support.errors import DCPError, DGPError, DQCPError, ParameterError
from ._support.statuses import SOLVER_ERROR, USER_LIMIT
from .expressions import Parameter
from .numerics.operators.base import Array
from .problem import Problem
from .solving.messages import LIMITS
from .solving.options import Options, read_options
from .solving.result import Result

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

# More batches than workers even out their unequal lengths, at the price of more cold starts.
BATCHES_PER_WORKER = 2
# Ctrl-C in a terminal reaches worker processes too. They get this many seconds to hand in.
GRACE = 1.0


class PortableResult(NamedTuple):
    """A Result that names variables and constraints by position, as a copy's are not the user's."""

    result: Result
    values: list[Array | None] | None = None
    conflicts: tuple[int, ...] = ()
    # The kind of error, if the model broke the rules of its mode.
    refusal: type[Exception] | None = None


def _failure(error: BaseException) -> PortableResult:
    result = Result(status=SOLVER_ERROR, value=None, message=f"{type(error).__name__}: {error}")
    is_refusal = isinstance(error, DCPError | DGPError | DQCPError)
    return PortableResult(result, refusal=type(error) if is_refusal else None)  # type: ignore[arg-type]


class Batch:
    """Consecutive values, solved in order on a private copy of the problem."""

    def __init__(
        self, problem: Problem, parameter: Parameter, values: dict[int, Any], options: Options
    ) -> None:
        # Constants never change, so copies within one process share them.
        shared = {id(constant): constant for constant in problem.constants()}
        model = (problem.objective, problem.constraints, parameter)
        self.objective, self.constraints, self.parameter = copy.deepcopy(model, shared)
        self.values, self.options = values, options
        # On a thread, the caller sees these as they change.
        self.outcomes: dict[int, PortableResult] = {}
        self.is_stopped = False

    def run(self, advance: Callable[[int], object] | None = None) -> dict[int, PortableResult]:
        problem = Problem(self.objective, self.constraints)
        try:
            for number, value in self.values.items():
                if self.is_stopped:
                    break
                try:
                    self.outcomes[number] = self._solve(problem, value)
                except Exception as error:
                    self.outcomes[number] = _failure(error)
                    # The compilation may have been left half refreshed.
                    problem = Problem(self.objective, self.constraints)
                if advance is not None:
                    advance(1)
        except KeyboardInterrupt:
            self.is_stopped = True
        return self.outcomes

    def _solve(self, problem: Problem, value: Any) -> PortableResult:
        self.parameter.value = value
        # Unlike Problem.solve this never warns, which on a worker would be lost or be an error.
        result = problem._modes.solve(self.options)[0]
        if result.message.startswith(LIMITS["interrupt"]):
            self.is_stopped = True
        positions = {id(rule): number for number, rule in enumerate(self.constraints)}
        return PortableResult(
            replace(result, conflicts=(), _values={}, _model=None),
            [result._values.get(variable) for variable in problem.variables()],
            tuple(positions[id(rule)] for rule in result.conflicts),
        )


def _run(batch: Batch) -> dict[int, PortableResult]:
    return batch.run()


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
    """One Result for each value of the parameter, with `.value`, `.status` and `[variable]`.

    The problem, its Parameters and its variables are left as they are. A value that raises gets
    the status "solver_error", with the reason in `.message`. Ctrl-C returns what is finished, and
    the other values get "user_limit".

    executor: any `concurrent.futures.Executor`, such as Dask's `client.get_executor()`. Without
        one, the values are solved in order, each starting from the last answer.
    batch_size: how many consecutive values a worker solves in that way, from one copy of the
        problem. By default there are two batches for each worker.
    verbose: show progress.
    options: those of `Problem.solve`, for each value.
    """
    _check_arguments(problem, parameter, executor, batch_size)
    settings, numbered = _solve_options(options), dict(enumerate(values))

    def batch_of(numbers: Iterable[int]) -> Batch:
        return Batch(problem, parameter, {number: numbered[number] for number in numbers}, settings)

    with _progress(len(numbered), parameter, verbose) as advance:
        if executor is None:
            outcomes = batch_of(numbered).run(advance)
        else:
            count = len(numbered)
            size = batch_size or max(1, -(-count // (BATCHES_PER_WORKER * _workers(executor))))
            groups = [range(count)[start : start + size] for start in range(0, count, size)]
            outcomes = _in_parallel(executor, batch_of, groups, advance)
    first = next(iter(outcomes.values()), None)
    if first and first.refusal and all(outcome.refusal for outcome in outcomes.values()):
        raise first.refusal(first.result.message.partition(": ")[2])
    message = "The sweep was interrupted before this value was solved."
    skipped = PortableResult(Result(status=USER_LIMIT, value=None, message=message))
    return list(_in_users_terms(problem, [outcomes.get(number, skipped) for number in numbered]))


def _check_arguments(problem: Any, parameter: Any, executor: Any, batch_size: Any) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(f"sweep takes a Problem first, not {problem!r}.")
    if not isinstance(parameter, Parameter):
        raise TypeError(f"sweep varies one Parameter, not {parameter!r}.")
    parameters = problem.parameters()
    if not any(each is parameter for each in parameters):
        raise ValueError(f"{parameter.title} is not in the problem.")
    for each in parameters:
        if each is not parameter and each.stored is None:
            raise ParameterError(f"{each.title} has no value: set its .value before the sweep.")
    if executor is not None and (hasattr(executor, "get_executor") or not _submits(executor)):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, not {executor!r}. For a Dask "
            "client, pass client.get_executor()."
        )
    if batch_size is not None and not (isinstance(batch_size, Integral) and int(batch_size) >= 1):
        raise ValueError(f"batch_size must be a positive integer, not {batch_size!r}.")


def _submits(executor: Any) -> bool:
    return hasattr(executor, "submit") and not isinstance(executor, type)


def _solve_options(given: dict[str, Any]) -> Options:
    bound = inspect.signature(Problem.solve).bind(None, **given)
    bound.apply_defaults()
    return read_options(*bound.args[1:], **bound.kwargs)


def _workers(executor: Any) -> int:
    """The Executor interface has no size, so this asks the kinds that are known."""
    if hasattr(client := getattr(executor, "_client", None), "nthreads"):
        return max(1, sum(client.nthreads().values()))  # type: ignore[union-attr]
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


@contextmanager
def _progress(total: int, parameter: Parameter, verbose: bool) -> Iterator[Callable[[int], object]]:
    if not verbose:
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=f"sweep {parameter.name()}", unit="value") as bar:
        yield bar.update


def _in_parallel(
    executor: Executor,
    batch_of: Callable[[Iterable[int]], Batch],
    groups: list[range],
    advance: Callable[[int], object],
) -> dict[int, PortableResult]:
    from concurrent.futures import FIRST_COMPLETED, CancelledError, wait

    outcomes: dict[int, PortableResult] = {}
    pending: dict[Future[dict[int, PortableResult]], Batch] = {}

    def finish(found: dict[int, PortableResult]) -> None:
        outcomes.update(found)
        advance(len(found))

    def submit(numbers: Iterable[int]) -> None:
        batch = batch_of(numbers)
        try:
            pending[executor.submit(_run, batch)] = batch
        except Exception as error:
            finish(dict.fromkeys(batch.values, _failure(error)))

    try:
        for group in groups:
            submit(group)
        while pending:
            for future in wait(pending, return_when=FIRST_COMPLETED).done:
                numbers = list(pending[future].values)
                error = CancelledError("cancelled") if future.cancelled() else future.exception()
                if error is None:
                    finish(future.result())
                elif len(numbers) == 1 or future.cancelled():
                    finish(dict.fromkeys(numbers, _failure(error)))
                else:
                    # One value may have killed the worker, or refused to be pickled.
                    for number in numbers:
                        submit([number])
                del pending[future]
    except KeyboardInterrupt:
        outcomes.update(_salvaged(pending))
    return outcomes


def _salvaged(pending: dict[Future[dict[int, PortableResult]], Batch]) -> dict[int, PortableResult]:
    """Stops the batches, and returns what they had finished."""
    from concurrent.futures import wait

    for batch in pending.values():
        batch.is_stopped = True
    running = [future for future in pending if not future.cancel()]
    with suppress(KeyboardInterrupt):
        wait(running, GRACE)
    outcomes: dict[int, PortableResult] = {}
    for future in running:
        has_returned = future.done() and future.exception() is None
        outcomes.update(future.result() if has_returned else pending[future].outcomes.copy())
    return outcomes


def _in_users_terms(problem: Problem, outcomes: list[PortableResult]) -> Iterator[Result]:
    variables, constraints = problem.variables(), tuple(problem.constraints)
    for result, values, conflicts, _ in outcomes:
        yield replace(
            result,
            conflicts=tuple(constraints[number] for number in conflicts),
            _values=dict(zip(variables, values or [None] * len(variables), strict=True)),
            _model=(problem.objective, constraints),
        )
