"""The caller's functions and starting points, checked and made safe to call."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..._support.machine import SQRT_EPSILON
from ...numerics.kernels.sets import VANISHING_STEP
from ...numerics.operators.base import Array

Value: TypeAlias = Callable[[Array], Any]
Map: TypeAlias = Callable[[Array], Any]
Prox: TypeAlias = Callable[[Array, float], Any]
Adjoint: TypeAlias = Callable[[Array, Array], Any]
Projection: TypeAlias = Callable[..., Any]

# Two figures that should agree are taken to disagree once they differ by this share.
SIGNIFICANT = 1e-3
# The prox is compared with P at these multiples of ‖x‖ from the answer. The long moves leave a
# kink at which the short ones would stay.
PROBE_LENGTHS = (0.01, -0.01, 1e3, -1e3)


def norm(v: Array) -> float:
    return math.sqrt(np.vdot(v, v))


class Checked:
    """A function that returns a fresh float array of a known shape, and NaN if it overflows.

    It is handed copies, so one that works in place or reuses its output does no harm.
    """

    def __init__(self, name: str, function: Callable[..., Any], shape: tuple[int, ...] | None):
        if not callable(function):
            raise TypeError(f"{name} must be a function, not {type(function).__name__}.")
        self.name, self.function, self.shape = name, function, shape

    def __call__(self, *arguments: Any) -> Array:
        try:
            answer = self.function(*[a.copy() if type(a) is np.ndarray else a for a in arguments])
        except ArithmeticError:
            return np.full(self.shape or (), np.nan)
        array = np.asarray(answer)
        if array.dtype.kind not in "fiub":
            raise TypeError(f"{self.name} must return real numbers, but it returned {answer!r}.")
        if self.shape is None:
            self.shape = array.shape or (1,)
        if array.shape != self.shape:
            if array.size != 1 or math.prod(self.shape) != 1:
                wanted = f"an array of shape {self.shape}" if self.shape else "one number"
                raise ValueError(f"{self.name} must return {wanted}, not shape {array.shape}.")
            array = array.reshape(self.shape)
        return array.astype(float)


@dataclass
class Composite:
    """F = f + P."""

    f: Checked
    grad_f: Checked
    prox_P: Checked
    P: Checked


@dataclass
class CouplingTerm:
    """The term h(g(x)), which is the constraint −g(x) ∈ K if h is the indicator of −K."""

    g: Checked
    grad_g: Checked
    project_dual: Checked
    h: Checked


def composite(f: Value, grad_f: Map, prox_P: Prox | None, P: Value | None, x: Array) -> Composite:
    if prox_P is None and P is not None:
        raise TypeError("P was given without prox_P. Pass prox_P(v, step) too, or add P to f.")
    if P is None:
        # No step needs P's value. Without it the objective is unknown.
        P = (lambda x: 0.0) if prox_P is None else (lambda x: math.nan)
    return Composite(
        Checked("f(x)", f, ()),
        Checked("grad_f(x)", grad_f, x.shape),
        Checked("prox_P(v, step)", (lambda v, step: v) if prox_P is None else prox_P, x.shape),
        Checked("P(x)", P, ()),
    )


def coupling(
    g: Map, grad_g: Adjoint, project_dual: Projection, h: Value | None, x: Array
) -> CouplingTerm:
    rows = Checked("g(x)", g, None)
    if not np.isfinite(rows(x)).all():
        raise ValueError("g(x0) is not finite. Start from a point where it is.")
    step = (lambda v, rho: project_dual(v)) if _takes_only_v(project_dual) else project_dual
    return CouplingTerm(
        rows,
        Checked("grad_g(x, lam)", grad_g, x.shape),
        Checked("project_dual(v, rho)", step, rows.shape),
        Checked("h(s)", (lambda s: 0.0) if h is None else h, ()),
    )


def finite_array(name: str, value: object) -> Array:
    array = np.asarray(value)
    if array.dtype.kind not in "fiub":
        raise TypeError(f"{name} must be an array of real numbers, not {value!r}.")
    array = np.array(array, dtype=float, ndmin=1)
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(array))[0].tolist()
        raise ValueError(f"{name} must be finite, but it has {array[tuple(where)]} at {where}.")
    return array


def require_in_domain(problem: Composite, x: Array) -> None:
    distance = norm(problem.prox_P(x, VANISHING_STEP) - x)
    if math.isnan(distance):
        raise ValueError("prox_P(x0, step) is not finite for a small step.")
    # Another solver's answer may lie just outside.
    if distance > SQRT_EPSILON * (1 + norm(x)) or problem.P(x) == math.inf:
        raise ValueError("x0 is outside the domain of P. Start from prox_P(x0, 1.0), for example.")


def require_subgradient(problem: Composite, x: Array, subgradient: Array, tol: float) -> None:
    """Raises unless P's values agree with a subgradient that its prox gave at x.

    If ν ∈ ∂P(x) and ω ∈ ∂P(u), then ⟨ν, u − x⟩ ≤ P(u) − P(x) ≤ ⟨ω, u − x⟩. Each u here is a result
    of the prox, so a P that counts its indicators as 0 passes. No direction is random, so that a
    symmetric argument stays symmetric.
    """
    height, size = float(problem.P(x)), norm(x) or 1.0
    step = size / (norm(subgradient) or 1.0)
    for direction in (x, subgradient, np.sign(x), x * np.abs(x)):
        for share in PROBE_LENGTHS if direction.any() else ():
            v = x + step * subgradient + share * size / norm(direction) * direction
            u = problem.prox_P(v, step)
            move, slope, rise = u - x, (v - u) / step, float(problem.P(u)) - height
            least, most = np.vdot(subgradient, move), np.vdot(slope, move)
            # An iterative prox is inexact, and ν itself is known only to within tol.
            doubt = SIGNIFICANT * np.vdot(np.abs(subgradient) + np.abs(slope), np.abs(move))
            doubt += tol * norm(move) + SQRT_EPSILON * (abs(height) + size * norm(subgradient))
            if math.isfinite(rise) and not least - doubt <= rise <= most + doubt:
                raise ValueError(
                    f"prox_P does not match P: from x = {brief(x)} to {brief(u)}, P changes by "
                    f"{rise:.3g}, but prox_P implies a change from {least:.3g} to {most:.3g}. "
                    "prox_P(v, step) must return the x that minimizes step·P(x) + ½‖x − v‖²."
                )


def brief(v: Array) -> str:
    return np.array2string(v.ravel(), precision=3, threshold=8, separator=", ")


def _takes_only_v(function: Projection) -> bool:
    if isinstance(function, np.ufunc):
        return function.nin == 1
    try:
        inspect.signature(function).bind(None, None)
    except TypeError:
        return callable(function)
    except ValueError:
        # Some compiled functions have no signature.
        return False
    return False
