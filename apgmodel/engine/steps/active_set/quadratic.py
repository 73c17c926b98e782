"""The quadratic model of a RowForm at one point, factored in the model's natural units."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from ....model.protocols import RowForm, RowValues
from ....numerics.linalg.box_qp import BoxQp
from ....numerics.linalg.range_space import CURVED, RangeSpace
from ....numerics.linalg.sparse import Pattern
from ....numerics.operators.base import Array
from ....numerics.operators.entries import Entries
from ...scaling import Scaling, typical

# A row enters if it is violated by this share of the data's size, or of the largest row.
LEAST_VIOLATION, ROW_ROUNDING = 1e-12, 1e-14


@dataclass(slots=True)
class Move:
    """The solution of a quadratic model, and how far it is in natural units."""

    direction: Array
    multipliers: Array
    active: Array
    primal_length: float
    dual_length: float


def is_equality(form: RowForm) -> Array:
    return (form.low == -np.inf) & (form.high == np.inf)


def objective_unit(scaling: Scaling) -> float:
    return scaling.omega * scaling.size * scaling.size


def column_units(scaling: Scaling, rows: Array | Entries, size: int) -> Array:
    """A graph form's variable has the size of what it is compared with."""
    columns = scaling.size * scaling.column_scale
    if (n := len(columns)) == size:
        return columns
    squares = rows if isinstance(rows, Entries) else Entries.of(rows)
    squares = replace(squares, vals=squares.vals**2)
    lengths = squares.apply(np.append(columns * columns, np.zeros(size - n)))
    weights = replace(squares, vals=squares.vals**2).adjoint(1.0 * (lengths > 0), size)
    others = np.sqrt(squares.adjoint(lengths, size) / weights)[n:]
    return np.append(columns, np.where(others > 0, others, typical(columns)))


class QuadraticModel:
    def __init__(
        self,
        form: RowForm,
        scaling: Scaling,
        matrices: tuple[Array, Array] | tuple[Entries, Entries],
        tau: float,
        known: Pattern | None,
    ) -> None:
        (hessian, rows), mask = matrices, is_equality(form)
        self._equal, self._others = mask.nonzero()[0], (~mask).nonzero()[0]
        self._unit, order = objective_unit(scaling), np.append(self._equal, self._others)
        self.columns = column_units(scaling, rows, form.size)
        share = 1 / np.float64(self._unit)
        hessian = hessian.scaled(share) if isinstance(hessian, Entries) else hessian * share
        rows = rows.take(order) if isinstance(rows, Entries) else rows[order]
        self.system = RangeSpace(hessian, rows, len(self._equal), self.columns, tau, known)
        self.row_scale = np.empty(len(order))
        self.row_scale[order] = self.system.row_scale
        self._equal_units = self._unit * self.row_scale[self._equal]
        self._other_units = self._unit * self.row_scale[self._others]

    def is_flat(self, active: Array) -> bool:
        """Whether only the proximal term holds some direction that the active rows leave free."""
        return not self.system.flatness(active[self._others].nonzero()[0]) <= CURVED

    def solve(
        self, form: RowForm, here: RowValues, gradient: Array, multipliers: Array, active: Array
    ) -> Generator[float, None, Move | None]:
        """Yields the work of each pivot. None if rounding stops the pivots."""
        system, n, others = self.system, form.size, self._others
        rows, units = here.rows * self.row_scale, self._other_units
        side = -np.concatenate([gradient * (self.columns / self._unit), rows[self._equal]])
        solution = system.solve(side)
        values = rows[others] + system.inequalities.apply(solution[:n])
        low, high, before = form.low[others], form.high[others], multipliers[others] / units
        dual = BoxQp(low / units, high / units, before, active[others])
        tolerance = LEAST_VIOLATION + ROW_ROUNDING * _length(solution[:n])
        if not (yield from dual.solve(values, system, tolerance)):
            return None
        change = dual.multipliers - before
        side[:n] -= system.inequalities.adjoint(change)
        solution = system.solve(side)
        multipliers, active = multipliers.copy(), active.copy()
        multipliers[self._equal] += solution[n:] * self._equal_units
        # A multiplier that is at an end of its range must be exactly there.
        at_end = np.where(dual.multipliers >= dual.high, high, low)
        multipliers[others] = np.where(dual.active, dual.multipliers * units, at_end)
        active[others] = dual.active
        lengths = _length(solution[:n]), _length(np.concatenate([solution[n:], change]))
        return Move(solution[:n] * self.columns, multipliers, active, *lengths)


def _length(vector: Array) -> float:
    return float(np.maximum.reduce(np.abs(vector)))
