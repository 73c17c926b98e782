"""All that a stepper is given besides its start: the model, its units, and a few services."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from ..model.protocols import Evaluation, LiftedModel, Model
from ..numerics.operators.base import Array
from .certificate import Audit, Residuals, Sizes, Standard, measure
from .origin import finite_origin
from .points import Estimate, Point, complementary_point, kkt_point
from .scaling import Scaling
from .settings import Settings
from .warm_state import WarmState


class Work(Protocol):
    """The counts that a stepper keeps up to date."""

    iterations: int
    gradient_evaluations: int
    function_evaluations: int
    newton_steps: int
    factorizations: int
    # Whether this solve serves another, and is not the user's own.
    is_auxiliary: bool

    def limit(self) -> str | None:
        """The name of a limit that has been reached."""

    def is_out_of_time(self) -> bool:
        """For a long linear solve, which cannot wait until the next step is yielded."""


# Solves another model to a tolerance by interior steps, if they cost at most so many of its
# first-order iterations and the method allows them. Gives its optimum, or None.
FactorPart = Callable[[Model, float, float], Point | None]


@dataclass
class Context:
    """What costs an evaluation of the model is computed when a stepper first asks for it."""

    model: Model
    work: Work
    tol: float
    # Stands in for the cold start if the model overflows there.
    fallback_x: Array | None = None
    audit: Audit | None = None
    warm: WarmState = field(default_factory=WarmState)
    settings: Settings = field(default_factory=Settings)
    factor_part: FactorPart = lambda model, tol, budget: None
    _sizes: Sizes | None = field(default=None, repr=False)

    @classmethod
    def of(cls, model: Model, work: Work, tol: float, x: Array | None = None) -> Context:
        return cls(model, work, tol, x)

    @cached_property
    def origin(self) -> Array:
        """The image of the cold start."""
        return self.model.image(finite_origin(self.model, self.fallback_x))

    @cached_property
    def _at_origin(self) -> Evaluation:
        return self.model.evaluate(self.origin)

    @cached_property
    def gradient_at_origin(self) -> Array:
        """∇f at the cold start."""
        model = self.model
        self.work.gradient_evaluations += 1
        return model.pullback(model.covector(self._at_origin, np.zeros(model.rows)))

    @property
    def scaling(self) -> Scaling:
        """The last solve's, if it was kept; otherwise from the data, as seen at the cold start."""
        if self.warm.scaling is None:
            model, at, gradient = self.model, self._at_origin, self.gradient_at_origin
            scaling = Scaling(model, self.origin[: model.size], at, np.zeros(model.rows), gradient)
            if not np.isfinite(scaling.metric @ scaling.column_scale):
                raise OverflowError
            self.warm.scaling = scaling
        return self.warm.scaling

    @cached_property
    def standard(self) -> Standard:
        components = self.warm.components = self.model.components(self.warm.components)
        return Standard(self.scaling, self._at_origin.magnitude, self.tol, self.audit, components)

    @property
    def sizes_of_x(self) -> Array:
        """A guess for each entry, from the data."""
        return self.scaling.size * self.scaling.column_scale

    @cached_property
    def lifted(self) -> LiftedModel | None:
        """The model as matrices: the last solve's with new numbers, if the pattern is the same."""
        kept, self.warm.lifted = self.warm.lifted, None
        lifted = kept and kept.refreshed(self.model)
        self.warm.lifted = lifted or self.model.lifted(False, self.sizes_of_x)
        return self.warm.lifted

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
