"""Numbers that depend on Parameters, and that remember how they were computed."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from operator import attrgetter
from typing import Any, TypeAlias

import numpy as np

from ..._support.errors import ParameterError
from ...expressions import (
    Add,
    Broadcast,
    Constant,
    Expression,
    Index,
    Multiply,
    Parameter,
    postorder,
)
from ...expressions.atom import Atom
from ...expressions.data import dense_value
from ...expressions.memory import ALWAYS_FITS, require_memory
from ...expressions.scatter import Scatter
from ...expressions.traversal import MAX_SEARCH_DEPTH
from ...numerics.operators.structured import Foreign
from ..rows import FEW_CALLS

# A plain value if no Parameter enters it, and otherwise a Cell.
Lazy: TypeAlias = Any


class Cell:
    __slots__ = ("arguments", "depth", "function", "inputs", "reads", "steady", "value")

    def __init__(self, function: Callable[..., Any], inputs: Sequence[Lazy]) -> None:
        self.function, self.inputs = function, inputs
        # Whether an array that comes out equal to the last one is to keep its identity.
        self.steady = False
        self.arguments = [x.value if type(x) is Cell else x for x in inputs]
        self.reads = [(place, x) for place, x in enumerate(inputs) if type(x) is Cell]
        self.depth: int = 1 + max([x.depth for _, x in self.reads], default=0)
        self.value: Any = function(*self.arguments)


def update(plan: Iterable[Cell]) -> None:
    for cell in plan:
        arguments = cell.arguments
        for place, source in cell.reads:
            arguments[place] = source.value
        value = cell.function(*arguments)
        if not cell.steady or np.count_nonzero(value != cell.value):
            cell.value = value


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
    for cell in sorted(needed, key=attrgetter("depth")):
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
        if len(node.shape) > 1 and node.size > ALWAYS_FITS and _is_formed_dense(node, inputs):
            require_memory(node.size, node)
        compute = node.compute_in_domain if isinstance(node, Atom) else node.compute
        if not node.data:
            return derive(compute, *inputs)
        return derive(lambda *values: compute(*values[: len(node.args)]), *inputs)

    def stacked(self, nodes: Sequence[Expression], depth: int = 0) -> Lazy:
        """The dense values of expressions of one shape, along a new first axis."""
        values = list(map(self.of, nodes))
        if len(nodes) <= FEW_CALLS or depth > MAX_SEARCH_DEPTH or Cell not in map(type, values):
            return derive(_stack, *values)
        # A loop makes many of one form, such as 2·demand[t]. A refresh computes those together.
        forms: dict[Hashable, list[int]] = {}
        for number, (node, value) in enumerate(zip(nodes, values, strict=True)):
            forms.setdefault(_form(node) if type(value) is Cell else "fixed", []).append(number)
        rare = [form for form, each in forms.items() if len(each) <= FEW_CALLS]
        if others := [number for form in rare for number in forms.pop(form)]:
            forms.setdefault("other", []).extend(others)
        parts = [
            self._of_one_form([nodes[n] for n in each], form, depth) for form, each in forms.items()
        ]
        if len(parts) == 1:
            return parts[0]
        order = np.concatenate(list(forms.values())).argsort()
        return derive(lambda *arrays: np.concatenate(arrays)[order], *parts)

    def _of_one_form(self, nodes: list[Any], form: Hashable, depth: int) -> Lazy:
        first, count = nodes[0], len(nodes)
        if isinstance(form, str):
            return derive(_stack, *map(self.of, nodes))
        if type(first) is Index:
            whole = first.args[0]
            positions = np.arange(whole.size).reshape(whole.shape)
            index = np.array([node.evaluate(positions) for node in nodes])
            return derive(lambda value: dense_value(value).take(index), self.of(whole))
        if type(first) not in (Add, Multiply):
            return derive(lambda value: _stack(value).repeat(count, axis=0), self.of(first))
        shapes = [(count, *(1,) * (first.ndim - arg.ndim), *arg.shape) for arg in first.args]
        args = [
            self.stacked(each, depth + 1) for each in zip(*(n.args for n in nodes), strict=True)
        ]
        return derive(lambda *arrays: first.evaluate(*map(np.reshape, arrays, shapes)), *args)


def _is_formed_dense(node: Expression, inputs: Sequence[Lazy]) -> bool:
    """Whether it spreads its args over a new array that is larger than any of them."""
    if isinstance(node, Scatter | Broadcast) or any(arg.size >= node.size for arg in node.args):
        return False
    return node.ndim > 2 or all(isinstance(now(x), np.ndarray) for x in inputs)


def _form(node: Expression) -> Hashable:
    # The indexed array is made dense, even if its value is sparse.
    if type(node) is Index and node.args[0].size <= ALWAYS_FITS:
        return Index, id(node.args[0])
    if type(node) is Add or type(node) is Multiply:
        return getattr(node, "signs", Multiply), *(arg.shape for arg in node.args)
    return id(node) if type(node) is Parameter else "other"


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
