"""What `solve_batch` returns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._support.statuses import USER_LIMIT
from ..expressions import Constraint, Expression, Parameter, Variable
from ..expressions.leaf import Leaf
from ..numerics.operators.base import Array
from ..stacking.expressions import stacked_value
from .answers import Answers, dual_parts, dual_positions, gathered

INTERRUPTED = "The batch was interrupted before this instance was solved."


class BatchResult:
    """The answers of `Problem.solve_batch`, as arrays whose leading axis counts the instances.

    `result[variable]` and `result[expression]` are values, and `result[constraint]` is the dual, or
    for a cone whose `dual_value` is a list, a list of arrays. An instance with no answer has NaN
    there. Anything that is not of the problem raises a KeyError.

    Attributes:
        status: Each instance's status, as in `problem.status`. It is "solver_error" if that
            instance's solve raised, and "user_limit" if Ctrl-C came before it.
        value: The optimal values. As for one solve, that of an infeasible or unbounded instance is
            infinite. It is NaN where there is none.
        message: Each status in a sentence.
    """

    def __init__(
        self,
        variables: Sequence[Variable],
        constraints: Sequence[Constraint],
        parameters: dict[Parameter, Array],
        count: int,
        answers: list[Answers],
    ) -> None:
        """`parameters` has the values of all instances, or one value that they share."""
        self._variables = {variable: place for place, variable in enumerate(variables)}
        self._constraints = {rule: place for place, rule in enumerate(constraints)}
        self._parameters, self._answers = parameters, answers
        owner = np.full(count, len(answers))
        self.value: Array = np.full(count, np.nan)
        for place, each in enumerate(answers):
            owner[each.numbers], self.value[each.numbers] = place, each.value
        statuses = [each.status for each in answers] + [USER_LIMIT]
        messages = [each.message for each in answers] + [INTERRUPTED]
        self.status: Array = np.array(statuses, object)[owner]
        self.message: Array = np.array(messages, object)[owner]

    def __len__(self) -> int:
        return len(self.value)

    def __repr__(self) -> str:
        counts = ", ".join(f"{n} {status}" for status, n in Counter(self.status).most_common())
        return f"<BatchResult: {counts or 'no instances'}>"

    def __getitem__(self, item: Expression | Constraint) -> Any:
        if isinstance(item, Constraint):
            return self._dual(item)
        if not isinstance(item, Expression):
            raise TypeError(
                f"a BatchResult is indexed by a variable, an expression or a constraint, not by "
                f"{item!r}. For one instance, write result[x][number]."
            )
        if isinstance(item, Variable):
            return self._values_of(item)
        stacks: dict[Leaf, Array] = {x: self._values_of(x) for x in item.variables()}
        answered = np.ones(len(self), bool)
        for stack in stacks.values():
            answered &= ~np.isnan(stack).reshape(len(self), -1).any(axis=1)
        stacks |= {p: self._parameters[p] for p in item.parameters() if p in self._parameters}
        numbers = np.flatnonzero(answered)
        stacks = {leaf: s[numbers] if len(s) == len(self) else s for leaf, s in stacks.items()}
        pieces = [(numbers, stacked_value(item, stacks, len(numbers)))] if len(numbers) else []
        return gathered(len(self), np.empty(item.shape), pieces)

    def _values_of(self, variable: Variable) -> Array:
        if (place := self._variables.get(variable)) is None:
            raise KeyError(f"{variable} is not a variable of the problem that was solved.")
        pieces = [(a.numbers, a.variables[place]) for a in self._answers if place in a.variables]
        return gathered(len(self), np.empty(variable.shape), pieces)

    def _dual(self, rule: Constraint) -> Array | list[Array]:
        if (place := self._constraints.get(rule)) is None:
            raise KeyError(f"{rule} is not a constraint of the problem that was solved.")
        like, found = dual_positions(rule), [a for a in self._answers if place in a.duals]
        parts = [
            gathered(len(self), part, [(a.numbers, a.duals[place][number]) for a in found])
            for number, part in enumerate(dual_parts(like))
        ]
        return parts if isinstance(like, list) else parts[0]
