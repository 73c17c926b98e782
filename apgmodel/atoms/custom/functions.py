"""Atoms made of the user's own callables."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._support import lazy_sparse as sp
from ...expressions import Expression, as_expression
from ...expressions.atom import Atom
from ...expressions.constant import holds_expression
from ...expressions.data import same_values
from ...expressions.jacobians import DataJacobians, Jacobian, Products
from ...expressions.traits import Curvature
from ...numerics.operators.base import Array
from ..elementwise.arguments import current_value, stored_value
from ..vector.reduction import nonempty
from .checks import NARROW_STEP, Probes, check_hessian, check_oracle
from .kernels import UserKernel, UserProxKernel, UserSmoothKernel


class UserFunction:
    """A convex function of one array, which makes an expression when it is called on one."""

    def __init__(
        self,
        kind: type[UserKernel],
        value: Callable[..., Any],
        oracle: Callable[..., Any],
        hessian: Callable[..., Any] | None,
    ) -> None:
        maker = "smooth_function" if kind.smooth else "prox_function"
        if not (callable(value) and callable(oracle)):
            raise TypeError(
                f"{maker} takes two functions of a NumPy array, and returns one of an expression: "
                f"write {maker}(value, {'gradient' if kind.smooth else 'prox'})(x)."
            )
        if not (hessian is None or callable(hessian)):
            raise TypeError(f"the hessian of {maker} must be a function, not {hessian!r}.")
        name = getattr(value, "__name__", "")
        self.name = name if name.isidentifier() and name != "value" else maker
        self.kind, self.callables = kind, (value, oracle, hessian)
        # A checked kernel for each shape. Terms without further arguments share it, and so are
        # merged.
        self.checked: dict[tuple[int, ...], UserKernel] = {}

    def __call__(self, x: Any, /, *args: Any, **kwargs: Any) -> Expression:
        return UserAtom(self, nonempty(as_expression(x), self.name), dict(enumerate(args)) | kwargs)

    def __repr__(self) -> str:
        return f"<convex function {self.name}>"


class UserAtom(Atom):
    """Its data are the further arguments that are expressions."""

    atom_curvature = Curvature.CONVEX

    def __init__(self, function: UserFunction, x: Expression, further: Mapping[Any, Any]) -> None:
        self.function, self.function_name = function, function.name
        # By position or by keyword.
        self.further = {key: _snapshot(value) for key, value in further.items()}
        # The last kernel, with the values of the data that it was checked for.
        self._last: tuple[list[Any], UserKernel] | None = None
        self.data = tuple(each for each in self.further.values() if isinstance(each, Expression))
        for each in self.data:
            if not each.is_constant() or each.is_complex():
                raise ValueError(
                    f"the further arguments of {function.name} must be real and constant, but "
                    f"{each} is not. Join the variables into the first argument, with hstack."
                )
        super().__init__((x,), ())

    def _unchecked_kernel(self, data: Sequence[Array]) -> UserKernel:
        values = (_snapshot(value) if value.shape else float(value) for value in data)
        further = {
            k: next(values) if isinstance(v, Expression) else v for k, v in self.further.items()
        }
        function = self.function
        return function.kind(function.name, self.args[0].shape, *function.callables, further)

    def kernel(self) -> UserKernel:
        """Checks the callables for each new value of the further arguments."""
        x, checked = self.args[0], self.function.checked
        known = checked.get(x.shape)
        if known is not None and not (self.further or known.further):
            return known
        values = list(map(stored_value, self.data))
        if self._last is not None and all(map(same_values, values, self._last[0])):
            return self._last[1]
        kernel = self._unchecked_kernel(values)
        probes = Probes(x.shape, x.ndim == 2 and x.is_symmetric())
        with np.errstate(all="ignore"):
            check_oracle(kernel, probes)
            # A wrong Hessian cannot make an answer false, and may be costly, so one check will do.
            if known is None and kernel.curvature is not None:
                check_hessian(kernel, probes)
        if known is None or not self.further:
            checked[x.shape] = kernel
        self._last = values, kernel
        return kernel

    def evaluate(self, *values: Array) -> Array:
        if self.args[0].shape in self.function.checked:
            kernel = self.kernel()
        else:
            kernel = self._unchecked_kernel(list(map(stored_value, self.data)))
        return np.asarray(kernel.value_at(np.asarray(values[0], dtype=float).ravel()))

    def data_jacobians(self, index: int, u: Array, subgradient: Array) -> DataJacobians:
        """By central differences, at two calls of each callable for each entry of the data.

        A prox tells how the point (u, subgradient) moves with the graph of the subdifferential:
        if prox(u + t·subgradient) moves by q, then u moves by q and the subgradient by −q/t.
        """
        data, u, slope = [current_value(each) for each in self.data], u.ravel(), subgradient.ravel()
        step = (np.abs(u).max() or 1.0) / (np.abs(slope).max() or 1.0)
        inner_point = getattr(self.kernel(), "inner_point", None)

        def outputs(value: Array) -> Array:
            kernel = self._unchecked_kernel([*data[:index], value, *data[index + 1 :]])
            if not isinstance(kernel, UserProxKernel):
                return np.append(kernel.oracle_at(u), kernel.value_at(u))
            kernel.inner_point = inner_point
            point = kernel.oracle_at(u + step * slope, step)
            return np.append(point, kernel.value_at(point) - slope @ point)

        rates = _central_differences(outputs, data[index])
        in_value, in_oracle = _dense(rates[-1:]), _dense(rates[:-1])
        if self.function.kind.smooth:
            return DataJacobians(in_value, in_oracle)
        return DataJacobians(in_value, _dense(-rates[:-1] / step), _dense(-rates[:-1]))


def _snapshot(value: Any) -> Any:
    """Copies arrays and lists, so that later edits leave the model alone."""
    if isinstance(value, list | tuple) and holds_expression(value):
        return as_expression(value)
    if isinstance(value, np.ndarray):
        value = value.copy()
        value.flags.writeable = False
        return value
    return value.copy() if isinstance(value, list) or sp.issparse(value) else value


def _central_differences(function: Callable[[Array], Array], point: Array) -> Array:
    """The Jacobian, with one column for each entry of the point."""
    usual, columns = np.abs(point).max(initial=0.0) or 1.0, []
    for entry in np.ndindex(point.shape):
        change = np.zeros(point.shape)
        change[entry] = step = NARROW_STEP * (abs(point[entry]) or usual)
        columns.append((function(point + change) - function(point - change)) / (2 * step))
    return np.transpose(columns)


def _dense(matrix: Array) -> Jacobian:
    return Products((matrix.shape[0], matrix.shape[1]), matrix.dot, matrix.T.dot)


def smooth_function(
    value: Callable[..., Any],
    gradient: Callable[..., Any],
    hessian: Callable[..., Any] | None = None,
) -> Callable[..., Expression]:
    """An atom of your own: a convex function, finite everywhere, given with its gradient.

    Each callable gets a copy of the argument `u`, in its shape, and then any further arguments.
    They are compared with each other at a few points, for each new value of those arguments.

    Args:
        value: `value(u, ...)` returns one number.
        gradient: `gradient(u, ...)` returns an array of the shape of `u`.
        hessian: `hessian(u, ...)` returns a dense or sparse matrix of side `u.size`, with the
            entries of `u` counted row by row; or, if that is diagonal, an array of the shape of
            `u`. Without it, Newton steps and derivatives take differences of the gradient.

    Returns:
        A function `f(x, ...)` that makes a scalar convex expression of an affine `x`. Its further
        arguments, by position or by keyword, go to the callables. A Parameter, or an expression of
        Parameters, arrives as its present value.

    Raises:
        TypeError: If an argument is not callable.
        ValueError: From `f`, if a further argument has variables. From a solve, if the callables
            disagree or return a wrong shape.

    Example:
        >>> log_cosh = am.smooth_function(
        ...     lambda u, k: np.logaddexp(k * u, -k * u).sum(), lambda u, k: k * np.tanh(k * u)
        ... )
        >>> x, k = am.Variable(), am.Parameter(value=2.0)
        >>> _ = am.Problem(am.Minimize(log_cosh(x - 3, k))).solve()
        >>> round(float(x.value), 3)
        3.0
    """
    return UserFunction(UserSmoothKernel, value, gradient, hessian)


def prox_function(
    value: Callable[..., Any], prox: Callable[..., Any], hessian: Callable[..., Any] | None = None
) -> Callable[..., Expression]:
    """An atom of your own: a closed convex function, given with its proximal operator.

    Each callable gets a copy of the argument, in its shape, and last any further arguments. They
    are compared with each other at a few points, for each new value of those arguments.

    Args:
        value: `value(u, ...)` returns one number, which is `inf` outside the domain.
        prox: `prox(v, step, ...)` returns the u that minimizes step·value(u) + ½‖u − v‖².
        hessian: As for `smooth_function`. It is asked only at results of the prox, and has `inf`
            on its diagonal for an entry that a kink or a bound holds. Without it, Newton steps
            and derivatives take differences of the prox.

    Returns:
        A function `f(x, ...)` that makes a scalar convex expression of an affine `x`. Its further
        arguments are as for `smooth_function`.

    Raises:
        TypeError: If an argument is not callable.
        ValueError: From `f`, if a further argument has variables. From a solve, if the callables
            disagree or return a wrong shape.

    Example:
        >>> l1 = am.prox_function(
        ...     lambda u, w: w * np.abs(u).sum(), lambda v, t, w: v - np.clip(v, -t * w, t * w)
        ... )
        >>> x = am.Variable(2)
        >>> _ = am.Problem(am.Minimize(am.sum_squares(x - [3, 0.2]) + l1(x, 1.0))).solve()
        >>> x.value.round(3).tolist()
        [2.5, 0.0]
    """
    return UserFunction(UserProxKernel, value, prox, hessian)
