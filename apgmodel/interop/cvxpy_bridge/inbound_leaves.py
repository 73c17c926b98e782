"""CVXPY's variables, parameters and constants as ours."""

from __future__ import annotations

from collections.abc import Callable
from math import prod
from typing import Any

import cvxpy as cp
import numpy as np

from ..._support import lazy_sparse as sp
from ...expressions import (
    PSD,
    Constant,
    Constraint,
    Expression,
    Gather,
    Parameter,
    Variable,
    as_expression,
)
from ...expressions.data import LARGE_ARRAY, dense_value, same_values
from ...expressions.leaf import COMPLEX, SIGNS, STRUCTURES
from ...numerics.operators.base import Array
from .refusal import UnsupportedProblem


def constant(node: Any) -> Expression:
    value = node.value
    if not node.shape and np.asarray(value).dtype.kind != "c":
        return Constant(float(value))
    return as_expression(value)


class ParameterFeed:
    """Makes the twin of a CVXPY Parameter, and keeps its value up to date."""

    def __init__(self, node: Any) -> None:
        flags = _flags(node, structured=node.ndim == 2)
        if node.attributes["boolean"] is True:
            flags["nonneg"] = True
        self.node, self.twin = node, Parameter(node.shape, node.name(), **flags)
        self._last: Any = None
        self.copy()

    def copy(self) -> None:
        """A value may have been edited in place, so its entries are compared, not its identity."""
        value, entries = leaf_value(self.node), None
        if isinstance(value, np.ndarray | np.generic) and value.size <= LARGE_ARRAY:
            entries = value.dtype, value.tobytes()
            if entries == self._last:
                return
        elif isinstance(value, np.ndarray) and same_values(value, self.twin.stored):
            return
        self._last = None
        self.twin.value = value
        self._last = entries


def leaf_value(node: Any) -> Any:
    """CVXPY warns when a leaf with a sparsity pattern is read as a dense array."""
    return node.value if getattr(node, "sparse_idx", None) is None else node.value_sparse


def copy_start(node: Any, twin: Variable) -> None:
    # After a solve the two share one array.
    if (value := node.value) is None or value is twin.value:
        return
    if twin.is_complex():
        if np.isfinite(value := dense_value(value)).all():
            twin.assign(np.array(value, complex).reshape(twin.shape))
    elif np.isfinite(flat := twin.pack(np.real(value))).all():
        twin.save_value(flat)


def variable(
    node: Any, translate: Callable[[Any], Expression]
) -> tuple[Expression, list[Constraint]]:
    """A Variable, or the free entries put in place if we have no such attribute."""
    if any(_is_set(node.attributes[flag]) for flag in ("integer", "boolean")):
        raise UnsupportedProblem(
            f"the variable {node} is integer or boolean, and our engine solves only continuous "
            "problems. Name one of CVXPY's mixed-integer solvers, or build the model with apgmodel "
            "itself, which calls one and then adds the duals."
        )
    bounds = [_bound(side, translate) for side in node.bounds or (None, None)]
    slots = _slots(node)
    flags = _flags(node, structured=slots is None)
    if slots is None:
        if any(bound is not None for bound in bounds):
            flags["bounds"] = bounds
        twin = Variable(node.shape, node.name(), **flags)
        copy_start(node, twin)
        return twin, []
    free = Variable(int(slots.max(initial=-1)) + 1, node.name(), **flags)
    whole, used = Gather(free, slots, "scatter"), slots >= 0
    constraints: list[Constraint] = [
        PSD(sign * whole) for flag, sign in (("PSD", 1), ("NSD", -1)) if node.attributes[flag]
    ]
    lower, upper = (side if side is None or side.size == 1 else side[used] for side in bounds)
    if lower is not None:
        constraints.append(whole[used] >= lower)
    if upper is not None:
        constraints.append(whole[used] <= upper)
    return whole, constraints


def _is_set(attribute: Any) -> bool:
    """Some attributes are a flag or a list of positions."""
    return bool(len(list(attribute)) if np.iterable(attribute) else attribute)


def _flags(node: Any, structured: bool) -> dict[str, Any]:
    if node.attributes["hermitian"] and not structured:
        raise UnsupportedProblem(f"{node} is a stack of Hermitian matrices: make one of each.")
    names = (*SIGNS, *COMPLEX, *(STRUCTURES if structured else ()))
    return {flag: True for flag in names if node.attributes[flag]}


def _bound(side: Any, translate: Callable[[Any], Expression]) -> Expression | None:
    if isinstance(side, cp.Expression):
        return translate(side)
    if side is None or (not sp.issparse(side) and np.isinf(side).all()):
        return None
    return Constant(dense_value(side) if sp.issparse(side) else side)


def _slots(node: Any) -> Array | None:
    """Each entry's place among the free ones, or −1, for a sparse variable or a stack."""
    if node.sparse_idx is not None:
        slots = np.full(node.shape, -1)
        slots[tuple(node.sparse_idx)] = np.arange(len(node.sparse_idx[0]))
        return slots
    structure = {flag: True for flag in STRUCTURES if node.attributes[flag]}
    if node.ndim <= 2 or not structure:
        return None
    one = Variable(node.shape[-2:], None, **structure)
    starts = one.free_size * np.arange(prod(node.shape[:-2])).reshape(*node.shape[:-2], 1, 1)
    return np.where(one.slot_numbers() < 0, -1, starts + one.slot_numbers())
