"""Semismooth Newton steps from near the solution, which make zeros and bounds exact.

The optimality conditions are c + Aᵀy = 0 and y ∈ ∂h(u). The prox of h turns any (u, y) into a
*pair* (slack, multiplier) that meets the second exactly. A step linearizes ∂h at that pair. It is
one outer iteration of the proximal augmented Lagrangian with a huge penalty ρ, whose Hessian has
the weights W = ρ·(I − J), where J is the Jacobian of the prox. A row at a bound or a kink then has
the weight ρ, and a curved cone its curvature. The same system gives the solution's derivatives.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._support.machine import ROUNDING
from ....numerics.kkt.stacked import StackedFactor
from ....numerics.operators.base import Array
from .program import OfInstances, StackedProgram, inner

# ρ, and the inverse of the regularization of x, in balanced units.
STIFFNESS = 1e7
# The sizes of an answer near zero are at least this share of those of the data.
LEAST_SIZE_SHARE = 1e-3
# Along a flat direction a step is the residual times STIFFNESS. A longer step than this, relative
# to x, is not due to rounding alone.
FLAT_STEP = 1e-14 * STIFFNESS


@dataclass
class Point(OfInstances):
    x: Array
    y: Array
    # The typical sizes of x and of y, in balanced units.
    length: Array
    slope: Array
    # The last step's predicted gain, relative to the objective's terms. NaN after a failure.
    error: Array


class Pair:
    """The pair of a point. With `is_final`, its zeros, bounds and kinks are made exact."""

    def __init__(self, program: StackedProgram, point: Point, is_final: bool = False) -> None:
        self.program, self.point, form = program, point, program.form
        # The penalty of the prox, which weighs a row's distance against its multiplier.
        self.penalty = penalty = program.row_squares * (point.slope / point.length)
        self.x, self.u = point.x, program.rows(point.x)
        shifted = self.u + point.y / penalty
        self.y, self.slack = np.empty((2, *shifted.shape))
        self.y[form.zero], self.slack[form.zero] = point.y[form.zero], 0.0
        np.maximum(shifted[form.nonnegative], 0.0, out=self.slack[form.nonnegative])
        hinges = shifted[form.hinges]
        ends = [slope / penalty[form.hinges] for slope in (program.low, program.high)]
        self.slack[form.hinges] = hinges - np.minimum(np.maximum(hinges, ends[0]), ends[1])
        for term in form.half_lines:
            step = program.weight_of(term) / term.columns(penalty)[0]
            term.columns(self.slack)[:] = term.kernel.prox(term.columns(shifted), step)
        for cone in form.cones:
            cone.columns(self.slack)[:] = cone.cone(program.count).prox(cone.columns(shifted), 1.0)
        paired = form.paired
        np.multiply(shifted[paired] - self.slack[paired], penalty[paired], out=self.y[paired])
        np.clip(self.y[form.hinges], program.low, program.high, out=self.y[form.hinges])
        if is_final:
            self._snap()
        self.weights, self.blocks = np.empty_like(shifted), []
        for term in form.smooth:
            self.blocks += program.linearize(term, term.columns(self.u), self.y, self.weights)
        self.slack[paired.stop :] = self.u[paired.stop :]

    def _snap(self) -> None:
        """Moves the variables that differ from zero or from a bound by rounding alone."""
        program, form, pins = self.program, self.program.form, self.program.analysis.pins
        rows, cols, length = form.rows[pins], form.cols[pins], self.point.length
        x = np.where(self.x**2 > program.column_squares * (ROUNDING * length) ** 2, self.x, 0.0)
        slack = self.slack[rows]
        # A term on a half-line has its exact argument in the slack, which may be tiny.
        is_term = ((rows >= form.nonnegative.stop) & (rows < form.scalars.stop))[:, None]
        is_near = slack**2 * program.row_squares[rows] <= (ROUNDING * length) ** 2
        targets = (slack * is_term - program.offset[rows]) / program.pins + 0.0
        for is_set in (is_term, is_near & ~is_term):
            which, instance = np.nonzero(is_set & (program.pins != 0))
            x[cols[which], instance] = targets[which, instance]
        self.x, self.u = x, program.rows(x)

    def factor(self) -> StackedFactor:
        program, form, weights = self.program, self.program.form, self.weights
        self.rho = rho = self.penalty[: form.paired.stop] * STIFFNESS
        np.multiply(
            rho[form.intervals], self.slack[form.intervals] == 0, out=weights[form.intervals]
        )
        for term in form.half_lines:
            at, own = term.columns(self.slack), term.columns(rho)
            curvature = term.kernel.hessian(at, program.weight_of(term)).diagonal()
            term.columns(weights)[:] = np.where(at > 0, own / (1 + own / curvature), own)
        cones = []
        for cone in form.cones:
            at, own = cone.columns(self.slack), cone.columns(rho)[0]
            jacobian = cone.cone(program.count).prox_jacobian(
                at + cone.columns(self.y) / own, 1.0, at
            )
            cones.append(jacobian.affine(own, -own))
        ratio = self.point.slope / self.point.length
        self.regularization = (ratio / STIFFNESS) / program.column_squares
        return program.kkt.factor(weights, cones + self.blocks, self.regularization)


class NewtonSteps:
    def __init__(self, program: StackedProgram, here: Point, target: float) -> None:
        """A step whose relative gain is at most `target` may be the last."""
        self.program, self.here, self._target = program, here, target

    def evaluate(self) -> None:
        """Nothing to do, since each step sets `error`."""

    def step(self, is_moving: Array) -> None:
        program, here, target = self.program, self.here, self._target
        pair = Pair(program, here)
        factor, residual, miss = pair.factor(), program.residual(pair.y), pair.u - pair.slack
        dx, du, dy = factor.solve(residual, factor.weigh(miss))
        gain = np.abs(inner(dx, residual)) + np.abs(inner(dy, miss))
        error = gain / (program.objective_size(here.x, pair.u, pair.y) + here.length * here.slope)
        is_doubtful = is_moving & (error <= target) & self._is_long(dx)
        if is_doubtful.any():
            # The regularization hides what a long way along a flat direction would gain. Solving
            # for its own pull leaves the part of the step that only the regularization limited.
            flat = factor.solve(pair.regularization * dx, np.zeros_like(miss))[0]
            error[is_doubtful & self._is_long(flat)] = np.inf
        # A row that crosses its kink is next held there. Otherwise it may jump back and forth,
        # which can cost a portfolio with trading costs a fifth more steps.
        y, hinges = pair.y + dy, program.form.hinges
        there = pair.u[hinges] + du[hinges]
        middle = 0.5 * (program.low + program.high) - pair.penalty[hinges] * there
        np.copyto(y[hinges], middle, where=(there * pair.slack[hinges] < 0) & (error > target))
        np.copyto(here.error, error, where=is_moving)
        np.add(here.x, dx, out=here.x, where=is_moving)
        np.copyto(here.y, y, where=is_moving)

    def _is_long(self, dx: Array) -> Array:
        squares = inner(dx, dx / self.program.column_squares)
        return squares > len(dx) * (FLAT_STEP * self.here.length) ** 2


def adjoint(pair: Pair, x_gradient: Array, y_gradient: Array) -> tuple[Array, Array, Array]:
    """The gradients of a loss in c and in b, and in a further term of y, given those in x and y.

    Each round removes more of the regularization's effect. Where the solution has no derivative,
    each round instead adds the same huge vector, and the last line takes that out again.
    """
    factor, paired = pair.factor(), slice(pair.program.form.paired.stop)
    in_c, in_b, in_u = np.zeros_like(x_gradient), np.zeros_like(y_gradient), y_gradient.copy()
    for _ in range(3):
        shifted = in_u.copy()
        shifted[paired] += in_b[paired] / pair.rho
        residual = x_gradient + pair.program.kkt.matrix.adjoint(in_b)
        dx, du, dy = factor.solve(residual, factor.weigh(shifted) - in_b)
        in_c, in_b, in_u = in_c + dx, in_b + dy, in_u + du
    return in_c - 3 * dx, in_b - 3 * dy, in_u - 3 * du
