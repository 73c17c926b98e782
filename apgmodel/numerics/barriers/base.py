"""What the interior-point method asks of a set of rows g with multipliers y.

Linearizing its conditions gives dy = W(dg − target). `penalty` is the natural ratio of y to g, so
that g·√penalty and y/√penalty are in the same *balanced* units.
"""

from __future__ import annotations

import numpy as np

from ..operators.base import Array
from ..operators.blocks import BlockMatrix


class Barrier:
    y: Array
    penalty: Array
    # The number of complementary pairs.
    degree: int

    def distances(self, g: Array) -> Array:
        """How far inside its set each row is, in balanced units; zero if it is not."""
        return np.zeros(len(g))

    def start(self, g: Array, y: Array, size: float) -> None:
        """Picks a centred pair of about this balanced size, given estimates of g and y."""
        raise NotImplementedError

    def natural_weight(self, g: Array, unit: float) -> BlockMatrix:
        """A W of about the penalty, with the structure of the later ones."""
        self.start(0 * g, g, unit)
        return self.weight(0.0)

    def weight(self, regularity: float) -> BlockMatrix:
        """W. It raises LinAlgError if rounding has taken the point to the boundary."""
        raise NotImplementedError

    def target(self, g: Array, mu: float, trust: float) -> Array:
        """For complementarity μ, less `trust` times the last direction's second-order term."""
        raise NotImplementedError

    def follow(self, dg: Array, dy: Array) -> tuple[float, float]:
        """Takes a direction, and returns the longest primal and dual steps along it."""
        raise NotImplementedError

    def complementarity(self, primal: float, dual: float) -> float:
        """The sum of the pairs' products after such steps."""
        raise NotImplementedError

    def advance(self, primal: float, dual: float) -> None:
        raise NotImplementedError

    def violation(self, g: Array) -> Array:
        """g less its slack."""
        raise NotImplementedError

    def conjugate_gap(self, s: Array, y: Array) -> float:
        """The ε for which y is an ε-subgradient at s, a point of the domain."""
        return abs(float(s @ y))

    def value(self, g: Array) -> float:
        """What the rows add to the objective."""
        return 0.0


def longest_step(shrinkage: float) -> float:
    return 1 / shrinkage if shrinkage > 0 else np.inf if shrinkage <= 0 else 0.0
