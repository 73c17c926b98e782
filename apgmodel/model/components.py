"""The components of a model: the sets of variables that no term or constraint links to others."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..numerics.labels import Components, Labels
from ..numerics.operators.algebra import Composed, MapSum, Selection, Stack
from ..numerics.operators.base import Array, LinearMap
from ..numerics.operators.matrices import Dense, Sparse
from ..numerics.operators.structured import Kronecker
from .coupling import Block
from .evaluation import Evaluator
from .smooth import Smooth

# To bound the memory, a matrix is read this many entries at a time. A dense one that is larger is
# not searched for zeros, and counts as linking all the columns that it uses.
READ_AT_ONCE = 1 << 18
# In place of an entry of x, for a row that reads none.
NO_ENTRY = -1


def find_components(model: Evaluator, known: Components | None = None) -> Components:
    """`known` are those of an earlier model of the problem. They serve for the same pattern."""
    sources = _sources(model)
    if known is not None and _has_same_pattern(sources, known.sources):
        return replace(known, sources=sources)
    forest, entries = Forest(model.size), np.arange(model.size)
    for term in model.simple.blocks:
        forest.join_columns(term.index)
    if planes := model.simple.planes:
        forest.join(planes.index, planes.index[planes.starts[planes.group]])
    values, found = np.full(model.value_count, NO_ENTRY), [entries]

    def entries_read_by(part: Smooth | Block) -> Array:
        read = forest.through(part.map, entries)
        if part.inner is not None:
            read = forest.join_columns(np.stack([read, forest.through(part.inner, values)]))
        return read

    for node in model.smooth:
        read = entries_read_by(node)
        if node.is_read or node.kernel.entrywise() is None:
            values[node.out] = forest.join_columns(read.reshape(node.shape))
            read = np.tile(values[node.out], node.shape[0])
        found += [read] * (2 if node.carried else 1)
    for block in model.blocks:
        read = entries_read_by(block)
        if (height := block.shape[0]) > 1:
            read = np.tile(forest.join_columns(read.reshape(block.shape)), height)
        found.append(read)
    if not forest.root.any():
        return Components(sources=sources)
    # The rows that read no entry make up one more component.
    numbers = np.cumsum(forest.root == entries) - 1
    labels = np.append(numbers[forest.root], numbers[-1] + 1)[np.concatenate(found)]
    parts, count = np.split(labels, [model.size, model.g_start]), int(labels.max()) + 1
    of_entries, of_arguments, of_rows = (Labels(part, count) for part in parts)
    return Components(of_entries, of_arguments, of_rows, sources)


def _sources(model: Evaluator) -> tuple[Any, ...]:
    """All that the components depend on."""
    planes = model.simple.planes
    parts: list[Smooth | Block] = [*model.smooth, *model.blocks]
    return (
        [model.size, *(part.shape for part in parts)],
        [(node.is_read, node.carried, type(node.kernel)) for node in model.smooth],
        planes and (planes.index, planes.group),
        *(term.index for term in model.simple.blocks),
        *(each for part in parts for each in (part.map, part.inner)),
    )


def _has_same_pattern(new: Any, old: Any) -> bool:
    """Whether two sources are equal, but for the values of their maps' nonzero entries."""
    if new is old or type(new) is not type(old):
        return new is old
    if isinstance(new, LinearMap):
        new, old = (new.shape, *_pattern(new)), (old.shape, *_pattern(old))
    if isinstance(new, tuple):
        return len(new) == len(old) and all(map(_has_same_pattern, new, old))
    return np.array_equal(new, old) if isinstance(new, np.ndarray) else bool(new == old)


def _pattern(operator: LinearMap) -> tuple[Any, ...]:
    """What `Forest.through` reads of the map."""
    if isinstance(operator, Selection):
        return operator.index, operator.scale != 0
    if isinstance(operator, Composed):
        return operator.left, operator.right
    if isinstance(operator, Stack | MapSum):
        return tuple(operator.parts)
    if isinstance(operator, Kronecker):
        return operator.outer, operator.inner
    if isinstance(operator, Sparse):
        return operator.matrix.indptr, operator.matrix.indices, operator.matrix.data != 0
    if isinstance(operator, Dense):
        matrix = operator.matrix
        return (matrix != 0 if matrix.size <= READ_AT_ONCE else _used_columns(matrix),)
    return ()


def _used_columns(matrix: Array) -> Array | slice:
    return slice(None) if matrix[0].all() else np.flatnonzero(matrix.any(axis=0))


class Forest:
    """Union-find on the entries of x, for arrays of pairs at a time."""

    def __init__(self, size: int) -> None:
        # The least entry that each entry is linked to.
        self.root = np.arange(size)

    def join(self, first: Array, second: Array) -> None:
        are_entries = np.minimum(first, second) != NO_ENTRY
        first, second = self.root[first], self.root[second]
        while (is_apart := (first != second) & are_entries).any():
            low, high = np.minimum(first, second)[is_apart], np.maximum(first, second)[is_apart]
            np.minimum.at(self.root, high, low)
            while ((above := self.root[self.root]) != self.root).any():
                self.root = above
            first, second, are_entries = self.root[low], self.root[high], np.True_

    def join_columns(self, entries: Array) -> Array:
        """Links the entries in each column, and returns one of them for each."""
        heads = entries.max(axis=0, initial=NO_ENTRY)
        self.join(entries, heads)
        return heads

    def through(self, operator: LinearMap, entries: Array) -> Array:
        """Links what each row reads. Given an entry for each column, returns one for each row."""
        if isinstance(operator, Selection):
            return np.where(operator.scale != 0, entries[operator.index], NO_ENTRY)
        if isinstance(operator, Composed):
            return self.through(operator.left, self.through(operator.right, entries))
        if isinstance(operator, Stack | MapSum):
            parts = [self.through(part, entries) for part in operator.parts]
            is_sum = isinstance(operator, MapSum)
            return self.join_columns(np.stack(parts)) if is_sum else np.concatenate(parts)
        if isinstance(operator, Kronecker):
            # Each copy of the factor is taken to link all that it reads.
            read = entries.reshape(operator.outer, -1, operator.inner).swapaxes(0, 1)
            heads = self.join_columns(read.reshape(-1, operator.copies))
            return heads.reshape(operator.outer, 1, -1).repeat(operator.factor.shape[0], 1).ravel()
        if isinstance(operator, Sparse):
            return self._through_sparse(operator, entries)
        if isinstance(operator, Dense):
            matrix = operator.matrix
            if matrix.size <= READ_AT_ONCE:
                return self.join_columns(np.where(matrix != 0, entries, NO_ENTRY).T)
            entries = entries[_used_columns(matrix)]
        return np.repeat(self.join_columns(entries[:, None]), operator.shape[0])

    def _through_sparse(self, operator: Sparse, entries: Array) -> Array:
        matrix, heads = operator.matrix, np.full(operator.shape[0], NO_ENTRY)
        filled = np.flatnonzero(operator.row_entries)
        for rows in np.array_split(filled, max(1, min(len(filled), matrix.nnz // READ_AT_ONCE))):
            if len(rows):
                starts, stops = matrix.indptr[rows], matrix.indptr[rows + 1]
                span = slice(starts[0], stops[-1])
                read = np.where(matrix.data[span] != 0, entries[matrix.indices[span]], NO_ENTRY)
                heads[rows] = np.maximum.reduceat(read, starts - starts[0])
                self.join(read, np.repeat(heads[rows], stops - starts))
        return heads
