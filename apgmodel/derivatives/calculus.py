"""The values and the local derivatives of expressions, at one value of the variables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..atoms.calculus.jacobians import positions
from ..compiler.lowering.cells import Values, now
from ..compiler.lowering.padding import padded
from ..compiler.program import Program
from ..expressions import Certified, Expression, Parameter, postorder
from ..expressions.affine import Bilinear
from ..expressions.atom import Atom
from ..expressions.complex_parts import ComplexPart
from ..expressions.complex_split import Splitter
from ..expressions.data import dense_value
from ..expressions.features import in_use
from ..numerics.operators.base import Array
from .affine_rules import AffineRules, cross_link, numbered
from .atom_rules import AtomAt, expansion
from .data_rules import atom_data_links
from .tape import Link, chained, identity


class Calculus:
    """Of expressions as they are written. Each atom has its own derivatives.

    The *children* of a node are its args and then its data, or else the one expression that stands
    for it. All are real: a complex Parameter occurs only directly under real() or imag().
    """

    def __init__(self, program: Program, x: Array) -> None:
        self._values: dict[Expression, Any] = {
            variable: variable.unpack(x[start : start + variable.free_size])
            for variable, start in program.variables
        }
        self._constants, self._affine, self._splitter = Values(), AffineRules(), Splitter()
        self._children: dict[Expression, Sequence[Expression]] = {}
        self._aliases: set[Expression] = set()
        self._atoms: dict[Atom, AtomAt] = {}

    def real(self, constant: Expression) -> Expression:
        """A real constant with nothing complex inside. No reduction splits data and bounds."""
        return self._splitter.real(constant) if "complex" in in_use else constant

    def children(self, node: Expression) -> Sequence[Expression]:
        if node not in self._children:
            if not node.args or is_parameter_part(node):
                self._children[node] = ()
            elif (other := self.equivalent(node)) is not None:
                self._aliases.add(node)
                self._children[node] = (other,)
            else:
                self._children[node] = (*node.args, *map(self.real, node.data))
        return self._children[node]

    def equivalent(self, node: Expression) -> Expression | None:
        if isinstance(node, Certified):
            return node.args[0]
        return expansion(node) if isinstance(node, Atom) else None

    def is_atom(self, node: Expression) -> bool:
        return isinstance(node, Atom) and bool(self.children(node)) and node not in self._aliases

    def is_cut(self, node: Expression) -> bool:
        """Whether a change of its args is a change of the model's rows, and not of its value."""
        return False

    def value(self, root: Expression) -> Any:
        values = self._values

        def unknown(node: Expression) -> Sequence[Expression]:
            return () if node in values or node.is_constant() else self.children(node)

        for node in postorder([root], unknown):
            if node not in values:
                values[node] = self._computed(node)
        return values[root]

    def _computed(self, node: Any) -> Any:
        if node.is_constant():
            return now(self._constants.of(node))
        if node in self._aliases:
            return self._values[self.children(node)[0]]
        if self.is_cut(node):
            return self.atom(node).value()
        return node.compute(*(self._values[arg] for arg in node.args))

    def atom(self, node: Any) -> AtomAt:
        if node not in self._atoms:
            values = [np.asarray(dense_value(self.value(arg)), float) for arg in node.args]
            self._atoms[node] = AtomAt(node, values)
        return self._atoms[node]

    def argument(self, owner: Any) -> Array:
        """The (d, k) layout of the args of a cone."""
        flat = np.concatenate([dense_value(self.value(arg)).ravel() for arg in owner.args])
        return flat[np.asarray(owner.layout(*positions(owner.args)), int)]

    def link(self, node: Expression, place: int) -> Link:
        """The derivative of a node in one of its children."""
        if node in self._aliases:
            return identity(node.size)
        if not isinstance(node, Atom):
            return self._affine.link(node, place, self.value)
        if place >= len(node.args):
            return atom_data_links(self.atom(node)).value
        return self.atom(node).link(place, self.known_slopes(node))

    def known_slopes(self, node: Atom) -> Array | None:
        return None

    def cross_links(
        self, node: Expression, place: int, adjoint: Array
    ) -> Iterator[tuple[Link, Expression]]:
        """How a change of one child changes the gradient of adjoint·node in each variable arg."""
        if isinstance(node, Bilinear) and not node.args[1 - place].is_constant():
            yield cross_link(node, place, adjoint), node.args[1 - place]
        for target, arg in enumerate(node.args if self.is_atom(node) else ()):
            if arg.is_constant():
                continue
            at = self.atom(node)
            if place < len(node.args):
                yield at.cross_link(place, target, adjoint), arg
            else:
                weights = identity(at.argument.size, np.tile(adjoint, len(at.argument)))
                slopes = chained(weights, atom_data_links(at).slopes)
                yield chained(at.selection(target).T, slopes), arg


class LoweredCalculus(Calculus):
    """Of expressions as they were lowered. The solution's multipliers give the atoms' slopes."""

    def __init__(self, program: Program, x: Array) -> None:
        super().__init__(program, x)
        self._replacement: Mapping[Expression, Expression] = program.replacement
        # For each atom: the multipliers of its argument, and the weight of its kernel's values.
        self.multipliers: dict[Expression, tuple[Array, Array]] = {}

    def equivalent(self, node: Expression) -> Expression | None:
        return super().equivalent(node) if node.is_constant() else self._replacement.get(node)

    def is_cut(self, node: Expression) -> bool:
        return node in self.multipliers

    def known_slopes(self, node: Atom) -> Array | None:
        """At a kink only the multipliers tell which subgradient holds the solution in place."""
        if node not in self.multipliers:
            return None
        at, (multipliers, weights) = self.atom(node), self.multipliers[node]
        if at.kernel.smooth:
            return at.sign * at.kernel.gradient(at.argument)
        if (d := len(at.argument)) < len(multipliers):
            entries = padded(at.kernel, numbered(at.argument.shape), len(multipliers))
            totals = np.bincount(entries.ravel() + 1, multipliers.ravel())
            multipliers = totals[1:].reshape(d, -1)
        slopes = at.sign * multipliers / weights
        if not (weights > 0).all():
            own = np.nan_to_num(at.own_slopes(), posinf=0.0, neginf=0.0)
            slopes = np.where(weights > 0, slopes, own)
        return slopes


def is_parameter_part(node: Expression) -> bool:
    return isinstance(node, ComplexPart) and isinstance(node.args[0], Parameter)
