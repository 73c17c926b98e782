"""All that a stepper is given besides its start: the model, its units, and a few services."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..model.protocols import Model
from ..numerics.operators.base import Array
from .certificate import Audit, Residuals, Sizes, Standard, measure
from .origin import finite_origin
from .points import Estimate, Point, complementary_point, kkt_point
from .scaling import Scaling


class Work(Protocol):
    """The counts that a stepper keeps up to date."""

    iterations: int
    gradient_evaluations: int
    function_evaluations: int
    newton_steps: int
    factorizations: int

    def is_out_of_time(self) -> bool:
        """For a long linear solve, which cannot wait until the next step is yielded."""


# Solves another model from a start, to a tolerance. Gives the best x, and any ray of descent.
SolvePart = Callable[[Model, Estimate, float], tuple[Array | None, Array | None]]


@dataclass
class Context:
    model: Model
    work: Work
    # The image of the cold start, and ∇f there.
    origin: Array
    gradient_at_origin: Array
    # From the data, as seen at the origin.
    scaling: Scaling
    standard: Standard
    _sizes: Sizes | None = field(default=None, repr=False)

    @classmethod
    def of(
        cls,
        model: Model,
        work: Work,
        tol: float,
        x: Array | None = None,
        audit: Audit | None = None,
    ) -> Context:
        """`x` stands in for the origin if the model overflows there."""
        image, y = model.image(finite_origin(model, x)), np.zeros(model.rows)
        at = model.evaluate(image)
        gradient = model.pullback(model.covector(at, y))
        work.gradient_evaluations += 1
        scaling = Scaling(model, image[: model.size], at, y, gradient)
        if not np.isfinite(scaling.metric @ scaling.column_scale):
            raise OverflowError
        return cls(
            model, work, image, gradient, scaling, Standard(scaling, at.magnitude, tol, audit)
        )

    @property
    def tol(self) -> float:
        return self.standard.tol

    def cold_start(self) -> Estimate:
        return Estimate(self.origin[: self.model.size])

    def measure(self, point: Point) -> Residuals:
        """The certificate's residuals, computed once for each point."""
        if point.residuals is None:
            point.residuals = measure(self.model, point, self.standard, self._sizes)
            self._sizes = point.residuals.sizes
        return point.residuals

    def complete(self, estimate: Estimate) -> Point:
        self.work.gradient_evaluations += 1
        return complementary_point(self.model, self.scaling, estimate)

    def at_entries(self, x: Array) -> Point:
        """The point x itself, for a model without rows whose P is bounds and kinks."""
        model, metric = self.model, self.scaling.metric
        x = model.simple.project_domain(x, 1 / metric)
        at_origin = np.array_equal(x, self.origin[: model.size])
        image = self.origin if at_origin else model.image(x)
        at, gradient = model.evaluate(image), self.gradient_at_origin
        if not at_origin:
            self.work.gradient_evaluations += 1
            gradient = model.pullback(model.covector(at, at.g))
        return kkt_point(model, image, at, (at.g,) * 3, (gradient, metric), gradient)

    def scaling_at(self, point: Point | None) -> Scaling:
        """Curvature and the rows' lengths change with the point, unless the model is quadratic."""
        model = self.model
        if point is None or model.is_quadratic:
            return self.scaling
        gradient = point.residual - point.subgradient
        if model.rows:
            gradient = model.pullback(model.covector(point.at, np.zeros(model.rows)))
        found = Scaling(model, point.x, point.at, point.y, gradient, self.scaling.size)
        is_usable = np.isfinite(found.metric).all() and found.metric.min() > 1e-290
        return found if is_usable else self.scaling
