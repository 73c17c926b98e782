"""Over-relaxed primal-dual steps, for a quadratic f and terms h of affine rows g = Kx + c:

    x⁺ = prox_P(x − M⁻¹(∇f(x̄) + Kᵀy)),    y⁺ = the multiplier step at g(2x⁺ − x) + y/ρ

So the multipliers move after every step, and there is no subproblem. The diagonal metric M bounds
α∇²f + KᵀρK. The point x̄ follows x with the lag of Nesterov's averaging with the weight α, which
lets steps be 1/α times longer than f alone would allow.

No one penalty ρ is good: a large one closes the gap, and a small one restores stationarity. So ρ
sweeps up and down again, each time more slowly and to a higher peak.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...numerics.operators.base import Array, LinearMap
from ..certificate import Residuals
from ..context import Context
from ..points import Estimate, Point, Step, kkt_point, proposing
from .diagonal_bounds import CurvatureBound, RowBound, is_stencil

# With fewer rows, subproblems are short enough, and solving them is better.
LEAST_ROWS = 4000
# With more for each entry, the rows are data for a few unknowns, and factoring is cheap.
MOST_ROWS_PER_ENTRY = 8
# So it is along a chain. On a grid, at least this share of the rows spreads over more places.
LEAST_WIDE_SHARE, NARROW = 0.2, 10.0
# Up to this factor over its diagonal, a Hessian needs no lag.
NEARLY_DIAGONAL = 1.2
# The penalty is held for this many iterations, which spreads the cost of a new metric.
HOLD = 10
# The first sweep has this many penalties, and each one this many times more than the last.
FIRST_SWEEP, LENGTHENING = 12, 1.35
# The first sweep starts and ends at this multiple of the natural penalty. A peak is this multiple
# for each iteration of its sweep: a higher penalty would need longer to move x.
LEAST_BOOST, PEAK_PER_ITERATION = 0.3, 0.6
# Once the gap is closed, each peak is lowered by this factor, since it sets stationarity back.
LOWERING = 0.2
# The rise takes this share of a sweep. Stationarity needs the longer part.
RISE = 0.25
# A sweep's ends are shifted by this power of the ratio of the gap to stationarity, up to this
# factor. Stationarity falls faster, so it may lag by BALANCE without a shift.
SHIFT_POWER, MOST_SHIFT, BALANCE = 0.3, 2.0, 5.0
# They stay above this share of the first sweep's, since too small a penalty damps nothing.
LEAST_LEVEL = 0.3
# A row that is off its kink has at most this multiple of the penalty |y|/|slack|. More would only
# shorten the steps of the entries in it.
OFF_KINK = 0.2
# The lag 1/α is at least the sweep's length over this: slow modes gain speed, and yet settle.
LAGS_PER_SWEEP = 30
# Points are judged in this last share of a sweep, where they are best, at most this many times.
JUDGED_SHARE, MOST_JUDGED = 0.4, 6
# A sweep goes on past its end while each point leaves at most this share of the last residual.
FINISHING = 0.9
# The steps are given up after so many sweeps in a row that found no better point.
MOST_IDLE_SWEEPS = 3
# The share of the tolerance that an entry of r keeps when a bound's price takes up the rest.
KEPT_RESIDUAL = 0.5
# Steps are stretched by up to this factor. They converge for any below 2.
RELAXATION = 1.9
# The metric's floor, as a share of the natural one, for entries that nothing holds.
LEAST_METRIC = 1e-8


def suits_primal_dual(context: Context) -> bool:
    """Whether f is quadratic, and terms couple each entry to a few others, as in total variation.

    Such rows carry information only one entry further in each step, so subproblems would be long.
    """
    model = context.model
    if model.rows < max(LEAST_ROWS, model.size) or not model.is_quadratic or model.on_trust:
        return False
    maps = model.jacobians(model.evaluate(context.origin))[1]
    pairs = zip(model.blocks, maps, strict=True)
    stencils = [rows for block, rows in pairs if not block.is_constraint and is_stencil(rows)]
    count = sum(rows.shape[0] for rows in stencils)
    if not max(LEAST_ROWS, model.size) <= count <= MOST_ROWS_PER_ENTRY * model.size:
        return False
    return sum(map(_wide_rows, stencils)) >= LEAST_WIDE_SHARE * count


def _wide_rows(rows: LinearMap) -> int:
    """The number of rows whose entries lie far apart in x, by the variance of their places."""
    places = np.arange(float(rows.shape[1]))
    total, first, second = (rows.row_squares(places**power) for power in range(3))
    return int(np.count_nonzero(second * total - first * first > (NARROW * total) ** 2))


def primal_dual_steps(context: Context, start: Estimate) -> Iterator[Step]:
    """Ends when several sweeps have gained nothing."""
    method = _PrimalDual(context, start)
    count, level, height, least_error, idle = FIRST_SWEEP, 1.0, 1.0, math.inf, 0
    while idle < MOST_IDLE_SWEEPS:
        idle += 1
        for step in _swept(context, method, _sweep(count, level, height)):
            yield step
            if step.point and (found := context.measure(step.point)).error < least_error:
                least_error, idle = found.error, 0
        count, level = int(LENGTHENING * count), max(LEAST_LEVEL, level * _shift(found))
        is_closed = max(found.gap, found.feasibility) <= context.tol
        height = height * LOWERING if is_closed else 1.0


def _swept(context: Context, method: _PrimalDual, boosts: Array) -> Iterator[Step]:
    """One sweep. Once the gap is closed, its last penalty is held while stationarity improves."""
    count, most_alpha = len(boosts), LAGS_PER_SWEEP / (HOLD * len(boosts))
    spacing, last = math.ceil(JUDGED_SHARE * count / MOST_JUDGED), math.inf
    held = itertools.chain(boosts, itertools.repeat(boosts[-1]))
    for left, boost in zip(itertools.count(count - 1, -1), held):
        yield from method.steps(boost, most_alpha)
        if left >= JUDGED_SHARE * count or left % spacing:
            continue
        point = _with_bounds_priced(context, method.point())
        yield proposing(point, method.relaxation, boost)
        found = context.measure(point)
        is_finishing = found.gap <= context.tol and found.stationarity < FINISHING * last
        if left <= 0 and not is_finishing:
            return
        last = found.stationarity


def _with_bounds_priced(context: Context, point: Point) -> Point:
    """The point, or one that passes because P's multiplier takes up the largest entries of r.

    A few entries of r lag far behind the rest. The price of a bound that x has not reached can
    cancel such an entry, and adds only that price times the distance to the gap.
    """
    simple, found, r = context.model.simple, context.measure(point), point.residual
    if simple.is_zero or not found.gap < context.tol < found.stationarity:
        return point
    allowed = KEPT_RESIDUAL * context.tol * found.sizes.columns
    wanted = point.subgradient - (r - np.clip(r, -allowed, allowed))
    anchor, nu = simple.conjugate_pair(point.x, wanted, context.scaling.metric)
    residual = r + (nu - point.subgradient)
    priced = replace(point, subgradient=nu, residual=residual, anchor=anchor, residuals=None)
    return priced if context.measure(priced).error <= context.tol else point


def _shift(found: Residuals) -> float:
    """The factor on the next sweep's least penalty, toward a balance of the two errors."""
    primal = max(found.gap, found.feasibility)
    if not (primal > 0 and found.stationarity > 0):
        return 1.0
    wanted = (BALANCE * primal / found.stationarity) ** SHIFT_POWER
    return min(MOST_SHIFT, max(1 / MOST_SHIFT, wanted))


def _sweep(count: int, level: float, height: float) -> Array:
    """Multiples of the natural penalty that rise and fall geometrically."""
    times, peak = (np.arange(count) + 0.5) / count, PEAK_PER_ITERATION * HOLD * count
    shares = np.minimum(times / RISE, (1 - times) / (1 - RISE))
    least = level * LEAST_BOOST
    return least * max(1.0, height * peak / least) ** shares


def _easing(context: Context, bound: RowBound) -> Array:
    """For each row, what a unit of slack adds to 1/ρ. Zero where no step would gain by it."""
    model, distinct = context.model, np.arange(1.0, context.model.size + 1)
    slopes, easing = model.hints.row_slopes, np.zeros(model.rows)
    if np.array_equal(model.simple.conform(distinct), distinct):
        for span, _ in bound.stencils:
            np.divide(1 / OFF_KINK, slopes[span], out=easing[span], where=slopes[span] > 0)
    return easing


class _PrimalDual:
    def __init__(self, context: Context, start: Estimate) -> None:
        model, self._context = context.model, context
        self._of_f, self._of_rows = CurvatureBound(context), RowBound(context)
        self._image, self._rows = model.image(start.x), slice(-model.rows, None)
        self._y = np.zeros(model.rows) if start.y is None else start.y
        self._slack, self._easing = np.zeros(model.rows), _easing(context, self._of_rows)
        # x̄'s image is kept up only in the arguments of f, which are all that ∇f reads.
        self._lagging, self._arguments = self._image.copy(), slice(model.size, -model.rows)
        self._gradient, self._is_lagging = self._gradient_at(self._image), False

    def _gradient_at(self, image: Array) -> Array:
        model = self._context.model
        self._context.work.gradient_evaluations += 1
        return model.pullback(model.covector(model.evaluate(image), self._y))

    def _use(self, boost: float, most_alpha: float) -> float:
        """Sets the penalty, the metric and the relaxation, and returns α."""
        model, scaling, of_rows = self._context.model, self._context.scaling, self._of_rows
        curvature, penalty = self._of_f.diagonal, boost * scaling.penalty
        distances = np.sqrt(model.pooled(self._slack * self._slack))
        self._penalty = penalty / (1 + penalty * distances * self._easing)
        # The lag is at least enough for f to take no more of the metric than the rows do.
        alpha = min(1.0, boost * of_rows.natural_trace / curvature.sum()) if curvature.any() else 1
        alpha = min(alpha, most_alpha) if self._of_f.factor > NEARLY_DIAGONAL else alpha
        metric = alpha * curvature + of_rows.diagonal(self._penalty, boost)
        metric += LEAST_METRIC * scaling.metric
        conformed = model.simple.conform(metric)
        self._metric = conformed * float((metric / conformed).max())
        # The larger f's share of the metric, the less stretching is stable; with a lag, none.
        share = alpha * float((curvature / self._metric).max())
        self.relaxation = RELAXATION - share * (0.5 if alpha == 1 else RELAXATION - 1)
        return alpha

    def steps(self, boost: float, most_alpha: float) -> Iterator[Step]:
        """HOLD iterations.

        The formulas read x and y only through the prox's argument and through y/ρ − g(x). Both
        are affine in them, so these two are relaxed instead, which takes fewer passes over memory.
        """
        model, alpha = self._context.model, self._use(boost, most_alpha)
        n, rows, steps = model.size, self._rows, 1 / self._metric
        source = self._image[:n] - steps * self._gradient
        carried, shifted = self._y / self._penalty - self._image[rows], np.empty(model.rows)
        for _ in range(HOLD):
            self._context.work.iterations += 1
            last, self._image = self._image, model.image(model.simple.prox(source, steps))
            x, g, self._source = self._image[:n], self._image[rows], source
            np.add(carried, g, out=shifted)
            shifted += g
            self._y, self._slack, _ = model.multiplier_step(shifted, self._penalty)
            self._gradient = self._gradient_at(self._lagged(last, alpha))
            miss = g - self._slack
            miss *= self.relaxation
            carried += miss
            source = source + self.relaxation * (x - steps * self._gradient - source)
            yield Step(partial(Estimate, x, self._y))
        change = self._image - last
        self._of_f.cover(change)
        self._of_rows.cover(change)

    def _lagged(self, last: Array, alpha: float) -> Array:
        """The image of x̄ = x − lag. Each step adds 1 − α of itself to the lag, which decays."""
        if alpha == 1:
            self._is_lagging = False
            return self._image
        new, old = self._image[self._arguments], last[self._arguments]
        lagging = self._lagging[self._arguments]
        if not self._is_lagging:
            lagging[:], self._is_lagging = old, True
        lagging -= new
        lagging -= alpha * (old - new)
        lagging *= 1 - alpha
        lagging += new
        return self._lagging

    def point(self) -> Point:
        """The last x⁺ and y⁺. The slack may be far from g, so the gap judges the rows."""
        model, image = self._context.model, self._image
        gradient = self._gradient_at(image) if self._is_lagging else self._gradient
        rows = self._y, self._slack, self._penalty
        entries = (self._source - image[: model.size]) * self._metric, self._metric
        point = kkt_point(model, image, model.evaluate(image), rows, entries, gradient)
        point.anchor = point.x
        return point
