"""A model of two unknowns, evaluated on a grid without reading or setting the variables' values."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._support.machine import SQRT_EPSILON
from ..expressions import (
    PSD,
    SOC,
    ConeConstraint,
    Constraint,
    Equality,
    Expression,
    Inequality,
    Objective,
    Variable,
    postorder,
)
from ..expressions.data import dense_value
from ..expressions.domains import attribute_constraints
from ..expressions.traversal import value_given
from ..numerics.operators.base import Array, LinearMap
from .plot import MOST_CURVES

# The whole grid may cost about this many evaluations of small nodes. Its side has at least and at
# most the next two numbers of points.
BUDGET, COARSEST, FINEST = 100_000, 9, 71
# This many entries of a node cost as much as one more node. A matrix-free product, which may be a
# pass over a cluster, counts as this many nodes.
COST_RATIO = 500


class Grid(NamedTuple):
    """The values have the shape (side, side), and each list has one for each row."""

    first: Array
    second: Array
    # NaN outside the domain.
    objective: Array
    # A point is feasible where every inequality is ≤ 0 and every equality is 0.
    inequalities: list[Array]
    equalities: list[Array]


class Plane:
    @np.errstate(all="ignore")
    def __init__(
        self, objective: Objective, constraints: Sequence[Constraint], variables: Sequence[Variable]
    ) -> None:
        self._objective, self._variables = objective.expr, variables
        rules = [
            *constraints,
            *(rule for x in variables for rule in attribute_constraints(x)),
        ]
        self._equalities = [rule.expr for rule in rules if isinstance(rule, Equality)]
        self._inequalities = [rule.expr for rule in rules if isinstance(rule, Inequality)]
        self._cones = [rule for rule in rules if isinstance(rule, ConeConstraint)]
        roots = [self._objective, *self._equalities, *self._inequalities]
        roots += [arg for cone in self._cones for arg in cone.args]
        nodes = postorder(roots, lambda node: () if node.is_constant() else node.args)
        # Unlike `.value`, this leaves a matrix-free constant an operator, which is never gathered.
        self._constants = {node: value_given(node, {}) for node in nodes if node.is_constant()}
        self._nodes = [node for node in nodes if node.args and not node.is_constant()]

    @np.errstate(all="ignore")
    def grid(self, low: Array, high: Array) -> Grid:
        cost = 2 + sum(1 + node.size / COST_RATIO for node in self._nodes)
        cost += COST_RATIO * sum(isinstance(v, LinearMap) for v in self._constants.values())
        side = int(np.clip(math.sqrt(BUDGET / (cost + 5 * len(self._cones))), COARSEST, FINEST))
        first, second = np.meshgrid(*np.linspace(low, high, side).T)
        samples = [self._sample(x) for x in np.column_stack([first.ravel(), second.ravel()])]
        objective, inequalities, equalities = (
            np.array(rows).T.reshape(-1, side, side) for rows in zip(*samples, strict=True)
        )
        finite = np.where(np.isfinite(objective[0]), objective[0], np.nan)
        return Grid(first, second, finite, list(inequalities), list(equalities))

    def _sample(self, x: Array) -> tuple[Array, Array, Array]:
        values: dict[Expression, Any] = dict(self._constants)
        start = 0
        for variable in self._variables:
            values[variable] = variable.unpack(x[start : start + variable.free_size])
            start += variable.free_size
        for node in self._nodes:
            values[node] = node.compute(*(values[arg] for arg in node.args))

        def rows(exprs: Sequence[Expression]) -> Array:
            return np.concatenate([np.zeros(0), *(np.ravel(dense_value(values[e])) for e in exprs)])

        outside = [
            _excess(cone, [dense_value(values[arg]) for arg in cone.args]) for cone in self._cones
        ]
        excess = np.append(rows(self._inequalities), outside)
        excess[np.isnan(excess)] = np.inf
        if len(excess) > MOST_CURVES:
            # Their maximum has the same feasible set, and one outline.
            excess = excess.max(keepdims=True)
        return rows([self._objective]), excess, rows(self._equalities)[:MOST_CURVES]


def _excess(cone: ConeConstraint, args: list[Array]) -> float:
    """Positive outside the cone. A measure that is negative inside gives a smooth outline."""
    columns = np.asarray(cone.layout(*args), dtype=float)
    if not columns.size:
        return -1.0
    if isinstance(cone, SOC):
        return float((np.linalg.norm(columns[1:], axis=0) - columns[0]).max())
    if isinstance(cone, PSD):
        return float(-np.linalg.eigvalsh((args[0] + np.swapaxes(args[0], -1, -2)) / 2).min())
    distance = np.linalg.norm(columns - cone.cone().prox(columns, 1.0))
    return float(distance - SQRT_EPSILON * np.linalg.norm(columns))
