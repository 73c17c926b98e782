"""Atoms made of the user's own callables."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...expressions import Expression, as_expression
from ...expressions.atom import Atom
from ...expressions.traits import Curvature
from ...numerics.kernels.base import Kernel
from ...numerics.operators.base import Array
from ..vector.reduction import nonempty
from .checks import Probes, check_gradient, check_prox
from .kernels import UserKernel, UserProxKernel, UserSmoothKernel


class UserFunction:
    """A convex function of one array, which makes an expression when it is called on one."""

    def __init__(self, value: Callable[..., Any], oracle: Callable[..., Any], smooth: bool) -> None:
        maker = "smooth_function" if smooth else "prox_function"
        if not (callable(value) and callable(oracle)):
            raise TypeError(
                f"{maker} takes two functions of a NumPy array, and returns one of an expression: "
                f"write {maker}(value, {'gradient' if smooth else 'prox'})(x)."
            )
        name = getattr(value, "__name__", "")
        self.name = name if name.isidentifier() and name != "value" else maker
        self._value, self._oracle, self._smooth = value, oracle, smooth
        # Terms of one shape share a kernel, so that they are checked once and merged.
        self._checked: dict[tuple[int, ...], UserKernel] = {}

    def __call__(self, x: Any) -> Expression:
        return UserAtom(self, nonempty(as_expression(x), self.name))

    def __repr__(self) -> str:
        return f"<convex function {self.name}>"

    def _unchecked_kernel(self, shape: tuple[int, ...]) -> UserSmoothKernel | UserProxKernel:
        kind = UserSmoothKernel if self._smooth else UserProxKernel
        return kind(self.name, shape, self._value, self._oracle)

    def _kernel(self, x: Expression) -> UserKernel:
        if x.shape not in self._checked:
            kernel = self._unchecked_kernel(x.shape)
            probes = Probes(x.shape, x.ndim == 2 and x.is_symmetric())
            with np.errstate(all="ignore"):
                if isinstance(kernel, UserSmoothKernel):
                    check_gradient(kernel, probes)
                else:
                    check_prox(kernel, probes)
            self._checked[x.shape] = kernel
        return self._checked[x.shape]


class UserAtom(Atom):
    atom_curvature = Curvature.CONVEX

    def __init__(self, function: UserFunction, x: Expression) -> None:
        self.function, self.function_name = function, function.name
        super().__init__((x,), ())

    def kernel(self) -> Kernel:
        return self.function._kernel(self.args[0])

    def evaluate(self, *values: Array) -> Array:
        function, shape = self.function, self.args[0].shape
        kernel = function._checked.get(shape) or function._unchecked_kernel(shape)
        return np.asarray(kernel.value_at(np.asarray(values[0], dtype=float).ravel()))


def smooth_function(
    value: Callable[[Array], Any], gradient: Callable[[Array], Any]
) -> Callable[[Any], Expression]:
    """An atom of your own: a convex function, finite everywhere, given with its gradient.

    Both callables get a copy of the argument, in its shape. `value` returns one number and
    `gradient` an array of that shape. They are compared at a few points when a model is compiled.

        log_cosh = smooth_function(lambda u: np.log(np.cosh(u)).sum(), np.tanh)
        problem = Problem(Minimize(log_cosh(A @ x - b)))
    """
    return UserFunction(value, gradient, smooth=True)


def prox_function(
    value: Callable[[Array], Any], prox: Callable[[Array, float], Any]
) -> Callable[[Any], Expression]:
    """An atom of your own: a closed convex function, given with its proximal operator.

    `prox(v, step)` returns the u that minimizes step·value(u) + ½‖u − v‖², and `value` returns inf
    outside the domain. Both get a copy of the argument, in its shape. They are compared at a few
    points when a model is compiled.

        l1 = prox_function(lambda u: np.abs(u).sum(), lambda v, t: v - np.clip(v, -t, t))
    """
    return UserFunction(value, prox, smooth=False)
