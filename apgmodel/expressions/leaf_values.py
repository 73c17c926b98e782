"""Checks a value against the attributes of a Variable or a Parameter, or projects it on them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._support import lazy_sparse as sp
from ..numerics.operators.base import LinearMap
from .data import dense_value, first_flaw, snapshot, survey
from .definiteness import is_semidefinite, symmetrized
from .expression import Expression
from .traits import NONNEGATIVE, NONPOSITIVE, Sign

if TYPE_CHECKING:
    from .leaf import Leaf

# Rounding may make a value miss an attribute by this fraction of its largest entry.
TOLERANCE = 1e-8
# CVXPY's absolute tolerances, on an entry and on an eigenvalue. What it accepts is accepted.
ENTRY_TOLERANCE, EIGENVALUE_TOLERANCE = 1e-10, 1e-8
_DEFINITE = (("PSD", 1.0, "positive"), ("NSD", -1.0, "negative"))


def checked(leaf: Leaf, value: Any) -> tuple[Any, bool]:
    """A snapshot of a value that has the shape and the attributes, and whether it is finite."""
    what = f"the value of {leaf.title}"
    value = _shaped(leaf, value, what)
    sign, finite = survey(value, what)
    if (_has_attributes(leaf) or sign >= Sign.IMAGINARY) and leaf.size:
        with np.errstate(all="ignore"):
            value = _within_field(leaf, value, what)
            if leaf.is_real():
                value = _within_signs(leaf, value, sign, what)
                _check_entries(leaf, value, what)
            if leaf.sparse_idx:
                outside, slack = value - _on_pattern(leaf, value), _slack(value)
                if flaw := first_flaw(outside, lambda v: abs(v) > slack):
                    raise ValueError(f"{what} must be zero off its pattern, but has {flaw}.")
            if leaf.is_structured():
                _check_structure(leaf, value, what)
    return value, finite


def _has_attributes(leaf: Leaf) -> bool:
    return bool(leaf.flags or leaf.bounds or leaf.sparse_idx)


def free_positions(leaf: Leaf) -> Any:
    """The row-major positions that a pattern or `diag` allows to be nonzero; None if neither."""
    if leaf.sparse_idx is not None:
        return np.ravel_multi_index(leaf.sparse_idx, leaf.shape)
    return np.arange(leaf.shape[0]) * (leaf.shape[0] + 1) if leaf.is_diag() else None


def entries_at(value: Any, index: Any) -> Any:
    """value[index] as a vector, for a dense or a CSR value and one array for each axis."""
    return np.ravel(value[index]) if len(index[0]) else np.zeros(0, value.dtype)


def _on_pattern(leaf: Leaf, value: Any) -> Any:
    if sp.issparse(value):
        return sp.csr_array((entries_at(value, leaf.sparse_idx), leaf.sparse_idx), leaf.shape)
    kept = np.zeros_like(value)
    kept[leaf.sparse_idx] = value[leaf.sparse_idx]
    return kept


def _shaped(leaf: Leaf, value: Any, what: str) -> Any:
    if isinstance(value, Expression):
        raise TypeError(f"{what} must be numbers, not the expression {value}: use its .value.")
    value = snapshot(value, what)
    if isinstance(value, LinearMap):
        raise TypeError(f"{what} must be an array: only a Constant can be matrix-free.")
    if value.shape == leaf.shape:
        return value
    if leaf.size != 1 or np.prod(value.shape) != 1:
        raise ValueError(f"{what} must have shape {leaf.shape}, not {value.shape}.")
    return snapshot(dense_value(value).reshape(leaf.shape), what)


def _slack(value: Any, least: float = ENTRY_TOLERANCE) -> float:
    sizes = np.abs(value.data if sp.issparse(value) else np.ravel(value))
    return max(least, TOLERANCE * float(sizes.max(initial=0.0, where=np.isfinite(sizes))))


def _within_field(leaf: Leaf, value: Any, what: str) -> Any:
    """The value as real, imaginary or complex numbers, as the leaf is."""
    is_complex = value.dtype.kind == "c"
    if leaf.is_imag():
        if flaw := first_flaw(value, lambda v: abs(v.real) > _slack(value)):
            raise ValueError(f"{what} must be imaginary, but has {flaw}.")
        return snapshot(value.imag * 1j, what)
    if leaf.is_complex():
        return value if is_complex else snapshot(value.astype(complex), what)
    if is_complex and (flaw := first_flaw(value, lambda v: abs(v.imag) > _slack(value))):
        raise ValueError(f"{what} must be real, but has {flaw}. Declare it with complex=True.")
    return snapshot(value.real, what) if is_complex else value


def _within_signs(leaf: Leaf, value: Any, sign: Sign, what: str) -> Any:
    """Rounding errors on the wrong side of zero are cut off: convexity rests on the sign."""
    if sign | leaf.dcp_sign == leaf.dcp_sign:
        return value
    slack = _slack(value)
    for wanted, side in ((NONNEGATIVE, 1.0), (NONPOSITIVE, -1.0)):
        if leaf.dcp_sign | wanted == wanted:
            if flaw := first_flaw(value, lambda v: side * v < -slack):  # noqa: B023
                raise ValueError(f"{what} must be {wanted.name.lower()}, but has {flaw}.")
            clip = "maximum" if side > 0 else "minimum"
            clipped = getattr(value, clip)(0) if sp.issparse(value) else getattr(np, clip)(value, 0)
            value = snapshot(clipped, what)
    return value


def _whole(leaf: Leaf, value: Any) -> Any:
    return np.round(np.clip(value, 0, 1) if "boolean" in leaf.flags else value)


def _check_entries(leaf: Leaf, value: Any, what: str) -> None:
    if not leaf.flags.isdisjoint(("integer", "boolean")) and (
        flaw := first_flaw(value, lambda v: abs(v - _whole(leaf, v)) > ENTRY_TOLERANCE)
    ):
        wanted = "0 or 1" if "boolean" in leaf.flags else "whole"
        raise ValueError(f"{what} must be {wanted}, but has {flaw}.")
    for bound, side in zip(leaf.bounds or (), (1.0, -1.0), strict=False):
        if bound is not None and (limit := bound.value) is not None:
            at = leaf.sparse_idx
            entries = entries_at(value, at) if at else dense_value(value)
            limits = np.broadcast_to(dense_value(limit), leaf.shape)[at or ...]
            outside = np.ravel(side * (limits - entries) > _slack(value))
            if outside.any():
                first = outside.argmax()
                index = [line[first] for line in at] if at else np.unravel_index(first, leaf.shape)
                where = f" at {list(map(int, index))}" if leaf.shape else ""
                number = f"{'' if leaf.shape else 'the value '}{np.ravel(entries)[first]:g}"
                raise ValueError(f"{what} must lie within its bounds, but has {number}{where}.")


def _check_structure(leaf: Leaf, value: Any, what: str) -> None:
    definite = [(side, word) for flag, side, word in _DEFINITE if flag in leaf.flags]
    # A matrix is twice as far from its transpose as from its symmetric part.
    slack = _slack(value, 2 * (EIGENVALUE_TOLERANCE if definite else ENTRY_TOLERANCE))
    if leaf.is_diag() and abs(value - sp.diags_array(value.diagonal())).max() > _slack(value):
        raise ValueError(f"{what} must be a diagonal matrix.")
    if leaf.is_declared_symmetric() and abs(value - value.T).max() > slack:
        raise ValueError(f"{what} must be a symmetric matrix.")
    is_hermitian = leaf.is_complex() and leaf.is_declared_hermitian()
    if is_hermitian and abs(value - value.conj().T).max() > slack:
        raise ValueError(f"{what} must be a Hermitian matrix.")
    for side, word in definite:
        matrix = real_embedding(side * value)
        if not is_semidefinite(matrix, TOLERANCE):
            matrix = symmetrized(matrix)
            identity = (sp.eye_array if sp.issparse(matrix) else np.eye)(matrix.shape[0])
            if not is_semidefinite(matrix + EIGENVALUE_TOLERANCE * identity):
                raise ValueError(f"{what} must be {word} semidefinite.")


def real_embedding(matrix: Any) -> Any:
    """A real matrix with the eigenvalues of a Hermitian one: itself, or [[Re, −Im], [Im, Re]]."""
    if matrix.dtype.kind != "c":
        return matrix
    blocks = [[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]
    return sp.block_array(blocks, format="csr") if sp.issparse(matrix) else np.block(blocks)


def projected(leaf: Leaf, value: Any) -> Any:
    value = snapshot(value, f"the value to project on {leaf.title}")
    if not _has_attributes(leaf):
        return value.real.copy()
    value = dense_value(value)
    value = value.imag * 1j if leaf.is_imag() else value + 0j if leaf.is_complex() else value.real
    if leaf.is_diag():
        value = np.diag(value.diagonal())
    if leaf.is_declared_symmetric():
        value = (value + value.T) / 2
    if leaf.is_complex() and leaf.is_declared_hermitian():
        value = (value + value.conj().T) / 2
    for flag, side, _ in _DEFINITE:
        if flag in leaf.flags:
            eigenvalues, vectors = np.linalg.eigh(side * value)
            if (eigenvalues < 0).any():
                value = side * (vectors * np.maximum(eigenvalues, 0.0)) @ vectors.conj().T
    if not leaf.flags.isdisjoint(("integer", "boolean")):
        value = _whole(leaf, value)
    value = np.maximum(value, 0.0) if leaf.is_nonneg() else value
    value = np.minimum(value, 0.0) if leaf.is_nonpos() else value
    for bound, clip in zip(leaf.bounds or (), (np.maximum, np.minimum), strict=False):
        if bound is not None and (limit := bound.value) is not None:
            value = clip(value, dense_value(limit))
    if leaf.sparse_idx:
        return _on_pattern(leaf, value)
    return sp.diags_array(value.diagonal()) if leaf.is_diag() else value.copy()[()]
