"""Changes the units of a ConeProgram's variables and rows, so that its entries are near 1."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...numerics.operators.algebra import Selection, compose
from ...numerics.operators.base import Array
from ...numerics.operators.entries import Entries, MixedMatrix
from .program import ConeProgram, ReducedProgram

# Rounds stop at this number, or when no column changes by more than this factor.
MOST_ROUNDS, SETTLED = 6, 2.0
# Units are kept for new values of the Parameters until a row has changed by this factor.
MOST_DRIFT = 100.0
EQUILIBRATED = "equilibrated"


class _Squares:
    """The matrix of the squared entries."""

    def __init__(self, matrix: MixedMatrix) -> None:
        self._matrix = matrix
        self._sparse, self._picks = (
            replace(e, vals=e.vals**2) for e in (matrix.sparse, matrix.picks)
        )

    def of_rows(self, weights: Array) -> Array:
        total, dense = self._sparse.apply(weights), self._matrix.dense
        return total if dense is None else total + self._picks.apply(dense.row_squares(weights))

    def of_columns(self, weights: Array) -> Array:
        total, dense = self._sparse.adjoint(weights, self._matrix.width), self._matrix.dense
        if dense is None:
            return total
        return total + dense.column_squares(self._picks.adjoint(weights, dense.shape[0]))


def _inverse(squares: Array) -> Array:
    return np.where(squares > 0, 1 / squares, 0.0)


def _curvatures(program: ConeProgram) -> Array:
    """The relative weight of each row that is a smooth term's argument."""
    parts = [np.zeros(0)]
    for term in program.smooth:
        weight = np.where(term.weight > 0, term.weight, term.weight.max() or 1.0)
        hessian = term.kernel.hessian(term.centre, weight).diagonal()
        parts.append(np.abs(hessian) if term.kernel.quadratic else weight + 0 * term.centre)
    return np.concatenate(parts, axis=None)


def _column_squares(program: ConeProgram, squares: _Squares) -> Array:
    """Alternates between rows of unit length and columns whose entries are typical of their rows.

    Unit columns would chase the numbers of entries, and not their units. A bound can be rescaled
    with its variable, and so says nothing of that.
    """
    matrix, rows = program.matrix, program.rows
    counts = matrix.sparse.counts() + matrix.picks.counts() * float(program.size)
    counted = (counts > 1).astype(float)
    counted[program.linear :] = counts[program.linear :] > 0
    for barrier, span in zip(program.barriers, program.cone_spans, strict=True):
        free = slice(span.start, span.start + barrier.free_rows * barrier.shape[1])
        counted[free] = counts[free] > 1
    columns, curvatures = np.ones(program.size), _curvatures(program)
    counted[rows:] *= curvatures > 0
    shares = counted * _inverse(counts)
    wanted = np.bincount(matrix.sparse.cols, shares[matrix.sparse.rows], program.size)
    if matrix.dense is not None:
        is_used = matrix.dense.column_squares(np.ones(matrix.dense.shape[0])) > 0
        wanted = wanted + is_used * shares[matrix.picks.rows].sum() * program.size / is_used.sum()
    for _ in range(MOST_ROUNDS):
        lengths = squares.of_rows(columns)
        weights = counted * _inverse(lengths)
        for barrier, span in zip(program.barriers, program.cone_spans, strict=True):
            scales = barrier.row_scales(lengths[span].reshape(barrier.shape))
            weights[span] = counted[span] * scales.ravel() ** 2
        if len(curvatures):
            total = curvatures @ lengths[rows:] + 1e-300
            weights[rows:] = curvatures * counted[rows:].sum() / total
        change = wanted * _inverse(columns * squares.of_columns(weights))
        change = np.where(change > 0, change, 1.0)
        columns = columns * change
        if change.max() <= SETTLED**2 * change.min():
            break
    return columns


def equilibrate(program: ConeProgram, sizes: Array | None = None) -> ReducedProgram:
    """`sizes` are units for the variables, in place of those that the matrix suggests."""
    return Units(*balanced_scales(program, sizes)).apply(program)


def balanced_scales(program: ConeProgram, sizes: Array | None = None) -> tuple[Array, Array]:
    """The factors on the columns and on the rows."""
    rows, squares = program.rows, _Squares(program.matrix)
    columns = np.sqrt(_column_squares(program, squares)) if sizes is None else sizes
    lengths = squares.of_rows(columns**2)
    if len(program.reads):
        # The smooth terms' arguments stand in for the slopes of the rows that read them.
        ones = program.at_centres(np.zeros(rows))
        ones.gradients = [np.ones(term.shape) for term in program.smooth]
        slopes = program.slopes(ones)
        lengths[:rows] += replace(slopes, vals=slopes.vals**2).apply(columns**2)
    scales = np.where(lengths > 0, lengths, 1.0) ** -0.5
    for barrier, span in zip(program.barriers, program.cone_spans, strict=True):
        scales[span] = barrier.row_scales(lengths[span].reshape(barrier.shape)).ravel()
    scales[rows:] = 1.0
    return columns, scales


class Units:
    """Scales for the columns and rows, which also serve the programs of other Parameter values."""

    def __init__(self, columns: Array, rows: Array) -> None:
        self._columns, self._rows = columns, rows
        # The last program's matrix, and that program in these units.
        self._last: tuple[MixedMatrix, ConeProgram] | None = None
        self._first_lengths: Array | None = None

    def suit(self, program: ConeProgram) -> bool:
        """Whether no row has grown or shrunk so much that new units are called for."""
        if self._last is None or program.matrix is self._last[0]:
            return True
        if self._first_lengths is None:
            self._first_lengths = self._lengths(self._last[0])
        lengths, first = self._lengths(program.matrix), self._first_lengths
        return not np.count_nonzero((lengths > MOST_DRIFT * first) | (first > MOST_DRIFT * lengths))

    def _lengths(self, matrix: MixedMatrix) -> Array:
        entries = matrix.sparse
        return np.bincount(entries.rows, np.abs(entries.vals) * self._columns[entries.cols])

    def apply(self, program: ConeProgram) -> ReducedProgram:
        columns, scales = self._columns, self._rows
        last = self._last[1] if self._last and self._last[0] is program.matrix else None
        hinges = scales[program.equalities : program.equalities + len(program.low)]
        scaled = ConeProgram(
            program.cost * columns,
            program.constant,
            last.matrix if last else self._scaled(program.matrix),
            program.offset * scales,
            program.equalities,
            program.low / hinges,
            program.high / hinges,
            program.inequalities,
            program.barriers,
            program.smooth,
            last.reads if last else program.reads.scaled(scales),
            program.domain_rows,
        )
        if last:
            scaled.share_work_of(last)
        self._last, scales = (program.matrix, scaled), scales[: program.rows]
        return ReducedProgram(EQUILIBRATED, scaled, lambda x, y, _: (x * columns, y * scales))

    def _scaled(self, matrix: MixedMatrix) -> MixedMatrix:
        sparse, dense, width = matrix.sparse, matrix.dense, matrix.width
        vals = sparse.vals * self._rows[sparse.rows] * self._columns[sparse.cols]
        if dense is not None:
            dense = compose(dense, Selection(np.arange(width), self._columns, width))
        sparse = Entries(sparse.height, sparse.rows, sparse.cols, vals)
        return MixedMatrix(width, sparse, matrix.picks.scaled(self._rows), dense)
