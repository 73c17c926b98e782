"""Solves a step's linear system: regularized for the factorization, then refined without that.

The system holds the Hessian, the rows' slopes, and the scaling V of `pairs`. The regularization
adds `primal` to the diagonal of the variables, and `dual` to that of the rows.
"""

from __future__ import annotations

import math

import numpy as np

from ....model.protocols import ConicForm, Linearization
from ....numerics.linalg.saddle import Saddle, SaddleValues, cheapest_saddle
from ....numerics.linalg.sparse import Pattern
from ....numerics.operators.base import Array
from .pairs import Pairs

# Cholesky's method needs no primal regularization but to keep the matrix definite.
CHOLESKY_SHARE = 1e-4
MOST_REFINEMENTS = 8
# Refinement ends after two rounds that each leave more than this share of the error.
STAGNANT = 0.7


class KktSystem:
    def __init__(self, form: ConicForm, pairs: Pairs, known: Pattern | None) -> None:
        self._form, self._pairs = form, pairs
        centre = np.ones(pairs.count)
        for barrier, span in pairs.cones:
            centre[span] = barrier.centre().ravel()
        self.centre, self._at = centre, form.at_centres(-np.ones(form.rows))
        scaling, self.hessian = pairs.scale(centre, centre), form.hessian(self._at)
        sample = SaddleValues(self.hessian, form.slopes(self._at), scaling, 1.0, 1.0)
        self._use(cheapest_saddle(form.saddle_rows, sample, known))
        # A matrix cone's V squares its iterate's condition number, so it loses digits first.
        self.has_matrix_cones = not all(barrier.has_sparse_scaling for barrier in form.barriers)

    def _use(self, saddle: Saddle) -> None:
        flagged = zip(self._form.cone_spans, saddle.eliminates, strict=True)
        self.saddle, self.eliminated = saddle, [span for span, is_gone in flagged if is_gone]

    def stabilize(self) -> bool:
        """Changes to a slower route that loses fewer digits. False if there is none."""
        if (stable := self.saddle.stabilized()) is not None:
            self._use(stable)
        return stable is not None

    def move_to(self, at: Linearization) -> None:
        if not self._form.is_quadratic:
            self._at, self.hessian = at, self._form.hessian(at)

    def factor(self, scaling: Array, primal: float, dual: float) -> bool:
        """The pairs must have been scaled; `scaling` is V of the linear rows."""
        primal *= CHOLESKY_SHARE if self.saddle.is_cholesky else 1.0
        self._values = SaddleValues(
            self.hessian, self._form.slopes(self._at), scaling, primal, dual
        )
        return self.saddle.factor(self._values)

    def row_change(self, dx: Array) -> Array:
        return self._form.kkt_product(self._at, self.hessian, dx, np.zeros(self._form.rows))[1]

    def _product(self, dx: Array, dy: Array) -> tuple[Array, Array]:
        pairs = self._pairs
        top, rows = self._form.kkt_product(self._at, self.hessian, dx, dy)
        return top, rows + pairs.to_rows(
            pairs.apply_scaling(pairs.from_rows(dy), self.saddle.eliminates)
        )

    def refine(
        self,
        sides: tuple[Array, Array],
        guess: tuple[Array, Array],
        weights: tuple[float, float],
        tolerance: float,
    ) -> tuple[Array, Array, float, bool]:
        """dx, dy, the norm of their weighted residual, and whether they differ from the guess.

        Each round adds the multiple of a correction that leaves the least residual, which also
        converges where the regularization is large in a few directions.
        """
        n, (dx, dy) = self._form.size, guess

        def weighted(top: Array, rows: Array) -> Array:
            rows = rows * weights[1]
            for span in self.eliminated:
                rows[span] = 0.0
            return np.concatenate([top * weights[0], rows])

        top, rows = self._product(dx, dy)
        residual = weighted(sides[0] - top, sides[1] - rows)
        error, stagnant = math.sqrt(residual @ residual), 0
        earlier: list[tuple[Array, Array, Array]] = []
        while error > tolerance and len(earlier) < MOST_REFINEMENTS and stagnant < 2:
            ex, ey = self.saddle.solve(residual[:n] / weights[0], residual[n:] / weights[1])
            image = weighted(*self._product(ex, ey))
            for other_x, other_y, other in earlier:
                share = float(image @ other)
                ex, ey, image = ex - share * other_x, ey - share * other_y, image - share * other
            if not 0 < (length := math.sqrt(image @ image)) < math.inf:
                break
            ex, ey, image = ex / length, ey / length, image / length
            earlier.append((ex, ey, image))
            share = float(residual @ image)
            dx, dy, residual = dx + share * ex, dy + share * ey, residual - share * image
            last, error = error, math.sqrt(residual @ residual)
            stagnant += error > STAGNANT * last
        return dx, dy, error, bool(earlier)
