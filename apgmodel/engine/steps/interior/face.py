"""Newton steps on one face of the cones, which end a run or replace it.

A face says of each complementary pair (s, z) which member is zero. One full Newton step sets those
members to zero and removes the residuals. On the optimal face that solves a linear or quadratic
program to rounding, and converges quadratically on any other. A member that comes out negative
changes sides for the next step, as in a primal-dual active-set method.

The first face is guessed from an interior iterate, by Tapia's indicator: the member that fell by
the larger factor in the last step tends to zero. Or it is the face of the last solve's answer.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...._support.machine import EPSILON
from ....numerics.kkt import KktMatrix
from .iterate import Iterate
from .method import InteriorMethod

# The regularization ε, which also stands in for the V = 0 of a pair whose s is zero.
FACE_REGULARIZATION = 1e-8
# A pair whose z is zero has an infinite V. From an interior iterate, this multiple of its s/z
# stands in. Of a degenerate face's many points, that leads to one whose small slacks stay positive.
LOOSENING = 1e7


def face_steps(method: InteriorMethod, here: Iterate, last: Iterate | None) -> Iterator[Iterate]:
    """The iterates lie in the cones, so a wrong face shows in their residuals.

    `last` is the interior iterate before `here`, if there is one.
    """
    form, pairs, balance = method.form, method.pairs, here.dual_size / here.primal_size
    tight, diagonal = FACE_REGULARIZATION / balance, np.zeros(form.size)
    loose = 1 / (EPSILON * balance) if last is None else LOOSENING * here.s / here.z
    units = pairs.centre() * [[balance], [1.0]]
    signed, reference = pairs.of(here.vector), units if last is None else pairs.of(last.vector)
    while True:
        # The first row of these arrays is z, and the second s.
        is_active = signed[1] * reference[0] < signed[0] * reference[1]
        # These made-up s and z give a V = s/z that imposes the face. `z_on_face` is near the new z.
        s, z = np.where(is_active, tight, loose), np.ones(pairs.count)
        z_on_face = here.z * is_active
        for barrier, span in pairs.cones:
            members = np.concatenate([signed[:, span], reference[:, span]])
            found = barrier.near_face(members.reshape(4, *barrier.shape), balance)
            z[span], s[span] = found.reshape(2, -1)
            z_on_face[span] = z[span]
        try:
            scaling = pairs.scale(s, z)
        except np.linalg.LinAlgError:
            return
        hessian, slopes = form.hessian(here.at), form.slopes(here.at)
        matrix = KktMatrix(diagonal, hessian, form.constraint_rows, scaling, slopes)
        if (factor := method.system.factor(matrix, FACE_REGULARIZATION * balance, tight)) is None:
            return
        target, side = pairs.apply_scaling(z_on_face - here.z) - here.s, here.shortfall.copy()
        pairs.add_to_rows(side, target)
        solution = factor.solve(side)
        # `factor.product` reads this matrix. The exact V of an active row is zero, where the
        # factorization had `tight`, or for a hinge the sum of two.
        matrix.scaling = scaling * (scaling > 3 * tight)
        # One round of refinement removes the error of ε.
        solution += factor.solve(side - factor.product(solution))
        # At a degenerate solution the exact matrix is singular, and the part η of the right side
        # outside its range has added η/ε in each of the two solves. A third finds η/ε alone.
        solution -= 2 * factor.solve(side - factor.product(solution))
        vector = here.vector + pairs.direction(solution, target, factor.eliminated)
        signed, reference = pairs.of(vector).copy(), units
        signed[:, : pairs.scalars] *= np.array([is_active, ~is_active])[:, : pairs.scalars]
        pairs.set_clipped(vector, signed)
        yield (here := Iterate(form, pairs, vector, 0.0, here.floors))
