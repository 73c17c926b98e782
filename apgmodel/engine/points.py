"""What steppers propose, and the ways to complete an estimate into a point that can be judged."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..model.protocols import Evaluation, FirstOrder, Model
from ..numerics.operators.base import Array
from .scaling import Scaling

if TYPE_CHECKING:
    from .certificate import Residuals


@dataclass(slots=True)
class Estimate:
    """Where steps start or stand. A multiplier that is None is not known."""

    x: Array
    y: Array | None = None
    subgradient: Array | None = None


@dataclass(slots=True, eq=False)
class Point:
    """x in dom P, with y ∈ ∂h(slack), ν ∈ ∂P(anchor) and the residual r = ∇f + ν + ∇g·y."""

    x: Array
    image: Array
    at: Evaluation
    y: Array
    slack: Array
    subgradient: Array
    residual: Array
    # None for a complementary point, whose anchor is x and whose slack is near g. Otherwise both
    # may be far away, and y and ν are only ε-subgradients at g and x.
    anchor: Array | None = None
    # Whether the entries that belong on a bound or at a kink are exactly there.
    is_exact: bool = True
    # Bounds on the rounding errors in ν and in y.
    entry_rounding: Array | None = None
    row_rounding: Array | None = None
    # Set once the point has been measured.
    residuals: Residuals | None = None

    def estimate(self) -> Estimate:
        return Estimate(self.x, self.y, self.subgradient)


@dataclass(slots=True)
class Drift:
    """Directions in which the iterates may be running off, from x."""

    x: Array
    primal: Array | None
    duals: tuple[Array, ...] = ()
    # Whether the next steps will give better directions soon, so that no other work is called for.
    is_improving: bool = False
    # Whether the violation fell to nothing while both x and the multipliers grew without bound.
    is_ill_posed: bool = False


@dataclass(slots=True)
class Step:
    """What a stepper yields: after each iteration, and whenever it has a point to be judged."""

    # A function, since it is seldom asked for and may cost something.
    estimate: Callable[[], Estimate]
    point: Point | None = None
    # For the history: the step's length, the penalty, and in the absence of a point the objective
    # and the norms of the two residuals.
    length: float = math.nan
    penalty: float = math.nan
    summary: tuple[float, float, float] | None = None
    drift: Drift | None = None
    # In the absence of a point, about the error that the certificate would find.
    rough_error: float = math.inf


def proposing(
    point: Point, length: float = math.nan, penalty: float = math.nan, drift: Drift | None = None
) -> Step:
    return Step(point.estimate, point, length, penalty, None, drift)


def kkt_point(
    model: FirstOrder,
    image: Array,
    at: Evaluation,
    rows: tuple[Array, Array, Array],
    entries: tuple[Array, Array],
    gradient: Array,
) -> Point:
    """From a multiplier step (y, s, ρ), a prox step (ν, its metric) and the gradient of f + y·g.

    Where ∂P is an interval, its best element replaces ν.
    """
    x, (y, slack, penalty), (nu, metric) = image[: model.size], rows, entries
    nu = model.simple.nearest_subgradient(x, -gradient, nu)
    point = Point(x, image, at, y, slack, nu, gradient + nu)
    point.entry_rounding = model.simple.rounding(x, nu, metric)
    point.row_rounding = model.multiplier_rounding(slack, y, penalty)
    return point


def with_cancelling_subgradient(model: Model, estimate: Estimate) -> Estimate:
    """With the ν that would make x stationary. The prox of P then makes its zeros exact."""
    if model.simple.is_zero:
        return estimate
    x, y = estimate.x, estimate.y
    assert y is not None
    return Estimate(x, y, -model.pullback(model.covector(model.evaluate(model.image(x)), y)))


def complementary_point(model: Model, scaling: Scaling, estimate: Estimate) -> Point:
    """After one prox and one multiplier step, both of which leave an optimum where it is."""
    metric, penalty, nu = scaling.metric, scaling.penalty, estimate.subgradient
    source = estimate.x if nu is None else estimate.x + nu / metric
    x = model.simple.prox(source, 1 / metric)
    image = model.image(x)
    at = model.evaluate(image)
    y = slack = at.g
    if model.rows:
        shifted = at.g if estimate.y is None else at.g + estimate.y / penalty
        y, slack, _ = model.multiplier_step(shifted, penalty)
    gradient = model.pullback(model.covector(at, y))
    return kkt_point(
        model, image, at, (y, slack, penalty), (metric * (source - x), metric), gradient
    )


def interior_point(model: Model, scaling: Scaling, x: Array, y: Array, is_exact: bool) -> Point:
    """With multipliers as near to y, and to those that cancel the gradient, as they can be."""
    image = model.image(x)
    at = model.evaluate(image)
    slack, y = model.conjugate_pair(at.g, y, scaling.penalty)
    gradient = model.pullback(model.covector(at, y))
    anchor, nu = model.simple.conjugate_pair(x, -gradient, scaling.metric)
    return Point(x, image, at, y, slack, nu, gradient + nu, anchor, is_exact)
