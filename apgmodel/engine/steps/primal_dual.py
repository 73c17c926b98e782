"""Over-relaxed primal-dual steps, for a quadratic f and terms h of affine rows g = Kx + c:

    x⁺ = prox_P(x − M⁻¹(∇f(x̄) + Kᵀy)),    y⁺ = the multiplier step at g(2x⁺ − x) + y/ρ

So the multipliers move after every step, and there is no subproblem. The diagonal metric M bounds
α∇²f + KᵀρK. The point x̄ follows x with the lag of Nesterov's averaging with the weight α, which
lets steps be 1/α times longer than f alone would allow.

No one penalty ρ is good: a large one closes the gap, and a small one restores stationarity. So ρ
sweeps up and down again, each time more slowly and to a higher peak.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ...numerics.operators.base import Array
from ..certificate import Residuals
from ..context import Context
from ..points import Estimate, Point, Step, kkt_point, proposing

# With fewer rows, subproblems are short enough, and solving them is better.
LEAST_ROWS = 4000
# So it is with dense rows, which carry information across x at once. This is the most work in a
# sparse row: about that of a difference of a few entries.
SPARSE_ROW = 40
# So it is if the rows' Hessian is within this factor of its diagonal, which the metric removes.
NEARLY_DIAGONAL = 1.2
# The penalty is held for this many iterations, which spreads the cost of a new metric.
HOLD = 10
# The first sweep has this many penalties, and each one this many times more than the last.
FIRST_SWEEP, LENGTHENING = 10, 1.5
# A sweep starts and ends at this multiple of the natural penalty. Its peak is this multiple for
# each of its iterations: a higher penalty would need longer to move x.
LEAST_BOOST, PEAK_PER_ITERATION = 0.3, 0.2
# The rise takes this share of a sweep. Stationarity needs the longer part.
RISE = 0.3
# A sweep's penalties are shifted by this power of the ratio of the gap to stationarity, up to this
# factor. Stationarity falls faster, so it may lag by BALANCE without a shift.
SHIFT_POWER, MOST_SHIFT, BALANCE = 0.3, 2.0, 5.0
# Points are judged in this last share of a sweep, where they are best, at most this many times.
JUDGED_SHARE, MOST_JUDGED = 0.3, 6
# The steps are given up when a sweep leaves this share of the last one's error.
STALLED = 1.0
# Steps are stretched by up to this factor. They converge for any below 2.
RELAXATION = 1.9
# So many power iterations come within the margin of a norm, or else the steps show that they did
# not, and the bound is raised.
POWER_ITERATIONS, MARGIN = 15, 1.05
# They end sooner if the estimate grows by less than this factor.
SETTLED = 1.001
# The metric's floor, as a share of the natural curvature, for entries that nothing holds.
LEAST_CURVATURE = 1e-8


def suits_primal_dual(context: Context) -> bool:
    """Whether f is quadratic, and the rows are many, sparse and in terms, as in total variation."""
    model = context.model
    if model.rows < max(LEAST_ROWS, model.size) or not model.is_quadratic or model.on_trust:
        return False
    if any(block.is_constraint for block in model.blocks):
        return False
    maps = model.jacobians(model.evaluate(context.origin))[1]
    return sum(each.cost for each in maps) <= SPARSE_ROW * model.rows


def primal_dual_steps(context: Context, start: Estimate) -> Iterator[Step]:
    """Ends when a whole sweep gains little."""
    of_rows = _bound_on_rows(context)
    if of_rows.factor < NEARLY_DIAGONAL:
        return
    method = _PrimalDual(context, start, _bound_on_f(context), of_rows)
    count, level, last_error = FIRST_SWEEP, 1.0, math.inf
    while True:
        error, spacing = math.inf, math.ceil(JUDGED_SHARE * count / MOST_JUDGED)
        for number, boost in enumerate(level * _sweep(count)):
            yield from method.steps(boost)
            left = count - 1 - number
            if left < JUDGED_SHARE * count and left % spacing == 0:
                point = method.point()
                error = min(error, context.measure(point).error)
                yield proposing(point, method.relaxation, boost)
        if not error < STALLED * last_error:
            return
        level *= _shift(context.measure(point))
        count, last_error = int(LENGTHENING * count), error


def _shift(found: Residuals) -> float:
    """The factor on the next sweep's penalties, toward a balance of the two errors."""
    if not (found.gap > 0 and found.stationarity > 0):
        return 1.0
    wanted = (BALANCE * found.gap / found.stationarity) ** SHIFT_POWER
    return min(MOST_SHIFT, max(1 / MOST_SHIFT, wanted))


def _sweep(count: int) -> Array:
    """Multiples of the natural penalty that rise and fall geometrically."""
    times, peak = (np.arange(count) + 0.5) / count, PEAK_PER_ITERATION * HOLD * count
    heights = np.minimum(times / RISE, (1 - times) / (1 - RISE))
    return LEAST_BOOST * (peak / LEAST_BOOST) ** heights


class _DiagonalBound:
    """The multiple of a diagonal that bounds a Hessian, which maps an image to a covector."""

    def __init__(self, context: Context, hessian: Callable[[Array], Array], shape: Array) -> None:
        model, self._hessian, self.factor = context.model, hessian, 0.0
        self._shape = model.simple.conform(shape + LEAST_CURVATURE * context.scaling.entry_penalty)
        v = np.random.default_rng(0).standard_normal(model.size) / np.sqrt(self._shape)
        for _ in range(POWER_ITERATIONS if shape.any() else 0):
            context.work.gradient_evaluations += 1
            v /= math.sqrt(v @ (self._shape * v)) or 1.0
            product = model.pullback(hessian(model.image(v, shifted=False)))
            v = product / self._shape
            last, self.factor = self.factor, MARGIN * math.sqrt(max(v @ product, 0.0))
            if self.factor <= SETTLED * last:
                break

    @property
    def diagonal(self) -> Array:
        return self.factor * self._shape

    def cover(self, change: Array) -> None:
        """Raises the bound if it fails along this image. A mode that it misses soon dominates."""
        step = change[: len(self._shape)]
        length, curvature = step @ (self._shape * step), self._hessian(change) @ change
        # The rows of a tiny step are rounding noise, so the bound at most doubles.
        if curvature > self.factor * length > 0:
            self.factor = min(2 * self.factor, MARGIN * float(curvature / length))


def _bound_on_f(context: Context) -> _DiagonalBound:
    model, origin, zeros = context.model, context.origin, np.zeros(context.model.rows)
    at_origin = model.covector(model.evaluate(origin), zeros)

    def hessian(change: Array) -> Array:
        return model.covector(model.evaluate(origin + change), zeros) - at_origin

    return _DiagonalBound(context, hessian, context.scaling.curvature)


def _bound_on_rows(context: Context) -> _DiagonalBound:
    """For the natural penalties."""
    model, penalty, weights = context.model, context.scaling.penalty, np.zeros(len(context.origin))
    weights[-model.rows :] = penalty
    diagonal = model.column_squares(model.jacobians(model.evaluate(context.origin))[1], penalty)
    return _DiagonalBound(context, lambda change: weights * change, diagonal)


class _PrimalDual:
    def __init__(
        self, context: Context, start: Estimate, of_f: _DiagonalBound, of_rows: _DiagonalBound
    ) -> None:
        model, self._context, self._of_f, self._of_rows = context.model, context, of_f, of_rows
        self._image, self._rows = model.image(start.x), slice(-model.rows, None)
        self._y = np.zeros(model.rows) if start.y is None else start.y.copy()
        # x̄'s image is kept up only in the arguments of f, which are all that ∇f reads.
        self._lagging, self._arguments = self._image.copy(), slice(model.size, -model.rows)
        self._lag = np.zeros(len(self._image[self._arguments]))
        self._change = np.empty(len(self._image))

    def _use(self, boost: float) -> float:
        """Sets the penalty, the metric and the relaxation, and returns α."""
        scaling = self._context.scaling
        curvature, rows = self._of_f.diagonal, boost * self._of_rows.diagonal
        # The lag is just enough for f to take as much of the metric as the rows do.
        alpha = min(1.0, float(rows.sum() / curvature.sum())) if curvature.any() else 1.0
        self._penalty = boost * scaling.penalty
        self._metric = alpha * curvature + rows + LEAST_CURVATURE * scaling.metric
        # The larger f's share of the metric, the less stretching is stable; with a lag, none.
        share = alpha * float((curvature / self._metric).max())
        self.relaxation = RELAXATION - share * (0.5 if alpha == 1 else RELAXATION - 1)
        return alpha

    def steps(self, boost: float) -> Iterator[Step]:
        """HOLD iterations. They work in place, since large models are bound by memory."""
        model, work, alpha = self._context.model, self._context.work, self._use(boost)
        image, y, change, lag = self._image, self._y, self._change, self._lag
        n, rows, arguments = model.size, self._rows, self._arguments
        steps, inverse, shifted = 1 / self._metric, 1 / self._penalty, np.empty(model.rows)
        lag *= alpha < 1
        for _ in range(HOLD):
            work.iterations += 1
            work.gradient_evaluations += 1
            if alpha < 1:
                np.subtract(image[arguments], lag, out=self._lagging[arguments])
            at = model.evaluate(self._lagging if alpha < 1 else image)
            source = model.pullback(model.covector(at, y))
            source *= steps
            np.subtract(image[:n], source, out=source)
            new = model.image(model.simple.prox(source, steps))
            np.subtract(new, image, out=change)
            np.multiply(y, inverse, out=shifted)
            shifted += new[rows]
            shifted += change[rows]
            new_y, slack, _ = model.multiplier_step(shifted, self._penalty)
            self._last = new, source, new_y, slack
            y -= new_y
            y *= 1 - self.relaxation
            y += new_y
            change *= self.relaxation
            image += change
            if alpha < 1:
                lag += (1 - alpha) * change[arguments]
                lag *= 1 - alpha
            yield Step(partial(Estimate, new[:n], new_y))
        self._of_f.cover(change)
        self._of_rows.cover(change)

    def point(self) -> Point:
        """The last x⁺ and y⁺. The slack may be far from g, so the gap judges the rows."""
        model, (image, source, y, slack) = self._context.model, self._last
        self._context.work.gradient_evaluations += 1
        at, nu = model.evaluate(image), (source - image[: model.size]) * self._metric
        gradient = model.pullback(model.covector(at, y))
        point = kkt_point(model, image, at, (y, slack, self._penalty), (nu, self._metric), gradient)
        point.anchor = point.x
        return point
