"""All complementary pairs of a conic form, slacks s and multipliers z, as two flat vectors.

An inequality or a cone has the slack g = s and the multiplier y = −z. A hinge has two pairs, with
g = s⁺ − s⁻, z⁺ = high − y and z⁻ = y − low. The vectors hold every s⁻ first, and then follow the
rows after the equalities.

The scaling V linearizes complementarity: a step has ds + V·dz equal to a given side. For a pair of
plain numbers V = s/z, and for a cone it is a matrix with V·z = s.
"""

from __future__ import annotations

import numpy as np

from ....model.protocols import ConicForm
from ....numerics.cones.barrier import longest_step
from ....numerics.operators.base import Array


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
        self.degree = self.scalars + sum(barrier.degree for barrier in form.barriers)
        self.hinge_rows = slice(form.equalities, form.equalities + self.hinges)

    def to_rows(self, s: Array) -> Array:
        """The slack of each row."""
        rows = np.zeros(self._form.rows)
        rows[self._form.equalities :] = s[self.hinges :]
        if self.hinges:
            rows[self.hinge_rows] -= s[: self.hinges]
        return rows

    def from_rows(self, dy: Array) -> Array:
        """The change of z that goes with a change of y."""
        dz = -dy[self._form.equalities :]
        return np.concatenate([dy[self.hinge_rows], dz]) if self.hinges else dz

    def hinge_cost(self, s: Array) -> float:
        count, form = self.hinges, self._form
        return float(form.high @ s[count : 2 * count] - form.low @ s[:count]) if count else 0.0

    def scale(self, s: Array, z: Array) -> Array:
        """Returns V for each linear row. Raises LinAlgError if a cone has reached its boundary."""
        self._s, self._z = s[: self.scalars], z[: self.scalars]
        self._ratios, rows = self._s / self._z, np.zeros(self._form.linear)
        rows[self._form.equalities :] = self._ratios[self.hinges :]
        if self.hinges:
            rows[self.hinge_rows] += self._ratios[: self.hinges]
        for barrier, span in self.cones:
            barrier.scale(s[span].reshape(barrier.shape), z[span].reshape(barrier.shape))
        return rows

    def apply_scaling(self, dz: Array, skipped: list[bool]) -> Array:
        """V·dz, but zero for the skipped barriers."""
        if not self.cones:
            return self._ratios * dz
        result = np.zeros(self.count)
        result[: self.scalars] = self._ratios * dz[: self.scalars]
        for (barrier, span), is_skipped in zip(self.cones, skipped, strict=True):
            if not is_skipped:
                result[span] = barrier.apply_scaling(dz[span].reshape(barrier.shape)).ravel()
        return result

    def aim(self, mu: float, ds: Array, dz: Array) -> Array:
        """As `Barrier.aim`."""
        parts = [(mu - ds[: self.scalars] * dz[: self.scalars]) / self._z]
        for barrier, span in self.cones:
            shape = barrier.shape
            parts.append(barrier.aim(mu, ds[span].reshape(shape), dz[span].reshape(shape)).ravel())
        return np.concatenate(parts) if self.cones else parts[0]

    def longest_steps(self, ds: Array, dz: Array, most: float) -> tuple[float, float]:
        primal = dual = most
        if count := self.scalars:
            primal = min(most, longest_step(-(ds[:count] / self._s).min()))
            dual = min(most, longest_step(-(dz[:count] / self._z).min()))
        for barrier, span in self.cones:
            changes = ds[span].reshape(barrier.shape), dz[span].reshape(barrier.shape)
            steps = barrier.longest_steps(*changes, min(primal, dual))
            primal, dual = min(primal, steps[0]), min(dual, steps[1])
        return primal, dual
