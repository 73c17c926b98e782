"""Numbers that depend on Parameters, and that remember how they were computed."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import count
from operator import attrgetter
from typing import Any, TypeAlias

import numpy as np

from ..._support.errors import ParameterError
from ...expressions import Constant, Expression, Parameter, postorder
from ...expressions.data import dense_value
from ...numerics.operators.structured import Foreign

# A plain value if no Parameter enters it, and otherwise a Cell.
Lazy: TypeAlias = Any

_clock = count()


class Cell:
    __slots__ = ("function", "inputs", "steady", "time", "value")

    def __init__(self, function: Callable[..., Any], inputs: Sequence[Lazy]) -> None:
        self.function, self.inputs, self.time = function, inputs, next(_clock)
        # Whether an array that comes out equal to the last one is to keep its identity.
        self.steady = False
        self.update()

    def update(self) -> None:
        value = self.function(*[x.value if type(x) is Cell else x for x in self.inputs])
        if not (self.steady and np.array_equal(value, self.value)):
            self.value: Any = value


def derive(function: Callable[..., Any], *inputs: Lazy) -> Lazy:
    """function(*inputs), as a Cell if any input is one."""
    for x in inputs:
        if type(x) is Cell:
            return Cell(function, inputs)
    return function(*inputs)


def now(x: Lazy) -> Any:
    return x.value if type(x) is Cell else x


def steady(x: Lazy) -> Lazy:
    if type(x) is Cell:
        x.steady = True
    return x


def affected(outputs: Iterable[Lazy], changed: Iterable[Cell]) -> list[Cell]:
    """The changed cells and all those between them and the outputs, in an order of evaluation."""
    stale = set(changed)
    needed, stack = set(stale), list(outputs)
    while stack:
        cell = stack.pop()
        if type(cell) is Cell and cell not in needed:
            needed.add(cell)
            stack += cell.inputs
    plan = []
    for cell in sorted(needed, key=attrgetter("time")):
        if cell in stale or any(type(x) is Cell and x in stale for x in cell.inputs):
            stale.add(cell)
            plan.append(cell)
    return plan


class Values:
    """The values of constant expressions, each computed once."""

    def __init__(self) -> None:
        self.known: dict[Expression, Lazy] = {}
        self.parameters: dict[Parameter, Cell] = {}

    def of(self, root: Expression) -> Lazy:
        known = self.known
        if root not in known:
            for node in postorder([root], self._unknown_below) if root.args else (root,):
                if node not in known:
                    known[node] = self._compute(node)
        return known[root]

    def _unknown_below(self, node: Expression) -> Sequence[Expression]:
        return () if node in self.known or not node.args else node.args + node.data

    def _compute(self, node: Expression) -> Lazy:
        if isinstance(node, Constant):
            if type(node.stored) is Foreign:
                node.stored.check()
            return node.stored
        if isinstance(node, Parameter):
            cell = self.parameters[node] = Cell(lambda: _required(node), ())
            return cell
        inputs = [self.known[each] for each in node.args + node.data]
        if not node.data:
            return derive(node.compute, *inputs)
        return derive(lambda *values: node.compute(*values[: len(node.args)]), *inputs)

    def stacked(self, nodes: Sequence[Expression]) -> Lazy:
        """The dense values of expressions of one shape, along a new first axis."""
        return derive(_stack, *map(self.of, nodes))


def _required(parameter: Parameter) -> Any:
    value = parameter.stored
    if value is None:
        raise ParameterError(f"{parameter.title} has no value: set its .value before solving.")
    return value


def _stack(*values: Any) -> Any:
    if len(values) == 1:
        return dense_value(values[0])[None]
    if {np.ndarray, np.float64}.issuperset(map(type, values)):
        return np.array(values)
    return np.array([dense_value(value) for value in values])
