"""The semidefinite completion of a matrix that is known on the cliques of a chordal graph.

It is the completion of the largest determinant. Going down the tree, the rows of a clique's own
vertices are those of its separator S, combined with the weights W = X[S, S]⁻¹ X[S, own].
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ....numerics.operators.base import Array, LinearMap
from .cliques import CliqueTree

# Each block is shifted to be definite by at least this share of its largest eigenvalue.
LEAST_MARGIN = 1e-11


def completed(tree: CliqueTree, cells: Array) -> Array:
    """The matrix with these values in `tree.cells`, as nearly semidefinite as its blocks are."""
    matrix = _shifted_completion(tree, cells)
    return _with_cells(tree, matrix, _hermitian_cells(tree, cells))


def _hermitian_cells(tree: CliqueTree, cells: Array) -> Array:
    blocks = (cells[span].reshape(-1, k, k) for k, span in tree.cells.stacks)
    return np.concatenate([(each + each.conj().mT).ravel() / 2 for each in blocks])


def _with_cells(tree: CliqueTree, matrix: Array, cells: Array) -> Array:
    """An entry that lies in several blocks is taken from the highest one."""
    own = tree.cells.inherited < 0
    matrix[tree.cells.rows[own], tree.cells.cols[own]] = cells[own]
    return matrix


def _shifted_completion(tree: CliqueTree, cells: Array) -> Array:
    """The completion after a shift of the diagonal that makes every block definite."""
    rows, cols, _, stacks = tree.cells
    matrix = np.zeros((tree.n, tree.n), cells.dtype)
    _with_cells(tree, matrix, _hermitian_cells(tree, cells))
    if not np.isfinite(cells).all():
        return matrix
    shifts = np.zeros(tree.n)
    for k, span in stacks:
        values = np.linalg.eigvalsh(matrix[rows[span], cols[span]].reshape(-1, k, k))
        needed = 2 * np.maximum(-values[:, 0], 0.0) + LEAST_MARGIN * np.abs(values[:, -1])
        np.maximum.at(shifts, rows[span], needed.repeat(k * k))
    matrix[np.diag_indices(tree.n)] += np.where(shifts > 0, shifts, 1.0)
    for separator, own, far in _steps(tree):
        weights = np.linalg.solve(matrix[separator, separator.T], matrix[separator, own.T])
        matrix[own, far] = lines = weights.conj().T @ matrix[separator, far]
        matrix[far, own] = lines.conj()
    return matrix


def _steps(tree: CliqueTree) -> Iterator[tuple[Array, Array, Array]]:
    """A clique's separator and its own vertices, as columns, and the other vertices before it."""
    is_done = np.zeros(tree.n, bool)
    for clique, count in zip(tree.cliques, tree.shared, strict=True):
        if count:
            is_done[clique] = False
            yield clique[:count, None], clique[count:, None], np.flatnonzero(is_done)
        is_done[clique] = True


class CompletionDerivative(LinearMap):
    """Takes a change of the cells to that of the whole matrix, row by row.

    Complex arrays are given as their real parts followed by their imaginary parts.
    """

    def __init__(self, tree: CliqueTree, cells: Array) -> None:
        self._tree, self._parts = tree, 2 if np.iscomplexobj(cells) else 1
        self.shape = (self._parts * tree.n**2, self._parts * len(cells))
        self._matrix = _shifted_completion(tree, cells)

    def _weights(self, separator: Array, own: Array, far: Array) -> list[Array]:
        """X[S, S]⁻¹ times the columns of the own vertices, and times those of the far ones."""
        matrix = self._matrix
        block = matrix[separator, separator.T]
        return [np.linalg.solve(block, matrix[separator, columns]) for columns in (own.T, far)]

    def _joined(self, flat: Array) -> Array:
        halves = flat.reshape(self._parts, -1)
        return halves[0] + 1j * halves[1] if self._parts == 2 else flat.copy()

    def _apart(self, array: Array) -> Array:
        return np.concatenate([array.real.ravel(), array.imag.ravel()][: self._parts])

    def apply(self, x: Array) -> Array:
        tree = self._tree
        cells = _hermitian_cells(tree, self._joined(x))
        change = _with_cells(tree, np.zeros_like(self._matrix), cells)
        for separator, own, far in _steps(tree):
            to_own, to_far = self._weights(separator, own, far)
            rest = change[separator, own.T] - change[separator, separator.T] @ to_own
            lines = to_own.conj().T @ change[separator, far] + rest.conj().T @ to_far
            change[own, far], change[far, own] = lines, lines.conj()
        return self._apart(change)

    def adjoint(self, y: Array) -> Array:
        tree = self._tree
        gradient = self._joined(y).reshape(tree.n, tree.n)
        for separator, own, far in reversed(list(_steps(tree))):
            to_own, to_far = self._weights(separator, own, far)
            lines = gradient[own, far] + gradient[far, own].conj()
            rest = to_far @ lines.conj().T
            gradient[separator, far] += to_own @ lines
            gradient[separator, own.T] += rest
            gradient[separator, separator.T] -= rest @ to_own.conj().T
        rows, cols, inherited, _ = tree.cells
        return self._apart(_hermitian_cells(tree, gradient[rows, cols] * (inherited < 0)))
