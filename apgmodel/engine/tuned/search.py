"""What the steppers share in one solve: the model, its units, the judge and the best point."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..monitor import Array, Monitor
from .certificate import Audit, Judge, Point, Verdict, witness
from .rays import Farkas, descent_ray, farkas_ray, keeps_falling
from .scale import Scale

if TYPE_CHECKING:
    from ...model.model import Model

CONFIRMATIONS = 3


@dataclass
class Start:
    x: Array
    y: Array | None = None
    subgradient: Array | None = None

    @classmethod
    def at(cls, point: Point) -> Start:
        return cls(point.x, point.y, point.subgradient)


class Decided(Exception):
    """Unwinds a stepper when the status is known."""

    def __init__(self, status: str, ray: Farkas | Array | None = None) -> None:
        self.status, self.ray = status, ray


class Search:
    def __init__(
        self, model: Model, origin: Array, tol: float, monitor: Monitor, audit: Audit | None = None
    ) -> None:
        self.model, self.tol, self.monitor = model, tol, monitor
        self.origin = image = model.image(origin)
        at, y = model.evaluate(image), np.zeros(model.rows)
        self.gradient_at_origin = model.pullback(model.covector(at, y))
        monitor.gradient_evaluations += 1
        self.scale = self.data_scale = Scale(model, origin, at, y, self.gradient_at_origin)
        if not np.isfinite(self.scale.stiffness @ self.scale.spread):
            raise OverflowError
        self.judge = Judge(model, self.scale, at, tol, audit)
        self.best: Verdict | None = None
        # For how many points the best has passed, and the least objective of a feasible one.
        self.passes, self.lowest = 0, math.inf
        self._earlier_x = origin
        self.steps: list[str] = []
        # What the subproblems add to g, and its direction.
        self.margin: Array | float = 0.0
        self._outward = np.zeros(model.rows)
        # What to call, once, when a status is suspected.
        self.investigations: dict[str, Callable[[], None]] = {}

    @property
    def best_error(self) -> float:
        return math.inf if self.best is None else self.best.error

    def consider(
        self, point: Point, kind: str, step: float, penalty: float, margin: float = 1.0
    ) -> Verdict:
        """Records the point, and ends the solve if it is optimal.

        A small residual can hide a large gain along a nearly flat direction. So a stepper that can
        afford it goes on until stationarity is `margin` times the tolerance, or stays within it.
        """
        verdict = self.judge(point)
        self.keep(verdict, kind, step, penalty)
        self.passes = self.passes + 1 if self.best_error <= self.tol else 0
        is_sharp = verdict.error <= self.tol and verdict.stationarity <= max(
            margin * self.tol, 1e-13
        )
        if is_sharp or self.passes > CONFIRMATIONS:
            raise Decided("optimal")
        is_outside = verdict.objective == math.inf and verdict.feasibility <= 100 * self.tol
        if self.model.rows and (is_outside or verdict.failed_audit):
            self._widen_margin(verdict)
        return verdict

    def _widen_margin(self, verdict: Verdict) -> None:
        """An optimum on the edge of a term's domain is approached from outside, where F is
        infinite. The rows are then aimed inside, by a small share of the tolerance.
        """
        model, point = self.model, verdict.point
        g, margin = point.at.g, np.zeros(model.rows)
        outside = g - model.project_domain(g)
        # Across a domain without interior, as of symmetric matrices, is as far outside again.
        across = g - 2 * outside
        beyond = across - model.project_domain(across)
        for block in model.blocks:
            span, shape = block.span, block.shape
            if not block.is_constraint:
                normals, again = outside[span].reshape(shape), beyond[span].reshape(shape)
                normals = normals + again * ((again * normals).sum(axis=0) < 0)
                normals *= np.abs(normals) > 1e-3 * np.abs(again)
            elif verdict.failed_audit:
                normals = (point.y[span] * block.has_interior()).reshape(shape)
            else:
                continue
            margin[span] = (normals / (np.abs(normals).max(axis=0) + 1e-300)).ravel()
        self._outward = np.clip(self._outward + margin, -1.0, 1.0)
        self.margin = self._outward * self.judge.harmless_shift(verdict, self._outward)

    def keep(self, verdict: Verdict, kind: str, step: float, penalty: float) -> None:
        point = verdict.point
        if verdict.feasibility <= 1e-2 * self.tol and self.best is not None:
            # Even a slight violation buys a lower objective where multipliers are large.
            self.lowest = min(self.lowest, verdict.objective + 10 * verdict.slackness)
        for each in (verdict, self.best):
            if each is not None and each.error <= self.tol:
                self.judge.compare(each, self.lowest)
        if self.best is None or verdict.error <= self.best.error:
            self._earlier_x = self._earlier_x if self.best is None else self.best.point.x
            self.best = verdict
        if kind not in self.steps and kind != "start":
            self.steps.append(kind)
        norms = math.sqrt(point.residual @ point.residual), float(np.linalg.norm(verdict.violation))
        self.monitor.record(kind, point.x, verdict.objective, *norms, step, penalty, point.y)

    def accepts(self, start: Start) -> bool:
        """Judges a warm start after one prox and one multiplier step, which keep an optimum."""
        point = self.exact_point(start)
        self.keep(self.judge(point), "start", math.nan, math.nan)
        self.rescale(point)
        return self.best_error <= self.tol

    def prox_step(self, start: Start) -> tuple[Array, Array]:
        stiffness, nu = self.scale.stiffness, start.subgradient
        source = start.x if nu is None else start.x + nu / stiffness
        x = self.model.simple.prox(source, 1 / stiffness)
        return x, stiffness * (source - x)

    def plain_point(self, x: Array) -> Point:
        """For a model without rows whose P is bounds and kinks."""
        model, x = self.model, self.model.simple.clip(x)
        at_origin = np.array_equal(x, self.origin[: model.size])
        image = self.origin if at_origin else model.image(x)
        at, gradient = model.evaluate(image), self.gradient_at_origin
        if not at_origin:
            self.monitor.gradient_evaluations += 1
            gradient = model.pullback(model.covector(at, at.g))
        return witness(model, image, at, (at.g,) * 3, (gradient, self.scale.stiffness), gradient)

    def exact_point(self, start: Start) -> Point:
        model, penalty = self.model, self.scale.penalty
        x, nu = self.prox_step(start)
        image = model.image(x)
        at = model.evaluate(image)
        y = slack = at.g
        if model.rows:
            shifted = at.g if start.y is None else at.g + start.y / penalty
            y, slack, _ = model.multiplier_step(shifted, penalty)
        self.monitor.gradient_evaluations += 1
        gradient = model.pullback(model.covector(at, y))
        return witness(model, image, at, (y, slack, penalty), (nu, self.scale.stiffness), gradient)

    def look_for_rays(self, verdict: Verdict, change: Array, multiplier_change: Array) -> None:
        model, scale, point = self.model, self.data_scale, verdict.point
        if model.rows and verdict.feasibility > self.tol:
            for direction in (multiplier_change, point.y):
                self._weigh("infeasible", farkas_ray(model, scale, point, direction))
        if model.may_be_unbounded and max(verdict.stationarity, verdict.gap) > self.tol:
            is_far = np.abs(point.x / scale.spread).max() > 30 * scale.size
            ray = descent_ray(model, scale, change)
            self._weigh("unbounded", is_far if ray is True else ray)

    def _weigh(self, status: str, ray: Farkas | Array | bool) -> None:
        if not isinstance(ray, bool | np.bool_):
            raise Decided(status, ray)
        if ray and (investigate := self.investigations.pop(status, None)):
            investigate()

    def is_unattained(self) -> bool:
        if self.best is None or not self.model.flattens:
            return False
        point = self.best.point
        starts = (self.origin[: self.model.size], self._earlier_x)
        return any(keeps_falling(self.model, self.data_scale, point, point.x - x) for x in starts)

    def rescale(self, point: Point) -> None:
        """Curvature and the rows' lengths change with the point, unless the model is quadratic."""
        model = self.model
        if not model.is_quadratic:
            gradient = point.residual - point.subgradient
            if model.rows:
                gradient = model.pullback(model.covector(point.at, np.zeros(model.rows)))
            scale = Scale(model, point.x, point.at, point.y, gradient, self.data_scale.size)
            if np.isfinite(scale.stiffness).all() and scale.stiffness.min() > 1e-290:
                self.scale = scale
