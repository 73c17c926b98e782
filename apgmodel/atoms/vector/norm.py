"""norm, which picks a vector or matrix norm by its argument's shape, and the norms made of it."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...expressions import Expression, as_expression
from ...expressions.shapes import Axis
from ..affine import vstack
from ..matrix import normNuc, sigma_max
from .max import Max
from .norm1 import Norm1
from .norm2 import Norm2
from .pnorm import as_order, pnorm


def norm(x: Any, p: float | str = 2, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The p-norm of a vector or along an axis; of a matrix, the norm 1, 2, "inf", "fro" or "nuc".

    For a matrix, 1 is the largest column sum, "inf" the largest row sum and 2 the largest singular
    value. To treat its entries as one vector, use `pnorm`.

    Args:
        x: An expression or an array, which may be complex.
        p: A number or "inf"; for a matrix also "fro" or "nuc".
        axis: The axis or axes to reduce. None reduces all.
        keepdims: Whether reduced axes stay, with length 1.

    Returns:
        A nonnegative expression with one entry for each norm. It is convex unless p < 1.

    Raises:
        ValueError: If there is no such norm for the shape of `x`, or an axis does not exist.

    Example:
        >>> X = np.array([[3, 0], [4, 1]])
        >>> float(am.norm(X, 1).value), am.norm(X, 2, axis=0).value
        (7.0, array([5., 1.]))
    """
    x = as_expression(x)
    name = p.lower() if isinstance(p, str) else None
    if name in ("fro", "nuc") and axis is not None:
        raise ValueError(f'the "{name}" norm has no axis. Along one, write norm(x, 2, axis=...).')
    if name == "fro":
        return Norm2(x, None, keepdims)
    if x.ndim == 2 and axis is None:
        result = normNuc(x) if name == "nuc" else _operator_norm(x, as_order(p))
        return result.reshape((1, 1), order="C") if keepdims else result
    if name != "nuc":
        order = as_order(p)
        return pnorm(x, 1 if x.size == 1 else order, axis, keepdims)
    if x.size != 1:
        raise ValueError(f'the "nuc" norm is of a matrix, but {x} has shape {x.shape}.')
    return Norm1(x, None, keepdims)


def _operator_norm(x: Expression, p: float) -> Expression:
    if p == 2:
        return Norm2(x) if min(x.shape) <= 1 else sigma_max(x)
    if p in (1, np.inf):
        return Max(Norm1(x, 0 if p == 1 else 1)) if x.size else Norm1(x)
    raise ValueError(
        f'a matrix has the norms 1, 2, "inf", "fro" and "nuc", not {p:g}. For the norm of its '
        f"entries, write pnorm(x, {p:g})."
    )


def norm2(x: Any, axis: Axis = None) -> Expression:
    """norm(x, 2, axis).

    Args:
        x: An expression or an array.
        axis: As for `norm`.

    Returns:
        The Euclidean norms; of a matrix with no `axis`, its largest singular value.

    Raises:
        ValueError: If an axis does not exist.
    """
    return norm(x, 2, axis)


def mixed_norm(X: Any, p: float | str = 2, q: float | str = 1) -> Expression:
    """The q-norm of the p-norms of the rows.

    Args:
        X: A matrix.
        p: The order of each row's norm: a number, or "inf".
        q: The order of the norm of those.

    Returns:
        A scalar, which is convex if both orders are at least 1.

    Raises:
        ValueError: If `X` is not a matrix, or an order is zero.

    Example:
        >>> float(am.mixed_norm([[3, 4], [0, 1]], 2, 1).value)
        6.0
    """
    X = as_expression(X)
    if X.ndim != 2:
        raise ValueError(f"mixed_norm takes a matrix, but {X} has shape {X.shape}.")
    return norm(norm(X, p, axis=1), q)


def tv(value: Any, *args: Any) -> Expression:
    """The total variation of a vector, or of an image with any further channels in `args`.

    Args:
        value: A vector, or a matrix of pixels.
        *args: Further matrices of that shape, such as the other colors.

    Returns:
        A convex scalar: Σ |xᵢ₊₁ − xᵢ| for a vector, and for an image the sum over the pixels of the
        2-norm of all their differences to the right and downward.

    Raises:
        ValueError: If the arguments are not one vector or matrices of one shape.

    Example:
        >>> float(am.tv([1, 4, 2]).value)
        5.0
    """
    first, *others = (as_expression(channel) for channel in (value, *args))
    if first.ndim == 1 and not others:
        return Norm1(first[1:] - first[:-1])
    if first.ndim != 2 or any(other.shape != first.shape for other in others):
        shapes = " and ".join(str(channel.shape) for channel in (first, *others))
        raise ValueError(f"tv takes one vector or matrices of one shape, not {shapes}.")
    differences = [
        (neighbor - channel[:-1, :-1]).flatten(order="C")
        for channel in (first, *others)
        for neighbor in (channel[:-1, 1:], channel[1:, :-1])
    ]
    return Norm2(vstack(differences), 0).sum()
