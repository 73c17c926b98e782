"""Mehrotra's predictor-corrector steps for all instances together, each with its own μ and length.

The pairs (s, z) are laid out as in the interior steps of one solve. An inequality or a cone has the
slack u = s and the multiplier y = −z. A hinge has two pairs, with u = s⁺ − s⁻, z⁺ = high − y and
z⁻ = y − low. The arrays hold every s⁻ first, and then follow the rows after the equalities. A term
φ on a half-line is evaluated at its slack, which is always inside, and has y = φ′(s) − z.

A step has ds + V·dz = side, where V is s/z or a cone's scaling.

The barriers and the constants are those of `steps.interior`. Its loop cannot serve here, since it
branches on each step's accuracy, length and growth, which differ between instances. These steps
never branch: they have no homogeneous embedding, refinement or further correctors, and an instance
that would need them goes to the ordinary solve.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...._support.machine import EPSILON, ROUNDING
from ....numerics.operators.base import Array
from ....numerics.operators.blocks import LowRank
from ....numerics.operators.entries import CANCELLED
from ....numerics.stacked_form import Section
from ..interior.direction import LONG_DAMPING, SHORT_DAMPING, SHORT_PREDICTOR
from ..interior.path import USUAL_REGULARIZATION
from ..interior.start import LOOSE_ROW, START_REGULARIZATION
from .newton import LEAST_SIZE_SHARE, Point
from .program import OfInstances, StackedProgram, inner

# A point this many times longer than the start is taken to be running off along a ray.
RUNAWAY = 1e7
# Where curvature holds x, Newton steps find the active rows from much further away. So the gap is
# also measured against this multiple of the terms' quadratic parts. That is a tenth faster.
CURVATURE_WORTH = 100.0


@dataclass
class Iterate(OfInstances):
    x: Array
    # Only the equalities' multipliers are variables of their own. The others follow s and z.
    y: Array
    s: Array
    z: Array
    # For each pair of numbers, whether the last step took a larger share of s than of z.
    is_active: Array
    # The typical sizes of x and of y at the start, in balanced units.
    length: Array
    slope: Array
    # An estimate of the remaining residuals, in the objective's units.
    infeasibility: Array
    # What remains to be gained, relative to the objective's terms. NaN if the steps have failed.
    error: Array


class Direction(NamedTuple):
    dx: Array
    du: Array
    dy: Array
    ds: Array
    dz: Array


def _root_mean_square(squares: Array) -> Array:
    """The root mean square of the nonzero entries of each column, given their squares."""
    return np.sqrt(squares.sum(axis=0) / np.maximum(np.count_nonzero(squares, axis=0), 1))


def start(program: StackedProgram) -> Iterate:
    """A least-squares estimate of x, with pairs that are centred around it."""
    form, offset, rows = program.form, program.offset, program.row_squares
    one_sided = slice(form.nonnegative.start, form.scalars.stop)
    room = np.zeros_like(offset)
    room[one_sided] = np.maximum(offset[one_sided], 0.0)
    length = _root_mean_square((offset - room) ** 2 * rows)
    room = room**2 * rows
    if not length.all():
        # The harmonic mean passes over bounds that stand for infinity.
        nearness = _root_mean_square(np.divide(1.0, room, out=0 * room, where=room > 0))
        length = np.where(length > 0, length, 1 / np.where(nearness > 0, nearness, 1.0))

    y, weights, blocks = np.zeros_like(offset), np.zeros_like(offset), []
    for term in form.half_lines:
        program.linearize(term, (length / np.sqrt(rows[term.span])).reshape(1, -1), y, weights)
    for term in form.smooth:
        blocks += program.linearize(term, np.zeros_like(term.columns(y)), y, weights)
    y[form.hinges] = 0.5 * (program.high - program.low)
    slopes = y**2 / rows + (weights * length / rows) ** 2
    slope = _root_mean_square(np.concatenate([program.cost**2 * program.column_squares, slopes]))
    slope = np.where(slope > 0, slope, length)
    y[form.hinges] += program.low

    ratio = slope / length
    pulled = slice(form.paired.stop)
    weights[pulled] += ratio * rows[pulled] / (1 + room[pulled] / (LOOSE_ROW * length) ** 2)
    weights[form.zero] /= np.sqrt(USUAL_REGULARIZATION)
    cones = [_uniform(cone, weights) for cone in form.cones]
    factor = program.kkt.factor(
        weights, cones + blocks, START_REGULARIZATION * ratio / program.column_squares
    )
    # A whole Newton step on a term such as exp may go much too far, and the start has no search.
    is_trusted = all(term.kernel.quadratic for term in form.smooth)
    descent = program.residual(y) * is_trusted
    x, u, dy = factor.solve(descent, factor.weigh(offset))
    u += offset
    y += dy

    miss = u[pulled].copy()
    np.minimum(miss[one_sided], 0.0, out=miss[one_sided])
    length = np.maximum(0.3 * length, _root_mean_square(miss**2 * rows[pulled]))
    scalars, count = form.scalars, form.hinges.stop - form.hinges.start
    s, z = np.empty((2, count + form.paired.stop - form.paired.start, program.count))
    least = length / np.sqrt(rows[form.paired])
    s[:count] = least[:count] + np.maximum(-u[form.hinges], 0.0)
    own = slice(count, count + scalars.stop - scalars.start)
    s[own] = least[: own.stop - count] + np.maximum(u[scalars], 0.0)
    z[own] = length * slope / s[own]
    widths = np.maximum(program.high - program.low, ROUNDING * z[count : 2 * count])
    z[:count] = z[count : 2 * count] = 0.5 * widths
    for cone in form.cones:
        centre, pairs = cone.barrier(program.count).centre(), _pairs_of(cone, program)
        heights = np.linalg.norm(cone.columns(u), axis=0).reshape(-1, program.count)
        heights += length / np.sqrt(rows[cone.span][: cone.shape[1]])
        pairs.columns(s)[:] = centre * heights.ravel()
        pairs.columns(z)[:] = centre * (length * slope / heights).ravel()
    worth = inner(s, z) + length * slope
    is_active = np.zeros((own.stop, program.count), bool)
    return Iterate(x, y, s, z, is_active, length, slope, worth, np.full(program.count, np.inf))


def handover(program: StackedProgram, here: Iterate) -> Point:
    """The start of Newton steps. Its multipliers make the rows of Tapia's indicator active."""
    form, count = program.form, program.form.hinges.stop - program.form.hinges.start
    least = LEAST_SIZE_SHARE * np.array([here.length, here.slope])
    length, slope = np.maximum(program.balanced_sizes(here.x, here.y), least)
    y, u = here.y.copy(), program.rows(here.x)
    rows = slice(form.hinges.start, form.nonnegative.stop)
    is_active = here.is_active[count : count + rows.stop - rows.start].copy()
    is_active[:count] &= here.is_active[:count]
    held = y[rows] - program.row_squares[rows] * (slope / length) * u[rows]
    y[form.hinges] = np.where(u[form.hinges] > 0, program.high, program.low)
    y[form.nonnegative] = 0.0
    np.copyto(y[rows], held, where=is_active)
    return Point(here.x.copy(), y, length, slope, np.full(program.count, np.inf))


def _uniform(cone: Section, weights: Array) -> LowRank:
    entries = cone.columns(weights).copy()
    return LowRank(entries, np.zeros((0, *entries.shape)), np.zeros((0, entries.shape[1])))


def _pairs_of(section: Section, program: StackedProgram) -> Section:
    """The section with the span of its pairs in place of that of its rows."""
    form = program.form
    shift = form.hinges.stop - 2 * form.hinges.start
    return replace(section, span=slice(section.span.start + shift, section.span.stop + shift))


class InteriorSteps:
    def __init__(self, program: StackedProgram, here: Iterate) -> None:
        self.program, self.here, form = program, here, program.form
        self._hinges = count = form.hinges.stop - form.hinges.start
        self._scalars = count + form.scalars.stop - form.scalars.start
        self._half_lines = [(term, _pairs_of(term, program)) for term in form.half_lines]
        self._cones = [(c, _pairs_of(c, program), c.barrier(program.count)) for c in form.cones]
        degrees = sum(barrier.degree for _, _, barrier in self._cones) // program.count
        self._degree = max(1, self._scalars + degrees)

    def evaluate(self) -> None:
        """Brings `y` and `error` up to date, and finds the smooth terms' part of the weights."""
        program, here, form, count = self.program, self.here, self.program.form, self._hinges
        self._u = u = program.rows(here.x)
        self._weights, self._blocks, y = np.empty_like(u), [], here.y
        for term, pairs in self._half_lines:
            program.linearize(term, pairs.columns(here.s), y, self._weights)
            y[term.span] -= here.z[pairs.span]
        for term in form.smooth:
            self._blocks += program.linearize(term, term.columns(u), y, self._weights)
        np.subtract(program.high, here.z[count : 2 * count], out=y[form.hinges])
        plain = slice(2 * count, 2 * count + form.nonnegative.stop - form.nonnegative.start)
        np.negative(here.z[plain], out=y[form.nonnegative])
        for cone, pairs, _ in self._cones:
            np.negative(here.z[pairs.span], out=y[cone.span])
        self._gap = inner(here.s, here.z)
        size = program.objective_size(here.x, u, y) + LEAST_SIZE_SHARE * here.length * here.slope
        arguments = [(term.span, here.s[pairs.span]) for term, pairs in self._half_lines]
        arguments += [(term.span, u[term.span]) for term in form.smooth]
        curved = sum(inner(each, self._weights[span] * each) for span, each in arguments)
        here.error = (self._gap + here.infeasibility) / (size + CURVATURE_WORTH * curved)
        length = program.balanced_sizes(here.x, y)[0]
        here.error[~(length < RUNAWAY * here.length)] = np.nan

    def step(self, is_moving: Array) -> None:
        program, here = self.program, self.here
        self._factor()
        self._residual = program.residual(here.y)
        direction = self._direction(-here.s)
        damping: Array | float = 1.0
        if len(here.s):
            reach = self._reach(direction, 1.0)
            mu = (1 - reach) ** 3 * self._gap / self._degree
            trusted = direction.ds * np.minimum(1.0, reach / SHORT_PREDICTOR)
            direction = self._direction(self._aim(mu, trusted, direction.dz) - here.s)
            damping = SHORT_DAMPING + (LONG_DAMPING - SHORT_DAMPING) * reach
            length = np.minimum(1.0, damping * self._reach(direction, 1 / SHORT_DAMPING))
        else:
            length = np.ones(program.count)
        length *= is_moving
        scalars = slice(self._scalars)
        is_active = direction.ds[scalars] < self._scaling * direction.dz[scalars]
        np.copyto(here.is_active, is_active, where=is_moving)
        excess = self._backtrack(direction, length) if program.form.nonlinear else 0.0
        here.infeasibility = np.maximum((1 - length) * here.infeasibility, excess)
        zero = program.form.zero
        for value, change in (
            (here.x, direction.dx),
            (here.s, direction.ds),
            (here.z, direction.dz),
        ):
            change *= length
            value += change
        here.y[zero] += length * direction.dy[zero]

    def _factor(self) -> None:
        program, here, form, count = self.program, self.here, self.program.form, self._hinges
        scalars, weights, ratio = self._scalars, self._weights, here.slope / here.length
        self._scaling = here.s[:scalars] / here.z[:scalars]
        # The pairs' own part of the weights, on the rows `form.scalars`.
        self._stiffness = stiffness = here.z[count:scalars] / here.s[count:scalars]
        stiffness[:count] = 1 / (self._scaling[:count] + self._scaling[count : 2 * count])
        first = form.nonnegative.stop - form.hinges.start
        weights[form.hinges.start : form.nonnegative.stop] = stiffness[:first]
        weights[form.nonnegative.stop : form.scalars.stop] += stiffness[first:]
        weights[form.zero] = program.row_squares[form.zero] * (ratio / USUAL_REGULARIZATION)
        for _, pairs, barrier in self._cones:
            barrier.scale_columns(pairs.columns(here.s), pairs.columns(here.z))
        self._cone_weights = [barrier.weight() for _, _, barrier in self._cones]
        regularization = USUAL_REGULARIZATION * ratio / program.column_squares
        self._solver = program.kkt.factor(
            weights, self._cone_weights + self._blocks, regularization
        )
        # How far each row is from its slack.
        self._miss = miss = self._u[: form.paired.stop].copy()
        miss[form.paired] -= here.s[count:]
        miss[form.hinges] += here.s[:count]
        self._pull = weights[: form.scalars.stop] * miss[: form.scalars.stop]

    def _direction(self, side: Array) -> Direction:
        form, count, scalars = self.program.form, self._hinges, self._scalars
        base = np.empty_like(self._u)
        base[form.zero], base[form.paired.stop :] = self._pull[form.zero], 0.0
        own = np.multiply(self._stiffness, side[count:scalars], out=base[form.scalars])
        own[:count] -= self._stiffness[:count] * side[:count]
        np.subtract(self._pull[form.scalars], own, out=own)
        for (cone, pairs, _), weight in zip(self._cones, self._cone_weights, strict=True):
            cone.columns(base)[:] = weight.apply(cone.columns(self._miss) - pairs.columns(side))
        dx, du, dy = self._solver.solve(self._residual, base)
        ds, dz = np.empty((2, *side.shape))
        dz[:count] = dy[form.hinges]
        np.negative(dy[form.paired], out=dz[count:])
        np.multiply(self._scaling, dz[:scalars], out=ds[:scalars])
        np.subtract(side[:scalars], ds[:scalars], out=ds[:scalars])
        for section, pairs in self._half_lines + [each[:2] for each in self._cones]:
            np.add(du[section.span], self._miss[section.span], out=ds[pairs.span])
        for _, pairs in self._half_lines:
            dz[pairs.span] = (side[pairs.span] - ds[pairs.span]) / self._scaling[pairs.span]
        return Direction(dx, du, dy, ds, dz)

    def _aim(self, mu: Array, ds: Array, dz: Array) -> Array:
        """As `Barrier.aim`."""
        scalars, aim = self._scalars, np.empty_like(ds)
        own = np.multiply(ds[:scalars], dz[:scalars], out=aim[:scalars])
        np.subtract(mu, own, out=own)
        own /= self.here.z[:scalars]
        for cone, pairs, barrier in self._cones:
            each = np.tile(mu, cone.shape[1])
            pairs.columns(aim)[:] = barrier.aim(each, pairs.columns(ds), pairs.columns(dz))
        return aim

    def _reach(self, direction: Direction, most: float) -> Array:
        """The longest step, up to `most`, that keeps s and z inside."""
        here, scalars = self.here, self._scalars
        primal = (direction.ds[:scalars] / here.s[:scalars]).min(axis=0, initial=-1 / most)
        dual = (direction.dz[:scalars] / here.z[:scalars]).min(axis=0, initial=-1 / most)
        reach = -1 / np.minimum(primal, dual)
        for cone, pairs, barrier in self._cones:
            each = barrier.reaches(pairs.columns(direction.ds), pairs.columns(direction.dz), most)
            reach = np.minimum(reach, each.reshape(cone.shape[1], -1).min(axis=0))
        return reach

    def _backtrack(self, direction: Direction, length: Array) -> Array:
        """Halves the steps on which the terms exceed their tangents by the step's whole gain.

        Returns an estimate of what the remaining residual is worth in the objective.
        """
        program, here, whole = self.program, self.here, length.copy()
        at, move, gradient = self._u.copy(), direction.du.copy(), here.y.copy()
        for term, pairs in self._half_lines:
            at[term.span], move[term.span] = here.s[pairs.span], direction.ds[pairs.span]
            gradient[term.span] += here.z[pairs.span]
        rest, terms = slice(program.form.zero.stop, None), program.form.nonlinear
        gain = inner(move[rest], self._solver.weigh(move)[rest])
        slope = sum(inner(gradient[term.span], move[term.span]) for term in terms)

        def value_at(rows: Array) -> Array:
            return np.sum([program.values(term, rows).sum(axis=0) for term in terms], axis=0)

        value = value_at(at)
        value += CANCELLED * np.abs(value)
        while True:
            is_long = ~(value_at(at + length * move) <= value + length * (slope + gain))
            if not (is_long := is_long & (length > EPSILON)).any():
                break
            length[is_long] *= 0.5
        left = (whole - length) * gain + np.minimum(gain, gain**2 / (here.length * here.slope))
        return np.where(whole > 0, left, 0.0)
