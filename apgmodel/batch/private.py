"""A copy of a model, on which instances are solved without touching the user's leaves."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from .._support.errors import DCPError, DGPError, DQCPError, ParameterError
from ..expressions import Parameter, Variable
from ..problem import Problem
from ..solving.options import Options, read_options
from ..solving.result import Result


class PrivateModel:
    """Its variables, constraints and `parameters` match the original's by position."""

    def __init__(self, problem: Problem, parameters: Sequence[Parameter]) -> None:
        # Constants never change, so copies within one process share them.
        shared = {id(constant): constant for constant in problem.constants()}
        model = (problem.objective, problem.constraints, list(parameters))
        self.objective, self.constraints, self.parameters = copy.deepcopy(model, shared)

    @cached_property
    def problem(self) -> Problem:
        return Problem(self.objective, self.constraints)

    @cached_property
    def variables(self) -> list[Variable]:
        return self.problem.variables()

    def assign(self, values: Sequence[Any]) -> None:
        for parameter, value in zip(self.parameters, values, strict=True):
            parameter.value = value

    def solve(self, values: Sequence[Any], options: Options) -> Result:
        """Unlike `Problem.solve` this never warns: on a worker that would be lost, or an error."""
        try:
            self.assign(values)
            return self.problem._solve(options)
        except BaseException:
            # The compilation may have been left half refreshed.
            self.__dict__.pop("problem", None)
            raise


def was_interrupted(result: Result) -> bool:
    return result._limit == "interrupt"


def describe_error(error: BaseException) -> str:
    """The message of an instance whose solve raised."""
    return f"{type(error).__name__}: {error}"


def raise_if_all_refused(messages: list[str]) -> None:
    """A model that breaks the rules of its mode at every value is the user's mistake."""
    for kind in (DCPError, DGPError, DQCPError):
        prefix = describe_error(kind(""))
        if messages and all(message.startswith(prefix) for message in messages):
            raise kind(messages[0].removeprefix(prefix))


def solve_options(problem: Problem, given: dict[str, Any]) -> Options:
    """Reads keyword arguments as `Problem.solve` does."""
    return read_options(**given, has_integers=problem.is_mixed_integer())


def require_parameters(problem: Problem, varied: Sequence[Parameter], caller: str) -> None:
    """Raises unless the varied Parameters are the problem's, and all its others have values."""
    own, varied_ids = problem.parameters(), set(map(id, varied))
    own_ids = set(map(id, own))
    for parameter in varied:
        if id(parameter) not in own_ids:
            raise ValueError(f"{parameter.title} is not in the problem.")
    for parameter in own:
        if id(parameter) not in varied_ids and parameter.stored is None:
            raise ParameterError(f"{parameter.title} has no value: set its .value before {caller}.")
