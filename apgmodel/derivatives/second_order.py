"""How a change of the Parameters changes the gradient of a weighted sum of expressions."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from .._support.machine import SQRT_EPSILON
from ..compiler.lowering.padding import padded
from ..compiler.program import Program
from ..expressions import Expression
from ..expressions.affine import Bilinear
from ..expressions.atom import Atom
from ..expressions.calculus.chain_rule import Calculus, Recording
from ..expressions.calculus.operators import product_jacobian
from ..expressions.calculus.tape import TapeStep, Vectors
from ..expressions.jacobians import (
    ALL,
    DataJacobians,
    Jacobian,
    Products,
    Triplets,
    chained,
    identity,
)
from ..expressions.shapes import numbered
from ..expressions.traits import CONCAVE
from ..numerics.operators.base import Array


class WrittenCalculus(Calculus):
    """The first and second derivatives of expressions as they are written, at the point x."""

    def __init__(self, program: Program, x: Array) -> None:
        super().__init__({v: v.unpack(x[at : at + v.free_size]) for v, at in program.variables})

    def replacement(self, node: Expression) -> Expression | None:
        """Second derivatives come from kernels, so an atom of variables needs one."""
        if isinstance(node, Atom) and type(node).kernel is Atom.kernel and not node.is_constant():
            return node.expand()
        return super().replacement(node)

    def mixed_derivatives(
        self, node: Any, place: int, weights: Array
    ) -> Iterator[tuple[Jacobian, Expression]]:
        """For each non-constant arg: how one child changes the gradient of weights·node in it."""
        if isinstance(node, Bilinear) and not node.args[1 - place].is_constant():
            yield _of_product(node, place, weights), node.args[1 - place]
        if not self.is_atom(node):
            return
        u, selections = node.argument(*self.dense_args(node)), node.selections()
        if place < len(node.args):
            change = chained(_weighted_hessian(node, u, weights), selections[place])
        else:
            change = chained(
                identity(u.size, np.tile(weights, len(u))),
                self.data_jacobians(node, place - len(node.args)).subgradient,
            )
        for arg, selection in zip(node.args, selections, strict=True):
            if not arg.is_constant():
                yield chained(selection.T, change), arg


class LoweredCalculus(WrittenCalculus):
    """Of expressions as they were lowered. The solution's multipliers give the subgradients."""

    def __init__(self, program: Program, x: Array) -> None:
        super().__init__(program, x)
        self._lowered_as = program.replacement
        # For each atom: the multipliers of its argument, and the weights of its kernel's values.
        self.multipliers: dict[Expression, tuple[Array, Array]] = {}

    def replacement(self, node: Expression) -> Expression | None:
        return super().replacement(node) if node.is_constant() else self._lowered_as.get(node)

    def holds_args(self, node: Expression) -> bool:
        """The args of a lowered atom are rows of the model, whose offsets take their change."""
        return node in self.multipliers

    def _computed(self, node: Any) -> Any:
        if node not in self.multipliers:
            return super()._computed(node)
        # The solution may be outside the domain by a rounding error.
        kernel = node.kernel()
        values = kernel.value(kernel.project_domain(node.argument(*self.dense_args(node))))
        return _sign(node) * np.nan_to_num(values, posinf=0.0).reshape(node.shape)

    def atom_jacobians(self, atom: Atom) -> Sequence[Jacobian] | None:
        if atom not in self.multipliers:
            return super().atom_jacobians(atom)
        return atom.column_jacobians(self.subgradient(atom, atom.argument(*self.dense_args(atom))))

    def subgradient(self, atom: Atom, u: Array) -> Array:
        """At a kink only the multipliers tell which subgradient holds the solution in place."""
        if atom not in self.multipliers:
            return atom.subgradient(u)
        if (kernel := atom.kernel()).smooth:
            return _sign(atom) * kernel.gradient(u)
        multipliers, weights = self.multipliers[atom]
        if len(u) < len(multipliers):
            entries = padded(kernel, numbered(u.shape), len(multipliers))
            totals = np.bincount(entries.ravel() + 1, multipliers.ravel())
            multipliers = totals[1:].reshape(len(u), -1)
        subgradient = _sign(atom) * multipliers / weights
        if not (weights > 0).all():
            own = np.nan_to_num(atom.subgradient(u), posinf=0.0, neginf=0.0)
            subgradient = np.where(weights > 0, subgradient, own)
        return subgradient

    def data_jacobians(self, atom: Atom, index: int) -> DataJacobians:
        """Leaves out the part of the value's change that a shift of the atom's rows makes."""
        found = super().data_jacobians(atom, index)
        if found.shift is None or atom not in self.multipliers:
            return found
        slopes = self.subgradient(atom, atom.argument(*self.dense_args(atom))).ravel()
        owners = np.arange(slopes.size) % atom.size
        whole, part = (
            found.value,
            chained(Triplets((atom.size, slopes.size), owners, ALL, slopes), found.shift),
        )
        return found._replace(
            value=Products(
                whole.shape,
                lambda x: whole.times(x) - part.times(x),
                lambda y: whole.T.times(y) - part.T.times(y),
            )
        )


def cost_of(recording: Recording, node: Expression) -> Hashable:
    """The name on a tape of the change of the gradient in a node: a linear cost on its value."""
    return "cost", recording.change(node)


def cost_steps(
    calculus: WrittenCalculus, recording: Recording, gradients: Vectors, costly: set[Expression]
) -> list[TapeStep]:
    """The steps from the nodes' changes to the costs that they cause, and down to the variables.

    `gradients` are those of the weighted sum in the recording's changes. `costly` has the nodes
    that other steps give a cost, and gets all that have one.
    """
    steps = []
    for node in reversed(recording.order):
        if (weights := gradients.get(recording.change(node))) is not None:
            for place, child in recording.moving_children(node):
                for jacobian, arg in calculus.mixed_derivatives(node, place, weights):
                    steps.append(
                        TapeStep(recording.change(child), jacobian, cost_of(recording, arg))
                    )
                    costly.add(arg)
        for place, child in enumerate(calculus.children(node) if node in costly else ()):
            if not child.is_constant():
                pullback = calculus.jacobian(node, place).T
                steps.append(
                    TapeStep(cost_of(recording, node), pullback, cost_of(recording, child))
                )
                costly.add(child)
    return steps


def _sign(atom: Atom) -> float:
    """The atom is this times its kernel."""
    return -1.0 if atom.atom_curvature is CONCAVE else 1.0


def _of_product(node: Bilinear, place: int, weights: Array) -> Jacobian:
    own, other = node.args[place], node.args[1 - place]

    def gradient(place: int, value: Array) -> Array:
        return product_jacobian(node, place, value).T.times(weights)

    return Products(
        (other.size, own.size),
        lambda change: gradient(1 - place, change.reshape(own.shape)),
        lambda change: gradient(place, change.reshape(other.shape)),
    )


def _weighted_hessian(atom: Atom, u: Array, weights: Array) -> Jacobian:
    kernel, sign = atom.kernel(), _sign(atom)
    if kernel.differentiable or kernel.smooth:
        hessian = kernel.hessian(u, 1.0)
    else:
        # The Hessian of the Moreau envelope, (I − the prox's Jacobian) / step, for a short step.
        step = SQRT_EPSILON * (np.abs(u).max() or 1.0)
        v = u + step * sign * atom.subgradient(u)
        hessian = kernel.prox_jacobian(v, step, u).affine(1 / step, -1 / step)

    def product(change: Array) -> Array:
        terms = sign * weights * hessian.apply(change.reshape(u.shape))
        return np.where(weights != 0, terms, 0.0)

    return Products((u.size, u.size), product, product)
