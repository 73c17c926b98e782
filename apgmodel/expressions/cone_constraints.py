"""Constraints that put their arguments in a cone."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from .._support.errors import ParameterError
from ..numerics.cones import Cone, ExponentialCone, PowerCone, SecondOrderCone, SemidefiniteCone
from ..numerics.operators.base import Array
from .constant import as_expression
from .constraints import Constraint
from .data import dense_value
from .expression import Expression
from .jacobians import Jacobian, Triplets
from .persistence import new_id
from .printing import latex_call
from .shapes import Shape, blank, numbered


class ConeConstraint(Constraint):
    """The base class of the cone constraints. Each column of `layout(*args)` lies in `cone()`."""

    # Constant expressions that the cone depends on.
    data: tuple[Expression, ...] = ()
    axis = 0
    # The positions of the args that may be complex.
    complex_args: tuple[int, ...] = ()

    def __init__(self, *args: Any) -> None:
        self.args, self.id = tuple(map(as_expression, args)), new_id()
        for position, arg in enumerate(self.args):
            if arg.is_complex() and position not in self.complex_args:
                raise ValueError(
                    f"argument {position + 1} of {type(self).__name__} must be real, but {arg} is "
                    "complex: take its real(), imag() or abs()."
                )

    def cone(self) -> Cone:
        """The numerics of the cone: its projection and its barrier."""
        raise NotImplementedError

    def layout(self, *arrays: Array) -> Array:
        """The (d, k) array, made by moving the entries of one array for each arg."""
        raise NotImplementedError

    def layout_key(self) -> Hashable:
        return self.axis

    def data_jacobians(self, u: Array, multipliers: Array) -> tuple[Jacobian, Jacobian]:
        """From a change of the data to the shift of the (d, k) rows u, and the cost on them.

        With that shift and that cost, the old cone gives the new solution to first order.
        """
        raise NotImplementedError

    def parameters(self) -> list[Any]:
        found = super().parameters() + [p for each in self.data for p in each.parameters()]
        return list(dict.fromkeys(found))

    @property
    def residual(self) -> Any:
        values = [arg.value for arg in self.args]
        if any(value is None for value in values):
            return None
        with np.errstate(all="ignore"):
            return self._distance(self.layout(*map(dense_value, values)))

    def num_cones(self) -> int:
        """The number of separate cones that it states."""
        return self._blank_columns().shape[1]

    def cone_sizes(self) -> list[int]:
        """The dimension of each cone; of a semidefinite one, the side of its matrix."""
        rows, count = self._blank_columns().shape
        return [rows] * count

    def _blank_columns(self) -> Array:
        return self.layout(*(blank(arg.shape) for arg in self.args))

    def dual_cone(self, *duals: Expression) -> ConeConstraint:
        """The constraint that one dual for each arg lies in the dual cone."""
        return self.copy(duals)

    @property
    def dual_residual(self) -> Any:
        """How far the `dual_value` is from the dual cone."""
        return self.dual_cone(*self.dual_variables).residual

    def _distance(self, columns: Array) -> Any:
        return np.linalg.norm(columns - self.cone().prox(columns, 1.0))

    def __str__(self) -> str:
        parts = [*map(str, self.args + self.data), *(["axis=1"] if self.axis else [])]
        return f"{type(self).__name__}({', '.join(parts)})"

    def __repr__(self) -> str:
        return str(self)

    def latex(self) -> str:
        return latex_call(type(self).__name__, [arg.latex() for arg in self.args + self.data])


class PSD(ConeConstraint):
    """The Hermitian part of a matrix, or of each in a stack, is positive semidefinite.

    Args:
        expr: An affine square matrix, or a stack of them along leading axes. `A >> B` is PSD(A −
            B).

    Raises:
        ValueError: If the matrix is not square.

    Example:
        >>> X = am.Variable((2, 2), symmetric=True)
        >>> problem = am.Problem(am.Minimize(am.trace(X)), [am.PSD(X - np.ones((2, 2)))])
        >>> round(float(problem.solve()), 3)
        2.0
    """

    complex_args = (0,)

    def __init__(self, expr: Any) -> None:
        super().__init__(expr)
        if self.ndim < 2 or self.shape[-1] != self.shape[-2]:
            raise ValueError(
                f">> and << need square matrices, but {self.expr} has shape {self.shape}."
            )

    @property
    def expr(self) -> Expression:
        """The matrix."""
        return self.args[0]

    def cone(self) -> Cone:
        return SemidefiniteCone(self.shape[-1])

    def cone_sizes(self) -> list[int]:
        return [self.shape[-1]] * self.num_cones()

    def layout(self, *arrays: Array) -> Array:
        return arrays[0].reshape(int(np.prod(self.shape[:-2])), self.shape[-1] ** 2).T

    def shaped_dual(self, y: Array) -> Any:
        return y.T.reshape(self.shape)

    def _distance(self, columns: Array) -> Any:
        matrices = columns.T.reshape(self.shape)
        values = np.linalg.eigvalsh(0.5 * (matrices + matrices.conj().swapaxes(-1, -2)))
        return 0.0 - values.min(axis=-1, initial=0.0)

    def __str__(self) -> str:
        return f"{str(self.expr).removesuffix(' - 0')} >> 0"

    def __repr__(self) -> str:
        return f"PSD({self})"

    def latex(self) -> str:
        return rf"{self.expr.latex().removesuffix(' - 0')} \succeq 0"


def _check_batch(name: str, matrix: Expression, line: Expression, axis: int) -> None:
    """`line` has one entry for each vector that runs along the axis of `matrix`."""
    fits = matrix.ndim <= 2 and line.ndim <= 1 and axis in range(max(matrix.ndim, 1))
    if not fits or line.size != (matrix.shape[1 - axis] if matrix.ndim == 2 else 1):
        raise ValueError(
            f"{name} with axis={axis} needs one entry of {line}, which has shape {line.shape}, for "
            f"each {'row' if axis else 'column'} of {matrix}, which has shape {matrix.shape}."
        )


def _columns(matrix: Array, axis: int) -> Array:
    return matrix.reshape(-1, 1) if matrix.ndim < 2 else matrix.T if axis else matrix


class SOC(ConeConstraint):
    """‖X‖₂ ≤ t; for a matrix X, of each column (axis=0) or of each row (axis=1).

    Args:
        t: An affine scalar, or a vector with one entry for each cone.
        X: An affine vector or matrix, which may be complex.
        axis: The axis of `X` along which each norm is taken.

    Raises:
        ValueError: If `t` is complex, or has not one entry for each cone.

    Example:
        >>> x = am.Variable(2)
        >>> round(float(am.Problem(am.Maximize(3 * x[0] + 4 * x[1]), [am.SOC(1, x)]).solve()), 3)
        5.0
    """

    complex_args = (1,)

    def __init__(self, t: Any, X: Any, axis: int = 0) -> None:
        super().__init__(t, X)
        self.axis = axis
        _check_batch("SOC", self.args[1], self.args[0], axis)

    @property
    def shape(self) -> Shape:
        return (self.args[0].size,)

    @property
    def size(self) -> int:
        return self.args[0].size + self.args[1].size

    def cone(self) -> Cone:
        return SecondOrderCone()

    def layout(self, *arrays: Array) -> Array:
        return np.concatenate([arrays[0].reshape(1, -1), _columns(arrays[1], self.axis)])

    def shaped_dual(self, y: Array) -> Any:
        # The compiler may have padded the cones with zeros, to merge them with longer ones.
        y = y[: 1 + self.args[1].size // y.shape[1]]
        return [y[0], y[1, 0] if not self.args[1].shape else y[1:].T if self.axis else y[1:]]

    def _distance(self, columns: Array) -> Any:
        if np.iscomplexobj(columns):
            columns = np.concatenate([columns.real, columns[1:].imag])
        distances = np.linalg.norm(columns - self.cone().prox(columns, 1.0), axis=0)
        return distances if self.args[1].ndim == 2 else distances[0]

    def latex(self) -> str:
        if self.args[1].ndim == 2:
            return super().latex()
        return rf"\left\|{self.args[1].latex()}\right\|_2 \le {self.args[0].latex()}"


class TripleConstraint(ConeConstraint):
    """A cone in three dimensions, entry by entry of three args of one shape."""

    def __init__(self, x: Any, y: Any, z: Any) -> None:
        super().__init__(x, y, z)
        shapes = [arg.shape for arg in self.args]
        if len(set(shapes)) > 1:
            raise ValueError(f"the arguments of {type(self).__name__} differ in shape: {shapes}.")

    x = property(lambda self: self.args[0])
    y = property(lambda self: self.args[1])
    z = property(lambda self: self.args[2])

    @property
    def shape(self) -> Shape:
        return (3, *self.args[0].shape)

    def layout(self, *arrays: Array) -> Array:
        return np.array([array.ravel() for array in arrays])

    def shaped_dual(self, y: Array) -> Any:
        return list(y.reshape(self.shape))


class ExpCone(TripleConstraint):
    """y·exp(x/y) ≤ z with y > 0, or a limit of such points.

    Args:
        x: An affine expression.
        y: Another of that shape.
        z: A third. Each entry of the three makes one cone.

    Raises:
        ValueError: If the shapes differ, or an argument is complex.

    Example:
        >>> z = am.Variable()
        >>> round(float(am.Problem(am.Minimize(z), [am.ExpCone(1, 1, z)]).solve()), 3)
        2.718
    """

    def cone(self) -> Cone:
        return ExponentialCone()

    def dual_cone(self, *duals: Expression) -> ConeConstraint:
        u, v, w = duals
        return ExpCone(-v, -u, math.e * w)

    def as_quad_approx(self, m: int, k: int) -> ExpCone:
        """The constraint itself, which needs no approximation here."""
        return self


def RelEntrConeQuad(x: Any, y: Any, z: Any, m: int, k: int) -> ExpCone:
    """x·log(x/y) ≤ z, as the exact ExpCone(−z, x, y). The orders m and k change nothing.

    Args:
        x: An affine expression.
        y: Another of that shape.
        z: A third.
        m: Ignored; CVXPY takes it.
        k: Ignored too.

    Returns:
        The constraint.

    Raises:
        ValueError: If the shapes differ, or an argument is complex.
    """
    return ExpCone(-as_expression(z), x, y)


def _exponents(alpha: Expression) -> Array:
    if not alpha.is_constant():
        raise ValueError(f"the exponents of a power cone must be constant, not {alpha}.")
    value = alpha.value
    if value is None:
        raise ParameterError(f"the exponent {alpha} of a power cone has no value: set it first.")
    return dense_value(value)


def _exponent_jacobians(
    u: Array, multipliers: Array, size: int, cols: Array, signs: Array
) -> tuple[Jacobian, Jacobian]:
    """Exponent i of a column changes by signs[i] times the entry cols[i] of the data.

    With the exponents changed by δ, the cone holds (w, z) if the old one holds (w, z·∏ wᵢ^−δᵢ).
    """
    w, z, rows = np.where(u[:-1] > 0, u[:-1], 1.0), u[-1], numbered(u.shape)
    shape, logs = (u.size, size), -signs * np.log(w)
    targets = np.array([rows[:-1], np.broadcast_to(rows[-1], w.shape)])
    costs = multipliers[-1] * np.array([-signs * z / w, logs])
    return Triplets.of(shape, rows[-1], cols, z * logs), Triplets.of(shape, targets, cols, costs)


class PowCone3D(TripleConstraint):
    """x^α·y^(1 − α) ≥ |z| with x, y ≥ 0, for 0 < α < 1.

    Args:
        x: An affine expression.
        y: Another of that shape.
        z: A third. Each entry of the three makes one cone.
        alpha: A constant or a Parameter: one number, or one for each cone.

    Raises:
        ValueError: If the shapes differ, an argument is complex, or `alpha` is out of range.
        ParameterError: If `alpha` has no value yet.
    """

    def __init__(self, x: Any, y: Any, z: Any, alpha: Any) -> None:
        super().__init__(x, y, z)
        self.alpha = as_expression(alpha)
        self.data = (self.alpha,)
        if self.alpha.size != 1 and self.alpha.shape != self.args[0].shape:
            raise ValueError(
                f"alpha must be a scalar or of shape {self.args[0].shape}, not {self.alpha.shape}."
            )
        self.cone()

    def cone(self) -> Cone:
        alpha = _exponents(self.alpha).ravel()
        if not ((alpha > 0) & (alpha < 1)).all():
            raise ValueError("alpha in PowCone3D must lie strictly between 0 and 1.")
        return PowerCone(np.array([alpha, 1 - alpha]))

    def dual_cone(self, *duals: Expression) -> ConeConstraint:
        u, v, w = duals
        alpha = self.alpha.sum() if self.alpha.size == 1 else self.alpha
        return self.copy([u / alpha, v / (1 - alpha), w])

    def data_jacobians(self, u: Array, multipliers: Array) -> tuple[Jacobian, Jacobian]:
        size, signs = self.alpha.size, np.array([[1.0], [-1.0]])
        return _exponent_jacobians(u, multipliers, size, np.arange(size), signs)


class PowConeND(ConeConstraint):
    """∏ Wᵢ^αᵢ ≥ |z| with W ≥ 0; for a matrix W, of each column (axis=0) or row (axis=1).

    Args:
        W: An affine vector or matrix.
        z: An affine scalar, or a vector with one entry for each cone.
        alpha: Positive constants of the shape of `W`, which sum to 1 in each cone.
        axis: The axis of `W` that runs through one cone.

    Raises:
        ValueError: If the shapes do not fit, an argument is complex, or `alpha` is out of range.
        ParameterError: If `alpha` has no value yet.
    """

    def __init__(self, W: Any, z: Any, alpha: Any, axis: int = 0) -> None:
        super().__init__(W, z)
        self.alpha, self.axis = as_expression(alpha), axis
        self.data = (self.alpha,)
        _check_batch("PowConeND", self.args[0], self.args[1], axis)
        if self.alpha.shape != self.args[0].shape:
            raise ValueError(f"alpha must have shape {self.args[0].shape}, not {self.alpha.shape}.")
        self.cone()

    W = property(lambda self: self.args[0])
    z = property(lambda self: self.args[1])

    def dual_cone(self, *duals: Expression) -> ConeConstraint:
        return self.copy([duals[0] / self.alpha, duals[1]])

    @property
    def shape(self) -> Shape:
        W, z = self.args
        return ((W.shape[self.axis] if W.shape else 1) + 1, z.size)

    def cone(self) -> Cone:
        alpha = _columns(_exponents(self.alpha), self.axis)
        if (alpha <= 0).any() or (np.abs(alpha.sum(axis=0) - 1) > 1e-6).any():
            raise ValueError(
                f"alpha in PowConeND must be positive and sum to 1 on axis {self.axis}."
            )
        return PowerCone(alpha)

    def layout(self, *arrays: Array) -> Array:
        return np.concatenate([_columns(arrays[0], self.axis), arrays[1].reshape(1, -1)])

    def shaped_dual(self, y: Array) -> Any:
        W = y[:-1].T if self.axis else y[:-1]
        return [W.squeeze() if W.shape[-1] == 1 else W, y[-1]]

    def data_jacobians(self, u: Array, multipliers: Array) -> tuple[Jacobian, Jacobian]:
        cols = _columns(numbered(self.alpha.shape), self.axis)
        return _exponent_jacobians(u, multipliers, cols.size, cols, np.ones((1, 1)))
