"""Functions of a matrix's eigenvalues or singular values, from a kernel of that vector.

The prox keeps the vectors and applies the inner kernel's prox to the spectrum. One decomposition
serves the prox, the value of its result and its Jacobian.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from ..._support.machine import ROUNDING
from ..operators.base import Array
from ..operators.blocks import BlockMatrix, Implicit
from .affine import GraphAffine, Operand
from .base import Kernel, Step
from .epigraph import Epigraph
from .graph import Graph
from .memo import Memo
from .spectra import (
    eigen_decomposition,
    eigen_jacobian,
    eigenvalues,
    symmetric_part,
    to_columns,
    to_matrices,
    with_eigenvalues,
)
from .summed import Summed

# A map of spectra, each being one column.
Change: TypeAlias = Callable[[Array], Array]


@dataclass(frozen=True)
class Spectral(Kernel):
    """`inner` of the spectrum; it must not depend on the order of its entries."""

    inner: Kernel
    spectra: Memo[Array] = field(default_factory=Memo, init=False, compare=False, repr=False)

    proximable = True

    @property
    def degree(self) -> float | None:  # type: ignore[override]
        return self.inner.degree

    @property
    def flattens(self) -> bool:  # type: ignore[override]
        return self.inner.flattens

    @property
    def indicator(self) -> bool:  # type: ignore[override]
        return self.inner.indicator

    def spectrum(self, u: Array) -> Array:
        """One column for each matrix."""
        raise NotImplementedError

    def mapped(self, v: Array, change: Change) -> Array:
        """The matrices with their spectra changed."""
        raise NotImplementedError

    def value(self, u: Array) -> Array:
        if self.indicator:
            return np.zeros(u.shape[1])
        return self.inner.value(self.spectra.get(u, lambda: self.spectrum(u)))

    def prox(self, v: Array, step: Step) -> Array:
        return self.mapped(v, lambda old: self.inner.prox(old, step))

    def epigraph(self) -> Kernel:
        return SpectralEpigraph(self)


@dataclass(frozen=True)
class SpectralEpigraph(Epigraph):
    """The root is sought on the spectrum, so that a projection takes one decomposition."""

    kernel: Spectral

    @property
    def effort(self) -> float:  # type: ignore[override]
        return 2.0 * self.kernel.effort

    def prox(self, v: Array, step: Step) -> Array:
        inner, level = self.kernel.inner, v[0]
        epigraph = inner.epigraph() or Epigraph(inner)

        def change(old: Array) -> Array:
            nonlocal level
            point = epigraph.prox(np.vstack([v[0], old]), 1.0)
            level = point[0]
            return point[1:]

        matrices = self.kernel.mapped(v[1:], change)
        return np.vstack([level, matrices])

    def merged(self, members: object) -> SpectralEpigraph:
        return self


@dataclass(frozen=True)
class OfEigenvalues(Spectral):
    """A function of the eigenvalues of an n × n matrix's symmetric part.

    With `symmetric_only` it is infinite unless the skew part is zero; otherwise that part is free.
    """

    n: int
    symmetric_only: bool = False
    decompositions: Memo[tuple[Array, Array]] = field(
        default_factory=Memo, init=False, compare=False, repr=False
    )

    keeps_symmetry = True

    @property
    def restricted(self) -> bool:  # type: ignore[override]
        return self.symmetric_only or self.inner.restricted

    @property
    def differentiable(self) -> bool:  # type: ignore[override]
        return isinstance(self.inner, Summed) and not self.symmetric_only

    @property
    def effort(self) -> float:  # type: ignore[override]
        return 100.0 + self.n

    def _symmetric(self, u: Array) -> Array:
        return symmetric_part(to_matrices(u, self.n, self.n))

    def _decomposition(self, u: Array) -> tuple[Array, Array]:
        return self.decompositions.get(u, lambda: eigen_decomposition(self._symmetric(u)))

    def spectrum(self, u: Array) -> Array:
        values = eigenvalues(self._symmetric(u)).T
        if self.inner.restricted:
            values[(values < 0) & (values >= -self.n * ROUNDING * values[-1])] = 0.0
        return values

    def value(self, u: Array) -> Array:
        values = super().value(u)
        if not self.symmetric_only:
            return values
        skew = np.abs(u - to_columns(self._symmetric(u))).max(axis=0)
        return np.where(skew > self.n * ROUNDING * np.abs(u).max(axis=0), np.inf, values)

    def mapped(self, v: Array, change: Change) -> Array:
        matrices = to_matrices(v, self.n, self.n)
        symmetric = symmetric_part(matrices)
        old, vectors = self.decompositions.get(v, lambda: eigen_decomposition(symmetric))
        new = change(old.T)
        if (old == new.T).all():
            point = to_columns(symmetric) if self.symmetric_only else v.copy()
        else:
            result = with_eigenvalues(symmetric, old, vectors, new.T)
            point = to_columns(result if self.symmetric_only else result + (matrices - symmetric))
        self.spectra.keep(point, new)
        return point

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> BlockMatrix:
        old, vectors = self._decomposition(v)
        new = self.inner.prox(old.T, step)
        jacobian = self.inner.prox_jacobian(old.T, step, new)
        return eigen_jacobian(old, vectors, new.T, jacobian, skew=float(not self.symmetric_only))

    def project_domain(self, u: Array) -> Array:
        if self.inner.restricted:
            return self.mapped(u, self.inner.project_domain)
        return to_columns(self._symmetric(u)) if self.symmetric_only else u

    def recession(self, direction: Array) -> tuple[Array, Array]:
        nearest = self.mapped(direction, lambda old: self.inner.recession(old)[0])
        return nearest, self.inner.recession(self._decomposition(direction)[0].T)[1]

    def gradient(self, u: Array) -> Array:
        values, vectors = self._decomposition(u)
        slopes = self.inner.gradient(values.T).T
        return to_columns(symmetric_part((vectors * slopes[:, None]) @ vectors.mT))

    def hessian(self, u: Array, weight: Step) -> BlockMatrix:
        values, vectors = self._decomposition(u)
        slopes = self.inner.gradient(values.T).T
        bends = self.inner.hessian(values.T, 1.0).diagonal().T
        gaps = values[:, :, None] - values[:, None]
        factors = np.divide(
            slopes[:, :, None] - slopes[:, None],
            gaps,
            out=0.5 * (bends[:, :, None] + bends[:, None]),
            where=np.abs(gaps) > 1e-6 * np.abs(values[:, None]),
        )

        def product(v: Array) -> Array:
            rotated = vectors.mT @ self._symmetric(v) @ vectors
            return weight * to_columns(vectors @ (factors * rotated) @ vectors.mT)

        squares = vectors**2
        estimate = (squares @ factors @ squares.mT) * (0.5 + 0.5 * np.eye(self.n))
        return Implicit(product, weight * to_columns(estimate))

    def graph(self, u: GraphAffine, graph: Graph) -> Operand:
        matrices = u.reshape(self.n, self.n, -1)
        value = self.inner.eigenvalue_graph(0.5 * (matrices + matrices.transposed()), graph)
        if self.symmetric_only:
            graph.zero((matrices - matrices.transposed())[np.triu_indices(self.n, 1)])
        return value
