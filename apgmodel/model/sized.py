"""What the certificate asks of a model besides its derivatives: its components and its data."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._support.machine import TINY
from ..numerics.labels import Components
from ..numerics.operators.algebra import compose
from ..numerics.operators.base import Array, LinearMap
from ..numerics.operators.blocks import Whole
from ..numerics.operators.matrices import stored
from ..numerics.stacked_form import Blocks
from .blocks import equal_blocks
from .components import find_components
from .coupling import Block, KernelBlock
from .derivatives import Differentiated
from .protocols import Evaluation, ObjectiveTerms
from .smooth import Smooth


class Sized(Differentiated):
    def components(self, known: Components | None = None) -> Components:
        return find_components(self, known)

    def equal_blocks(self, units: Array) -> Blocks | None:
        return equal_blocks(self, units)

    @cached_property
    def offsets(self) -> Array:
        """The image of x = 0."""
        image = np.zeros(self.g_start + self.rows)
        for node in self.smooth:
            image[node.span] = node.offset
            if node.carried:
                image[node.carried] = node.kernel.gradient(node.offset.reshape(node.shape)).ravel()
        for block in self.blocks:
            image[self.g_start :][block.span] = block.offset
        return image

    @property
    def has_own_unit(self) -> Array:
        """For each row, whether it is the argument of a term that is not homogeneous, as log is."""
        mask = np.zeros(self.rows, bool)
        for block in self.blocks:
            if isinstance(block, KernelBlock) and not block.is_constraint:
                mask[block.span] = block.kernel.degree is None
        return mask

    @property
    def has_only_cones(self) -> bool:
        """Whether every block is homogeneous of degree 1, as the indicator of a cone is."""
        return all(b.kernel.degree == 1 for b in self.blocks if isinstance(b, KernelBlock))

    def smooth_lengths(self, scale: Array, components: Components) -> list[Array]:
        """For each smooth term and component, the length of x/scale at which the term's argument
        reaches its offset. A function that is not homogeneous, as exp, has a unit of its own."""
        lengths = []
        for node in self.smooth:
            squares = np.zeros(self.g_start - self.size)
            span = slice(node.span.start - self.size, node.span.stop - self.size)
            squares[span] = node.offset**2 + (node.kernel.degree is None)
            if squares.any():
                columns = node.column_sizes(node.map, np.ones(node.shape)) * scale * scale
                ratios = components.arguments.total(squares) / components.entries.total(columns)
                lengths.append(np.sqrt(ratios))
        return lengths

    def objective_terms(
        self, image: Array, at: Evaluation, least_x: Array
    ) -> Iterator[ObjectiveTerms]:
        """The lengths are those of the arguments before they cancel, with `least_x` added to x."""
        x, entries = image[: self.size], np.arange(self.size)
        sizes = np.abs(x) + least_x

        def of_kernel(part: Smooth | KernelBlock, start: int, u: Array) -> ObjectiveTerms:
            rows = np.sqrt(part.map.row_squares(sizes * sizes)) + np.abs(part.offset)
            lengths, kernel = rows.reshape(part.shape).max(axis=0), part.kernel
            places = start + np.arange(part.shape[1])
            return places, kernel.value(u), part.weight, lengths, kernel.degree or np.nan

        yield entries, x, np.abs(self.linear), least_x, 1.0
        if kinks := self.simple.kinks:
            slopes = np.maximum(-kinks.left, kinks.right)
            yield entries, kinks.values(x) / slopes, slopes, sizes, 1.0
        for term in self.simple.scalars + self.simple.blocks:
            if not term.kernel.indicator:
                lengths = (np.abs(term.scale) * sizes[term.index] + np.abs(term.shift)).max(axis=0)
                values, degree = term.values(x) / term.weight, term.kernel.degree or np.nan
                yield term.index[0], values, term.weight, lengths, degree
        for node, u in zip(self.smooth, at.arguments, strict=True):
            yield of_kernel(node, node.span.start, u)
        for block in (block for block in self.blocks if not block.is_constraint):
            start, g = self.g_start + block.span.start, at.g[block.span]
            if isinstance(block, KernelBlock):
                yield of_kernel(block, start, g.reshape(block.shape))
            else:
                slopes = block.slope_bounds()
                lengths = np.sqrt(block.map.row_squares(sizes * sizes)) + np.abs(block.offset)
                yield start + np.arange(len(g)), block.values(g) / slopes, slopes, lengths, 1.0

    def recession_rows(self, ray: Array) -> Iterator[tuple[LinearMap, Array, Array]]:
        """For each term and block: its map A, the rows A·ray, and the nearest rows along which it
        grows at most linearly. What nested terms add to the rows is left out."""
        for node in self.smooth:
            operator, kernel = node.map, node.kernel
            if kernel.quadratic and isinstance(form := node.hessian().weight, Whole):
                # A quadratic form is flat along its null space.
                operator = compose(stored(form.matrix), operator)
            rows = operator.apply(ray)
            yield operator, rows, kernel.recession(rows.reshape(node.shape))[0].ravel()
        for block in self.blocks:
            rows = block.map.apply(ray)
            yield block.map, rows, block.recession(rows)[0]

    def at_infinity(
        self, ray: Array, sizes: Array, cancelled: float = 0.0
    ) -> Iterator[tuple[float, float, bool]]:
        """For each term: its slope at infinity along a direction near the ray, how near that is,
        and whether the ray lies on the edge of a curved cone.

        The distance is row by row, as a share of the row's terms at an x of these sizes. A proof
        passes the share to which a row must have `cancelled`; only then are edges looked for, and
        the rows of a cone told apart.
        """
        image, squares = self.image(ray, shifted=False), sizes * sizes
        values, reaches = np.zeros((2, self.value_count))

        def moved(part: Smooth | Block, rows: Array) -> tuple[Array, Array]:
            reach = part.map.row_squares(squares)
            if part.inner is not None:
                rows = rows + part.inner.apply(values)
                reach = reach + part.inner.row_squares(reaches)
            return rows, np.sqrt(reach) + TINY

        for node in self.smooth:
            u, reach = (rows.reshape(node.shape) for rows in moved(node, image[node.span]))
            slopes, drift = node.recession(u, reach)
            values[node.out], reaches[node.out] = slopes, slopes * slopes
            matters = node.is_read or node.weight.any()
            yield float(node.weight @ slopes), drift if matters else 0.0, False
        for block in self.blocks:
            rows, reach = moved(block, image[self.g_start :][block.span])
            # A row that has cancelled is zero for data that differ by its share of its terms.
            left = np.abs(rows) / reach
            is_cancelled = left <= cancelled
            rows = np.where(is_cancelled, 0.0, rows)
            nearest, slope = block.recession(rows)
            # Within a cone, each row counts by its share of the miss.
            misses, reach = np.abs(nearest - rows), reach if cancelled else block.pooled(reach)
            shares = misses / (block.pooled(misses) + TINY)
            drifts = block.pooled(shares * misses) / (block.pooled(shares * reach) + TINY)
            is_on_edge = cancelled > 0 and bool(block.is_on_edge(rows, False).any())
            yield slope, float(np.max(drifts + left * is_cancelled)), is_on_edge
