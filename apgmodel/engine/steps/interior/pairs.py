"""All complementary pairs of a conic form, slacks s and multipliers z, as two flat vectors.

An inequality or a cone has the slack g = s and the multiplier y = −z. A hinge has two pairs, with
g = s⁺ − s⁻, z⁺ = high − y and z⁻ = y − low. The vectors hold every s⁻ first, and then follow the
rows after the equalities.

The scaling V linearizes complementarity: a step has ds + V·dz equal to a given target. For a pair
of plain numbers V = s/z, and for a cone it is a matrix with V·z = s.

An iterate, and a direction, is one vector of x, y, z and s end to end, so that a step is one sum.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....model.protocols import ConicForm
from ....numerics.cones.barrier import longest_step
from ....numerics.operators.base import Array, consecutive_slices


class Pairs:
    def __init__(self, form: ConicForm) -> None:
        self._form, self.hinges = form, len(form.low)
        # Add this to a row's number to get its pair's.
        self.shift = shift = self.hinges - form.equalities
        # The pairs of plain numbers come before those of the cones.
        self.count, self.scalars = form.rows + shift, form.linear + shift
        self.cones = [
            (barrier, slice(span.start + shift, span.stop + shift))
            for barrier, span in zip(form.barriers, form.cone_spans, strict=True)
        ]
        self.degree = self.scalars + sum([barrier.degree for barrier in form.barriers])
        self.hinge_rows = slice(form.equalities, form.equalities + self.hinges)
        # The parts of an iterate or a direction.
        self.x, self.y, self.z, self.s = consecutive_slices(
            [form.size, form.rows, *[self.count] * 2]
        )
        # The rows after the equalities, in a vector that begins with x and y.
        self._paired_rows = slice(form.size + form.equalities, self.y.stop)

    def centre(self) -> Array:
        """The point of the central path at which s = z and μ = 1."""
        centres = [barrier.centre() for barrier, _ in self.cones]
        return np.concatenate([np.ones(self.scalars), *centres], axis=None)

    def add_to_rows(self, stacked: Array, s: Array) -> None:
        """Adds each row's slack to a vector that has an entry for each variable and each row."""
        rows = stacked[self._paired_rows]
        if hinges := self.hinges:
            rows += s[hinges:]
            rows[:hinges] -= s[:hinges]
        else:
            rows += s

    def hinge_cost(self, s: Array) -> float:
        count, form = self.hinges, self._form
        return form.high.dot(s[count : 2 * count]) - form.low.dot(s[:count]) if count else 0.0

    def scale(self, s: Array, z: Array) -> Array:
        """Returns V for each linear row. Raises LinAlgError if a cone has reached its boundary."""
        for barrier, span in self.cones:
            barrier.scale(s[span].reshape(barrier.shape), z[span].reshape(barrier.shape))
        rows, hinges = np.zeros(self._form.linear), self.hinges
        self._inverses = 1 / np.array([z[: self.scalars], s[: self.scalars]])
        self._ratios = s[: self.scalars] * self._inverses[0]
        rows[self._form.equalities :] = self._ratios[hinges:]
        if hinges:
            rows[self.hinge_rows] += self._ratios[:hinges]
        return rows

    def apply_scaling(self, dz: Array) -> Array:
        """V·dz, if every cone's scaling is sparse."""
        parts = [self._ratios * dz[: self.scalars]]
        parts += [each.apply_scaling(dz[span].reshape(each.shape)) for each, span in self.cones]
        return np.concatenate(parts, axis=None) if self.cones else parts[0]

    def of(self, vector: Array) -> Array:
        """A view of an iterate's z and s, as the two rows of an array."""
        return vector[self.z.start :].reshape(2, -1)

    def set_clipped(self, vector: Array, signed: Array) -> None:
        """Gives an iterate these z and s, moved into their cones, and the y that agrees."""
        both, form = self.of(vector), self._form
        np.maximum(signed, 0.0, out=both)
        for barrier, span in self.cones:
            pair = signed[:, span].reshape(2, *barrier.shape)
            both[:, span] = barrier.clipped(pair).reshape(2, -1)
        y, hinges = vector[self.y], self.hinges
        slopes = np.minimum(np.maximum(y[self.hinge_rows], form.low), form.high) if hinges else 0.0
        y[form.equalities :] = -both[0, hinges:]
        y[self.hinge_rows] = slopes

    def direction(self, solution: Array, target: Array, eliminated: Sequence[bool]) -> Array:
        """Completes dx and dy with dz, and with ds = target − V·dz but for the eliminated cones."""
        dy, scalars = solution[self._paired_rows], self.scalars
        d = np.concatenate([solution, dy[: self.hinges], -dy, target])
        dz, ds = d[self.z], d[self.s]
        if not self.cones:
            ds -= self._ratios * dz
            return d
        if scalars:
            ds[:scalars] -= self._ratios * dz[:scalars]
        for (barrier, span), is_eliminated in zip(self.cones, eliminated, strict=True):
            if not is_eliminated:
                ds[span] -= barrier.apply_scaling(dz[span].reshape(barrier.shape)).ravel()
        return d

    def aim(self, mu: float, ds: Array, dz: Array) -> Array:
        """As `Barrier.aim`."""
        if not self.cones:
            return (mu - ds * dz) * self._inverses[0]
        parts = [(mu - ds[: self.scalars] * dz[: self.scalars]) * self._inverses[0]]
        for barrier, span in self.cones:
            shape = barrier.shape
            parts.append(barrier.aim(mu, ds[span].reshape(shape), dz[span].reshape(shape)))
        return np.concatenate(parts, axis=None)

    def longest_steps(self, changes: Array, most: float) -> tuple[float, float]:
        """How far s and z can move, given dz and ds as the two rows of an array."""
        primal = dual = most
        if self.scalars:
            rates = changes[:, : self.scalars] * self._inverses
            dual, primal = np.minimum.reduce(rates, axis=1).tolist()
            primal, dual = longest_step(-primal, most), longest_step(-dual, most)
        for barrier, span in self.cones:
            dz, ds = changes[:, span].reshape(2, *barrier.shape)
            most = min(primal, dual)
            primal = dual = most and min(barrier.longest_steps(ds, dz, most))
        return primal, dual
