"""A model as a differentiable objective and scalar rows, each with a range for its multiplier."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..numerics.kernels.affine import GraphAffine, NoGraphForm
from ..numerics.linalg.primal import congruent
from ..numerics.linalg.terms import Term
from ..numerics.operators.base import Array
from ..numerics.operators.blocks import BlockMatrix, Diagonal, Whole
from ..numerics.operators.entries import Entries, no_entries, stacked
from ..numerics.operators.matrices import dense
from .coupling import KernelBlock, Sloped, gathered
from .protocols import RowValues
from .row_graph import RowGraph

if TYPE_CHECKING:
    from .model import SplitModel


def row_program(model: SplitModel) -> RowProgram | None:
    simple, n = model.simple, model.size
    graph = RowGraph(simple.lower, simple.upper, model.rows)
    try:
        for term in simple.scalars + simple.blocks:
            u = GraphAffine(term.index[None], term.scale[None], term.shift)
            graph.add_term(term.kernel, u, term.weight)
        for block in model.blocks:
            rows = np.arange(n + block.span.start, n + block.span.stop)
            if isinstance(block, KernelBlock):
                u = GraphAffine.unknowns(rows.reshape(block.shape))
                graph.add_term(block.kernel, u, block.weight)
            elif isinstance(block, Sloped):
                graph.add(Entries.selecting(rows), np.zeros(len(rows)), block.low, block.high)
    except NoGraphForm:
        return None
    if planes := simple.planes:
        normals = Entries(len(planes.level), planes.group, planes.index, planes.normal)
        graph.add(normals, -planes.level, -np.inf, np.inf)
    for bound, low, high in ((simple.lower, -np.inf, 0.0), (simple.upper, 0.0, np.inf)):
        if len(index := np.isfinite(bound).nonzero()[0]):
            graph.add(Entries.selecting(index), -bound[index], low, high)
    if kinks := simple.kinks:
        index = (kinks.left.astype(bool) | kinks.right.astype(bool)).nonzero()[0]
        graph.add(Entries.selecting(index), -kinks.at[index], kinks.left[index], kinks.right[index])
    return RowProgram(model, graph) if graph.rows else None


class RowProgram:
    """Implements `RowForm`. Its unknowns are those of the graph."""

    def __init__(self, model: SplitModel, graph: RowGraph) -> None:
        self._model, self._curves, self._width = model, graph.curves, graph.width
        self._free, self._entries = gathered(graph.free), stacked([r.entries for r in graph.rows])
        self._offset = gathered([rows.offset for rows in graph.rows])
        self.low = gathered([rows.low for rows in graph.rows])
        self.high = gathered([rows.high for rows in graph.rows])
        self._cost = np.zeros(graph.width)
        for cost in graph.costs:
            self._cost += np.bincount(cost.cols, cost.vals, graph.width)
        self.size = len(self._free)
        self.is_quadratic = model.is_quadratic and not graph.curves
        self.apexes = graph.apexes

    @cached_property
    def is_curved(self) -> Array:
        model, marks = self._model, np.zeros(self._width)
        for curve in self._curves:
            marks[curve.out] = 1.0
        for block in model.curved:
            marks[model.size :][block.span] = 1.0
        entries = self._entries
        return np.bincount(entries.rows, marks[entries.cols], entries.height) > 0

    @property
    def fingerprint(self) -> bytes:
        weights = [node.weight for node in self._model.smooth]
        return b"".join(a.tobytes() for a in (self._entries.cols, self._entries.vals, *weights))

    def evaluate(self, z: Array) -> RowValues:
        model, n, unknowns = self._model, self._model.size, np.empty(self._width)
        at = model.evaluate(model.image(z[:n]))
        unknowns[self._free], unknowns[n : n + model.rows] = z, at.g
        arguments, gradients, margins = [], [], []
        for curve in self._curves:
            u = curve.map.apply(unknowns[: curve.out.start]).reshape(curve.offset.shape)
            arguments.append(u + curve.offset)
            unknowns[curve.out], gradient = curve.kernel.value_and_gradient(arguments[-1])
            gradients.append(gradient)
            if curve.kernel.nonnegative is not None:
                margins.append(arguments[-1][curve.kernel.nonnegative].ravel())
        rows = self._entries.apply(unknowns) + self._offset
        objective = at.f + float(self._cost @ unknowns)
        return RowValues(z, at, objective, rows, gathered(margins), arguments, gradients)

    def _covector(self, here: RowValues, multipliers: Array) -> Array:
        """The Lagrangian's derivative in each unknown, through the later ones."""
        covector = self._cost + self._entries.adjoint(multipliers, self._width)
        for curve, gradient in zip(self._curves[::-1], here.gradients[::-1], strict=True):
            slopes = gradient * covector[curve.out]
            covector[: curve.out.start] += curve.map.adjoint(slopes.ravel())
        return covector

    def model_multipliers(self, here: RowValues, multipliers: Array) -> tuple[Array, Array]:
        covector, n = self._covector(here, multipliers), self._model.size
        return covector[n : n + self._model.rows], covector[:n]

    def gradient(self, here: RowValues, multipliers: Array) -> Array:
        model, covector = self._model, self._covector(here, multipliers)
        y, gradient = covector[model.size : model.size + model.rows], covector[self._free]
        gradient[: model.size] += model.pullback(model.covector(here.at, y))
        return gradient

    def dense_matrices(self, here: RowValues, multipliers: Array) -> tuple[Array, Array]:
        model, n, covector = self._model, self._model.size, self._covector(here, multipliers)
        hessian, slopes = np.zeros((self.size, self.size)), np.zeros((self._width, self.size))
        slopes[self._free, np.arange(self.size)] = 1.0
        arguments, jacobians = model.jacobians(here.at)
        for block, jacobian in zip(model.blocks, jacobians, strict=True):
            slopes[n:][block.span, :n] = dense(jacobian.explicit())
        for term in model.smooth_hessian(here.at, covector[n : n + model.rows], arguments):
            if term.is_diagonal:
                hessian[np.arange(n), np.arange(n)] += term.diagonal()
            else:
                hessian[:n, :n] += _gram(dense(term.map.explicit()), term.weight, term.shape)
        for curve, u, gradient in zip(self._curves, here.arguments, here.gradients, strict=True):
            inner = curve.map.explicit() @ slopes[: curve.out.start]
            slopes[curve.out] = np.einsum("dk,dkn->kn", gradient, inner.reshape(*u.shape, -1))
            hessian += _gram(inner, curve.kernel.hessian(u, covector[curve.out]), u.shape)
        entries = self._entries
        rows = slopes[entries.cols] * entries.vals[:, None]
        if len(entries) > entries.height:
            rows = np.add.reduceat(rows, np.searchsorted(entries.rows, np.arange(entries.height)))
        return hessian, rows

    def sparse_matrices(self) -> tuple[Entries, Entries] | None:
        model, n, hessian = self._model, self._model.size, no_entries(self.size)
        for term in model.constant_hessian():
            if (form := self._sparse_form(term)) is None:
                return None
            hessian = hessian.plus(Entries(self.size, form.rows, form.cols, form.vals))
        parts = [Entries.selecting(np.arange(n))]
        parts += [Entries.of(block.map.explicit()) for block in model.blocks]
        slopes = stacked([*parts, Entries.selecting(np.arange(n, self.size))])
        return hessian, self._entries.times(slopes)

    def _sparse_form(self, term: Term) -> Entries | None:
        if term.is_diagonal:
            return Entries.selecting(np.arange(self._model.size), term.diagonal())
        explicit = self._model.system.explicit(term.map)
        if isinstance(term.weight, Whole):
            return Entries.of(congruent(explicit, term.weight.matrix)).scaled(term.weight.weight)
        if not isinstance(term.weight, Diagonal):
            return None
        rows = explicit.scaled_rows(np.sqrt(term.weight.entries.ravel()))
        return Entries.of(rows.T @ rows)


def _gram(matrix: Array, weight: BlockMatrix, shape: tuple[int, int]) -> Array:
    return weight.apply(matrix.T.reshape(-1, *shape)).reshape(matrix.shape[::-1]) @ matrix
