"""The chain rule over a graph of expressions, recorded as steps of a tape."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator, Sequence

from ..expressions import Expression, postorder
from ..expressions.complex_parts import ImaginaryPart
from ..expressions.leaf import Leaf
from .calculus import Calculus, is_parameter_part
from .tape import Link, TapeEntry, Vectors, accumulate, identity


def part_of(leaf: Expression, is_imaginary: bool = False) -> Hashable:
    """The name on a tape of the change of a leaf's real or imaginary part."""
    return "imaginary" if is_imaginary else "real", leaf


class Sweep:
    """Follows changes of the `sources`, which are leaves, and of any nodes that are `patched`.

    Each node that they reach has a *change* of its value. Each node below a product with a changing
    factor has a *cost*, which is the change of the gradient in it of a weighted sum of the roots.
    """

    def __init__(
        self,
        calculus: Calculus,
        roots: Sequence[Expression],
        sources: Collection[Leaf],
        patched: Collection[Expression] = (),
    ) -> None:
        self.calculus, self.order = calculus, postorder(roots, calculus.children)
        self.moving: set[Expression] = set()
        self._links: dict[tuple[Expression, int], Link] = {}
        self.changes: list[TapeEntry] = []
        for node in self.order:
            leaf = node.args[0] if is_parameter_part(node) else node
            if leaf in sources:
                name = part_of(leaf, isinstance(node, ImaginaryPart))
                self.changes.append(TapeEntry(name, identity(node.size), self.change(node)))
                self.moving.add(node)
            elif node in patched:
                self.moving.add(node)
            for place, child in self._moving_children(node):
                link = self._link(node, place)
                self.changes.append(TapeEntry(self.change(child), link, self.change(node)))
                self.moving.add(node)

    def change(self, node: Expression) -> Hashable:
        return "change", id(self), node

    def cost(self, node: Expression) -> Hashable:
        return "cost", id(self), node

    def _moving_children(self, node: Expression) -> Iterator[tuple[int, Expression]]:
        first = len(node.args) if self.calculus.is_cut(node) else 0
        for place, child in enumerate(self.calculus.children(node)):
            if place >= first and child in self.moving:
                yield place, child

    def _link(self, node: Expression, place: int) -> Link:
        if (node, place) not in self._links:
            self._links[node, place] = self.calculus.link(node, place)
        return self._links[node, place]

    def adjoints(self, seeds: Vectors) -> Vectors:
        """Adds to the weights of the roots, by node, the gradients in the moving nodes below."""
        for node in reversed(self.order):
            if node in seeds and not node.is_constant():
                for place, child in self._moving_children(node):
                    if not child.is_constant():
                        accumulate(seeds, self._link(node, place).T, seeds[node], child)
        return seeds

    def costs(self, adjoints: Vectors, costly: set[Expression]) -> list[TapeEntry]:
        """`costly` has the nodes that other steps give a cost, and gets all that have one."""
        steps, calculus = [], self.calculus
        for node in reversed(self.order):
            if node in adjoints and not node.is_constant():
                for place, child in self._moving_children(node):
                    for link, arg in calculus.cross_links(node, place, adjoints[node]):
                        steps.append(TapeEntry(self.change(child), link, self.cost(arg)))
                        costly.add(arg)
            for place, child in enumerate(calculus.children(node) if node in costly else ()):
                if not child.is_constant():
                    steps.append(
                        TapeEntry(self.cost(node), self._link(node, place).T, self.cost(child))
                    )
                    costly.add(child)
        return steps
