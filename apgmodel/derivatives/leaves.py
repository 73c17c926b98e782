"""Checks the `gradient` and `delta` of Variables and Parameters, and converts them for a tape."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..expressions.calculus.chain_rule import part_of
from ..expressions.calculus.tape import Vectors
from ..expressions.data import dense_value, first_flaw
from ..expressions.leaf import Leaf
from ..expressions.memory import require_memory
from ..expressions.shapes import Shape
from ..numerics.operators.base import Array


def direction(given: Any, name: str, shape: Shape, is_complex: bool) -> Array:
    """A `gradient` or a `delta` that the user gave, checked. A number stands for every entry."""
    value = np.asarray(dense_value(given) if hasattr(given, "nnz") else given)
    if value.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be an array of numbers, not {given!r}.")
    if value.shape != shape and value.size != 1:
        raise ValueError(f"{name} must have the shape {shape}, not {value.shape}.")
    if not is_complex and np.iscomplexobj(value) and value.imag.any():
        raise ValueError(f"{name} must be real, as its value is.")
    value = value.astype(complex) if is_complex else value.real.astype(float, copy=False)
    if flaw := first_flaw(value):
        raise ValueError(f"{name} has {flaw}.")
    return value if value.shape == shape else np.full(shape, value.item())


def on_leaf(leaf: Leaf, given: Any, role: str) -> Array:
    return direction(given, f"the {role} of {leaf.title}", leaf.shape, leaf.is_complex())


def as_parts(leaf: Leaf, value: Array) -> Vectors:
    parts = {part_of(leaf): value.real.ravel()}
    if leaf.is_complex():
        parts[part_of(leaf, True)] = value.imag.ravel()
    return parts


def from_parts(leaf: Leaf, vectors: Vectors) -> Array:
    def part(is_imaginary: bool) -> Array:
        found = vectors.get(part_of(leaf, is_imaginary))
        return np.zeros(leaf.shape) if found is None else found.reshape(leaf.shape)

    return part(False) + 1j * part(True) if leaf.is_complex() else part(False)


def within_structure(leaf: Leaf, value: Array) -> Array:
    """The orthogonal projection on the directions in which the leaf's attributes let it move."""
    if leaf.is_imag():
        value = 1j * value.imag
    if leaf.is_diag():
        value = np.diag(value.diagonal())
    if leaf.is_declared_hermitian():
        value = (value + value.conj().T) / 2
    if leaf.is_complex() and leaf.is_declared_symmetric():
        value = (value + value.T) / 2
    if leaf.sparse_idx is not None:
        whole, value = value, np.zeros_like(value)
        value[leaf.sparse_idx] = whole[leaf.sparse_idx]
    return value


def presented(value: Array) -> Any:
    """The array, or a NumPy number if it has no axes."""
    return value if value.shape else value[()]


def require_room(leaf: Leaf) -> None:
    """Raises unless the gradient fits in memory. It is dense, even if the value is sparse."""
    require_memory(leaf.size, f"the gradient in {leaf.title} of shape {leaf.shape}")
