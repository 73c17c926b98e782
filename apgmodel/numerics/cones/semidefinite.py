"""The cone of positive semidefinite matrices."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..kernels.affine import (
    Affine,
    Operand,
)
from ..kernels.base import Step
from ..kernels.graph import Graph
from ..kernels.memo import Memo
from ..kernels.spectra import (
    eigen_decomposition,
    eigen_jacobian,
    symmetric_part,
    to_columns,
    to_matrices,
    with_eigenvalues,
)
from ..operators.base import Array
from ..operators.blocks import Diagonal, Implicit
from .base import Cone


@dataclass(frozen=True)
class SemidefiniteCone(Cone):
    """The n × n matrices whose symmetric part is positive semidefinite; the skew part is free."""

    n: int
    decompositions: Memo[tuple[Array, Array]] = field(
        default_factory=Memo, init=False, compare=False, repr=False
    )

    keeps_symmetry = True

    @property
    def effort(self) -> float:  # type: ignore[override]
        return 100.0 + self.n

    def prox(self, v: Array, step: Step) -> Array:
        matrices = to_matrices(v, self.n, self.n)
        symmetric = symmetric_part(matrices)
        values, vectors = self.decompositions.get(v, lambda: eigen_decomposition(symmetric))
        if (values >= 0).all():
            return v.copy()
        point = with_eigenvalues(symmetric, values, vectors, np.maximum(values, 0.0))
        return to_columns(point + (matrices - symmetric))

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> Implicit:
        values, vectors = self.decompositions.get(
            v, lambda: eigen_decomposition(symmetric_part(to_matrices(v, self.n, self.n)))
        )
        slopes = Diagonal((values.T > 0).astype(float))
        return eigen_jacobian(values, vectors, np.maximum(values, 0.0), slopes, skew=1.0)

    def graph(self, u: Affine, graph: Graph) -> Operand:
        matrices = u.reshape(self.n, self.n, -1)
        graph.semidefinite(0.5 * (matrices + matrices.transposed()))
        return 0.0
