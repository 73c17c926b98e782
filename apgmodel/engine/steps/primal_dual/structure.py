"""The traits of a model's pattern that predict how primal-dual steps will do.

A step carries information from an entry of x to the rows that read it, and on to their other
entries. So the steps are quick if any entry reaches all others in a few such hops. That is also
where a factorization tends to fill in.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ....model.protocols import Model
from ....numerics.operators.base import Array, LinearMap
from ...context import Context

# A smaller model is quicker to factor than to solve by primal-dual steps. This counts the entries
# and the rows of a program, and the rows of a picture.
LEAST_SIZE = 4000
# A tightly knit model takes at most this many hops from an entry to half of them all. A cubic grid
# takes more from a few thousand points on.
MOST_HOPS = 8
# On average, a row of a picture reads at most this many entries, and an entry has at most this many
# rows.
MOST_NEIGHBOURS = 6
# Along a chain, which is cheap to factor, the entries of a row lie within this many places of each
# other. On a grid, the rows to at least one of the neighbours spread further.
NARROW = 10.0


def suits_primal_dual(context: Context) -> bool:
    """Whether the steps can be taken at all."""
    model = context.model
    return bool(model.rows) and model.is_quadratic and not model.on_trust


class Pattern:
    """The graph that joins each entry of x to the rows, of g or of f's arguments, that read it."""

    def __init__(self, model: Model) -> None:
        arguments, rows = model.jacobians(model.evaluate(model.offsets))
        self._model, self._maps = model, (*arguments, *rows)

    @cached_property
    def _entry_degrees(self) -> Array:
        """About: a nonzero counts by its square, as a share of the mean square in its row."""
        ones, degrees = np.ones(self._model.size), np.zeros(self._model.size)
        for each in self._maps:
            squares = each.row_squares(ones)
            degrees += each.column_squares(np.where(squares > 0, each.row_entries / squares, 0.0))
        return degrees

    @cached_property
    def cycle_breakers(self) -> float:
        """The fewest entries and rows whose removal could leave a graph without cycles.

        The rest could then be eliminated without fill. In a tightly knit model, this is about the
        order of the dense block in which a factorization ends.
        """
        if self._model.entries == math.inf:
            return math.inf
        degrees = np.concatenate([self._entry_degrees, *(each.row_entries for each in self._maps)])
        cycles = self._model.entries - np.count_nonzero(degrees)
        broken = np.cumsum(np.maximum(np.sort(degrees)[::-1] - 1, 0))
        return float(np.searchsorted(broken, cycles))

    @property
    def guessed_price(self) -> float:
        """Some fifteen dense factorizations of order n take about n³ units of work."""
        return self.cycle_breakers**3 / self._model.cost

    def is_tightly_knit(self) -> bool:
        """Whether a few hops lead from one entry to most others, as in a random model.

        Hops through a dense row or column do not count, since it carries only one number.
        """
        size = self._model.size
        dense, reached = math.sqrt(size + self._model.rows), np.zeros(size)
        is_sparse = self._entry_degrees < dense
        reached[np.argmax(self._entry_degrees * is_sparse)] = 1.0
        for _ in range(MOST_HOPS):
            for each in self._maps:
                rows = each.row_squares(reached * is_sparse)
                reached = np.sign(reached + each.column_squares(rows * (each.row_entries < dense)))
            if 2 * reached.sum() >= size:
                return True
        return False


def is_picture(context: Context) -> bool:
    """Whether terms of the objective couple each entry to a few others, as in total variation."""
    model = context.model
    least_rows = max(LEAST_SIZE, model.size)
    if model.rows < least_rows:
        return False
    stencils = _stencils(model, model.jacobians(model.evaluate(context.origin))[1])
    count = sum(rows.shape[0] for rows in stencils)
    if not least_rows <= count <= MOST_NEIGHBOURS * model.size:
        return False
    return MOST_NEIGHBOURS * sum(map(_wide_rows, stencils)) >= count


def _stencils(model: Model, maps: list[LinearMap]) -> list[LinearMap]:
    """The maps of the objective's terms whose rows each read a few entries."""
    pairs = zip(model.blocks, maps, strict=True)
    terms = (rows for block, rows in pairs if not block.is_constraint)
    return [rows for rows in terms if rows.entries <= MOST_NEIGHBOURS * rows.shape[0]]


def _wide_rows(rows: LinearMap) -> int:
    """The number of rows whose entries lie far apart in x, by the variance of their places."""
    places = np.arange(float(rows.shape[1]))
    total, first, second = (rows.row_squares(places**power) for power in range(3))
    return int(np.count_nonzero(second * total - first * first > (NARROW * total) ** 2))
