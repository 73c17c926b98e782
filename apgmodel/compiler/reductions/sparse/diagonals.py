"""A function of the spectrum of a diagonal matrix, as that function of the diagonal."""

from __future__ import annotations

import numpy as np

from ....atoms.matrix.singular_values import SingularNorm
from ....atoms.matrix.square import SquareMatrixAtom
from ....expressions import Expression
from ....expressions.atom import Atom
from ....expressions.traits import AFFINE
from ....numerics.kernels.base import Kernel
from ....numerics.kernels.spectral import Spectral
from ....numerics.operators.base import Array


class OfDiagonal(Atom):
    def __init__(self, atom: Atom, inner: Kernel, diagonal: Expression) -> None:
        self.function_name, self._inner = atom.function_name, inner
        self.atom_curvature, self.atom_sign = atom.atom_curvature, atom.atom_sign
        super().__init__((diagonal,), ())

    def kernel(self) -> Kernel:
        return self._inner


def kernel_on_diagonal(node: Expression, support: Array) -> Kernel | None:
    """The node's function of the spectrum, if its arg is real, affine and zero off the diagonal."""
    if not isinstance(node, SquareMatrixAtom | SingularNorm) or node.shape:
        return None
    matrix = node.args[0]
    if matrix.dcp_curvature is not AFFINE or matrix.is_complex() or node.expand() is not None:
        return None
    is_diagonal = matrix.shape[0] == matrix.shape[1] and not np.any(support % (matrix.shape[0] + 1))
    return kernel.inner if is_diagonal and isinstance(kernel := node.kernel(), Spectral) else None
