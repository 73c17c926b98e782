"""Our variables, parameters and constants as CVXPY's."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from ..._support import lazy_sparse as sp
from ...expressions import Expression, Parameter, Variable, fold
from ...expressions.data import dense_value
from ...expressions.leaf import Leaf
from ...numerics.operators.base import LinearMap
from ...numerics.operators.structured import Foreign
from ...numerics.prices import MOST_WRITTEN
from .inbound_leaves import leaf_value
from .outbound_affine import spread


def constant(value: Any) -> Any | None:
    """None for a matrix that must not be gathered. A small SciPy LinearOperator is written out."""
    if not isinstance(value, LinearMap):
        return cp.Constant(value)
    rows, columns = value.shape
    if not isinstance(value, Foreign) or rows * columns > MOST_WRITTEN:
        return None
    if columns <= rows:
        return cp.Constant(np.column_stack([value.apply(unit) for unit in np.eye(columns)]))
    return cp.Constant(np.array([value.adjoint(unit) for unit in np.eye(rows)]))


def sign_flags(node: Expression) -> dict[str, bool]:
    return {"nonneg": True} if node.is_nonneg() else {"nonpos": True} if node.is_nonpos() else {}


def _structure(leaf: Leaf) -> dict[str, Any]:
    """CVXPY takes only one of these."""
    if leaf.is_complex():
        is_hermitian = leaf.is_declared_hermitian()
        return {"hermitian" if is_hermitian else "imag" if leaf.is_imag() else "complex": True}
    if leaf.sparse_idx is not None:
        return {"sparsity": leaf.sparse_idx}
    ranked = ("diag", "PSD", "NSD", "symmetric")
    return next(({flag: True} for flag in ranked if flag in leaf.flags), {})


def parameter(leaf: Parameter) -> Any:
    structure = _structure(leaf)
    flags = {"pos": True} if leaf.is_pos() and not structure else structure or sign_flags(leaf)
    twin = cp.Parameter(leaf.shape, leaf.name(), **flags)
    if (value := leaf.stored) is not None:
        twin.save_value(sp.csc_array(value) if "diag" in flags else np.array(dense_value(value)))
    return twin


def variable(leaf: Variable, bounds: list[Any]) -> tuple[Any, list[Any]]:
    """`bounds` holds the twins of the bounds that it has. Attributes that clash are constraints."""
    structure = _structure(leaf)
    signs: dict[str, bool] = {
        flag: True for flag in ("nonneg", "nonpos", "pos", "neg") if flag in leaf.flags
    }
    attributes = structure | (leaf.discrete or {}) or (signs if len(signs) == 1 else {})
    twin = cp.Variable(leaf.shape, leaf.name(), **attributes)
    if leaf.value is not None:
        twin.save_value(leaf.value.copy())
    stated = {
        **dict.fromkeys(("nonneg", "pos"), lambda: twin >= 0),
        **dict.fromkeys(("nonpos", "neg"), lambda: twin <= 0),
        "PSD": lambda: twin >> 0,
        "NSD": lambda: twin << 0,
    }
    if leaf.is_complex():
        stated["imag"] = lambda: cp.real(twin) == 0
        stated["symmetric"] = lambda: cp.upper_tri(twin - twin.T) == 0
        stated["diag"] = lambda: twin[~np.eye(leaf.shape[0], dtype=bool)] == 0
    left = sorted(leaf.flags.difference(attributes))
    constraints = [stated[flag]() for flag in left if flag in stated]
    if leaf.sparse_idx is not None and "sparsity" not in attributes:
        outside = np.ones(leaf.shape, bool)
        outside[leaf.sparse_idx] = False
        constraints += [twin[outside] == 0] if outside.any() else []
    given = iter(bounds)
    for bound, side in zip(leaf.bounds or (), (1.0, -1.0), strict=False):
        if bound is not None:
            constraints += _bounded(twin, next(given), side, leaf.sparse_idx)
    return twin, constraints


def positive_variable(leaf: Variable, bounds: list[Any]) -> tuple[Any, list[Any]]:
    """A geometric program has no constant 0, so a bound of 0 is left out."""
    twin, given = cp.Variable(leaf.shape, leaf.name(), pos=True), iter(bounds)
    twin.save_value(None if leaf.value is None else leaf.value.copy())
    constraints = [twin == twin.T] if leaf.is_structured() else []
    for bound, side in zip(leaf.bounds or (), (1.0, -1.0), strict=False):
        if bound is not None:
            end = next(given)
            if isinstance(end, cp.Constant) and side > 0:
                end = cp.Constant(np.where(end.value > 0, end.value, -np.inf))
            constraints += _bounded(twin, end, side)
    return twin, constraints


def _bounded(x: Any, bound: Any, side: float, entries: Any = None) -> list[Any]:
    if entries is not None:
        picked = spread(bound, x.shape)[entries]
        x, bound = x[entries], cp.Constant(picked.value) if type(bound) is cp.Constant else picked
    if isinstance(bound, cp.Constant) and np.isinf(values := dense_value(bound.value)).any():
        values = np.broadcast_to(values, x.shape)
        binding = side * values > -np.inf
        if not binding.any():
            return []
        x, bound = x[binding], cp.Constant(values[binding])
    bound = spread(bound, x.shape)
    return [x >= bound if side > 0 else x <= bound]


def computed(node: Expression, twins: Mapping[Expression, Any]) -> Any:
    """A function of Parameters that we evaluate, from the values of their twins."""
    sources = {leaf: twins[leaf] for leaf in node.parameters()}
    flags = {"complex": True} if node.is_complex() else sign_flags(node)
    return cp.CallbackParam(partial(_value_at, node, sources), node.shape, **flags)


def _value_at(root: Expression, sources: Mapping[Any, Any]) -> Any:
    def combine(node: Expression, values: list[Any]) -> Any:
        if any(value is None for value in values):
            return None
        if node not in sources:
            return node.compute(*values)
        value = leaf_value(sources[node])
        return value if value is None or sp.issparse(value) else np.asarray(value) + 0.0

    with np.errstate(all="ignore"):
        value = fold(root, combine)
    return None if value is None else dense_value(value)
