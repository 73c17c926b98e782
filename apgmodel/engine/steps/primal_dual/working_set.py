"""The entries and rows on which primal-dual steps work, while the others are held.

Near the solution of a linear program most entries rest on a bound, and the multipliers of the slack
rows at zero. Without them a step is cheaper. It is also longer, since the remaining matrix has a
smaller norm. Points are always judged on the whole model.
"""

from __future__ import annotations

import math
from concurrent.futures import Executor

import numpy as np

from ....model.protocols import Model
from ....numerics.operators.base import Array
from ...context import Context
from ...points import Estimate, Point, interior_point
from .iteration import PrimalDual
from .proposals import proposal

# A smaller set is worth its set-up if it leaves out this share of the old one.
LEAST_GAIN = 0.05
# From one epoch to the next, a set shrinks and grows by at most these factors, since one epoch's
# moves say little about the next one's. Faster growth makes the factored set needlessly large.
MOST_SHRINKING, MOST_GROWTH = 4, 2


class WorkingSet:
    def __init__(self, context: Context, start: Estimate, pool: Executor | None) -> None:
        model, self._context, self._pool = context.model, context, pool
        stored = model.with_stored_maps()
        self._whole = whole = stored or model
        self._can_restrict, self._units = stored is not None, context.scaling.column_scale
        # The point last judged: x, and the multipliers of the rows and then of P's equalities.
        self._x, self._y = start.x, np.zeros(whole.rows)
        self._y[: model.rows] = 0.0 if start.y is None else start.y
        self._maps = whole.jacobians(whole.evaluate(whole.image(start.x)))[1]
        squares = whole.row_squares(self._maps, self._units**2)
        self._row_lengths = np.sqrt(np.where(squares > 0, squares, 1.0))
        self.has_violators = False
        self._method: PrimalDual
        self._use(np.ones(whole.size, bool), np.ones(whole.rows, bool))

    def _use(self, has_entry: Array, has_row: Array) -> None:
        self.part = whole = self._whole
        self._has_entry, self._entries = has_entry, np.flatnonzero(has_entry)
        self._has_row, self._rows = has_row, np.flatnonzero(has_row)
        if self._can_restrict:
            self._rows = whole.rows_by_length(has_row, self._entries)
            self.part = whole.restricted(self._entries, whole.image(self._x), self._rows, self._y)
        # The cost of a step, as a share of one on the whole model.
        self.share, self._is_new = self.part.cost / whole.cost, True

    def restarted(self, weight: float) -> PrimalDual:
        """The steps on the part, standing at the point last judged."""
        if self._is_new:
            start = self._units[self._entries], self._x[self._entries], self._y[self._rows]
            self._method = PrimalDual(self._context, self.part, *start, self._pool)
            self._is_new = False
        else:
            self._method.z[:] = self._method.output()
        self._method.set_weight(weight)
        self._anchors, self._weight = (self._x, self._y), weight
        return self._method

    def _embedded(self, x: Array, y: Array) -> tuple[Array, Array]:
        return _placed(x, self._entries, self._x), _placed(y, self._rows, self._y)

    def estimate(self) -> Estimate:
        x, y = self._embedded(self._method.x, self._method.y)
        return Estimate(x, y[: self._context.model.rows])

    def judge(self) -> Point:
        """The last step's output as a point of the whole model. It also sets `has_violators`."""
        method = self._method
        self._x, self._y = self._embedded(method.x, method.y)
        return self._point(self._x, self._y, method.slack(), method.subgradient())

    def judge_answer(self, answer: Point) -> Point:
        """The part's optimum as a point of the whole model."""
        point = self._point(*self._embedded(answer.x, answer.y), answer.slack, answer.subgradient)
        if answer.anchor is None:
            return point
        # The multipliers of an interior point are subgradients only nearly.
        context = self._context
        return interior_point(context.model, context.scaling, point.x, point.y, answer.is_exact)

    def elastic_part(self, gap: float) -> Model:
        """The part, with its multipliers confined to a box around their present values.

        The held entries may leave the part infeasible, or its multipliers unbounded. In the box it
        has a solution, whose multipliers show which entries are missing. The box shrinks slowly
        with the gap, since the multipliers converge far more slowly than the gap does.
        """
        share = math.sqrt(math.sqrt(max(gap, self._context.tol)))
        radius = share * np.abs(self._y * self._row_lengths).max() / self._row_lengths
        return self.part.with_elastic_rows(self._y[self._rows], radius[self._rows])

    def admit_violators(self) -> bool:
        """Enlarges the set if any held entry or row violates the last point."""
        if not self._can_restrict:
            return False
        entry_room, row_room = self._entry_room * self._units, self._row_room / self._row_lengths
        if not ((entry_room[~self._has_entry] < 0).any() or (row_room[~self._has_row] < 0).any()):
            return False
        self._use(_enlarged(self._has_entry, entry_room), _enlarged(self._has_row, row_room))
        return True

    def _point(self, x: Array, y: Array, slack: Array, nu: Array) -> Point:
        """Given the slack and the subgradient ν on the part."""
        context, whole = self._context, self._whole
        slack = _placed(slack, self._rows, np.zeros(whole.rows))
        nu = _placed(nu, self._entries, np.zeros(whole.size))
        if self._can_restrict:
            nu = self._find_violators(x, y, slack, nu)
        if (rows := context.model.rows) < whole.rows:
            # The steps treat P's equalities as rows, but a point must meet them exactly.
            metric = self._weight * context.scaling.metric
            source = x + (nu + self._maps[-1].adjoint(y[rows:])) / metric
            x = context.model.simple.prox(source, 1 / metric)
            nu = (source - x) * metric
        return proposal(context, x, y[:rows], slack[:rows], nu, self._weight)

    def _find_violators(self, x: Array, y: Array, slack: Array, nu: Array) -> Array:
        """Sets `has_violators` if the held entries and rows have most of the error. Returns ν."""
        whole = self._whole
        at = whole.evaluate(whole.image(x))
        gradient = whole.pullback(whole.covector(at, y))
        nu = whole.simple.nearest_subgradient(x, -gradient, nu)
        self._entry_room = whole.slack_in_subgradient(x, nu) - np.abs(gradient + nu)
        self._row_room = whole.slack_in_rows(at.g, y)
        omega = self._weight * self._context.scaling.omega
        errors = ((gradient + nu) * self._units / omega) ** 2
        row_errors = (np.where(self._row_room > 0, 0.0, at.g - slack) / self._row_lengths) ** 2
        inside = errors @ self._has_entry + row_errors @ self._has_row
        self.has_violators = errors.sum() + row_errors.sum() > 2 * inside
        return nu

    def renew(self) -> None:
        """Chooses the next epoch's set."""
        if self._can_restrict:
            has_entry, has_row = self._wanted()
            is_larger = (has_entry > self._has_entry).any() or (has_row > self._has_row).any()
            size, last = has_entry.sum() + has_row.sum(), len(self._entries) + len(self._rows)
            if is_larger or size < (1 - LEAST_GAIN) * last:
                self._use(has_entry, has_row)

    def _wanted(self) -> tuple[Array, Array]:
        """Masks of the entries and rows that moved in the last epoch, or may do so in the next.

        A move is compared with the length of the change that it would make in an entry of the
        gradient or in a row, were the signs of the terms random.
        """
        whole, units, lengths = self._whole, self._units, self._row_lengths
        dx, dy = self._x - self._anchors[0], self._y - self._anchors[1]
        moves = dy * dy + self._has_row * _usual_square(dy * lengths) / lengths**2
        room = self._entry_room / np.sqrt(whole.column_squares(self._maps, moves))
        has_entry = self._may_move(room, dx, self._has_entry)
        moves = dx * dx + has_entry * _usual_square(dx / units) * units**2
        room = self._row_room / np.sqrt(whole.row_squares(self._maps, moves))
        return has_entry, self._may_move(room, dy, self._has_row)

    def _may_move(self, room: Array, moves: Array, is_in: Array) -> Array:
        """A mask of the entries or rows whose `room`, in units of the last moves, is at most 1."""
        room[np.isnan(room) | (moves != 0) | (is_in & self.has_violators)] = 0.0
        size, wanted = int(is_in.sum()), int((room <= 1).sum())
        count = min(max(wanted, math.ceil(size / MOST_SHRINKING)), MOST_GROWTH * size)
        mask = ~(room > 0)
        mask[np.argpartition(room, count - 1)[:count]] = True
        return mask


def _usual_square(moves: Array) -> float:
    """The mean squared move, weighted toward large ones. An entry at rest may move as far next."""
    squares = moves * moves
    return float(squares @ squares / (squares.sum() or 1.0))


def _enlarged(is_in: Array, room: Array) -> Array:
    """Adds the violators to the set, and all whose room is less than the worst violation."""
    return is_in | (room < -room[~is_in].min(initial=0.0))


def _placed(values: Array, places: Array, others: Array) -> Array:
    whole = others.copy()
    whole[places] = values
    return whole
