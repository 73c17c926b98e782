"""A compiled model: what its terms imply, and the other models that derive from it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..numerics.kernels.epigraph import Epigraph
from ..numerics.kernels.sets import Ball
from ..numerics.linalg.system import NewtonSystem
from ..numerics.operators.base import Array, LinearMap
from .coupling import EPSILON, Block, KernelBlock, gathered
from .derivatives import Differentiated
from .interior import InteriorForm
from .members import members_of
from .recession import recession_model
from .smooth import Smooth


@dataclass
class Model(Differentiated):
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
        return term.map if hasattr(term, "map") else term.selection(self.size)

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

    def interior_form(self, image: Array) -> InteriorForm | None:
        members = members_of(self)
        return InteriorForm(self, members, image) if members else None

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
