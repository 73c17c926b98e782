"""Functions of a matrix that are the least t for which some other matrix is semidefinite."""

from __future__ import annotations

import numpy as np

from ....atoms.affine import bmat
from ....atoms.matrix.eigenvalues import ExtremeEigenvalues
from ....atoms.matrix.matrix_frac import MatrixFraction
from ....atoms.matrix.singular_values import SpectralNorm
from ....expressions import Constant, Expression, Variable
from ....expressions.arithmetic import multiply
from ....expressions.data import LARGE_ARRAY
from ....expressions.scatter import Scatter
from ....expressions.traits import AFFINE, CONVEX, UNKNOWN
from ...mirrored_rows import is_always_hermitian
from ..base import Statement


def matrix_epigraphs(statement: Statement) -> dict[Expression, tuple[Variable, Expression]]:
    """For each such function of a large affine matrix: t, and the matrix that t must make PSD."""
    atoms = [node for node in statement.nodes if _has_epigraph(node)]
    return {atom: _epigraph(atom) for atom in atoms} if atoms and _is_dcp(statement) else {}


def is_exact(atom: Expression) -> bool:
    """Whether the cone says all that the atom does: some atoms make their matrix Hermitian."""
    return isinstance(atom, SpectralNorm) or is_always_hermitian(atom.args[-1])


def is_large_affine(matrix: Expression) -> bool:
    return matrix.ndim == 2 and matrix.size >= LARGE_ARRAY and matrix.dcp_curvature is AFFINE


def _has_epigraph(node: Expression) -> bool:
    if isinstance(node, ExtremeEigenvalues):
        return node.k == 1 and is_large_affine(node.args[0])
    if isinstance(node, MatrixFraction):
        x, matrix = node.args
        return x.size == x.shape[0] and x.is_affine() and is_large_affine(matrix)
    return isinstance(node, SpectralNorm) and is_large_affine(node.args[0])


def _is_dcp(statement: Statement) -> bool:
    """A variable may replace a function only in a DCP model. It could make any other look DCP."""
    objective = statement.objective
    return (
        all(node.dcp_curvature is not UNKNOWN for node in statement.nodes)
        and (objective.is_concave() if statement.maximize else objective.is_convex())
        and all(rule.is_dcp() for rule in statement.constraints)
    )


def _epigraph(atom: Expression) -> tuple[Variable, Expression]:
    bound, matrix = Variable((), str(atom), nonneg=atom.is_nonneg()), atom.args[-1]
    m, n = matrix.shape

    def identity(side: int) -> Expression:
        entries = multiply(Constant(np.ones(side)), bound)
        return Scatter(entries, np.arange(side) * (side + 1), (side, side))

    if isinstance(atom, SpectralNorm):
        return bound, bmat([[identity(m), matrix], [matrix.H, identity(n)]])
    if isinstance(atom, MatrixFraction):
        column = atom.args[0].reshape((n, 1), "C")
        return bound, bmat([[matrix, column], [column.H, identity(1)]])
    return bound, identity(n) - matrix if atom.dcp_curvature is CONVEX else matrix - identity(n)
