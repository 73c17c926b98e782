"""Index arithmetic that the analysis uses in place of loops."""

from __future__ import annotations

import numpy as np

from ...operators.base import Array


def run_starts(values: Array) -> Array:
    """A mask of the entries that differ from the one before."""
    differs = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=differs[1:])
    return differs


def packed(major: Array, minor: Array) -> Array:
    """Pairs of indices as single integers, which sort several times faster."""
    return major.astype(np.int64, copy=False) << 32 | minor


def unpacked(keys: Array) -> tuple[Array, Array]:
    return keys >> 32, keys & 0xFFFFFFFF


def distinct(keys: Array) -> Array:
    """`np.unique`, which in some versions takes a much slower way through a hash table."""
    keys = np.sort(keys)
    return keys[run_starts(keys)]


def renumbered(indices: Array) -> tuple[Array, Array]:
    """The distinct indices, and the place of each index among them. It needs no sort."""
    is_used = np.zeros(indices.max(initial=0) + 1, bool)
    is_used[indices] = True
    used, places = np.flatnonzero(is_used), np.empty(len(is_used), np.int32)
    places[used] = np.arange(len(used))
    return used, places[indices]


def offsets(lengths: Array) -> Array:
    """Where consecutive pieces start, and after them where the last one ends."""
    result = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=result[1:])
    return result


def inverse(permutation: Array) -> Array:
    result = np.empty(len(permutation), np.int64)
    result[permutation] = np.arange(len(permutation))
    return result


def roots(links: Array) -> Array:
    """Where each chain of links ends, at a node that links to itself."""
    while not np.array_equal(further := links[links], links):
        links = further
    return links
