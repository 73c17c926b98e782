"""A quasiconvex program as one convex problem, whose Parameters set the level that it tests."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from ..._support.errors import DCPError, DQCPError
from ..._support.machine import SQRT_EPSILON
from ...atoms.affine import multiply
from ...expressions import (
    Constant,
    Constraint,
    Expression,
    Inequality,
    Maximize,
    Minimize,
    Objective,
    Parameter,
    Variable,
)
from ...expressions.data import dense_value
from ...numerics.operators.base import Array
from ..convexity import Note
from ..reductions import Statement
from ..reductions.complex import require_convexity
from .level_sets import LevelSet, Row

# The slack may fall this far below zero. The bound keeps the problem bounded, and lets a step
# improve a ratio by about its own size.
DEEPEST_SLACK = 1.0
# The variable is the slack plus this. The slack is nearly zero at the decisive levels, where a
# tolerance relative to the objective would ask for far more digits than its sign needs.
SLACK_OFFSET = 2.0
# A row's unit falls by at most this factor in one step, so that a term near zero does not set it.
FASTEST_SHRINKING = 1e-4
# A row's unit is at least this share of its terms, whose errors would otherwise swamp the slack.
FINEST_UNIT = 1e-3


class QuasiconvexModel:
    """`objective` and `constraints` are convex. Raises DQCPError if the rules do not give them.

    If the user's objective is convex it is kept, and `level_set` is None. Otherwise the problem is

        minimize s subject to rowᵢ(x; level) ≤ s·unitᵢ and the user's constraints,

    whose optimum is negative exactly if some point has a cost below the level. Unlike the bare
    question of feasibility it has an interior at every level, and its answer is a good point:
    for a ratio it is the step of Dinkelbach's method.
    """

    def __init__(self, objective: Objective, constraints: Sequence[Constraint]) -> None:
        self.side = -1.0 if isinstance(objective, Maximize) else 1.0
        self.objective: Objective = objective
        self.constraints: list[Constraint] = []
        self.level_set: LevelSet | None = None
        self.notes: list[Note] = []
        # The user's constraint behind each of ours, by id.
        self.origins: dict[int, Constraint] = {}
        convex = [rule for rule in constraints if rule.is_dcp()]
        kept = set(map(id, convex))
        for rule in constraints:
            parts = [rule] if id(rule) in kept else _convex_constraints(rule, convex)
            self.constraints += parts
            self.origins.update(dict.fromkeys(map(id, parts), rule))
        if not _is_convex(objective.expr, self.constraints, self.side < 0):
            self._test_levels(objective.expr)

    def _test_levels(self, expr: Expression) -> None:
        self.level = Parameter(name="level", value=np.inf)
        shifted = Variable(name="s", bounds=[SLACK_OFFSET - DEEPEST_SLACK, None])
        self.slack = shifted - SLACK_OFFSET
        try:
            self.level_set = found = LevelSet(expr, self.side, self.level)
        except DQCPError as error:
            goal = "concave to be maximized" if self.side < 0 else "convex to be minimized"
            raise DQCPError(f"{error}\nThe objective must be quasi{goal}.") from None
        self._weights = []
        for row in found.rows:
            shape = np.broadcast_shapes(row.convex.shape, row.bound.shape)
            weight = Parameter(shape, "weight", np.ones(shape), pos=True)
            self._weights.append(weight)
            self.constraints.append(
                multiply(weight, row.convex) - self.slack <= multiply(weight, row.bound)
            )
        self.constraints += found.constraints
        self.objective = Minimize(shifted)
        reason = "bisection finds the best level at which this slack can be made negative"
        self.notes.append(Note(expr, self.slack, reason))

    def set_level(self, level: float, is_closer: bool = False) -> None:
        """Also sets the rows' units at the variables' values, so that the slack is relative.

        A unit is what the row gains when the level rises by its own size. Then all rows speak of
        the same relative change of the objective, which makes the steps converge superlinearly.
        With `is_closer` a unit may fall by any factor, and that of a row with no terms falls too.
        """
        assert self.level_set is not None
        rows = self.level_set.rows
        self.level.value = level + SQRT_EPSILON * abs(level)
        nudged = [(row.convex - row.bound).value for row in rows]
        self.level.value = level
        for row, moved, weight in zip(rows, nudged, self._weights, strict=True):
            unit = size = _size(row)
            if moved is not None:
                with np.errstate(invalid="ignore"):
                    slope = _magnitude((row.convex - row.bound).value - moved) / SQRT_EPSILON
                unit = np.where(slope > 0, np.clip(slope, FINEST_UNIT * size, size), size)
            last = 1.0 / weight.stored
            least = FASTEST_SHRINKING * last
            unit, last = (unit, least) if is_closer else (np.maximum(unit, least), last)
            weight.value = 1 / np.where(size > 0, unit, last)

    def has_vanishing_rows(self) -> bool:
        """Whether a row's terms, at the variables' values, are far smaller than its unit."""
        assert self.level_set is not None
        pairs = zip(self.level_set.rows, self._weights, strict=True)
        return any((_size(row) * weight.stored < FINEST_UNIT).any() for row, weight in pairs)

    def reset(self) -> None:
        for weight in self._weights:
            weight.value = np.ones(weight.shape)

    def violation(self) -> float:
        """The largest violation of the user's constraints, at the variables' values."""
        users = (rule for rule in self.constraints if id(rule) in self.origins)
        return max((float(np.max(rule.violation(), initial=0.0)) for rule in users), default=0.0)

    def denominators(self) -> Array:
        """The size of each ratio's denominator, at the variables' values."""
        assert self.level_set is not None
        below = [row.denominator for row in self.level_set.rows if row.denominator is not None]
        return np.array([_magnitude(each.value).max(initial=0.0) for each in below])


def _size(row: Row) -> Array:
    return reduce(np.maximum, map(_magnitude, (term.value for term in row.terms)))


def _magnitude(value: Any) -> Array:
    """Zero where it has no finite value."""
    size = np.abs(dense_value(0.0 if value is None else value))
    return np.where(np.isfinite(size), size, 0.0)


def _is_convex(objective: Expression, constraints: Sequence[Constraint], maximize: bool) -> bool:
    try:
        require_convexity(Statement(objective, maximize, tuple(constraints)))
    except DCPError:
        return False
    return True


def _convex_constraints(rule: Constraint, convex: Sequence[Constraint]) -> list[Constraint]:
    try:
        return _level_set_of(rule).as_constraints()
    except DQCPError:
        # A proof of convexity may need the bounds that the other constraints give.
        if _is_convex(Constant(0.0), [*convex, rule], False):
            return [rule]
        raise


def _level_set_of(rule: Constraint) -> LevelSet:
    if not isinstance(rule, Inequality):
        raise DQCPError(f"the arguments of the constraint {rule} must be affine.")
    small, large = rule.args
    if not (small.is_constant() or large.is_constant()):
        raise DQCPError(f"the constraint {rule} is not convex, so one side must be a constant.")
    try:
        return LevelSet(small, 1.0, large) if large.is_constant() else LevelSet(large, -1.0, -small)
    except DQCPError as error:
        raise DQCPError(
            f"{error}\nIn the constraint {rule}, the smaller side must be quasiconvex and the "
            "larger one quasiconcave."
        ) from None


def is_quasiconvex(objective: Objective, constraints: Sequence[Constraint]) -> bool:
    try:
        QuasiconvexModel(objective, constraints)
    except DQCPError:
        return False
    return True
