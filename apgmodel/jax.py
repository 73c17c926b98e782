"""An optimization problem as a JAX function with gradients. It needs the extra `jax`.

The solve runs on the host, as a callback. Its state cannot travel through compiled code, so the
layer keeps that, and the forward pass hands the backward pass a *ticket* for each instance: the
number of the call and the number of the instance in it.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import count as counter
from math import prod
from typing import Any

import numpy as np

from .batch.answers import Answers
from .batch.layer import NumpyLayer

try:
    import jax
    import jax.numpy as jnp
except ImportError as error:
    raise ImportError(
        "apgmodel.jax needs JAX, which comes with the extra: pip install 'apgmodel[jax]'."
    ) from error

__all__ = ["Layer"]

# JAX does not say when a forward pass is dropped. So a layer keeps this many calls that await their
# backward pass, and this many that have had one. An older call would have to be solved again.
MOST_WAITING_CALLS, MOST_USED_CALLS = 4096, 8


class Layer:
    """Maps values of Parameters to the solution, under `jit`, `vmap` and `grad`.

    It takes the arguments of `apgmodel.torch.Layer`. `layer(*inputs)` takes one array for each
    Parameter, of its shape or with a leading axis of instances, and returns a tuple of arrays in
    the inputs' precision. A bad input raises a ValueError and an instance that is not optimal a
    SolverError; both name it. Under `jit` or `vmap`, JAX wraps these in its own runtime error.
    """

    def __init__(
        self,
        problem: Any,
        parameters: Sequence[Any],
        variables: Sequence[Any],
        solver: Any = None,
        gp: bool = False,
        verbose: bool = False,
        canon_backend: str | None = None,
        solver_args: Mapping[str, Any] | None = None,
    ) -> None:
        self._layer = NumpyLayer(problem, parameters, variables, gp, solver_args)
        self._calls = _KeptCalls()

    def __call__(
        self, *inputs: Any, solver_args: Mapping[str, Any] | None = None, warm_start: bool = False
    ) -> tuple[jax.Array, ...]:
        arrays = [jnp.asarray(each) for each in inputs]
        real = jnp.finfo(jnp.result_type(float, *arrays)).dtype
        count = self._layer.batch_size([each.shape for each in arrays])
        stacks = []
        for array, parameter in zip(arrays, self._layer.parameters, strict=True):
            array = array.astype(jnp.result_type(array, real, 1j if parameter.is_complex() else 1))
            stacks.append(array[None] if array.ndim == parameter.ndim else array)
        outputs = self._function(1 if count is None else count, real, solver_args)(*stacks)
        return tuple(each[0] if count is None else each for each in outputs)

    def _function(self, count: int, real: Any, solver_args: Any) -> Callable[..., Any]:
        """The solution as a function of inputs that all have a leading axis."""
        results = [
            jax.ShapeDtypeStruct((count, *out.shape), jnp.result_type(real, 1j * out.is_complex))
            if out.is_complex
            else jax.ShapeDtypeStruct((count, *out.shape), real)
            for out in self._layer.outputs
        ]
        results.append(jax.ShapeDtypeStruct((count, 2), np.int32))

        @jax.custom_vjp
        def solve(*stacks: Any) -> Any:
            return _on_host(partial(self._forward, count, False, solver_args), results, stacks)[:-1]

        def forward(*stacks: Any) -> Any:
            found = _on_host(partial(self._forward, count, True, solver_args), results, stacks)
            return found[:-1], (found[-1], stacks)

        def backward(saved: Any, cotangents: Any) -> Any:
            tickets, stacks = saved
            shapes = [jax.ShapeDtypeStruct((count, *s.shape[1:]), s.dtype) for s in stacks]
            arguments = (tickets, *stacks, *cotangents)
            gradients = _on_host(partial(self._backward, solver_args), shapes, arguments)
            pairs = zip(gradients, stacks, strict=True)
            return tuple(g if g.shape == s.shape else g.sum(0, keepdims=True) for g, s in pairs)

        solve.defvjp(forward, backward)
        return solve

    def _forward(self, count: int, differentiable: bool, solver_args: Any, *inputs: Any) -> Any:
        stacks, axes = _flattened(inputs, [p.ndim for p in self._layer.parameters], count)
        outputs, answers = self._layer.forward(stacks, prod(axes), differentiable, solver_args)
        tickets = np.empty((prod(axes), 2), np.int32)
        tickets[:, 0] = self._calls.keep(answers) if differentiable else -1
        tickets[:, 1] = np.arange(len(tickets))
        return [each.reshape(*axes, *each.shape[1:]) for each in (*outputs, tickets)]

    def _backward(self, solver_args: Any, *arguments: Any) -> Any:
        layer, inputs = self._layer, len(self._layer.parameters)
        ranks = [1, *(p.ndim for p in layer.parameters), *(len(o.shape) for o in layer.outputs)]
        flat, axes = _flattened(arguments, ranks, 1)
        tickets, *rest = (np.broadcast_to(each, (prod(axes), *each.shape[1:])) for each in flat)
        gradients = [np.zeros(each.shape, np.result_type(each, float)) for each in rest[:inputs]]
        for call in np.unique(tickets[:, 0]).tolist():
            rows = np.flatnonzero(tickets[:, 0] == call)
            answers, instances = self._calls.use(call), tickets[rows, 1]
            if answers is None:
                stacks = [each[rows] for each in rest[:inputs]]
                answers = layer.forward(stacks, len(rows), True, solver_args)[1]
                instances = np.arange(len(rows))
            # JAX's cotangent of a complex number is the conjugate of its gradient.
            found = layer.backward(
                answers, instances, [each[rows].conj() for each in rest[inputs:]]
            )
            for gradient, part in zip(gradients, found, strict=True):
                gradient[rows] = part.conj()
        return [each.reshape(*axes, *each.shape[1:]) for each in gradients]


class _KeptCalls:
    def __init__(self) -> None:
        self._waiting: dict[int, list[Answers]] = {}
        self._used: dict[int, list[Answers]] = {}
        self._numbers, self._lock = counter(), threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _KeptCalls, ()

    def keep(self, answers: list[Answers]) -> int:
        with self._lock:
            call = next(self._numbers) % 2**31
            _append(self._waiting, call, answers, MOST_WAITING_CALLS)
        return call

    def use(self, call: int) -> list[Answers] | None:
        with self._lock:
            answers = self._waiting.pop(call, None) or self._used.pop(call, None)
            if answers is not None:
                _append(self._used, call, answers, MOST_USED_CALLS)
        return answers


def _append(calls: dict[int, list[Answers]], call: int, answers: list[Answers], most: int) -> None:
    calls[call] = answers
    if len(calls) > most:
        del calls[next(iter(calls))]


def _on_host(function: Callable[..., Any], results: list[Any], arguments: Sequence[Any]) -> Any:
    """Calls a function of NumPy arrays. Outside a trace its errors keep their own types."""

    def typed(*arrays: Any) -> tuple[Any, ...]:
        found = function(*map(np.asarray, arrays))
        return tuple(each.astype(like.dtype) for each, like in zip(found, results, strict=True))

    if not any(isinstance(each, jax.core.Tracer) for each in arguments):
        return tuple(map(jnp.asarray, typed(*arguments)))
    return jax.pure_callback(typed, tuple(results), *arguments, vmap_method="expand_dims")


def _flattened(
    arrays: Sequence[Any], ranks: Sequence[int], count: int
) -> tuple[list[Any], tuple[int, ...]]:
    """Merges the axes that `vmap` added with that of the instances, and returns their lengths too.

    `ranks` counts the trailing axes of each array. An array that all share keeps one row.
    """
    leading = [each.shape[: each.ndim - rank] for each, rank in zip(arrays, ranks, strict=True)]
    axes, stacks = np.broadcast_shapes((count,), *leading), []
    for array, own in zip(arrays, leading, strict=True):
        shape = array.shape[len(own) :]
        whole = array if prod(own) == 1 else np.broadcast_to(array, (*axes, *shape))
        stacks.append(whole.reshape(1 if prod(own) == 1 else prod(axes), *shape))
    return stacks, axes
