"""Linear constraints as one matrix, and which of its rows can only take part together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .._support.machine import SQRT_EPSILON
from ..compiler.lowering import Lowering
from ..compiler.program import Form
from ..engine.scaling import DUST
from ..expressions import Constant, Constraint, CumSum, Variable, postorder
from ..expressions.affine import Affine, Convolve
from ..expressions.constraints import Comparison
from ..expressions.traits import AFFINE
from ..numerics.operators.base import Array, Matrix
from ..numerics.prices import MOST_WRITTEN


class LinearRows(NamedTuple):
    """Row i is `matrix[i] @ x + offset[i]`, with a 2-norm of 1 or 0, and `norms[i]` before."""

    matrix: Matrix
    offset: Array
    norms: Array
    # The first column of each variable.
    starts: dict[Variable, int]


def is_linear(rule: Constraint) -> bool:
    """Whether it compares real affine expressions whose matrix can be written out."""
    if not isinstance(rule, Comparison) or rule.expr.dcp_curvature > AFFINE:
        return False
    for node in postorder([rule.expr]):
        if node.is_complex() or (isinstance(node, Constant) and node.is_matrix_free()):
            return False
        if isinstance(node, Variable) and node.sparse_idx is not None:
            return False
        if node.args and not isinstance(node, Affine) and node.variables():
            return False
        if isinstance(node, CumSum | Convolve) and node.size * max(node.shape) > MOST_WRITTEN:
            return False
    return True


def linear_rows(rules: Sequence[Constraint], first_rows: Sequence[int], count: int) -> LinearRows:
    """Each rule fills the rows from its first on, in a matrix of `count` rows."""
    program = Lowering(Constant(0.0), rules).program
    # Each slot as a function of the variables: the later ones are the outputs of linear maps.
    slots = sp.eye_array(program.slots, program.size, format="csr")
    for node in program.linear:
        outputs = sp.csr_array(node.operator.explicit()) @ (_matrix(node.input, slots) @ slots)
        slots = sp.vstack([slots[: node.start], outputs, slots[node.span.stop :]], format="csr")
    first = dict(zip(rules, first_rows, strict=True))
    groups = program.equalities, program.inequalities
    targets = [first[rule] + np.arange(n) for group in groups for rule, n in group.sources]
    rows = np.concatenate([np.zeros(0, int), *targets])
    stacked = sp.vstack([_matrix(group.input, slots) for group in groups], format="csr") @ slots
    placed = sp.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (count, len(rows)))
    matrix, offset = placed @ stacked, np.zeros(count)
    offset[rows] = np.concatenate([group.input.offset for group in groups])
    norms = np.sqrt(matrix.multiply(matrix).sum(axis=1))
    norms[norms == 0] = 1.0
    # A row with an infinite side is always true or never, whatever the variables are.
    is_finite = np.isfinite(offset)
    matrix = sp.csr_array(sp.diags_array(is_finite / norms) @ matrix)
    matrix.eliminate_zeros()
    offset = np.where(is_finite, offset / norms, np.sign(offset))
    return LinearRows(matrix, offset, norms, dict(program.variables))


def _matrix(form: Form, slots: Matrix) -> Matrix:
    return sp.csr_array((form.vals, (form.rows, form.cols)), (form.size, slots.shape[0]))


def series_labels(matrix: Matrix) -> Array:
    """A label for each row. Rows with one label take part in a ray together or not at all.

    A Farkas ray y has `matrix.T @ y == 0`. If y[i] / y[j] is the same for every such y, then a set
    that loses row i has no use for row j either. A few random null vectors show those ratios. A row
    whose entries in them are too small to trust gets a label of its own.
    """
    count = matrix.shape[0]
    null = _null_vectors(_balanced(matrix[:, np.unique(matrix.indices)]))
    sizes = np.linalg.norm(null, axis=1)
    # The null vectors, and so the ratios of their entries, are trusted to half their digits.
    trusted = np.flatnonzero(sizes > SQRT_EPSILON * max(sizes.max(initial=0.0), 1.0))
    directions = null[trusted] / np.copysign(sizes[trusted], null[trusted, 0])[:, None]
    order = np.argsort(directions[:, 1])
    is_new = np.abs(np.diff(directions[order], axis=0, prepend=np.inf)).max(axis=1) > SQRT_EPSILON
    labels = np.arange(count)
    labels[trusted[order]] = count + np.cumsum(is_new)
    return labels


def _balanced(matrix: Matrix) -> Matrix:
    """With rows and columns scaled until the largest entry of each is near 1, by Ruiz's method."""
    entries = sp.coo_array(matrix, copy=True)
    for _ in range(10):
        for index, length in zip(entries.coords, entries.shape, strict=True):
            largest = np.zeros(length)
            np.maximum.at(largest, index, np.abs(entries.data))
            entries.data /= np.sqrt(largest[index])
    return entries


def _null_vectors(matrix: Matrix) -> Array:
    """Three random vectors y, projected so that `matrix.T @ y == 0`."""
    rows, columns = matrix.shape
    null = np.random.default_rng(0).standard_normal((rows, 3))
    if not columns:
        return null
    # A solve multiplies the part of y with singular value σ by δ² / (δ² + σ²). So y cancels as
    # closely as a Farkas ray must. The tiny δ needs a factorization with pivoting.
    delta = DUST
    blocks = [[delta * sp.eye_array(rows), matrix], [matrix.T, -delta * sp.eye_array(columns)]]
    factors = splu(sp.block_array(blocks, format="csc"))
    for _ in range(2):
        null = factors.solve(np.vstack([delta * null, np.zeros((columns, 3))]))[:rows]
    return null
