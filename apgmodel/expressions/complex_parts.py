"""The real part, the imaginary part and the conjugate, which are linear over the reals."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..numerics.operators.base import Array
from .affine import Affine
from .constant import Constant
from .expression import Expression
from .printing import latex_call
from .traits import ANY_SIGN


class ComplexPart(Affine):
    """Its arg is complex, and may be sparse."""

    __slots__ = ()

    def __init__(self, z: Expression) -> None:
        self.args, self.shape = (z,), z.shape
        self.derive_traits()

    def derive_traits(self) -> None:
        self.dcp_curvature, self.dcp_sign = self.args[0].dcp_curvature, ANY_SIGN

    def compute(self, *values: Any) -> Any:
        return self.evaluate(*values)


class RealPart(ComplexPart):
    __slots__ = ()

    function_name = "real"

    def evaluate(self, *values: Array) -> Array:
        # The view has gaps, and BLAS would copy it at every product.
        return values[0].real.copy()

    def latex_form(self, *args: str) -> str:
        return latex_call("Re", args)


class ImaginaryPart(ComplexPart):
    __slots__ = ()

    function_name = "imag"

    def evaluate(self, *values: Array) -> Array:
        return values[0].imag.copy()

    def latex_form(self, *args: str) -> str:
        return latex_call("Im", args)


class Conjugate(ComplexPart):
    __slots__ = ()

    function_name = "conj"

    def derive_traits(self) -> None:
        Affine.derive_traits(self)

    def evaluate(self, *values: Array) -> Array:
        return values[0].conjugate()

    def latex_form(self, *args: str) -> str:
        return rf"\overline{{{args[0]}}}"


def real_part(z: Expression) -> Expression:
    return RealPart(z) if z.is_complex() else z


def imaginary_part(z: Expression) -> Expression:
    return ImaginaryPart(z) if z.is_complex() else Constant(np.zeros(z.shape))
