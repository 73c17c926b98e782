"""The quadratic form xᵀPx."""

from __future__ import annotations

from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from ..._support.errors import DCPError
from ...expressions import Certified, Constant, Expression, Wrap, as_expression
from ...expressions.atom import Atom
from ...expressions.data import LARGE_ARRAY, first_flaw
from ...expressions.definiteness import is_diagonal, is_semidefinite, symmetrized
from ...expressions.jacobians import DataJacobians, Products
from ...expressions.rule_contexts import Logarithms, LogForm
from ...expressions.shapes import require_square
from ...expressions.traits import Curvature, Monotonicity, Sign, product_sign
from ...numerics.kernels.base import Kernel
from ...numerics.operators.base import Array, Matrix
from ..affine import hstack, imag, real
from ..affine.embedding import embedded
from ..elementwise.arguments import is_affine, stored_value
from ..elementwise.power import square
from .quad_form_kernels import LARGEST_SHARED, QuadFormKernel

SIGNS = {Curvature.CONVEX: Sign.NONNEGATIVE, Curvature.CONCAVE: Sign.NONPOSITIVE}
TRENDS = {Sign.NONNEGATIVE: Monotonicity.INCREASING, Sign.NONPOSITIVE: Monotonicity.DECREASING}


class FormMatrix:
    """What is known of a constant P. Forms that share P share this, and so test it only once."""

    def __init__(self, P: Expression, assume_psd: bool) -> None:
        self.P = P
        # The value of P, or None if P holds Parameters.
        self.fixed: Matrix | None = None if P.parameters() else self._symmetric_value()
        if assume_psd:
            convex, concave = True, False
        elif self.fixed is None or isinstance(P, Wrap):
            convex, concave = P.is_psd(), P.is_nsd()
        else:
            convex = concave = False
        if self.fixed is not None and not (convex or concave):
            # A semidefinite matrix has the sign of its trace, so one test is enough.
            if self.fixed.diagonal().sum() >= 0:
                convex = is_semidefinite(self.fixed)
            else:
                concave = is_semidefinite(-self.fixed)
        self.curvature = (
            Curvature.CONVEX if convex else Curvature.CONCAVE if concave else Curvature.UNKNOWN
        )
        self._sign = -1.0 if self.curvature is Curvature.CONCAVE else 1.0
        shared = self.fixed is not None and P.shape[0] <= LARGEST_SHARED
        self._kernel = QuadFormKernel(self.fixed, self._sign) if shared else None

    def kernel(self) -> QuadFormKernel:
        """A big matrix gets a kernel for each term, whose Hessian is then that very matrix."""
        if self._kernel is not None:
            return self._kernel
        matrix = self._symmetric_value() if self.fixed is None else self.fixed
        return QuadFormKernel(matrix, self._sign)

    def _symmetric_value(self) -> Matrix:
        P = self.P
        value = stored_value(P)
        if not getattr(P, "finite", False) and (flaw := first_flaw(value)):
            raise ValueError(f"the matrix {P} of quad_form has {flaw}: it must be finite.")
        return symmetrized(value)


# An entry holds its P, whose id is therefore not used again while the entry lives.
_known: WeakValueDictionary[tuple[int, bool], FormMatrix] = WeakValueDictionary()


class QuadForm(Atom):
    function_name = "quad_form"
    quadratic = True

    def __init__(self, x: Expression, matrix: FormMatrix) -> None:
        self.matrix, self.data = matrix, (matrix.P,)
        self.atom_curvature = matrix.curvature
        self.atom_sign = SIGNS.get(matrix.curvature, Sign.UNKNOWN)
        super().__init__((x,), ())

    def monotonicity(self, index: int) -> Monotonicity:
        slope = product_sign(self.data[0].dcp_sign, self.args[0].dcp_sign)
        return TRENDS.get(slope, Monotonicity.NONE)

    def kernel(self) -> Kernel:
        return self.matrix.kernel()

    def evaluate(self, *values: Array) -> Array:
        value = super().evaluate(*values)
        # Rounding in a singular matrix must not take the value out of the domain of a square root.
        if self.atom_sign is Sign.NONNEGATIVE and value < 0:
            u, matrix = np.abs(values[0]).ravel(), self.matrix.kernel().matrix
            return np.where(-value <= 1e-10 * (u @ (abs(matrix) @ u)), 0.0, value)
        return value

    def expand(self) -> Expression | None:
        """A diagonal matrix that is too big to merge with others is a weighted sum of squares."""
        x, matrix = self.args[0], self.matrix.fixed
        if matrix is None or x.size**2 <= LARGE_ARRAY or not (is_affine(x) and is_diagonal(matrix)):
            return None
        weights = matrix.diagonal()
        used = np.flatnonzero(weights)
        x = x if x.ndim == 1 else x.flatten("C")
        squares = Constant(weights[used]) @ square(x if len(used) == x.size else x[used])
        return squares if squares.dcp_curvature is self.dcp_curvature else None

    def latex_form(self, *args: str) -> str:
        x, P = self.args[0], self.data[0]
        vector = rf"\left({args[0]}\right)" if x.args else f"{{{args[0]}}}"
        matrix = rf"\left({P.latex()}\right)" if P.args else P.latex()
        return rf"{vector}^\top {matrix} \, {vector}"

    def data_jacobians(self, index: int, u: Array, subgradient: Array) -> DataJacobians:
        x, n = u.ravel(), u.size
        return DataJacobians(
            Products((1, n * n), lambda dP: x @ dP.reshape(n, n) @ x, lambda y: np.outer(y * x, x)),
            Products(
                (n, n * n),
                lambda dP: dP.reshape(n, n) @ x + x @ dP.reshape(n, n),
                lambda y: np.outer(y, x) + np.outer(x, y),
            ),
        )

    def log_log(self, logs: Logarithms) -> LogForm:
        x = logs.exponential(logs.of(self.args[0]).flatten("C"))
        return logs.form(x @ (self.data[0] @ x))


def quad_form(x: Any, P: Any, assume_PSD: bool = False) -> Expression:
    """xᴴPx for a vector x and a square matrix P, at least one of them constant.

    A P that is not Hermitian means its Hermitian part. The form is convex if that is positive
    semidefinite up to rounding, and concave if it is negative semidefinite.

    Args:
        x: A vector of n entries.
        P: A matrix of side n: dense, sparse, a Parameter or a SciPy LinearOperator.
        assume_PSD: Whether to take `P` as positive semidefinite without a test.

    Returns:
        A scalar. It is affine in `P` if `x` is constant.

    Raises:
        ValueError: If the shapes do not fit.
        DCPError: If neither is constant.

    Example:
        >>> am.quad_form(am.Variable(2), np.array([[2, 1], [1, 2]])).curvature
        'CONVEX'
    """
    x, P = as_expression(x), require_square(as_expression(P), "quad_form")
    if not x.is_vector() or x.size != P.shape[0]:
        raise ValueError(
            f"quad_form takes a vector as long as the side of its matrix, but {x} has shape "
            f"{x.shape} and {P} has shape {P.shape}."
        )
    if not (x.is_constant() or P.is_constant()):
        raise DCPError(
            f"quad_form({x}, {P}) is not convex: one of the two must be constant. With the inverse "
            "of the matrix it is, as matrix_frac(x, P)."
        )
    if x.is_complex() or P.is_complex():
        return _of_complex(x if x.ndim == 1 else x.flatten("C"), P, assume_PSD)
    if isinstance(P, Wrap) and P.claim == "psd":
        P, assume_PSD = P.args[0], True
    if x.is_constant() or any(constant.is_matrix_free() for constant in P.constants()):
        x = x if x.ndim == 1 else x.flatten("C")
        form = x @ (P @ x)
        vouched = assume_PSD and x.dcp_curvature is Curvature.AFFINE
        return Certified(form, Curvature.CONVEX, Sign.NONNEGATIVE) if vouched else form
    if P.dcp_sign is Sign.ZERO:
        return 0.0 * x.sum()
    key = (id(P), bool(assume_PSD))
    matrix = _known.get(key)
    if matrix is None:
        matrix = _known[key] = FormMatrix(P, assume_PSD)
    return QuadForm(x, matrix)


def _of_complex(x: Expression, P: Expression, assume_PSD: bool) -> Expression:
    """The form in terms of real ones."""
    if x.is_constant():
        return real(x.conj() @ (P @ x))
    if P.is_real():
        return quad_form(real(x), P, assume_PSD) + quad_form(imag(x), P, assume_PSD)
    x, matrix = (x, real(P)) if x.is_real() else (hstack([real(x), imag(x)]), embedded(P))
    if (isinstance(P, Wrap) or P.parameters()) and (P.is_psd() or P.is_nsd()):
        matrix = Wrap(matrix, "psd" if P.is_psd() else "nsd")
    return quad_form(x, matrix, assume_PSD)
