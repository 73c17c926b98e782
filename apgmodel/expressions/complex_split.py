"""Writes a complex expression as two real ones, its real and its imaginary part."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..numerics.operators.base import Array
from . import arithmetic
from .affine import Bilinear, Convolve, MatMul
from .atom import Atom
from .complex_parts import Conjugate, ImaginaryPart, RealPart
from .constant import Constant
from .expression import Expression
from .product import Product, Reciprocal
from .rearrange import Gather, Wrap
from .shapes import Shape
from .substitution import or_zeros, signed_sum, with_zeros
from .traversal import postorder
from .variable import Variable


class Parts(NamedTuple):
    """None is a part that is zero."""

    real: Expression | None
    imag: Expression | None

    def filled(self, shape: Shape) -> tuple[Expression, Expression]:
        return or_zeros(self.real, shape), or_zeros(self.imag, shape)


@dataclass(frozen=True)
class RealVariables:
    """The real variables behind a complex one. `split` and `join` are linear over the reals."""

    whole: Variable
    real: Variable | None
    # Of a Hermitian matrix, only the entries above the diagonal, row by row.
    imag: Variable | None

    @classmethod
    def of(cls, z: Variable) -> RealVariables:
        flags = {"diag": z.is_diag(), "symmetric": z.is_structured()}
        real = None if z.is_imag() else Variable(z.shape, f"real({z.name()})", **flags)
        if not z.is_declared_hermitian():
            return cls(z, real, Variable(z.shape, f"imag({z.name()})", **flags))
        count = 0 if z.is_declared_symmetric() else z.shape[0] * (z.shape[0] - 1) // 2
        return cls(z, real, Variable(count, f"imag({z.name()})") if count else None)

    def parts(self) -> Parts:
        if self.imag is None or not self.whole.is_declared_hermitian():
            return Parts(self.real, self.imag)
        positions = np.full(self.whole.shape, -1)
        positions[self._upper()] = np.arange(self.imag.size)
        upper = Gather(self.imag, positions, "vec_to_upper_tri", "strict=True")
        return Parts(self.real, upper - upper.T)

    def _upper(self) -> tuple[Array, ...]:
        return np.triu_indices(self.whole.shape[0], 1)

    def split(self, value: Array) -> tuple[Array, Array]:
        """The values of `real` and `imag`, given that of the complex variable."""
        imag = value.imag[self._upper()] if self.whole.is_declared_hermitian() else value.imag
        return value.real.copy(), imag.copy()

    def join(self, real: Array | None, imag: Array | None) -> Array:
        """The inverse of `split`, where None is zero."""
        value = np.zeros(self.whole.shape, complex)
        if imag is not None and self.whole.is_declared_hermitian():
            value.imag[self._upper()] = imag
            value -= value.T
        elif imag is not None:
            value.imag = imag
        if real is not None:
            value.real = real
        return value


class Splitter:
    """Its results hold nothing complex but Parameters, each directly under real() or imag().

    An expression with nothing complex in it is its own real part.
    """

    def __init__(self) -> None:
        self.variables: dict[Variable, RealVariables] = {}
        self._known: dict[Expression, Parts] = {}

    def parts(self, root: Expression) -> Parts:
        known = self._known
        for node in postorder([root], lambda node: () if node in known else node.args):
            if node not in known:
                known[node] = self._split(node, [known[arg] for arg in node.args])
        return known[root]

    def real(self, root: Expression) -> Expression:
        return or_zeros(self.parts(root).real, root.shape)

    def _split(self, node: Any, args: list[Parts]) -> Parts:
        if not args:
            return self._split_leaf(node) if node.is_complex() else Parts(node, None)
        if all(arg.is_real() for arg in node.args):
            return Parts(self._rebuilt(node), None)
        if isinstance(node, RealPart):
            return Parts(args[0].real, None)
        if isinstance(node, ImaginaryPart):
            return Parts(args[0].imag, None)
        if isinstance(node, Conjugate):
            return Parts(args[0].real, signed_sum([args[0].imag], [-1.0], node.shape))
        if isinstance(node, Wrap):
            return args[0]
        if isinstance(node, Bilinear | Product):
            return _product(_operation(node), args[0], args[1], node.shape)
        if isinstance(node, Reciprocal):
            return _reciprocal(args[0], node.shape)
        if isinstance(node, Atom):
            return self.parts(node.real_form())
        return Parts(*(with_zeros(node, side) for side in zip(*args, strict=True)))

    def _rebuilt(self, node: Expression) -> Expression:
        args = [self.real(arg) for arg in node.args]
        if all(new is old for new, old in zip(args, node.args, strict=True)):
            return node
        # A factor may have become constant, as imag(x + 1j) does.
        return _operation(node)(*args) if isinstance(node, Product) else node.with_args(*args)

    def _split_leaf(self, leaf: Expression) -> Parts:
        if isinstance(leaf, Variable):
            self.variables[leaf] = RealVariables.of(leaf)
            return self.variables[leaf].parts()
        if isinstance(leaf, Constant):
            parts = Constant(leaf.stored.real), Constant(leaf.stored.imag)
            return Parts(*(None if part.is_zero() else part for part in parts))
        return Parts(None if leaf.is_imag() else RealPart(leaf), ImaginaryPart(leaf))


def _operation(node: Expression) -> Callable[..., Expression]:
    return node.with_args if isinstance(node, MatMul | Convolve) else arithmetic.multiply


def _product(times: Callable[..., Expression], a: Parts, b: Parts, shape: Shape) -> Parts:
    rr, ri, ir, ii = (None if u is None or v is None else times(u, v) for u in a for v in b)
    return Parts(signed_sum([rr, ii], [1.0, -1.0], shape), signed_sum([ri, ir], [1.0, 1.0], shape))


def _reciprocal(z: Parts, shape: Shape) -> Parts:
    real, imag = z.filled(shape)
    if z.imag is None:
        return Parts(Reciprocal(real), None)
    if z.real is None:
        return Parts(None, -Reciprocal(imag))
    squared = real**2 + imag**2
    return Parts(real / squared, -imag / squared)
