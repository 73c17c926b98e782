"""The first and second derivatives of atoms, at the values of their args."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from ..atoms.calculus.jacobians import positions
from ..atoms.calculus.subgradients import has_own_rule, slopes
from ..atoms.geometric.products import ParameterPower
from ..atoms.matrix.matrix_frac import MatrixFraction, Whitening
from ..expressions import Expression, Reciprocal
from ..expressions.atom import Atom
from ..expressions.implicit import ImplicitAtom
from ..expressions.shapes import warn
from ..expressions.traits import CONCAVE
from ..numerics.kernels.base import Kernel
from ..numerics.operators.base import Array
from .tape import Link, Products, Triplets, chained

# The relative step of a central difference, which balances its error with rounding at 1e-10.
DIFFERENCE_STEP = 1e-5
# The relative step of the prox whose Jacobian gives the Hessian of a kernel that has none.
PROX_STEP = 1e-8


def expansion(atom: Atom) -> Expression | None:
    """An equal expression, for an atom that is better differentiated through that."""
    is_direct = isinstance(atom, Reciprocal | MatrixFraction) and atom.is_constant()
    return None if is_direct or has_own_rule(atom) else atom.expand()


class AtomAt:
    """An atom at a point. Its *argument* is the (d, k) layout of its args."""

    def __init__(self, atom: Atom, values: Sequence[Array]) -> None:
        self.atom, self.values = atom, values
        self.sign = -1.0 if atom.atom_curvature is CONCAVE else 1.0

    @cached_property
    def argument(self) -> Array:
        return np.asarray(self.atom.layout(*self.values), float)

    @cached_property
    def kernel(self) -> Kernel:
        return self.atom.kernel()

    def value(self) -> Array:
        """The answer may be outside the domain by a rounding error."""
        inside = self.kernel.project_domain(self.argument)
        values = np.nan_to_num(self.kernel.value(inside), posinf=0.0)
        return self.sign * values.reshape(self.atom.shape)

    def own_slopes(self) -> Array:
        """A subgradient in the argument, whose entries may not be finite."""
        atom, u = self.atom, self.argument
        if isinstance(atom, Reciprocal):
            return -1 / u**2
        if isinstance(atom, ParameterPower):
            base, exponent = u
            return np.array([exponent * base ** (exponent - 1), np.log(base) * base**exponent])
        if (found := slopes(atom, u)) is not None:
            return found
        is_differentiable = self.kernel.differentiable
        return self.sign * self.kernel.gradient(u) if is_differentiable else np.nan * u

    def selection(self, place: int) -> Triplets:
        """From one arg to the argument."""
        return selections(self.atom.args, self.atom.layout(*positions(self.atom.args)))[place]

    def link(self, place: int, known: Array | None = None) -> Link:
        """The derivative in one arg. `known` are slopes to use in place of its own."""
        atom = self.atom
        shape = atom.size, atom.args[place].size
        if isinstance(atom, Whitening):
            return _whitening_link(atom.evaluate(*self.values))
        with suppress(NotImplementedError):
            if isinstance(atom, ImplicitAtom | MatrixFraction):
                if (found := atom.gradients(*self.values)) is not None:
                    return Triplets.of(shape, 0, np.arange(shape[1]), np.ravel(found[place]))
            else:
                selection = self.selection(place)
                weights = (self.own_slopes() if known is None else known).ravel()[selection.rows]
                rows = np.asarray(selection.rows) % atom.size
                return Triplets(shape, rows, selection.cols, self._finite(weights))
        return self._differenced(place)

    def _finite(self, weights: Array) -> Array:
        is_finite = np.isfinite(weights)
        if not is_finite.all():
            warn(f"{self.atom} has no derivative on the edge of its domain: it is taken as zero.")
        return np.where(is_finite, weights, 0.0)

    def _differenced(self, place: int) -> Link:
        """For the few functions that have only a value, such as cumprod of Parameters."""
        value, columns = self.values[place], []
        usual = np.abs(value).max() or 1.0
        for entry in np.ndindex(value.shape):
            change = np.zeros(value.shape)
            change[entry] = step = DIFFERENCE_STEP * (abs(value[entry]) or usual)
            above, below = (
                self.atom.evaluate(*self.values[:place], moved, *self.values[place + 1 :])
                for moved in (value + change, value - change)
            )
            columns.append(np.ravel(above - below) / (2 * step))
        matrix = self._finite(np.transpose(columns))
        return Products(matrix.shape, matrix.dot, matrix.T.dot)

    def cross_link(self, source: int, target: int, adjoint: Array) -> Link:
        """How a change of one arg changes the gradient of adjoint·atom in another."""
        u, kernel = self.argument, self.kernel
        if kernel.differentiable or kernel.smooth:
            hessian = kernel.hessian(u, 1.0)
        else:
            step = PROX_STEP * (np.abs(u).max() or 1.0)
            v = u + step * self.sign * self.own_slopes()
            hessian = kernel.prox_jacobian(v, step, u).affine(1 / step, -1 / step)

        def product(change: Array) -> Array:
            terms = self.sign * adjoint * hessian.apply(change.reshape(u.shape))
            return np.where(adjoint != 0, terms, 0.0)

        middle = Products((u.size, u.size), product, product)
        return chained(self.selection(target).T, chained(middle, self.selection(source)))


def selections(args: Sequence[Expression], layout: Array) -> list[Triplets]:
    """From each arg to a layout of their `positions`, in which −1 is a zero."""
    entries, start, found = np.asarray(layout, int).ravel(), 0, []
    for arg in args:
        rows = np.flatnonzero((entries >= start) & (entries < start + arg.size))
        found.append(Triplets((entries.size, arg.size), rows, entries[rows] - start))
        start += arg.size
    return found


def _whitening_link(W: Array) -> Link:
    """dW = −Φ(W·dP·Wᵀ)·W, where Φ keeps the lower triangle and half the diagonal."""
    lower = np.tri(len(W)) - np.eye(len(W)) / 2

    def symmetric(matrix: Array) -> Array:
        return (matrix + matrix.T) / 2

    return Products(
        (W.size, W.size),
        lambda dP: -(lower * (W @ symmetric(dP.reshape(W.shape)) @ W.T)) @ W,
        lambda dW: -symmetric(W.T @ (lower * (dW.reshape(W.shape) @ W.T)) @ W),
    )
