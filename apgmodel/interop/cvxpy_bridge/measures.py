"""Measures an answer in a cross-check, on the form of the model where the measures have meaning."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._support.errors import DCPError
from ...compiler.reductions import Statement
from ...compiler.reductions.geometric.model import InLogarithms, in_logarithms
from ...expressions import Constraint, Expression, Maximize
from ...problem import Problem
from ...solving.options import Mode
from ..comparison import Side
from .complex_proofs import proved
from .evaluator import ExpressionValues, Point, kkt_residual

# Objectives smaller than this are compared as if they had this size.
LEAST_SCALE = 1e-3
# Measuring stationarity is a small solve of its own. It gets this many seconds, or more if the
# answer took long.
LEAST_MEASURING_TIME = 10.0


@dataclass
class SideAnswer:
    side: Side
    point: Point | None = None
    duals: list[Any] = field(default_factory=list)


def logarithms_of(problem: Problem) -> InLogarithms:
    maximize = isinstance(problem.objective, Maximize)
    constraints = tuple(problem.constraints)
    return in_logarithms(Statement(problem.objective.expr, maximize, constraints, is_log_log=True))


class Measures:
    """Of a convex model in the form that was proved, and of a quasiconvex one as written."""

    def __init__(self, problem: Problem) -> None:
        self.sense = -1.0 if isinstance(problem.objective, Maximize) else 1.0
        self.objective, self.constraints = problem.objective.expr, problem.constraints
        # The KKT conditions say nothing of a model that is not convex.
        self.is_convex = False

    def scale(self, point: Point | None) -> float:
        """The objective's size or, near zero, how much it changes when the point shrinks by 1%."""
        if point is None:
            return LEAST_SCALE
        value = ExpressionValues(point).value(self.objective).item()
        nearby = ExpressionValues({x: 0.99 * v for x, v in point.items()})
        change = nearby.value(self.objective).item() - value
        sizes = (value, 0.0 if nearby.outside else change)
        return max([LEAST_SCALE, *(abs(size) for size in sizes if math.isfinite(size))])

    def side(self, answer: SideAnswer, scale: float) -> Side:
        if answer.point is None:
            return answer.side
        if not all(np.isfinite(value).all() for value in answer.point.values()):
            return replace(answer.side, violation=math.inf)
        at = ExpressionValues(answer.point)
        side = replace(answer.side, objective=at.value(self.objective).item())
        if self.is_convex:
            return self._with_kkt(side, at, self.objective, self.constraints, answer.duals, scale)
        return replace(side, violation=at.violation(self.constraints))

    def _with_kkt(
        self,
        side: Side,
        at: ExpressionValues,
        objective: Expression,
        constraints: Sequence[Constraint],
        duals: list[Any],
        scale: float,
    ) -> Side:
        violation = at.violation(constraints)
        time_limit = max(LEAST_MEASURING_TIME, 3 * side.seconds)
        residual = kkt_residual(at, self.sense * objective, constraints, duals, scale, time_limit)
        return replace(side, violation=violation, kkt_residual=float(np.max([residual, violation])))


class LogLogMeasures(Measures):
    """A geometric program is measured in logarithms, so that every error is a relative one."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.reduced = logarithms_of(problem)

    def scale(self, point: Point | None) -> float:
        value = 0.0 if point is None else ExpressionValues(point).value(self.objective).item()
        return value if 0 < value < math.inf else np.finfo(float).tiny

    def side(self, answer: SideAnswer, scale: float) -> Side:
        side, after, logs = super().side(answer, scale), self.reduced.after, self.reduced.logarithms
        # An atom such as pf_eigenvalue adds variables, for which an answer holds no values.
        if not math.isfinite(side.violation) or len(after.variables()) > len(logs):
            return side
        assert answer.point is not None
        at = ExpressionValues({u: np.log(answer.point[x]) for x, u in logs.items()})
        return self._with_kkt(side, at, after.objective, after.constraints, answer.duals, 1.0)


def measures_for(problem: Problem, mode: Mode) -> Measures:
    if mode == "gp":
        return LogLogMeasures(problem)
    measures = Measures(problem)
    with suppress(DCPError):
        proof = proved(measures.objective, measures.constraints, measures.sense < 0)
        measures.objective, measures.constraints = proof.objective, proof.constraints
        measures.is_convex = True
    return measures
