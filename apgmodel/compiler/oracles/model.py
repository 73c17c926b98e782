"""A compiled model: its oracles, and the derivatives and sizes that the tuned engine asks for."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...kernels.epigraph import Epigraph
from ...kernels.sets import Ball
from ...linalg.system import NewtonSystem
from ...linalg.terms import Term, summed_forms
from ...operators.algebra import Selection, add, block_rows, compose, stack, written_out, zero_map
from ...operators.base import Array, LinearMap
from ...operators.matrices import Dense
from .coupling import EPSILON, Block, KernelBlock, gathered
from .evaluation import Evaluation, Oracles
from .interior import InteriorForm
from .members import members_of
from .recession import recession_model
from .smooth import Smooth

LARGEST_JACOBIAN = 2e7


@dataclass
class Model(Oracles):
    system: NewtonSystem
    # What depends on the maps alone, and so outlives a change of Parameters.
    memo: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def offsets(self) -> Array:
        return gathered([block.offset for block in self.blocks])

    @cached_property
    def row_pulls(self) -> Array:
        """The size of each multiplier that belongs to a term; zero for a constraint's."""
        return gathered([block.pulls() for block in self.blocks])

    def _flattening(self) -> list[Any]:
        """The objective's terms that tend to their infimum without reaching it."""
        found = [term for term in self._kernel_terms() if term.kernel.flattens]
        return [term for term in found if not term.kernel.indicator and term.weight.any()]

    @property
    def flattens(self) -> bool:
        return bool(self._flattening())

    def moves_a_flattening_term(self, ray: Array, spread: Array) -> bool:
        for term in self._flattening():
            rows = self._map_of(term)
            moves = np.abs(rows.apply(ray)) > 1e-2 * np.sqrt(rows.row_squares(spread * spread))
            if moves.any():
                return True
        return False

    def own_units(self) -> Array:
        """For each entry, the move that changes by 1 the argument of a term that has a unit.

        A logarithm has one, and a norm or a power of one has not. It is infinite without any.
        """
        squares = np.zeros(self.size)
        for term in self._kernel_terms():
            kernel = term.kernel
            has_edge = kernel.restricted and not kernel.indicator and kernel.degree != 1
            if has_edge or (kernel.degree is None and not isinstance(kernel, Ball)):
                rows = self._map_of(term)
                squares += rows.column_squares(np.ones(rows.shape[0]))
        return 1 / np.sqrt(squares)

    def _map_of(self, term: Any) -> LinearMap:
        if hasattr(term, "map"):
            return term.map
        return Selection(term.index.ravel(), term.scale.ravel(), self.size)

    def _kernel_terms(self) -> list[Any]:
        terms = (*self.smooth, *self.simple.scalars, *self.simple.blocks, *self.blocks)
        return [term for term in terms if hasattr(term, "kernel")]

    @cached_property
    def is_in_curved_set(self) -> Array:
        """For each row, whether its block is a set but not a cone."""
        mask = np.zeros(self.rows, bool)
        for block in self.blocks:
            if isinstance(block, KernelBlock) and block.is_constraint:
                mask[block.span] = isinstance(block.kernel, Epigraph) and block.kernel.degree != 1
        return mask

    def multiplier_rounding(self, slack: Array, y: Array, penalty: Array) -> Array | None:
        """The error of penalty·(v − prox(v)). A clipped multiplier has none that matters."""
        doubt = None
        for block in self.blocks:
            if isinstance(block, KernelBlock):
                span = block.span
                doubt = np.zeros(self.rows) if doubt is None else doubt
                doubt[span] = EPSILON * penalty[span] * block.rounding_sizes(slack[span], y[span])
        return doubt

    def project_domain(self, g: Array) -> Array:
        return gathered([block.project_domain(g[block.span]) for block in self.blocks])

    def pooled(self, rows: Array) -> Array:
        return gathered([block.pooled(rows[block.span]) for block in self.blocks])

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

    def hessian(self, at: Evaluation, v: Array, penalty: Array, y: Array, s: Array) -> list[Term]:
        """The terms of the Hessian of f plus h's envelope, where (y, s) is the step at v."""
        arguments, rows = self.jacobians(at)
        terms = summed_forms(self.smooth_hessian(at, y, arguments))
        for block, jacobian in zip(self.blocks, rows, strict=True):
            span = block.span
            weight = block.envelope_hessian(v[span], penalty[span], y[span], s[span])
            terms.append(Term(jacobian, weight, block.shape))
        return terms

    def constant_hessian(self) -> list[Term]:
        """The terms of ∇²f, for a quadratic f."""
        return [node.hessian() for node in self.smooth]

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

    def interior_form(self, image: Array) -> InteriorForm | None:
        members = members_of(self)
        return InteriorForm(self, members, image) if members else None

    def curvature(self, at: Evaluation, y: Array, maps: list[LinearMap]) -> Array:
        """About the diagonal of ∇²(f + y·g), given the first list of `jacobians`."""
        return self._quadratic_curvature if self.is_quadratic else self._curvature(at, y, maps)

    @cached_property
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

    def recession(self, ray: Array, spread: Array) -> Iterator[tuple[float, float]]:
        """For each term: its slope at infinity along a direction near the ray, and how near.

        The distance is row by row, as a share of the most that a ray of unit length moves the row.
        """
        image, squares = self.image(ray, shifted=False), spread * spread
        values, reaches = np.zeros((2, self.value_count))

        def moved(part: Smooth | Block, rows: Array) -> tuple[Array, Array]:
            reach = part.map.row_squares(squares)
            if part.inner is not None:
                rows = rows + part.inner.apply(values)
                reach = reach + part.inner.row_squares(reaches)
            return rows, np.sqrt(reach) + 1e-300

        for node in self.smooth:
            u, reach = (rows.reshape(node.shape) for rows in moved(node, image[node.span]))
            slopes, drift = node.recession(u, reach)
            values[node.out], reaches[node.out] = slopes, slopes * slopes
            matters = node.is_read or node.weight.any()
            yield float(node.weight @ slopes), drift if matters else 0.0
        for block in self.blocks:
            rows, reach = moved(block, image[self.g_start :][block.span])
            nearest, slope = block.recession(rows)
            yield slope, float((np.abs(nearest - rows) / block.pooled(reach)).max())

    def recession_model(self, metric: Array) -> Model:
        return recession_model(self, metric)

    @cached_property
    def may_be_unbounded(self) -> bool:
        """False if every term of the objective is plainly bounded below."""
        kernels = [term.kernel for term in self._kernel_terms()]
        is_simple = all(k.indicator or k.degree not in (None, 1) for k in kernels)
        return self._has_linear or self.is_nested or not is_simple

    @property
    def tends_to_be_sparse(self) -> bool:
        """Whether most entries may rest at a kink or a bound, and `restricted` then saves work."""
        simple, first = self.simple, np.zeros(1, int)
        if self.rows or simple.is_zero or not simple.is_separable or simple.scalars:
            return False
        if any(node.carried or node.inner is not None for node in self.smooth):
            return False
        is_wide = 2 * sum(node.offset.size for node in self.smooth) <= self.size
        return (is_wide or simple.kinks is not None) and all(
            node.map.columns(first) is not None for node in self.smooth
        )

    def restricted(self, entries: Array, image: Array) -> Model:
        """The model of some entries, the others staying as in the image."""
        n, x, smooth = len(entries), image[entries], []
        for node in self.smooth:
            part, shift = node.map.columns(entries), n - self.size
            assert part is not None
            span = slice(node.span.start + shift, node.span.stop + shift)
            offset = image[node.span] - part.apply(x)
            smooth.append(replace(node, map=part, offset=offset, span=span, memo={}))
        simple = self.simple.restricted(entries)
        rest = self.linear @ image[: self.size] + self.simple.value(image[: self.size])
        rest -= self.linear[entries] @ x + simple.value(x)
        constant = self.constant + float(rest)
        return Model(n, self.linear[entries], constant, smooth, simple, [], NewtonSystem(n))

    def without_objective(self) -> Model:
        """The model of the same variables and rows whose objective is zero on this one's domain."""
        smooth = [replace(node, weight=0 * node.weight) for node in self.smooth]
        blocks = [block.domain() for block in self.blocks]
        linear, system = np.zeros(self.size), NewtonSystem(self.size)
        return Model(self.size, linear, 0.0, smooth, self.simple.domain(), blocks, system)


def _settled(operator: LinearMap) -> LinearMap:
    return written_out(operator) if operator.entries <= LARGEST_JACOBIAN else operator
