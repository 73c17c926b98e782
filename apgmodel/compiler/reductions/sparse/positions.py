"""Sets of entries of an array, as rising positions in its row-major order."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from math import prod
from typing import Any, TypeAlias

import numpy as np

from ...._support import lazy_sparse as sp
from ....expressions.memory import fits_in_memory
from ....expressions.shapes import Shape
from ....numerics.operators.base import Array
from ....numerics.prices import SPARSE

# None stands for too many to list, and is read as all.
Positions: TypeAlias = Array | None

NOWHERE = np.zeros(0, int)


def is_thin(count: float, size: int) -> bool:
    """Whether so many entries of an array are few enough to be worth listing."""
    return SPARSE * count <= size


def distinct(positions: Array) -> Array:
    """As np.unique, which takes several times as long on integers."""
    ordered = np.sort(positions, axis=None)
    return ordered[np.append(True, ordered[1:] != ordered[:-1])] if len(ordered) else ordered


def united(parts: Sequence[Positions], size: int) -> Positions:
    """The union, if it is thin. The parts may be in any order and may repeat positions."""
    listed = [part for part in parts if part is not None]
    if len(listed) < len(parts):
        return None
    union = distinct(np.concatenate([NOWHERE, *listed]))
    return union if is_thin(len(union), size) else None


def common(first: Positions, second: Positions) -> Positions:
    if first is None or second is None:
        return second if first is None else first
    short, long = sorted((first, second), key=len)
    return short[located(short, long) >= 0]


def located(positions: Array, among: Array) -> Array:
    """The place of each position in a set, or −1."""
    if not len(among):
        return np.full(np.shape(positions), -1)
    places = among.searchsorted(positions)
    return np.where(among.take(places, mode="clip") == positions, places, -1)


def nonzero_positions(value: Any) -> Positions:
    """The positions of a dense or a sparse value's nonzeros, if they are thin."""
    size = prod(value.shape)
    if sp.issparse(value):
        entries = value.tocoo()
        flat = entries.row.astype(int) * value.shape[1] + entries.col
        return united([flat[entries.data != 0]], size)
    value = np.atleast_1d(value)
    sample = value[:: 1 + len(value) // 16]
    # The sample only spares dense data a pass, so it is judged leniently.
    if not is_thin(np.count_nonzero(sample) / 2, sample.size):
        return None
    return np.flatnonzero(value) if is_thin(int(np.count_nonzero(value)), size) else None


# Without the cache, each index that a loop takes would cost the length of the axes.
@lru_cache(maxsize=16)
def axis_offsets(shape: Shape) -> list[Array]:
    """Views of this shape, one for each axis, whose sum is the position of each entry."""
    lines = np.indices(shape, sparse=True)
    return [np.broadcast_to(x * prod(shape[i + 1 :]), shape) for i, x in enumerate(lines)]


def broadcast_sources(positions: Array, shape: Shape, own: Shape) -> Array:
    """Where an array of the shape `own` holds these entries of its broadcast to `shape`."""
    if own == shape:
        return positions
    sources = np.zeros(len(positions), int)
    if prod(own) > 1:
        for line, length in zip(np.unravel_index(positions, shape)[-len(own) :], own, strict=True):
            sources = sources * length + (line if length > 1 else 0)
    return sources


def first_targets(positions: Array, own: Shape, shape: Shape) -> Array:
    """Where these entries of an array of the shape `own` first stand in its broadcast."""
    own = (1,) * (len(shape) - len(own)) + own
    return np.ravel_multi_index(np.unravel_index(positions, own), shape)


def broadcast_targets(positions: Positions, own: Shape, shape: Shape) -> Positions:
    """Where these entries of an array of the shape `own` stand in its broadcast to `shape`."""
    if positions is None or own == shape or not len(positions):
        return positions
    if not fits_in_memory(len(positions) * (prod(shape) // prod(own))):
        return None
    targets, own = first_targets(positions, own, shape), (1,) * (len(shape) - len(own)) + own
    for axis, length in enumerate(shape):
        if own[axis] < length:
            targets = (targets[:, None] + prod(shape[axis + 1 :]) * np.arange(length)).ravel()
    return np.sort(targets)
