"""Judges a point in the user's units, whatever proposed it.

A point comes with ν ∈ ∂P(x) and y ∈ ∂h(s). With r = ∇f + ν + ∇g·y, every x′ then has

    F(x′) ≥ f(x) + P(x) + h(s) + y·(g − s) + r·(x′ − x).

It is optimal if each entry of r and of g − s is small beside its own terms, and if the gap that
this bound leaves is small beside F. The gap has three parts: what the rows leave, |r·x|, and what
a Newton step in each entry alone would gain.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..monitor import Array
from .scale import Scale, typical

if TYPE_CHECKING:
    from ...model.evaluation import Evaluation
    from ...model.model import Model

# The share of a sum's terms that rounding may leave in it.
EPSILON, NOISE = 2e-16, 2e-15
# Sizes measured at an earlier point serve while the error is this many tolerances away.
FAR = 20.0
# Where a row's terms cancel, it need not hold more closely than this share of them.
CANCELLED = 3e-12
REFUTED = 30.0

# Given x and F(x), a relative error found by other means.
Audit = Callable[[Array, float], float]


@dataclass(slots=True)
class Point:
    x: Array
    image: Array
    at: Evaluation
    y: Array
    slack: Array
    subgradient: Array
    residual: Array
    # The ε, if y and ν are only ε-subgradients.
    looseness: float = 0.0
    # What rounding may have left in ν and in y, where they are a penalty times a prox's move.
    entry_doubt: Array | None = None
    row_doubt: Array | None = None


@dataclass(slots=True)
class Verdict:
    """The three errors are relative; `violation` is g − s."""

    point: Point
    objective: float
    stationarity: float
    feasibility: float
    gap: float
    violation: Array
    # The part of the gap that the rows leave, in the objective's units.
    slackness: float
    failed_audit: bool = False

    @property
    def error(self) -> float:
        errors = (self.stationarity, self.feasibility, self.gap)
        return max(errors) if math.isfinite(sum(errors) + self.objective) else math.inf


def witness(
    model: Model,
    image: Array,
    at: Evaluation,
    rows: tuple[Array, Array, Array],
    entries: tuple[Array, Array],
    gradient: Array,
) -> Point:
    """`rows` is (y, s, ρ), `entries` is (ν, 1/steps), and `gradient` is that of f + y·g.

    Where ∂P is an interval, its best element replaces ν.
    """
    x, (y, slack, penalty), (nu, metric) = image[: model.size], rows, entries
    nu = model.simple.nearest_subgradient(x, -gradient, nu)
    doubts = model.simple.rounding(x, nu, metric), model.multiplier_rounding(slack, y, penalty)
    return Point(x, image, at, y, slack, nu, gradient + nu, 0.0, *doubts)


class Judge:
    def __init__(
        self, model: Model, scale: Scale, origin: Evaluation, tol: float, audit: Audit | None
    ) -> None:
        self.audit = audit
        self.model, self.tol, self.spread = model, tol, scale.spread
        self.coupling = scale.coupling if model.rows else 1e-12 * scale.coupling
        self.row_norms = scale.row_norms
        self.least_force = 1e-3 * scale.small_force
        reach = scale.small_size * scale.row_norms
        self._reach, self._row_units = reach, np.zeros(0)
        self.objective_size = max(origin.magnitude, scale.omega * scale.small_size**2)
        self.objective_floor = min(1.0, 1e-3 * self.objective_size)
        self._measured_at = math.inf

    def __call__(self, point: Point) -> Verdict:
        model = self.model
        objective, violation, slackness = self._rows(point)
        if self._measured_at < math.inf:
            verdict = self._verdict(point, objective, violation, slackness)
            if verdict.error > max(FAR * self.tol, 1e-3 * self._measured_at):
                return verdict
        arguments, rows = model.jacobians(point.at)
        self._measure_columns(point, arguments, rows)
        if model.rows:
            self._measure_rows(point, rows)
        verdict = self._verdict(point, objective, violation, slackness)
        self._measured_at = verdict.error
        if self.audit and verdict.error <= self.tol:
            error = self.audit(point.x, verdict.objective)
            # A point just outside a domain is still nearly optimal.
            verdict.feasibility = max(
                verdict.feasibility, min(error, 10 * self.tol) if error == math.inf else error
            )
            verdict.failed_audit = error > self.tol
        return verdict

    def _rows(self, point: Point) -> tuple[float, Array, float]:
        """F without its constant, g − s, and the part of the gap that the rows leave."""
        model, g = self.model, point.at.g
        objective, slackness = point.at.f + model.simple.value(point.x), point.looseness
        violation = np.empty(model.rows)
        for block in model.blocks:
            rows, y = g[block.span], point.y[block.span]
            slack = point.slack[block.span]
            slack = slack if point.looseness else block.nearest(rows, y, slack)
            miss = np.subtract(rows, slack, out=violation[block.span])
            if block.is_constraint:
                slackness += float(np.abs((y * miss).reshape(block.shape).sum(axis=0)).sum())
                continue
            value = block.value(rows)
            objective += value
            slackness += abs(value - block.value(slack) - float(y @ miss))
        return objective, violation, slackness

    def _measure_columns(self, point: Point, arguments: list, rows: list) -> None:
        model, size = self.model, np.abs(point.x)
        curvature = model.curvature(point.at, point.y, arguments)
        squares = model.gradient_squares(point.at, point.y, arguments)
        if model.rows:
            squares += model.column_squares(rows, point.y * point.y)
        terms = np.sqrt(squares) + np.abs(model.linear) + np.abs(point.subgradient)
        terms += curvature * size
        if model.simple.blocks:
            # A norm or a matrix cone mixes its entries, which then have one size.
            terms = np.maximum(terms, np.sqrt(model.simple.pooled(terms * terms)))
        floor = max(self.least_force, 0.1 * typical(terms * self.spread))
        self.column_sizes = np.maximum(terms, floor / self.spread)
        self._give = 1 / (np.maximum(curvature, model.simple.pooled(curvature)) + self.coupling)
        self._column_work, self._row_work = float(terms @ size), 0.0
        self._least_gain = NOISE**2 * float((terms * terms) @ self._give)

    def _measure_rows(self, point: Point, rows: list) -> None:
        model, g = self.model, point.at.g
        offsets, affine = np.abs(model.offsets), point.image[model.g_start :]
        terms = np.sqrt(model.row_squares(rows, point.x * point.x)) + offsets + np.abs(g - affine)
        self._row_work = float(np.abs(point.y) @ terms)
        if model.curved or not len(self._row_units):
            # Users read a violation in absolute terms too, of the row or of the variables in it.
            self._row_units = np.maximum(1.0, np.sqrt(model.row_squares(rows, np.ones(model.size))))
        units, cancelling = self._row_units, min(1.0, CANCELLED / self.tol)
        floor = np.minimum(
            np.maximum(np.maximum(1.0, 1e-5 * units), cancelling * self._reach), 1e-2 * self._reach
        )
        sizes = np.maximum(np.minimum(np.maximum(units, cancelling * terms), terms), floor)
        for block in model.blocks:
            span, (d, k) = block.span, block.shape
            if not block.is_constraint:
                sizes[span] = max(terms[span].max(), floor[span].max())
            elif d > 1:
                largest = np.maximum(sizes[span], np.abs(g[span])).reshape(d, k).max(axis=0)
                sizes[span] = np.tile(largest, d)
            else:
                sizes[span] = np.maximum(sizes[span], 0.1 * offsets[span])
        self.row_sizes = sizes

    def _objective_unit(self, total: float, varying: float, gap: float = 0.0) -> float:
        """A huge constant excuses nothing, and terms that cancel excuse no more than 1 would."""
        size = min(abs(total), max(abs(varying), self.objective_size))
        floor = max(self.objective_floor, min(1.0, 1e-3 * (self._column_work + self._row_work)))
        # The floor is for an optimum of zero, which one that is far outside the gap is not.
        return max(size, 1e-3 * floor if size > 100 * gap else floor)

    def compare(self, verdict: Verdict, lowest: float) -> None:
        """A feasible point with a much lower objective refutes a gap that was only estimated."""
        excess = (verdict.objective - lowest) / self._finite_unit(verdict)
        if excess > REFUTED * self.tol:
            verdict.gap = max(verdict.gap, excess)

    def _finite_unit(self, verdict: Verdict) -> float:
        """The objective's unit, with the slack in place of g if that is outside the domain."""
        model, point, varying = self.model, verdict.point, verdict.objective - self.model.constant
        if not math.isfinite(varying):
            varying = point.at.f + model.simple.value(point.x)
            varying += sum(block.value(point.slack[block.span]) for block in model.blocks)
        return self._objective_unit(varying + model.constant, varying)

    def harmless_shift(self, verdict: Verdict, direction: Array) -> Array:
        """How far the rows may move along a direction, at a tenth of the tolerance."""
        point, sizes = verdict.point, self.row_sizes
        work = float(np.abs(point.y * direction) @ sizes) + 1e-300
        return 0.1 * self.tol * sizes * min(1.0, self._finite_unit(verdict) / work)

    def largest_penalties(self, verdict: Verdict) -> tuple[Array, Array]:
        """Beyond these, for rows and for entries, the multipliers' rounding would stop progress."""
        allowed = max(0.02 * self.tol, 1e-13, 1e-3 * min(1.0, verdict.error))
        point, room = verdict.point, allowed / EPSILON
        unit = self._finite_unit(verdict)
        size = np.abs(point.x) + 1e-150
        entries = room * np.minimum(self.column_sizes, unit / size) / size
        doubt = self.model.multiplier_rounding(point.slack, point.y, np.ones(self.model.rows))
        if doubt is None:
            return np.full(self.model.rows, 1e300), entries
        force = float(np.abs(point.y * self.row_norms).max(initial=self.least_force))
        rows = np.minimum(
            force / self.row_norms, unit / (np.abs(point.slack) @ (doubt > 0) + 1e-150)
        )
        return allowed * rows / (doubt + 1e-150), entries

    def _verdict(
        self, point: Point, objective: float, violation: Array, slackness: float
    ) -> Verdict:
        model, r = self.model, point.residual
        errors, products = np.abs(r), r * point.x
        # The products may cancel by luck, but not far below their own length.
        duality = max(abs(float(products.sum())), 0.03 * math.sqrt(products @ products))
        if point.entry_doubt is not None:
            errors += point.entry_doubt
            duality += float(point.entry_doubt @ np.abs(point.x))
        stationarity = float((errors / self.column_sizes).max(initial=0.0))
        if point.row_doubt is not None:
            force = max(self.least_force, float(np.abs(point.y * self.row_norms).max()))
            stationarity += float((point.row_doubt * self.row_norms).max()) / force
            slackness += float(point.row_doubt @ np.abs(point.slack))
        feasibility = 0.0
        for block in model.blocks:
            shares = violation[block.span] / self.row_sizes[block.span]
            squares = shares * shares
            if block.is_constraint and block.shape[0] > 1:
                squares = squares.reshape(block.shape).sum(axis=0)
            feasibility = float(np.maximum(feasibility, math.sqrt(squares.max())))
        # Each part is excused its own rounding, but no more than at the data's size.
        most, gain = 1e-8 * self.objective_size, float((r * r) @ self._give)
        parts = (
            slackness - min(NOISE * self._row_work, most),
            duality - min(NOISE * self._column_work, most),
            gain - min(self._least_gain, most),
        )
        gap, total = sum(max(part, 0.0 * part) for part in parts), objective + model.constant
        gap = (
            gap / self._objective_unit(total, objective, gap) if math.isfinite(total) else math.inf
        )
        return Verdict(point, total, stationarity, feasibility, gap, violation, slackness)
