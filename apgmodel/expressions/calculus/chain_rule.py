"""The values and the Jacobians of a graph of expressions at one point, recorded as a tape."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ...numerics.operators.base import Array
from ..affine import Bilinear
from ..atom import Atom
from ..certified import Certified
from ..complex_parts import ComplexPart, ImaginaryPart
from ..complex_split import Splitter
from ..data import dense_value
from ..expression import Expression
from ..jacobians import DataJacobians, Jacobian, Triplets, identity
from ..shapes import numbered
from ..traversal import postorder
from .operators import linear_jacobians, product_jacobian
from .tape import TapeStep


class Calculus:
    """The values and the Jacobians of nodes, where the variables have the values of `point`.

    The *children* of a node are its args and then its data, or else the one equal expression that
    is differentiated in its place. All are real: a complex Parameter occurs only directly under
    real() or imag().
    """

    def __init__(self, point: Mapping[Any, Array]) -> None:
        self._values: dict[Expression, Any] = dict(point)
        self._splitter = Splitter()
        self._counted = cache(lambda shape: numbered(shape) + 1)
        self._children: dict[Expression, Sequence[Expression]] = {}
        self._replaced: set[Expression] = set()
        self._jacobians: dict[Expression, Sequence[Jacobian]] = {}
        self._data_jacobians: dict[tuple[Atom, int], DataJacobians] = {}
        # The atoms that had no derivative at the point. Zero stands in for what they lack.
        self.undefined: dict[Atom, None] = {}

    def real(self, expr: Expression) -> Expression:
        """A real expression, written with nothing complex inside."""
        return self._splitter.real(expr)

    def children(self, node: Expression) -> Sequence[Expression]:
        if node not in self._children:
            if not node.args or _is_part_of_leaf(node):
                self._children[node] = ()
            elif (other := self.replacement(node)) is not None:
                self._replaced.add(node)
                self._children[node] = (other,)
            else:
                self._children[node] = (*node.args, *map(self.real, node.data))
        return self._children[node]

    def replacement(self, node: Expression) -> Expression | None:
        """The equal expression to differentiate, if the node has no Jacobians of its own."""
        if isinstance(node, Certified):
            return node.args[0]
        if not isinstance(node, Atom):
            return None
        kind = type(node)
        has_own = kind.subgradient is not Atom.subgradient or kind.jacobians is not Atom.jacobians
        return None if has_own else node.expand()

    def is_atom(self, node: Expression) -> bool:
        return isinstance(node, Atom) and bool(self.children(node)) and node not in self._replaced

    def holds_args(self, node: Expression) -> bool:
        """Whether to hold the node's args fixed, since a subclass accounts for their change."""
        return False

    def value(self, root: Expression) -> Any:
        values = self._values

        def inputs(node: Expression) -> Sequence[Expression]:
            if node in values:
                return ()
            return node.args if node.is_constant() else self.children(node)

        if root not in values:
            for node in postorder([root], inputs):
                if node not in values:
                    values[node] = self._computed(node)
        return values[root]

    def _computed(self, node: Any) -> Any:
        if node in self._replaced and not node.is_constant():
            return self._values[self.children(node)[0]]
        return node.compute(*(self._values[arg] for arg in node.args))

    def dense_args(self, node: Any) -> list[Array]:
        return [np.asarray(dense_value(self.value(arg)), float) for arg in node.args]

    def jacobian(self, node: Expression, place: int) -> Jacobian:
        """The Jacobian of a node in one of its children."""
        if node in self._replaced:
            return identity(node.size)
        if isinstance(node, Bilinear):
            return product_jacobian(node, place, self.value(node.args[1 - place]))
        if not isinstance(node, Atom):
            if node not in self._jacobians:
                self._jacobians[node] = linear_jacobians(node, self._counted)
            return self._jacobians[node][place]
        if place >= len(node.args):
            return self.data_jacobians(node, place - len(node.args)).value
        if node not in self._jacobians:
            self._jacobians[node] = self.atom_jacobians(node) or ()
        if not self._jacobians[node]:
            self.undefined[node] = None
            return Triplets((node.size, node.args[place].size), slice(0), slice(0))
        found = self._jacobians[node][place]
        if isinstance(found, Triplets) and not (is_finite := np.isfinite(found.weights)).all():
            self.undefined[node] = None
            return replace(found, weights=np.where(is_finite, found.weights, 0.0))
        return found

    def atom_jacobians(self, atom: Atom) -> Sequence[Jacobian] | None:
        return atom.jacobians(*self.dense_args(atom))

    def subgradient(self, atom: Atom, u: Array) -> Array:
        return atom.subgradient(u)

    def data_jacobians(self, atom: Atom, index: int) -> DataJacobians:
        if (atom, index) not in self._data_jacobians:
            if type(atom).data_jacobians is Atom.data_jacobians:
                raise NotImplementedError(
                    f"the derivative of {atom} in {atom.data[index]} is not available. Make that a "
                    "constant."
                )
            u = atom.argument(*self.dense_args(atom))
            found = atom.data_jacobians(index, u, self.subgradient(atom, u))
            self._data_jacobians[atom, index] = found
        return self._data_jacobians[atom, index]


def _is_part_of_leaf(node: Expression) -> bool:
    return isinstance(node, ComplexPart) and not node.args[0].args


def part_of(leaf: Expression, is_imaginary: bool = False) -> Hashable:
    """The name on a tape of the change of a leaf's real or imaginary part."""
    return "imaginary" if is_imaginary else "real", leaf


class Recording:
    """The `tape` from changes of the `sources`, which are leaves, to the changes of the roots.

    A node is *moving* if it depends on a source, or on one of the nodes in `fed`, whose changes
    the caller puts on the tape.
    """

    def __init__(
        self,
        calculus: Calculus,
        roots: Sequence[Expression],
        sources: Collection[Expression],
        fed: Collection[Expression] = (),
    ) -> None:
        self.calculus, self._token = calculus, object()
        self._enters_constants = any(source.is_constant() for source in sources)
        self.order = postorder(roots, self._children)
        self.moving: set[Expression] = set()
        self.tape: list[TapeStep] = []
        for node in self.order:
            leaf = node.args[0] if _is_part_of_leaf(node) else node
            if leaf in sources:
                name = part_of(leaf, isinstance(node, ImaginaryPart))
                self.tape.append(TapeStep(name, identity(node.size), self.change(node)))
                self.moving.add(node)
            elif node in fed:
                self.moving.add(node)
            for place, child in self.moving_children(node):
                jacobian = calculus.jacobian(node, place)
                self.tape.append(TapeStep(self.change(child), jacobian, self.change(node)))
                self.moving.add(node)

    def change(self, node: Expression) -> Hashable:
        """The name on the tape of the change of a node's value."""
        return "change", self._token, node

    def _children(self, node: Expression) -> Sequence[Expression]:
        is_skipped = node.is_constant() and not self._enters_constants
        return () if is_skipped else self.calculus.children(node)

    def moving_children(self, node: Expression) -> Iterator[tuple[int, Expression]]:
        first = len(node.args) if self.calculus.holds_args(node) else 0
        for place, child in enumerate(self._children(node)):
            if place >= first and child in self.moving:
                yield place, child
