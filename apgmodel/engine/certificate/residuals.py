"""The three relative errors of a point: stationarity, feasibility and the gap."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...model.protocols import Model
from ...numerics.labels import Components
from ...numerics.operators.base import Array
from ..points import Point
from . import yardsticks
from .sizes import Standard, sizes_at
from .tangents import cone_error
from .yardsticks import Sizes

# The sizes of an earlier point serve while the lengths of x and y have changed by less than this
# factor, and the error is over this many tolerances. That saves a tenth of a small solve.
MAX_SIZE_CHANGE = 3.0
# They are also renewed once the error has fallen by this factor. Sizes from a rough point can be so
# small that no later point would pass.
MAX_FALL = 1e3


@dataclass(slots=True)
class Residuals:
    objective: float
    # Relative errors.
    stationarity: float
    feasibility: float
    gap: float
    # g less the nearest point at which h accepts it.
    violation: Array
    # The part of the gap that the rows and P leave, and what the gap is relative to.
    complementarity: float
    unit: float
    # The bound on rounding that was subtracted from the gap, in the objective's units.
    gap_rounding: float
    sizes: Sizes
    # Whether only a tangent plane of a cone, or the user's own expressions, failed the point.
    failed_audit: bool = False
    # Whether the check of the whole curvature was passed; or the direction on which it failed.
    is_certified: bool = False
    flat_direction: Array | None = None

    @property
    def error(self) -> float:
        errors = (self.stationarity, self.feasibility, self.gap)
        return max(errors) if math.isfinite(sum(errors) + self.objective) else math.inf


def measure(
    model: Model, point: Point, standard: Standard, earlier: Sizes | None = None
) -> Residuals:
    """`earlier` sizes save work on a point that is far from passing. They never let one pass."""
    parts = _objective_and_rows(model, point, standard.components)
    lengths, tol = (math.sqrt(point.x @ point.x), math.sqrt(point.y @ point.y)), standard.tol
    if earlier and all(map(_are_alike, lengths, earlier.lengths)):
        found = _relative(model, point, standard, earlier, *parts)
        if found.error > max(MAX_SIZE_CHANGE * tol, earlier.error / MAX_FALL):
            return found
    sizes = sizes_at(model, point, standard)
    found = _relative(model, point, standard, sizes, *parts)
    sizes.lengths, sizes.error = lengths, found.error
    if found.error <= tol and model.rows:
        error = cone_error(model, point, standard, sizes)
        if standard.audit and error <= tol:
            error = max(error, standard.audit(point.x, found.objective))
        found.failed_audit = error > tol
        # The cap lets a point that fails only these tests still rank as near the solution.
        found.feasibility = max(found.feasibility, min(error, 10 * tol))
    return found


def _are_alike(first: float, second: float) -> bool:
    return first <= MAX_SIZE_CHANGE * second and second <= MAX_SIZE_CHANGE * first


def _objective_and_rows(
    model: Model, point: Point, components: Components
) -> tuple[float, Array, Array]:
    """F without its constant, the rows' violation, and each component's complementarity error."""
    g, anchor, simple = point.at.g, point.anchor, model.simple
    objective, violation = point.at.f + simple.value(point.x), g
    lost: Array | float = 0.0
    if anchor is not None and not simple.is_zero:
        rises = simple.values(point.x) - simple.values(anchor)
        lost = components.entries.total(rises - point.subgradient * (point.x - anchor))
    errors, misses = np.zeros((2, model.rows))
    for block in model.blocks:
        span, count = block.span, block.shape[1]
        rows, y, slack = g[span], point.y[span], point.slack[span]
        slack = block.nearest(rows, y, slack) if anchor is None else slack
        priced = y * np.subtract(rows, slack, out=misses[span])
        if block.shape[0] > 1:
            priced = np.add.reduce(priced.reshape(block.shape))
        if block.is_constraint:
            errors[span][:count] = np.abs(priced)
        else:
            values = block.values(rows)
            objective += float(np.add.reduce(values))
            errors[span][:count] = values - block.values(slack) - priced
    if point.row_rounding is not None:
        errors += point.row_rounding * np.abs(point.slack)
    if model.rows:
        violation = misses if anchor is None else g - model.project_domain(g)
    return objective, violation, np.abs(lost) + np.abs(components.rows.total(errors))


def _relative(
    model: Model,
    point: Point,
    standard: Standard,
    sizes: Sizes,
    objective: float,
    violation: Array,
    complementarity: Array,
) -> Residuals:
    r, total, components = point.residual, objective + model.constant, standard.components
    errors = np.abs(r)
    if point.entry_rounding is not None:
        errors += point.entry_rounding
        complementarity = complementarity + components.entries.total(
            point.entry_rounding * np.abs(point.x)
        )
    stationarity = yardsticks.stationarity(errors, sizes)
    if point.row_rounding is not None:
        shares = point.row_rounding * sizes.norms / components.rows.spread(sizes.slope)
        stationarity += np.maximum.reduce(shares)
    if not math.isfinite(total):
        # g is outside the domain of a term, for which the slack's value gives the size.
        objective = point.at.f + model.simple.value(point.x)
        objective += sum(block.value(point.slack[block.span]) for block in model.blocks)
    gap, unit, rounding = yardsticks.gap(
        complementarity,
        r,
        point.x,
        objective,
        model.constant,
        standard.at_origin,
        sizes,
        components,
    )
    return Residuals(
        total,
        float(stationarity),
        float(yardsticks.feasibility(violation, model.blocks, sizes)) if model.rows else 0.0,
        float(gap) if math.isfinite(total) else math.inf,
        violation,
        float(np.add.reduce(complementarity, None)),
        min(float(unit), float(np.add.reduce(sizes.worth, None))),
        float(rounding),
        sizes,
    )
