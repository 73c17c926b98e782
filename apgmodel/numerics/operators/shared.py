"""Maps of one vector that have parts in common, which one product then applies only once."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..prices import CALL
from .algebra import Composed, MapSum, Stack
from .base import Array, LinearMap, Matrix
from .matrices import stored


def _inputs(node: LinearMap) -> Sequence[LinearMap]:
    """The parts that are maps of the same vector as the node."""
    if isinstance(node, Composed):
        return (node.right,)
    return node.parts if isinstance(node, MapSum | Stack) else ()


def distinct_parts(roots: Sequence[LinearMap]) -> list[LinearMap]:
    """The roots and the maps of the same vector in them, each once and after its inputs."""
    order, seen, pending = [], set(), [(root, False) for root in roots]
    while pending:
        node, is_ready = pending.pop()
        if is_ready:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            pending += [(node, True), *((part, False) for part in _inputs(node))]
    return order


class SharedStack(Stack):
    """A Stack whose products visit a shared part once, and do not recurse however deep it lies."""

    @cached_property
    def _order(self) -> list[LinearMap]:
        return distinct_parts([self])

    @cached_property
    def _leaves(self) -> list[LinearMap]:
        nodes = (node for node in self._order if not isinstance(node, MapSum | Stack))
        return [node.left if isinstance(node, Composed) else node for node in nodes]

    @cached_property
    def cost(self) -> float:
        return sum(leaf.cost for leaf in self._leaves)

    @cached_property
    def calls(self) -> int:
        return len(self._leaves)

    @property
    def saves_work(self) -> bool:
        """Whether sharing beats the parts' own products, although it doubles each call's cost."""
        apart = sum(part.cost + CALL * getattr(part, "calls", 1) for part in self.parts)
        return self.cost + 2 * CALL * self.calls < apart

    def _forward(self, method: str, x: Array) -> Array:
        results: dict[LinearMap, Array] = {}
        for node in self._order:
            if isinstance(node, Composed):
                results[node] = getattr(node.left, method)(results[node.right])
            elif isinstance(node, MapSum):
                results[node] = results[node.parts[0]] + results[node.parts[1]]
            elif isinstance(node, Stack):
                results[node] = np.concatenate([results[part] for part in node.parts])
            else:
                results[node] = getattr(node, method)(x)
        return results[self]

    def _backward(self, method: str, y: Array) -> Array:
        x = np.zeros(self.shape[1])
        gathered: dict[LinearMap, Array] = {self: y}
        for node in reversed(self._order):
            y = gathered.pop(node)
            if isinstance(node, Composed):
                shares = [getattr(node.left, method)(y)]
            elif isinstance(node, MapSum):
                shares = [y, y]
            elif isinstance(node, Stack):
                shares = [y[span] for span in node.spans]
            else:
                x += getattr(node, method)(y)
                continue
            for part, share in zip(_inputs(node), shares, strict=True):
                gathered[part] = gathered[part] + share if part in gathered else share
        return x

    def apply(self, x: Array) -> Array:
        return self._forward("apply", x)

    def adjoint(self, y: Array) -> Array:
        return self._backward("adjoint", y)

    def row_squares(self, weights: Array) -> Array:
        return self._forward("row_squares", weights)

    def column_squares(self, weights: Array) -> Array:
        return self._backward("column_squares", weights)

    def explicit(self) -> Matrix:
        written: dict[LinearMap, LinearMap] = {}
        for node in self._order:
            flat, parts = node, [written[part] for part in _inputs(node)]
            if isinstance(node, Composed):
                flat = Composed(node.left, *parts)
            elif parts:
                flat = MapSum(*parts) if isinstance(node, MapSum) else Stack(parts)
            written[node] = stored(flat.explicit()) if parts else node
        return written[self].explicit()

    def columns(self, kept: Array) -> LinearMap | None:
        return None
