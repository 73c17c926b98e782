"""Functions that are defined by an optimization problem, and have no kernel."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..numerics.operators.base import Array
from .atom import Atom
from .complex_parts import imaginary_part, real_part
from .constraints import Constraint
from .expression import Expression
from .jacobians import Jacobian, gradient_rows
from .parameter import Parameter


class GraphForm(NamedTuple):
    """A convex function is the least `value` over new variables that meet the constraints.

    A concave function is the greatest.
    """

    value: Expression
    constraints: Sequence[Constraint]
    # The Parameters whose present values are built in.
    held: Sequence[Parameter] = ()


class ImplicitAtom(Atom):
    """A scalar function that the compiler replaces by its graph form. Its args may be complex."""

    def __init__(self, args: Sequence[Expression]) -> None:
        super().__init__(args, ())

    def graph_form(self) -> GraphForm:
        """Each call makes its own new variables."""
        raise NotImplementedError

    def gradients(self, *values: Array) -> list[Array] | None:
        """A subgradient in each arg, or None. In a complex arg z it is the g of Re⟨g, dz⟩."""
        raise NotImplementedError(f"the gradient of {self} is not available.")

    def jacobians(self, *values: Array) -> Sequence[Jacobian] | None:
        found = self.gradients(*values)
        return None if found is None else gradient_rows(found)

    def real_form(self) -> Expression:
        return OfParts(self)


class ImplicitConstraint(Constraint):
    """A constraint that the compiler replaces by others, on new variables. It gets no dual."""

    @property
    def residual(self) -> Array:
        raise NotImplementedError(f"{self} has no residual: it is known only by its graph form.")

    def graph_form(self) -> Sequence[Constraint]:
        raise NotImplementedError


class OfParts(ImplicitAtom):
    """An atom of complex args, as a function of their real and imaginary parts in turn."""

    def __init__(self, atom: ImplicitAtom) -> None:
        self.atom, self.data = atom, atom.data
        self.atom_curvature, self.atom_sign = atom.atom_curvature, atom.atom_sign
        super().__init__([part(z) for z in atom.args for part in (real_part, imaginary_part)])

    def _joined(self, values: Sequence[Array]) -> list[Array]:
        parts = zip(self.atom.args, values[::2], values[1::2], strict=True)
        return [re + 1j * im if z.is_complex() else re for z, re, im in parts]

    def evaluate(self, *values: Array) -> Array:
        return self.atom.evaluate(*self._joined(values))

    def gradients(self, *values: Array) -> list[Array] | None:
        found = self.atom.gradients(*self._joined(values))
        return None if found is None else [part(g) for g in found for part in (np.real, np.imag)]

    def text_form(self, *args: str) -> str:
        return str(self.atom)
