"""A point of the homogeneous model, with its residuals.

That model scales x, y, s and z by one more variable τ, with a complementary κ. If the problem has
no solution, τ falls to zero and the iterates tend to a ray. Here each iterate is divided by its τ,
so that it is an ordinary point, and running off shows as growth, of κ among the rest.
"""

from __future__ import annotations

import math

import numpy as np

from ...._support.machine import TINY
from ....model.protocols import ConicForm
from ....numerics.operators.base import Array
from .pairs import Pairs

# Keeps quotients finite where a size, or a product of two, is exactly zero.
LEAST_SIZE = math.sqrt(TINY)


class Iterate:
    def __init__(
        self,
        form: ConicForm,
        pairs: Pairs,
        vector: Array,
        kappa: float,
        floors: tuple[float, float],
    ) -> None:
        """`floors` are added to the sizes of x and of y."""
        self.vector, self.kappa, self.floors = vector, kappa, floors
        self.x, self.y = x, y = vector[pairs.x], vector[pairs.y]
        self.z, self.s = z, s = vector[pairs.z], vector[pairs.s]
        self.at = at = form.linearize(x, y)
        # Minus the gradient of the Lagrangian, and then each row's slack less its value: the right
        # side of the step that removes both.
        self.shortfall = shortfall = -np.concatenate([at.residual, at.g])
        pairs.add_to_rows(shortfall, s)
        violation = shortfall[pairs.y]
        self.objective = at.objective + pairs.hinge_cost(s)
        self.gap = float(s.dot(z))
        self.primal_size = math.sqrt(x.dot(x)) + floors[0] + LEAST_SIZE
        self.dual_size = math.sqrt(y.dot(y)) + floors[1] + LEAST_SIZE
        self.residual_norm = math.sqrt(at.residual.dot(at.residual))
        self.violation_norm = math.sqrt(violation.dot(violation))
        # All that is left to remove, in the objective's units.
        self.merit = self.gap + LEAST_SIZE + self.primal_size * self.residual_norm
        self.merit += self.dual_size * self.violation_norm
