"""Walks over expression graphs that visit a shared node once and never recurse."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from operator import attrgetter
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from .expression import Expression

T = TypeVar("T")
Children = Callable[["Expression"], Sequence["Expression"]]

# A search for a pattern recurses, and so looks no farther than this below the top of an expression.
MAX_SEARCH_DEPTH = 8
arguments: Children = attrgetter("args")


def dependencies(node: Expression) -> Sequence[Expression]:
    """The args, and also an atom's data and a variable's bounds."""
    return node.args + node.data


def postorder(roots: Iterable[Expression], children: Children = arguments) -> list[Expression]:
    """Every node under the roots, once, left to right and after all its children."""
    order: list[Expression] = []
    seen = set()
    stack: list[Any] = list(roots)[::-1]
    while stack:
        node = stack.pop()
        if node is None:
            order.append(stack.pop())
        elif node not in seen:
            seen.add(node)
            below = children(node)
            if below:
                stack += (node, None)
                stack += below[::-1]
            else:
                order.append(node)
    return order


def fold(
    root: Expression,
    combine: Callable[[Any, list[T]], T],
    children: Children = arguments,
    order: Sequence[Expression] = (),
) -> T:
    """The root's result, where a node's result is combine(node, results of its children).

    `order` is the root's `postorder`, if the caller has it already.
    """
    order = order or postorder([root], children)
    last_user = {child: node for node in order for child in children(node)}
    results: dict[Expression, T] = {}
    for node in order:
        below = children(node)
        results[node] = combine(node, [results[child] for child in below])
        for child in below:
            if last_user[child] is node:
                results.pop(child, None)
    return results[root]


def value_given(root: Expression, known: Mapping[Expression, Any]) -> Any:
    """The root's value if some nodes under it had these values. No leaf is changed."""

    def value_of(node: Expression, values: list[Any]) -> Any:
        return known[node] if node in known else node.compute(*values)

    return fold(root, value_of, lambda node: () if node in known else node.args)


def leaves(roots: Iterable[Expression], kind: type[T]) -> list[T]:
    """The Variables, Parameters or Constants under the roots, in order of appearance."""
    found: list[T] = []
    seen = set()
    stack = list(roots)[::-1]
    while stack:
        node = stack.pop()
        if node not in seen:
            seen.add(node)
            if node.data:
                stack += node.data[::-1]
            if node.args:
                stack += node.args[::-1]
            elif isinstance(node, kind):
                found.append(node)
    return found
