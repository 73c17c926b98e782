"""An optimization problem as a layer of a PyTorch network. It needs the extra `torch`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from .batch.layer import NumpyLayer

try:
    import torch
except ImportError as error:
    raise ImportError(
        "apgmodel.torch needs PyTorch, which comes with the extra: pip install 'apgmodel[torch]'."
    ) from error

__all__ = ["Layer"]


class Layer(torch.nn.Module):
    """Maps values of Parameters to the solution, and gradients back, for a batch at a time.

    `layer(*inputs)` takes one tensor for each Parameter, of its shape or with a leading axis of
    instances, and returns a tuple of tensors on the inputs' device and in their precision. A bad
    input raises a ValueError and an instance that is not optimal a SolverError; both name it.

    Args:
        problem: A Problem, ours or CVXPY's. It need not be DPP.
        parameters: The Parameters that the inputs stand for. The others keep their `value`.
        variables: The Variables to return. A constraint stands for its dual, and a cone whose
            `dual_value` is a list for each array of that list.
        solver: Accepted for scripts written for cvxpylayers, and ignored.
        gp: Whether the problem is a geometric program.
        verbose: Ignored, as `solver` is.
        canon_backend: Ignored, as `solver` is.
        solver_args: `tol`, `method`, `max_iter` and `time_limit`, as in `Problem.solve`. Another
            solver's options are ignored with a warning.

    Raises:
        ValueError: A Parameter or an output is not in the problem, or a variable is integer.
        ParameterError: A Parameter that is not listed has no value.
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
        super().__init__()
        self._layer = NumpyLayer(problem, parameters, variables, gp, solver_args)

    def forward(
        self, *inputs: Any, solver_args: Mapping[str, Any] | None = None, warm_start: bool = False
    ) -> tuple[torch.Tensor, ...]:
        given = [each for each in inputs if isinstance(each, torch.Tensor)] or [torch.zeros(())]
        kind = reduce(torch.promote_types, (each.dtype for each in given)).to_real()
        like = given[0].new_empty((), dtype=kind if kind.is_floating_point else None)
        like = like if like.is_floating_point() else like.to(torch.get_default_dtype())
        tensors = [
            each if isinstance(each, torch.Tensor) else torch.tensor(np.asarray(each))
            for each in inputs
        ]
        count = self._layer.batch_size([tuple(each.shape) for each in tensors])
        # Autograd sums the gradient of a shared input and drops the added axis.
        pairs = zip(tensors, self._layer.parameters, strict=True)
        stacks = [each[None] if each.ndim == p.ndim else each for each, p in pairs]
        differentiable = torch.is_grad_enabled() and any(each.requires_grad for each in stacks)
        call = (self._layer, 1 if count is None else count, differentiable, solver_args, like)
        outputs = _Solve.apply(call, *stacks)
        return tuple(each[0] if count is None else each for each in outputs)


class _Solve(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, call: tuple[Any, ...], *stacks: torch.Tensor) -> Any:
        layer, count, differentiable, solver_args, like = call
        arrays = [_to_numpy(stack) for stack in stacks]
        outputs, context.answers = layer.forward(arrays, count, differentiable, solver_args)
        context.layer, context.count = layer, count
        context.inputs = [(len(stack), stack.new_empty(())) for stack in stacks]
        return tuple(_to_tensor(output, like) for output in outputs)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, *cotangents: torch.Tensor) -> Any:
        arrays, instances = [_to_numpy(each) for each in cotangents], np.arange(context.count)
        gradients = context.layer.backward(context.answers, instances, arrays)
        found = []
        for gradient, (length, like), is_needed in zip(
            gradients, context.inputs, context.needs_input_grad[1:], strict=True
        ):
            gradient = gradient if length == len(gradient) else gradient.sum(axis=0, keepdims=True)
            found.append(_to_tensor(gradient, like) if is_needed else None)
        return None, *found


def _to_numpy(tensor: torch.Tensor) -> Any:
    """NumPy lacks some half-precision types, so those become single precision."""
    tensor = tensor.to_dense() if tensor.is_sparse else tensor
    is_half = tensor.is_floating_point() and tensor.element_size() < 4
    return (tensor.float() if is_half else tensor).numpy(force=True)


def _to_tensor(array: Any, like: torch.Tensor) -> torch.Tensor:
    kind = like.dtype.to_complex() if np.iscomplexobj(array) else like.dtype
    return torch.from_numpy(array).to(like.device, kind)
