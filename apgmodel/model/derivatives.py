"""Jacobians, Hessians and the sizes of their entries, which steps and scales are made from."""

from __future__ import annotations

import numpy as np

from .._support.machine import EPSILON
from ..numerics.linalg.terms import Term, summed_forms
from ..numerics.operators.algebra import (
    Selection,
    add,
    block_rows,
    compose,
    stack,
    written_out,
    zero_map,
)
from ..numerics.operators.base import Array, LinearMap
from ..numerics.operators.blocks import BlockMatrix, Diagonal, Whole
from ..numerics.operators.matrices import Dense
from ..numerics.prices import MOST_WRITTEN
from .coupling import Block, gathered
from .evaluation import Evaluator
from .protocols import Evaluation
from .sharing import of_hessian
from .smooth import Smooth

# The eigenvalues of a larger quadratic form cost more than the check that its ridge would spare.
LARGEST_FORM = 100


class Differentiated(Evaluator):
    def jacobians(self, at: Evaluation) -> tuple[list[LinearMap], list[LinearMap]]:
        """The derivatives in x of each smooth term's argument and of each block of g."""
        if not self.is_nested:
            return [node.map for node in self.smooth], [block.map for block in self.blocks]
        slopes: list[LinearMap | None] = [None] * len(self.smooth)

        def total(part: Smooth | Block) -> LinearMap:
            if part.inner is None:
                return part.map
            known = [
                slope or zero_map((node.shape[1], self.size))
                for slope, node in zip(slopes, self.smooth, strict=True)
            ]
            return _settled(add(part.map, compose(part.inner, _settled(stack(known)))))

        arguments = []
        for number, (node, gradient) in enumerate(zip(self.smooth, at.gradients, strict=True)):
            arguments.append(total(node))
            if node.is_read and node.shape[1] == 1:
                slopes[number] = Dense(arguments[-1].adjoint(gradient.ravel())[None])
            elif node.is_read:
                slopes[number] = compose(block_rows(gradient), arguments[-1])
        return arguments, [total(block) for block in self.blocks]

    def smooth_hessian(self, at: Evaluation, y: Array, maps: list[LinearMap]) -> list[Term]:
        """The terms of ∇²(f + y·g), given the first list of `jacobians`."""
        parts = zip(self.smooth, at.arguments, self.weights(at, y), maps, strict=True)
        return [
            Term(jacobian, node.kernel.hessian(u, weight), node.shape, self._is_fixed(node))
            for node, u, weight, jacobian in parts
        ]

    @staticmethod
    def _is_fixed(node: Smooth) -> bool:
        return node.kernel.quadratic and not node.is_read and node.inner is None

    def hessian(
        self, at: Evaluation, v: Array, penalty: Array, y: Array, s: Array, floor: float = 0.0
    ) -> list[Term]:
        arguments, rows = self.jacobians(at)
        terms = self.smooth_hessian(at, y, arguments)
        for node, term, u in zip(self.smooth, terms, at.arguments, strict=True) if floor else ():
            if not node.kernel.quadratic:
                squares = (u * u).mean(axis=0)
                term.weight = term.weight.affine(floor / (squares + (squares.mean() or 1.0)), 1.0)
        terms = summed_forms(terms)
        for block, jacobian in zip(self.blocks, rows, strict=True):
            span = block.span
            weight = block.envelope_hessian(v[span], penalty[span], y[span], s[span])
            terms.append(Term(jacobian, weight, block.shape))
        return terms

    def constant_hessian(self) -> list[Term]:
        """The terms of ∇²f, for a quadratic f."""
        return [node.hessian() for node in self.smooth]

    @of_hessian
    def ridge(self) -> Array:
        ridge = np.zeros(self.size)
        for node in () if self.on_trust else self.smooth:
            if node.kernel.quadratic and node.inner is None and isinstance(node.map, Selection):
                term = node.hessian()
                ridge += term.diagonal() * (1.0 if term.is_diagonal else _least_share(term.weight))
        return ridge

    @of_hessian
    def image_curvature(self) -> Array | None:
        """The Hessian of f with respect to the image, if it is constant and diagonal."""
        if not self.is_quadratic or self.on_trust:
            return None
        weights = np.zeros(self.g_start + self.rows)
        for node, term in zip(self.smooth, self.constant_hessian(), strict=True):
            if not isinstance(term.weight, Diagonal):
                return None
            weights[node.span] = term.weight.entries.ravel()
        return weights

    def sample_hessian(self, image: Array, penalty: Array) -> list[Term]:
        """Terms with the structure of a Newton step's, for estimating its cost."""
        at, ones = self.evaluate(image), np.ones(self.size)
        y, s, _ = self.multiplier_step(at.g, penalty) if self.rows else (at.g, at.g, 0.0)
        terms = self.hessian(at, at.g, penalty, y, s)
        if self.simple.is_separable:
            return terms
        steps = 1 / self.simple.conform(ones)
        trace = self.simple.trace(image[: self.size], steps)
        return terms + self.simple.envelope_hessian(trace, 1 / steps)[1]

    def curvature(self, at: Evaluation, y: Array, maps: list[LinearMap]) -> Array:
        """About the diagonal of ∇²(f + y·g), given the first list of `jacobians`."""
        return self._quadratic_curvature if self.is_quadratic else self._curvature(at, y, maps)

    @of_hessian
    def _quadratic_curvature(self) -> Array:
        return self._diagonal(self.constant_hessian())

    def _curvature(self, at: Evaluation, y: Array, maps: list[LinearMap]) -> Array:
        return self._diagonal(self.smooth_hessian(at, y, maps))

    def _diagonal(self, terms: list[Term]) -> Array:
        total = np.zeros(self.size)
        for node, term in zip(self.smooth, terms, strict=True):
            total += node.column_sizes(term.map, np.abs(term.weight.diagonal()))
        return total

    def gradient_squares(self, at: Evaluation, y: Array, maps: list[LinearMap]) -> Array:
        """For each entry of the gradient, the sum of the squares of the smooth terms in it."""
        total = np.zeros(self.size)
        parts = zip(self.smooth, at.gradients, self.weights(at, y), maps, strict=True)
        for node, gradient, weight, jacobian in parts:
            total += node.column_sizes(jacobian, (gradient * weight) ** 2)
        return total

    def row_squares(self, maps: list[LinearMap], weights: Array) -> Array:
        """Σⱼ ∇gᵢⱼ² weightsⱼ, averaged within each cone, given the second list of `jacobians`."""
        pairs = zip(self.blocks, maps, strict=True)
        return gathered([block.pooled(jacobian.row_squares(weights)) for block, jacobian in pairs])

    def column_squares(self, maps: list[LinearMap], weights: Array) -> Array:
        total = np.zeros(self.size)
        for block, jacobian in zip(self.blocks, maps, strict=True):
            total += jacobian.column_squares(weights[block.span])
        return total


def _least_share(form: BlockMatrix) -> float:
    """The largest s for which a quadratic form is at least s times its diagonal, or zero."""
    if not (isinstance(form, Whole) and isinstance(form.matrix, np.ndarray)):
        return 0.0
    diagonal = form.matrix.diagonal()
    if len(diagonal) > LARGEST_FORM or not diagonal.all():
        return 0.0
    least = np.linalg.eigvalsh(form.matrix / np.sqrt(np.outer(diagonal, diagonal)))[0]
    return max(float(least) - len(diagonal) ** 2 * EPSILON, 0.0)


def _settled(operator: LinearMap) -> LinearMap:
    return written_out(operator) if operator.entries <= MOST_WRITTEN else operator
