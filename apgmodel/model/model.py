"""A compiled model: what its terms imply, and the other models that derive from it."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._support.machine import EPSILON
from ..numerics.kernels.epigraph import Epigraph
from ..numerics.kernels.sets import Ball
from ..numerics.operators.base import Array, LinearMap
from .coupling import KernelBlock, gathered
from .lifting import lift
from .protocols import DataHints, LiftedModel
from .restriction import Restrictable
from .sharing import of_maps
from .sized import Sized
from .smooth import Smooth


class SplitModel(Sized, Restrictable):
    @cached_property
    def hints(self) -> DataHints:
        simple, blocks = self.simple, self.blocks
        rows = gathered([b.offset for b in blocks]), gathered([b.slope_bounds() for b in blocks])
        entries = simple.landmarks(), simple.limits(), simple.slope_bounds()
        return DataHints(*entries, *rows, self.linear)

    @property
    def has_curvature(self) -> bool:
        return bool(self.smooth or self.simple.scalars)

    @property
    def is_curved(self) -> Array:
        mask = np.zeros(self.size, bool)
        for node in self.smooth:
            mask |= node.column_sizes(node.map, np.ones(node.shape)) > 0
        for term in self.simple.scalars:
            mask[term.index] = True
        return mask

    @property
    def has_only_quadratic_terms(self) -> bool:
        return self.has_quadratic_kernels and not self.simple.scalars

    @of_maps
    def is_polyhedral(self) -> bool:
        others = [term for term in self._kernel_terms() if not isinstance(term, Smooth)]
        return self.is_quadratic and not others

    @of_maps
    def flattening_rows(self) -> Array:
        mask = np.zeros(self.rows, bool)
        is_any_read = any(node.is_read and node.kernel.flattens for node in self.smooth)
        for block in self.blocks:
            is_own = isinstance(block, KernelBlock) and block.kernel.flattens
            mask[block.span] = block.is_constraint and (
                is_own or (is_any_read and block.inner is not None)
            )
        return mask

    def _flattening(self) -> list[Any]:
        """The objective's terms that tend to their infimum without reaching it."""
        found = [term for term in self._kernel_terms() if term.kernel.flattens]
        return [term for term in found if not term.kernel.indicator and term.weight.any()]

    @property
    def flattens(self) -> bool:
        return any(term.kernel.flattens for term in self._kernel_terms())

    def moves_a_flattening_term(self, ray: Array, column_scale: Array) -> bool:
        for term in self._flattening():
            rows = self._map_of(term)
            moves = np.abs(rows.apply(ray)) > 1e-2 * np.sqrt(
                rows.row_squares(column_scale * column_scale)
            )
            if moves.any():
                return True
        return False

    def may_overflow(self) -> Array:
        mask = np.zeros(self.g_start + self.rows, bool)
        for node in self.smooth:
            mask[node.span] = not node.kernel.quadratic
        return mask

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

    @of_maps
    def is_in_curved_set(self) -> Array:
        """For each row, whether its block is a set but not a cone."""
        mask = np.zeros(self.rows, bool)
        for block in self.blocks:
            if isinstance(block, KernelBlock) and block.is_constraint:
                mask[block.span] = isinstance(block.kernel, Epigraph) and block.kernel.degree != 1
        return mask

    def multiplier_rounding(self, slack: Array, y: Array, penalty: Array) -> Array | None:
        """The error of penalty·(v − prox(v)). A clipped multiplier has none that matters."""
        rounding = None
        for block in self.blocks:
            if isinstance(block, KernelBlock):
                span = block.span
                rounding = np.zeros(self.rows) if rounding is None else rounding
                rounding[span] = (
                    EPSILON * penalty[span] * block.rounding_sizes(slack[span], y[span])
                )
        return rounding

    def project_domain(self, g: Array) -> Array:
        return gathered([block.project_domain(g[block.span]) for block in self.blocks])

    def pooled(self, rows: Array) -> Array:
        return gathered([block.pooled(rows[block.span]) for block in self.blocks])

    def conjugate_pair(self, g: Array, y: Array, penalty: Array) -> tuple[Array, Array]:
        pairs = [b.conjugate_pair(g[b.span], y[b.span], penalty[b.span]) for b in self.blocks]
        return gathered([pair[0] for pair in pairs]), gathered([pair[1] for pair in pairs])

    def lifted(self, is_careful: bool, units: Array | None = None) -> LiftedModel | None:
        return lift(self, is_careful, units)

    @of_maps
    def entries(self) -> float:
        return sum(part.map.entries for parts in (self.smooth, self.blocks) for part in parts)

    @of_maps
    def map_cost(self) -> float:
        return sum(part.map.cost for parts in (self.smooth, self.blocks) for part in parts)

    @cached_property
    def may_be_unbounded(self) -> bool:
        """False if every term of the objective is plainly bounded below."""
        kernels = [term.kernel for term in self._kernel_terms()]
        is_simple = all(k.indicator or k.degree not in (None, 1) for k in kernels)
        return self._has_linear or self.is_nested or not is_simple

    def with_terms(self, *terms: Any) -> SplitModel:
        return SplitModel(*terms)

    def without_objective(self) -> SplitModel:
        """The model of the same variables and rows whose objective is zero on this one's domain."""
        smooth = [replace(node, weight=0 * node.weight) for node in self.smooth]
        blocks = [block.domain() for block in self.blocks]
        return SplitModel(self.size, np.zeros(self.size), 0.0, smooth, self.simple.domain(), blocks)
