"""Accelerated proximal gradient steps, for smooth terms with bounds and kinks on single variables.

Each instance has its own momentum, which restarts when it points uphill, and its own estimate L of
the gradient's Lipschitz constant, in balanced units.

The steps of one solve cannot serve here, since their line search repeats a step for all instances
if it fails for one. Where these steps apply, as in sparse coding, they are two to three times as
fast as the stacked interior steps.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....numerics.operators.base import Array
from .newton import LEAST_SIZE_SHARE, Point
from .program import OfInstances, StackedProgram, inner

# L falls by this factor at each step, unless the last two gradients show that it must be higher.
# Without the fall, sparse coding takes a fifth longer.
DECAY = 0.9


@dataclass
class Momentum(OfInstances):
    x: Array
    # The point of the next gradient, and the last such point with its gradient.
    ahead: Array
    behind: Array
    gradient: Array
    lipschitz: Array
    # The number of steps since the last restart.
    age: Array
    # The last step's squared length, relative to that of x.
    error: Array


def at_rest(program: StackedProgram) -> Momentum:
    count = program.count
    x, ahead, behind, gradient = np.zeros((4, *program.cost.shape))
    y, curvature = np.zeros((2, *program.offset.shape))
    for term in program.form.smooth:
        program.linearize(term, term.columns(program.offset), y, curvature)
    # The Hessian's diagonal is a lower bound, from which the steps raise L.
    diagonal = program.squares.adjoint(curvature) * program.column_squares
    lipschitz = 2 * diagonal.max(axis=0)
    return Momentum(x, ahead, behind, gradient, lipschitz, np.zeros(count), np.full(count, np.inf))


class AcceleratedSteps:
    def __init__(self, program: StackedProgram, here: Momentum) -> None:
        self.program, self.here, form, pins = program, here, program.form, program.analysis.pins
        self._rows, self._cols = rows, cols = form.rows[pins], form.cols[pins]
        self._places, self._is_kink = -program.offset[rows] / program.pins, rows < form.hinges.stop
        self._bounds: list[tuple[np.ufunc, Array]] = []
        for tighter, sign in ((np.maximum, 1.0), (np.minimum, -1.0)):
            if (applies := (sign * program.pins > 0) & ~self._is_kink[:, None]).any():
                bound = np.full(here.x.shape, -sign * np.inf)
                tighter.at(bound, cols, np.where(applies, self._places, -sign * np.inf))
                self._bounds.append((tighter, bound))
        self._kinks, self._left, self._right = np.zeros((3, *here.x.shape))
        kinks, own = cols[self._is_kink], rows[self._is_kink]
        slopes = [each[own] * program.pins[self._is_kink] for each in (program.low, program.high)]
        self._kinks[kinks] = self._places[self._is_kink]
        self._left[kinks], self._right[kinks] = np.minimum(*slopes), np.maximum(*slopes)

    def evaluate(self) -> None:
        """Nothing to do, since each step sets `error`."""

    def _gradient(self, x: Array) -> tuple[Array, Array]:
        """The gradient of the smooth part in x, and that in the smooth terms' arguments."""
        program, first = self.program, self.program.form.paired.stop
        assert program.smooth_rows is not None
        u = program.smooth_rows.apply(x)
        u += program.offset[first:]
        for term in program.form.smooth:
            own = u[term.span.start - first : term.span.stop - first].reshape(term.shape[0], -1)
            np.multiply(term.kernel.gradient(own), program.weight_of(term), out=own)
        gradient = program.smooth_rows.adjoint(u)
        gradient += program.cost
        return gradient, u

    def step(self, is_moving: Array) -> None:
        here, squares = self.here, self.program.column_squares
        gradient, move = self._gradient(here.ahead)[0], here.ahead - here.behind
        change = gradient - here.gradient
        seen = inner(change, change * squares) / inner(change, move)
        here.lipschitz = np.fmax(DECAY * here.lipschitz, np.where(seen < np.inf, seen, 0.0))
        step = squares / here.lipschitz
        x = here.ahead - step * gradient
        if self._is_kink.any():
            low, high = x - step * self._right, x - step * self._left
            np.minimum(np.maximum(self._kinks, low, out=low), high, out=x)
        for tighter, bound in self._bounds:
            tighter(x, bound, out=x)
        advance, descent = x - here.x, x - here.ahead
        scaled = descent / squares
        here.age = np.where(inner(scaled, advance) < 0, 0, here.age + 1)
        here.error = inner(scaled, descent) / (inner(x, x / squares) + np.finfo(float).tiny)
        advance *= here.age / (here.age + 3)
        advance += x
        here.x, here.ahead, here.behind, here.gradient = x, advance, here.ahead, gradient

    def point(self) -> Point:
        """The iterate, with the multipliers that best cancel the gradient."""
        program, form, x = self.program, self.program.form, self.here.x
        y, (gradient, slopes) = np.zeros_like(program.offset), self._gradient(x)
        y[form.paired.stop :] = slopes
        side = np.sign(x[self._cols] - self._places) * np.sign(program.pins)
        for is_kink in (True, False):
            own = self._is_kink == is_kink
            rows, entries = self._rows[own], program.pins[own]
            wanted = np.nan_to_num(-gradient[self._cols[own]] / entries, posinf=0, neginf=0)
            if is_kink:
                wanted = np.where(side[own] == 0, wanted, side[own] * np.inf)
                y[rows] = np.clip(wanted, program.low[rows], program.high[rows])
                gradient[self._cols[own]] += entries * y[rows]
            else:
                y[rows] = np.minimum(wanted, 0.0) * (side[own] == 0)
        length, slope = program.balanced_sizes(x, y)
        # The steps' own scale stands in for an x or a gradient that is zero.
        lipschitz = self.here.lipschitz
        length = np.where(length > 0, length, slope / lipschitz)
        slope = np.maximum(slope, LEAST_SIZE_SHARE * length * lipschitz)
        return Point(x, y, length, slope, np.full(program.count, np.inf))
