"""The real forms of the atoms that depend only on the moduli of their entries."""

from __future__ import annotations

from ...expressions import Expression
from ...expressions.atom import Atom, real_form
from ...expressions.shapes import axis_tuple
from ..affine import imag, real, stack
from ..elementwise.hinge import ABS, Hinge, abs
from ..vector.norm2 import Norm2
from ..vector.quad_over_lin import QuadOverLin
from ..vector.reduction import Norm
from ..vector.sum_squares import SumSquares

_refuse = real_form.dispatch(Atom)


@real_form.register
def _modulus(atom: Hinge) -> Expression:
    z = atom.args[0]
    if atom.slopes != ABS:
        return _refuse(atom)
    return abs(imag(z)) if z.is_imag() else Norm2(stack([real(z), imag(z)]), 0)


@real_form.register
def _norm(atom: Norm) -> Expression:
    return atom.with_args(abs(atom.args[0]))


@real_form.register(Norm2)
@real_form.register(SumSquares)
@real_form.register(QuadOverLin)
def _of_squares(atom: Norm2 | SumSquares | QuadOverLin) -> Expression:
    """|z|² = (Re z)² + (Im z)², so the two parts are one more axis to sum over."""
    z, *others = atom.args
    if any(other.is_complex() for other in others):
        raise ValueError(f"the denominator of quad_over_lin must be real, not {others[0]}.")
    axes = None if atom.axis is None else (0, *(1 + a for a in axis_tuple(atom.axis, z.ndim)))
    total = type(atom)(stack([real(z), imag(z)]), *others, axes, False)  # type: ignore[arg-type, call-arg]
    return total if total.shape == atom.shape else total.reshape(atom.shape, "C")
