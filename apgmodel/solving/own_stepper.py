"""`solve(method=stepper)`: gives a user's generator counted oracles, and checks what it yields."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ..compiler.audit import auditor
from ..compiler.compilation import Compilation
from ..compiler.compiled_problem import CompiledProblem
from ..engine.context import Context
from ..engine.monitor import LimitReached, Monitor
from ..engine.outcome import Outcome
from ..engine.outside_steps import follow
from ..engine.points import Estimate
from ..numerics.operators.base import Array

Stepper: TypeAlias = Callable[[CompiledProblem, Array], Iterable[Any]]


def method_name(method: str | Stepper) -> str:
    """Such as `auto`, `fista` or `method_of_multipliers(rho=2)`."""
    if isinstance(method, str):
        return method
    if isinstance(method, partial):
        given = [f"{key}={_brief(value)}" for key, value in method.keywords.items()]
        return method_name(method.func) + (f"({', '.join(given)})" if given else "")
    name = getattr(method, "__name__", type(method).__name__)
    return "stepper" if name == "<lambda>" else name


def _brief(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.3g}"
    return repr(value) if isinstance(value, int | str | None) else "..."


def require_stepper(method: Any) -> None:
    try:
        inspect.signature(method).bind(None, None)
    except TypeError as error:
        raise TypeError(
            f"method={method_name(method)} cannot be called as stepper(oracles, x): {error}. "
            "Give further arguments with functools.partial."
        ) from None
    except ValueError:
        pass  # Some compiled functions have no signature.


class CountedOracles(CompiledProblem):
    """Counts the calls of f and ∇f, and enforces the limits between two yields."""

    def __init__(self, compilation: Compilation, monitor: Monitor, most_gradients: float) -> None:
        super().__init__(compilation)
        self._monitor, self._most_gradients = monitor, most_gradients

    def f(self, x: Array) -> float:
        self._monitor.check_clock()
        self._monitor.function_evaluations += 1
        return super().f(x)

    def grad_f(self, x: Array) -> Array:
        self._monitor.check_clock()
        if self._monitor.gradient_evaluations >= self._most_gradients:
            raise LimitReached("max_iter")
        self._monitor.gradient_evaluations += 1
        return super().grad_f(x)


def run_stepper(
    stepper: Stepper,
    compilation: Compilation,
    start: Estimate | None,
    tol: float,
    monitor: Monitor,
    has_own_limit: bool,
) -> Outcome:
    """Unless the user set `max_iter`, the default limit also bounds the gradients."""
    model, name = compilation.model, method_name(stepper)
    stretch = model.simple.stretch
    most_gradients = np.inf if has_own_limit else monitor.max_iter or np.inf

    def iterates_from(x: Array) -> Iterator[Estimate]:
        yielded = stepper(CountedOracles(compilation, monitor, most_gradients), x * stretch)
        if not isinstance(yielded, Iterator):
            raise TypeError(
                f"method={name} returned {type(yielded).__name__}, but a stepper is a generator: "
                "write `yield x` inside its loop, in place of `return x`."
            )
        for item in yielded:
            x, lam = item if isinstance(item, tuple) and len(item) == 2 else (item, None)
            y = None if lam is None else _vector(name, "multipliers", lam, model.rows)
            yield Estimate(_vector(name, "x", x, model.size) / stretch, y)

    monitor.kinds.append(name)
    context = Context(model, Monitor(), tol, start.x if start else None, auditor(compilation))
    return follow(context, monitor, name, iterates_from, start, not has_own_limit)


def _vector(name: str, role: str, value: Any, size: int) -> Array:
    """A copy, since the stepper may go on to change its array in place."""
    array = value if isinstance(value, tuple) else np.asarray(value)
    if isinstance(array, np.ndarray) and array.dtype.kind in "fiu":
        if array.shape == (size,):
            return array.astype(float)
        found = f"shape {array.shape}"
    else:
        found = type(value).__name__
    raise ValueError(
        f"method={name} must yield x or (x, multipliers), where {role} is a real array of shape "
        f"({size},), but it gave {found}."
    )
