"""What each kind of affine node does to positions, from its args to itself and back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ...._support import lazy_sparse as sp
from ....expressions import (
    Add,
    Broadcast,
    Concatenate,
    Gather,
    Index,
    MatMul,
    Multiply,
    Reshape,
    Sum,
    Transpose,
    Wrap,
)
from ....expressions.memory import fits_in_memory
from ....expressions.scatter import Scatter
from ....expressions.shapes import Shape, reduced_shape
from ....numerics.operators.base import Array
from ....numerics.operators.entries import ranges
from .positions import (
    Positions,
    axis_offsets,
    broadcast_sources,
    broadcast_targets,
    common,
    distinct,
    first_targets,
    is_thin,
    located,
    united,
)

Supports = Sequence[Positions]


class Term(NamedTuple):
    """Adds to the wanted entries number `rows` the product of some entries of one or two args."""

    rows: Array
    # For each factor: which arg it is, and the position in it for each of the rows.
    factors: tuple[tuple[int, Array], ...]
    sign: float = 1.0


class Rule(NamedTuple):
    # The entries of the node that may be nonzero, given those of its args.
    support: Callable[[Any, Supports], Positions]
    # The terms of the wanted entries, or None if they are more than computing the node whole takes.
    terms: Callable[[Any, Supports, Array], list[Term] | None]


def _term(
    rows: Array, factors: dict[int, Array], supports: Supports, sign: float = 1.0
) -> list[Term]:
    """One term, less the products that have a zero factor; or none, if no product is left."""
    for place in list(factors):
        if (support := supports[place]) is not None:
            kept = located(factors[place], support) >= 0
            rows, factors = rows[kept], {key: at[kept] for key, at in factors.items()}
    return [Term(rows, tuple(factors.items()), sign)] if len(rows) else []


def _add_support(node: Add, supports: Supports) -> Positions:
    if any(support is None for support in supports):
        return None
    pairs = zip(supports, node.args, strict=True)
    return united([broadcast_targets(at, arg.shape, node.shape) for at, arg in pairs], node.size)


def _add_terms(node: Add, supports: Supports, wanted: Array) -> list[Term]:
    terms = []
    for place, (arg, support, sign) in enumerate(zip(node.args, supports, node.signs, strict=True)):
        if support is not None and arg.shape == node.shape:
            # In a sum of many sparse terms, each costs only its own entries.
            rows = located(support, wanted)
            terms += [Term(rows[rows >= 0], ((place, support[rows >= 0]),), sign)]
        else:
            sources = broadcast_sources(wanted, node.shape, arg.shape)
            terms += _term(np.arange(len(wanted)), {place: sources}, supports, sign)
    return [term for term in terms if len(term.rows)]


def _multiply_support(node: Multiply, supports: Supports) -> Positions:
    listed = [(at, arg) for at, arg in zip(supports, node.args, strict=True) if at is not None]
    if not listed:
        return None
    (first, arg), *others = sorted(listed, key=lambda pair: len(pair[0]) / pair[1].size)
    if others and arg.size * others[0][1].size == node.size:
        # The factors vary along different axes, as in `kron`, so each pair of entries meets once.
        a, b = (first_targets(at, each.shape, node.shape) for at, each in listed)
        return np.sort(np.add.outer(a, b), axis=None) if fits_in_memory(len(a) * len(b)) else None
    found: Any = broadcast_targets(first, arg.shape, node.shape)
    for support, other in others if found is not None else ():
        found = found[located(broadcast_sources(found, node.shape, other.shape), support) >= 0]
    return found


def _multiply_terms(node: Multiply, supports: Supports, wanted: Array) -> list[Term]:
    sources = [broadcast_sources(wanted, node.shape, arg.shape) for arg in node.args]
    return _term(np.arange(len(wanted)), dict(enumerate(sources)), supports)


def _product_dimensions(node: MatMul) -> tuple[int, int, int]:
    """(m, k, n) for an m × k matrix times a k × n one. A vector is a row or a column."""
    left, right = node.args
    k = left.shape[-1]
    return left.size // k, k, right.size // k


def _product_support(node: MatMul, supports: Supports) -> Positions:
    (m, k, n), (left, right) = _product_dimensions(node), supports
    if left is None or right is None:
        rows = None if left is None else united([left // k], m)
        columns = None if right is None else united([right % n], n)
        return common(
            broadcast_targets(rows, (m, 1), (m, n)), broadcast_targets(columns, (1, n), (m, n))
        )
    products = int(np.bincount(left % k, minlength=k) @ np.bincount(right // n, minlength=k))
    if products > node.size or not fits_in_memory(products):
        return None
    first = sp.csr_array((np.ones(len(left)), np.divmod(left, k)), (m, k))
    second = sp.csr_array((np.ones(len(right)), np.divmod(right, n)), (k, n))
    rows, columns = (first @ second).nonzero()
    return united([rows.astype(int) * n + columns], node.size)


def _product_terms(node: MatMul, supports: Supports, wanted: Array) -> list[Term] | None:
    """Each wanted entry runs along its row of the left factor or its column of the right one."""
    (m, k, n), (left, right) = _product_dimensions(node), supports
    i, j = np.divmod(wanted, n)
    by_column = None if right is None else np.sort(right % n * k + right // n)
    ways = [(_runs(left, i, k), left), (_runs(by_column, j, k), by_column)]
    (starts, counts), listed = min(ways, key=lambda way: way[0][1].sum())
    operand = node.args[1 - node.side]
    most = 2 * max(m * n, operand.size, 0 if listed is None else len(listed))
    if counts.sum() > most or not fits_in_memory(counts.sum()):
        return None
    rows, inner = np.arange(len(wanted)).repeat(counts), ranges(starts, counts)
    inner = (inner if listed is None else listed[inner]) % k
    return _term(rows, {0: i[rows] * k + inner, 1: inner * n + j[rows]}, supports)


def _runs(support: Positions, lines: Array, length: int) -> tuple[Array, Array]:
    """Where the entries of these rows of a matrix start in its support, and how many they are."""
    if support is None:
        return lines * length, np.full(len(lines), length)
    starts = support.searchsorted(lines * length)
    return starts, support.searchsorted((lines + 1) * length) - starts


def reduced_targets(node: Any, positions: Array) -> Array:
    """The entry of a reduction along some axes that each of these entries of its arg goes into."""
    shape = node.args[0].shape
    return broadcast_sources(positions, shape, reduced_shape(shape, node.axis, True))


def _sum_support(node: Sum, supports: Supports) -> Positions:
    (support,) = supports
    return None if support is None else united([reduced_targets(node, support)], node.size)


def _sum_terms(node: Sum, supports: Supports, wanted: Array) -> list[Term] | None:
    (support,), shape = supports, node.args[0].shape
    if support is None and is_thin(len(wanted), node.size):
        support = broadcast_targets(wanted, reduced_shape(shape, node.axis, True), shape)
    if support is None:
        return None
    rows = located(reduced_targets(node, support), wanted)
    return _term(rows[rows >= 0], {0: support[rows >= 0]}, [None])


def sources_of(node: Any, wanted: Positions) -> Array:
    """For a node that moves the entries of one arg: the position there of each entry, or −1."""
    shape = node.args[0].shape
    if isinstance(node, Index | Transpose | Broadcast):
        moved = [node.evaluate(offsets) for offsets in axis_offsets(shape)]
        if not moved:
            return np.zeros(node.size if wanted is None else len(wanted), int)
        if wanted is not None and node.shape:
            index = np.unravel_index(wanted, node.shape)
            return np.asarray(sum(each[index] for each in moved))
        return np.ravel(sum(moved))[... if wanted is None else wanted]
    if wanted is None:
        wanted = np.arange(node.size)
    if isinstance(node, Scatter):
        return located(wanted, node.targets)
    if isinstance(node, Gather):
        return node.positions.ravel()[wanted]
    return _reshaped(wanted, node.shape, shape, getattr(node, "order", "C"))


def _reshaped(positions: Array, old: Shape, new: Shape, order: Any) -> Array:
    if order == "C" or not (old and new):
        return positions
    by_columns = np.ravel_multi_index(np.unravel_index(positions, old), old, order="F")
    return np.ravel_multi_index(np.unravel_index(by_columns, new, order="F"), new)


def _moved_support(node: Any, supports: Supports) -> Positions:
    (support,), shape = supports, node.args[0].shape
    if isinstance(node, Scatter):
        return united([node.targets if support is None else node.targets[support]], node.size)
    if support is None:
        return _filled(node.positions) if isinstance(node, Gather) else None
    if isinstance(node, Broadcast):
        return broadcast_targets(support, shape, node.shape)
    if isinstance(node, Transpose):
        lines = np.unravel_index(support, shape)
        return np.sort(np.ravel_multi_index([lines[axis] for axis in node.axes], node.shape))
    if isinstance(node, Reshape | Wrap):
        return np.sort(_reshaped(support, shape, node.shape, getattr(node, "order", "C")))
    if isinstance(node, Index) and node.size > len(support):
        targets = _sliced(support, shape, node.key)
        if targets is not None:
            return united([targets], node.size)
    return _filled(located(sources_of(node, None), support))


def _filled(places: Array) -> Positions:
    """The entries that have a place, and not −1."""
    found = np.flatnonzero(places >= 0)
    return found if is_thin(len(found), places.size) else None


def _sliced(positions: Array, shape: Shape, key: Any) -> Array | None:
    """Where a key of integers and slices puts those entries that it keeps; None for other keys."""
    parts = [part for part in (key if type(key) is tuple else (key,)) if part is not None]
    if not shape or any(isinstance(part, np.ndarray) for part in parts):
        return None
    gap = parts.index(...) if ... in parts else len(parts)
    parts[gap : gap + 1] = [slice(None)] * (len(shape) - len(parts) + (gap < len(parts)))
    kept, targets = np.ones(len(positions), bool), np.zeros(len(positions), int)
    for part, line, length in zip(parts, np.unravel_index(positions, shape), shape, strict=True):
        chosen = range(length)[part]
        steps = chosen if isinstance(chosen, range) else range(chosen, chosen + 1)
        number, between = np.divmod(line - steps.start, steps.step)
        kept &= (between == 0) & (number >= 0) & (number < len(steps))
        targets = targets * len(steps) + number
    return targets[kept]


def _moved_terms(node: Any, supports: Supports, wanted: Array) -> list[Term]:
    sources = sources_of(node, None if len(wanted) == node.size else wanted)
    rows = (sources >= 0).nonzero()[0]
    return _term(rows, {0: sources[rows]}, supports)


def _piece_widths(node: Concatenate) -> tuple[Array, Array, int]:
    """Read as a matrix, the node has its args side by side: their starts, widths and total."""
    widths = np.array([prod(piece[node.axis :]) for piece in node.pieces])
    return widths.cumsum() - widths, widths, int(widths.sum())


def _joined_support(node: Concatenate, supports: Supports) -> Positions:
    pairs = list(zip(supports, node.args, strict=True))
    if not is_thin(sum(arg.size if at is None else len(at) for at, arg in pairs), node.size):
        return None
    starts, widths, total = _piece_widths(node)
    parts = []
    for (support, arg), start, width in zip(pairs, starts, widths, strict=True):
        rows, columns = np.divmod(np.arange(arg.size) if support is None else support, width or 1)
        parts.append(rows * total + start + columns)
    return distinct(np.concatenate(parts))


def _joined_terms(node: Concatenate, supports: Supports, wanted: Array) -> list[Term]:
    starts, widths, total = _piece_widths(node)
    rows, columns = np.divmod(wanted, total)
    owners = (starts + widths).searchsorted(columns, "right")
    sources, order = rows * widths[owners] + columns - starts[owners], owners.argsort(kind="stable")
    groups = np.split(order, np.bincount(owners, minlength=len(widths)).cumsum()[:-1])
    return [
        term
        for place, own in enumerate(groups)
        for term in _term(own, {place: sources[own]}, supports)
    ]


MOVES = Rule(_moved_support, _moved_terms)
RULES: dict[type, Rule] = {
    Add: Rule(_add_support, _add_terms),
    Multiply: Rule(_multiply_support, _multiply_terms),
    MatMul: Rule(_product_support, _product_terms),
    Sum: Rule(_sum_support, _sum_terms),
    Concatenate: Rule(_joined_support, _joined_terms),
    **dict.fromkeys((Index, Transpose, Broadcast, Reshape, Wrap, Gather, Scatter), MOVES),
}
