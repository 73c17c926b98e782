"""Measures any solver's answer on the user's model, from the values of its expressions."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ... import atoms
from ... import expressions as ex
from ..._support.errors import SolverError
from ...expressions import Constraint, Expression, Variable, postorder
from ...expressions.atom import Atom, real_form
from ...expressions.data import dense_value
from ...expressions.domains import attribute_constraints
from ...expressions.implicit import ImplicitAtom, ImplicitConstraint
from ...expressions.product import FieldOperation
from ...expressions.traits import CONCAVE, UNKNOWN
from ...numerics.cones import SemidefiniteCone
from ...numerics.operators.base import Array, LinearMap
from ...problem import Problem

Point = Mapping[Variable, Array]
# So short a prox step only moves a point into the domain.
NUDGE = 1e-20


def largest(values: Any) -> float:
    return float(np.abs(values).max(initial=0.0))


class ExpressionValues:
    """The expressions' values at one point, and the sizes of their terms before they cancel."""

    def __init__(self, point: Point) -> None:
        self.point = point
        self._values: dict[Expression, Any] = dict(point.items())
        self._sizes: dict[Expression, Any] = {x: np.abs(value) for x, value in point.items()}
        # How far, in relative terms, an atom's argument was from its domain.
        self.outside = 0.0

    def value(self, root: Expression) -> Array:
        known = self._values
        for node in postorder([root], lambda node: () if node in known else node.args):
            if node not in known:
                value = node.compute(*(known[arg] for arg in node.args))
                if isinstance(node, Atom) and not node.is_constant():
                    value = value if np.isfinite(value).all() else self._within_domain(node, value)
                known[node] = value
        return dense_value(known[root])

    def _within_domain(self, atom: Atom, value: Array) -> Array:
        """A solver may leave a domain by a rounding error, which counts as a violation."""
        if atom.atom_curvature is UNKNOWN or isinstance(atom, ImplicitAtom):
            return value
        if atom.has_complex_arg and not isinstance(atom, FieldOperation):
            return self.value(real_form(atom))
        if (expansion := atom.expand()) is not None:
            return self.value(expansion)
        kernel = atom.kernel()
        u = np.asarray(atom.layout(*map(self.value, atom.args)), dtype=float)
        if not (kernel.restricted and kernel.proximable and np.isfinite(u).all()):
            return value
        inside = kernel.prox(u, NUDGE)
        self.outside = max(self.outside, largest(inside - u) / max(1.0, largest(u)))
        sign = -1.0 if atom.atom_curvature is CONCAVE else 1.0
        return np.where(np.isfinite(value), value, sign * kernel.value(inside).reshape(atom.shape))

    def size(self, root: Expression) -> Array:
        known = self._sizes
        self.value(root)

        def terms(node: Expression) -> Sequence[Expression]:
            return node.args if isinstance(node, ex.Affine) and node not in known else ()

        for node in postorder([root], terms):
            if node in known:
                continue
            parts = [known[arg] for arg in terms(node)]
            if not parts or any(isinstance(part, LinearMap) for part in parts):
                value = self._values[node]
                known[node] = value if isinstance(value, LinearMap) else abs(value)
            elif isinstance(node, ex.Add):
                known[node] = sum(map(dense_value, parts))
            else:
                known[node] = abs(node.compute(*parts))
        return dense_value(known[root])

    def violation(self, constraints: Sequence[Constraint]) -> float:
        """The worst one over the size of its own terms, or over 1 if they are smaller."""
        every = [*constraints, *(rule for x in self.point for rule in attribute_constraints(x))]
        # One that is known only by its graph form cannot be measured at a point.
        worst = [
            self._violation(rule) for rule in every if not isinstance(rule, ImplicitConstraint)
        ]
        return float(np.nan_to_num(np.max([self.outside, *worst]), nan=math.inf, posinf=math.inf))

    def _violation(self, rule: Any) -> float:
        if isinstance(rule, ex.ConeConstraint):
            u = rule.layout(*map(self.value, rule.args))
            sizes = rule.layout(*map(self.size, rule.args)).max(axis=0, initial=1.0)
            if isinstance(rule, ex.PSD):
                return largest(np.ravel(rule._distance(u)) / sizes)
            return largest((_real_columns(rule, u) - _projected(rule, u)) / sizes)
        excess = self.value(rule.expr)
        excess = np.maximum(excess, 0.0) if isinstance(rule, ex.Inequality) else excess
        return largest(np.where(excess == 0, 0.0, excess / np.maximum(self.size(rule.expr), 1.0)))


def _real_columns(rule: ex.ConeConstraint, u: Array) -> Array:
    """Complex columns as those of the real cone that says the same."""
    if not np.iscomplexobj(u):
        return u
    if isinstance(rule, ex.SOC):
        return np.concatenate([u.real, u[1:].imag])
    z = u.T.reshape(-1, *rule.shape[-2:])
    return np.block([[z.real, -z.imag], [z.imag, z.real]]).reshape(len(z), -1).T


def _projected(rule: ex.ConeConstraint, u: Array) -> Array:
    is_embedded = np.iscomplexobj(u) and isinstance(rule, ex.PSD)
    cone = SemidefiniteCone(2 * rule.shape[-1]) if is_embedded else rule.cone()
    return cone.prox(_real_columns(rule, u), 1.0)


def kkt_residual(
    at: ExpressionValues,
    cost: Expression,
    constraints: Sequence[Constraint],
    duals: Any,
    scale: float,
    time_limit: float,
) -> float:
    """The worst of dual infeasibility, complementarity and stationarity; NaN without multipliers.

    `cost` is minimized, and `scale` is its size. The variables' values are overwritten.
    """
    terms, slackness, misfit = [cost], 0.0, 0.0
    for rule, dual in zip(constraints, duals, strict=True):
        parts = dual if isinstance(dual, list) else [dual]
        if not rule.size:
            continue
        if any(part is None or not np.isfinite(part).all() for part in parts):
            return math.nan
        if isinstance(rule, ex.ConeConstraint):
            ys = [np.reshape(y, arg.shape) for y, arg in zip(parts, rule.args, strict=True)]
            ys = [(y + y.mT.conj()) / 2 for y in ys] if isinstance(rule, ex.PSD) else ys
            pairs = [(-y, arg) for y, arg in zip(ys, rule.args, strict=True)]
            slackness += abs(sum(float(np.vdot(y, at.value(arg)).real) for y, arg in pairs))
            wrong = _projected(rule, -rule.layout(*ys))
        else:
            excess, y = at.value(rule.expr), np.reshape(dual, rule.shape)  # type: ignore[attr-defined]
            wrong = np.minimum(y.real, 0.0) * isinstance(rule, ex.Inequality)
            y = np.where(np.isinf(excess), 0.0, y - wrong)
            pairs = [(y, rule.args[0]), (-y, rule.args[1])]
            slackness += abs(np.vdot(y, np.where(np.isinf(excess), 0.0, excess)).real)
        misfit = max(misfit, largest(wrong) / max(1.0, *map(largest, parts)))
        terms += [_weighted(y, arg) for y, arg in pairs if not arg.is_constant()]
    # The solve judges its error against the objective's size, and these terms may cancel.
    lagrangian = atoms.sum(terms)
    if not math.isfinite(offset := scale - at.value(lagrangian).item()):
        return math.nan
    stationarity = _stationarity(lagrangian + offset, at.point, scale, time_limit)
    return float(np.max([misfit, slackness / scale, stationarity]))


def _weighted(y: Array, expr: Expression) -> Expression:
    """Re⟨y, expr⟩."""
    return atoms.real(atoms.multiply(y.conj(), atoms.broadcast_to(expr, y.shape)).sum())


def _stationarity(lagrangian: Expression, point: Point, scale: float, time_limit: float) -> float:
    """The relative length of a proximal step on the Lagrangian.

    It is zero exactly where 0 ∈ ∂L. Unlike dist(0, ∂L), it is also small at a point that misses a
    kink by rounding, as an interior-point solver's does.
    """
    if not point:
        return 0.0
    squared_length = max(1.0, sum(float(np.sum(np.abs(value) ** 2)) for value in point.values()))
    pull = atoms.sum([atoms.sum_squares(x - value) for x, value in point.items()])
    step = Problem(ex.Minimize(lagrangian + scale / (2 * squared_length) * pull))
    for x, value in point.items():
        x.assign(value.copy() if x.is_complex() else x.unpack(x.pack(value)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            step.solve(tol=1e-7, time_limit=time_limit)
        except SolverError:
            return math.nan
    if not str(step.status).startswith("optimal"):
        return math.nan
    moved = sum(float(np.sum(np.abs(dense_value(x.value) - v) ** 2)) for x, v in point.items())
    return math.sqrt(moved / squared_length)
