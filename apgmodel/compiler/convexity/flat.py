"""A lowered model's rows as explicit sparse matrices, and the way back to expressions."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ..._support import lazy_sparse as sp
from ...atoms.affine import hstack, multiply
from ...expressions import Constant, Constraint, Expression, Variable
from ...numerics.kernels.affine import MOST_COEFFICIENTS
from ...numerics.operators.algebra import prefers_dense
from ...numerics.operators.base import Array, Matrix
from ..lowering import Lowering
from ..program import Form
from .terms import TooLarge

TOO_LARGE = (
    f"it needs a matrix of more than {MOST_COEFFICIENTS:,.0f} entries, or one that is matrix-free"
)


class Flat:
    """Columns are the variables' slots, and then the atoms' values in order of evaluation."""

    def __init__(self, constraints: Iterable[Constraint]) -> None:
        self.program = program = Lowering(Constant(0.0), constraints).program
        self.size = program.size
        kept = np.concatenate([np.arange(self.size), *(group.slots for group in program.atoms)])
        self.width = len(kept)
        self._column = np.full(program.slots, -1)
        self._column[kept] = np.arange(self.width)
        # The outputs of each linear node, by its first slot.
        self._outputs: dict[int, Matrix] = {}
        for node in program.linear:
            if node.operator.entries > MOST_COEFFICIENTS:
                raise TooLarge(TOO_LARGE)
            operator, rows = node.operator.explicit(), self.matrix(node.input)
            # SciPy's sparse product is slow on matrices that are full.
            rows = rows if sp.issparse(operator) else compact(rows)
            operator = sp.csr_array(operator) if sp.issparse(rows) else operator
            self._outputs[node.start] = sp.csr_array(operator @ rows)

    def matrix(self, form: Form) -> Matrix:
        columns, shape = self._column[form.cols], (form.size, self.width)
        direct = columns >= 0
        result = sp.csr_array((form.vals[direct], (form.rows[direct], columns[direct])), shape)
        if not direct.all():
            starts = np.array(sorted(self._outputs))
            rows, cols, vals = form.rows[~direct], form.cols[~direct], form.vals[~direct]
            used, which = np.unique(np.searchsorted(starts, cols, "right") - 1, return_inverse=True)
            blocks = [self._outputs[start] for start in starts[used]]
            firsts = np.cumsum([0, *(block.shape[0] for block in blocks)])
            places = (rows, cols - starts[used][which] + firsts[which])
            stacked = sp.vstack(blocks, format="csr")
            result = result + sp.csr_array((vals, places), (form.size, firsts[-1])) @ stacked
        result.eliminate_zeros()
        result.sort_indices()
        return result

    @cached_property
    def _x(self) -> Expression:
        parts = [_slots(variable) for variable, _ in self.program.variables]
        return parts[0] if len(parts) == 1 else hstack(parts)

    def expression(self, matrix: Matrix, offset: Array) -> Expression:
        """The vector matrix @ x + offset, as a plain selection where it is one."""
        matrix = sp.csr_array(matrix)
        if (np.diff(matrix.indptr) == 1).all():
            whole = np.array_equal(matrix.indices, np.arange(self.size))
            result = self._x if whole else self._x[matrix.indices]
            result = result if (matrix.data == 1).all() else multiply(matrix.data, result)
        else:
            result = Constant(compact(matrix)) @ self._x
        return result + offset if offset.any() else result


def compact(matrix: Matrix) -> Matrix:
    """A sparse matrix, made dense if it is small or nearly full."""
    return matrix.toarray() if prefers_dense(matrix.shape, matrix.nnz) else matrix


def _slots(variable: Variable) -> Expression:
    flat = variable if variable.ndim == 1 else variable.flatten("C")
    if variable.free_size == variable.size:
        return flat
    numbers, entries = np.unique(variable.slot_numbers(), return_index=True)
    return flat[entries[numbers >= 0]]
