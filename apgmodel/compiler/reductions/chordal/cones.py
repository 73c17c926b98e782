"""The two ways to state one semidefinite cone on cliques, each with its way back."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...._support import lazy_sparse as sp
from ....atoms.affine import hstack, imag, real
from ....expressions import PSD, Constant, Expression, Gather, Index, Variable
from ....expressions.deferred import Deferred
from ....expressions.scatter import Scatter
from ....expressions.substitution import Substitution
from ....numerics.operators.base import Array
from .cliques import CliqueTree
from .completion import CompletionDerivative, completed


class CliqueCones:
    """`cells` has the entries of all blocks, and `members` says that each is semidefinite."""

    def __init__(self, tree: CliqueTree, cells: Expression) -> None:
        self.tree, self.cells = tree, cells
        self.members: list[PSD] = []

    def state(self, swap: Substitution) -> None:
        """Makes the members, in the variables that the reduction leaves."""
        self.cells = cells = swap.expression(self.cells)
        self.members = [PSD(Gather(cells, places, "cliques")) for places in self.tree.cones]

    def whole_dual(self) -> Deferred | None:
        duals = [member.dual_value for member in self.members]
        if any(dual is None for dual in duals):
            return None
        places, entries = (np.concatenate(each, axis=None) for each in (self.tree.cones, duals))
        cells = np.zeros(self.cells.size, entries.dtype)
        np.add.at(cells, places[places >= 0], entries[places >= 0])
        return Deferred(self.joined_duals, self.tree, cells)

    @staticmethod
    def joined_duals(tree: CliqueTree, cells: Array) -> Array:
        raise NotImplementedError


class Decomposition(CliqueCones):
    """A sparse matrix as a sum of blocks. Its dual is the completion of theirs.

    Each entry of the matrix goes to the highest block that has it. Where a block overlaps its
    parent, a new variable moves an amount from the one to the other.
    """

    def __init__(self, tree: CliqueTree, matrix: Expression) -> None:
        rows, cols, inherited, _ = tree.cells
        positions = np.where(inherited < 0, rows * tree.n + cols, -1)
        cells: Expression = Gather(matrix, positions, "cliques")
        if len(shared := np.flatnonzero(inherited >= 0)):
            pairs = np.minimum(shared, _mirrors(tree)[shared])
            moved = _hermitian_entries(pairs, (rows - cols)[shared], matrix.is_complex())
            ends, amounts = np.append(shared, inherited[shared]), np.tile(np.arange(len(shared)), 2)
            signs = np.repeat([1.0, -1.0], len(shared))
            transfers = sp.csr_array((signs, (ends, amounts)), (len(rows), len(shared)))
            cells = cells + Constant(transfers @ moved) @ Variable(moved.shape[1], "overlaps")
        super().__init__(tree, cells)

    joined_duals = staticmethod(completed)


class FreeBlock(NamedTuple):
    """A matrix as `rest`, plus sign·variable as the diagonal block that starts at `offset`."""

    variable: Variable
    offset: int
    sign: float
    rest: Expression


class Completion(CliqueCones):
    """A variable that keeps only its entries in the blocks. The dual is the sum of theirs."""

    def __init__(self, tree: CliqueTree, block: FreeBlock) -> None:
        x, n, self.block = block.variable, block.variable.shape[0], block
        rows, cols = tree.cells.rows - block.offset, tree.cells.cols - block.offset
        inside = (np.minimum(rows, cols) >= 0) & (np.maximum(rows, cols) < n)
        self._positions, places = np.unique((rows * n + cols)[inside], return_inverse=True)
        i, j = np.divmod(self._positions, n)
        pairs = np.minimum(i, j) * n + np.maximum(i, j)
        self._spread = _hermitian_entries(pairs, i - j, x.is_complex())
        self.vector = Variable(self._spread.shape[1], x.name())
        entries = Constant(self._spread) @ self.vector
        # The variable, with zeros in the entries that nothing reads.
        self.known = Scatter(entries, self._positions, x.shape)
        sources = np.full(len(rows), -1)
        sources[inside] = places
        cells: Expression = Gather(entries, sources, "cliques")
        cells = cells if block.sign > 0 else -cells
        if not block.rest.is_zero():
            cells = cells + Index(block.rest, (tree.cells.rows, tree.cells.cols))
        super().__init__(tree, cells)
        self._written: Deferred | None = None

    @staticmethod
    def joined_duals(tree: CliqueTree, cells: Array) -> Array:
        matrix = np.zeros((tree.n, tree.n), cells.dtype)
        np.add.at(matrix, (tree.cells.rows, tree.cells.cols), cells)
        return matrix

    def pass_value(self) -> None:
        x = self.block.variable
        if x.held_value() is None:
            self.vector.assign(None)
        elif x.held_value() is not self._written:
            transposed = self._spread.conj().T
            total = transposed @ x.compute().ravel()[self._positions]
            self.vector.assign(total.real / (abs(transposed) @ np.ones(len(self._positions))))

    def restore_value(self) -> None:
        self._written = None
        if (vector := self.vector.compute()) is not None:
            known = self._positions, self._spread @ vector
            where = self._span(), self.block.sign
            self._written = Deferred(_completed_block, self.tree, self.cells.value, *where, *known)
        self.block.variable.assign(self._written)

    def _span(self) -> slice:
        return slice(self.block.offset, self.block.offset + self.block.variable.shape[0])

    def linearized(self) -> Expression:
        """An expression that changes as the completed variable does, at the present values."""
        cells, n = self.cells, self.tree.n
        if (values := cells.value) is None:
            return self.known
        derivative = Constant(CompletionDerivative(self.tree, values))
        if cells.is_complex():
            halves = derivative @ hstack([real(cells), imag(cells)])
            whole = halves[: n * n] + 1j * halves[n * n :]
        else:
            whole = derivative @ cells
        return self.block.sign * whole.reshape((n, n), "C")[self._span(), self._span()]


def _completed_block(
    tree: CliqueTree, cells: Array, span: slice, sign: float, positions: Array, entries: Array
) -> Array:
    matrix = np.ascontiguousarray(completed(tree, cells)[span, span])
    matrix *= sign
    matrix.ravel()[positions] = entries
    return matrix


def _mirrors(tree: CliqueTree) -> Array:
    """For each cell, the one across the diagonal of its block."""
    numbers = np.arange(len(tree.cells.rows))
    stacks = (numbers[span].reshape(-1, k, k).mT for k, span in tree.cells.stacks)
    return np.concatenate(list(stacks), axis=None)


def _hermitian_entries(pairs: Array, sides: Array, is_complex: bool) -> Any:
    """The sparse matrix that makes entries of a Hermitian matrix from its real unknowns.

    Mirror entries have the same number in `pairs`, and opposite signs in `sides`.
    """
    rows, cols = np.arange(len(pairs)), np.unique(pairs, return_inverse=True)[1]
    vals = np.ones(len(rows))
    if is_complex:
        off = np.flatnonzero(sides)
        more = cols.max() + 1 + np.unique(pairs[off], return_inverse=True)[1]
        rows, cols = np.append(rows, off), np.append(cols, more)
        vals = np.append(vals, 1j * np.sign(sides[off]))
    return sp.csr_array((vals, (rows, cols)), (len(pairs), cols.max() + 1))
