"""What the certificate asks of a model besides its derivatives: its components and its data."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..numerics.labels import Components
from ..numerics.operators.base import Array
from .components import find_components
from .derivatives import Differentiated


class Sized(Differentiated):
    def components(self, known: Components | None = None) -> Components:
        return find_components(self, known)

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
