"""A Farkas ray: a combination of the constraints that is positive everywhere.

With y a normal of dom h at s, and ν one of dom P at a, every feasible x has
φ(x) = y·(g(x) − s) + ν·(x − a) ≤ 0. The ray is a proof if φ is positive at one point and has no
slope there: r = ∇g·y + ν cancels. Where g is curved, a small slope is enough.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._support.machine import TINY
from ...model.protocols import Model
from ...numerics.kkt import decrement
from ...numerics.linalg.terms import Term
from ...numerics.operators.base import Array
from ...numerics.operators.blocks import Diagonal
from ..scaling import DUST, Scaling
from .exactness import (
    CORRECTIONS,
    NEAR_MISS,
    SAFETY,
    NoRay,
    cleaned,
    corrected,
    least_squares,
    required_gain,
    without_small_entries,
)

# Projecting from this many times the model's size away gives a normal along the direction.
LEVER = 1e6
# The normal of a curved set that is no cone, such as a logarithm's, may keep turning far out. It is
# found at this multiple of the usual distance and at its square, and the two must nearly agree.
ASYMPTOTE = 1e45


@dataclass
class Farkas:
    """φ(x) = y·(g(x) − slack) + ν·(x − corner) is at most 0 for every feasible x.

    It is 1 at the point where the ray was found, and was checked to stay positive elsewhere.
    """

    # y is a normal of dom h at `slack`, and ν one of dom P at `corner` in the metric 1/steps.
    y: Array
    slack: Array
    normal: Array
    corner: Array
    steps: Array
    # The sizes of their entries in balanced units, over the largest of y's.
    row_shares: Array
    entry_shares: Array


@dataclass
class _Candidate:
    ray: Farkas
    # r, and the size of its terms. Both are those of the ray, whose φ is 1 at x.
    residual: Array
    slopes: Array
    # The smaller of two errors: how far φ can fall when x moves by the model's size, and the
    # largest ratio of an entry of r to its terms.
    miss: float


def farkas_ray(
    model: Model, scaling: Scaling, x: Array, directions: tuple[Array, ...], is_improving: bool
) -> Farkas | NoRay:
    """A ray near one of the directions. Curved rows are linearized at x.

    While the steps are improving the directions, they do that more cheaply than corrections, which
    can take four times as long as the steps on a linear program.
    """
    search, found = _Search(model, scaling, x), NoRay.FAR
    for direction in directions:
        for candidate in search.candidates(direction, NEAR_MISS**3 if is_improving else NEAR_MISS):
            found = NoRay.NEAR
            if search.is_proof(candidate):
                return candidate.ray
    return found


class _Search:
    def __init__(self, model: Model, scaling: Scaling, x: Array) -> None:
        self.model, self.constraints = model, model.without_objective()
        self.scaling, self.x, self.at = scaling, x, model.evaluate(model.image(x))
        self.arguments, self.jacobians = model.jacobians(self.at)
        self.nearest, self.apex = (model.project_domain(g) for g in (self.at.g, 0 * self.at.g))
        self.size = scaling.size * max(1.0, scaling.reach(x))
        if model.is_in_curved_set.any():
            # Such a set has a unit of its own, however small the data are.
            units = 1 / scaling.row_norms[model.is_in_curved_set]
            self.size = max(self.size, float(units.max()))

    def candidates(self, direction: Array, near: float) -> Iterator[_Candidate]:
        """The near rays that the direction suggests, each followed by its corrections."""
        for y in cleaned(direction, self.scaling.row_norms):
            candidate, most = self._normals_along(y), near
            for corrections in range(CORRECTIONS + 1):
                if candidate is None or candidate.miss > most:
                    break
                yield candidate
                # A correction that leaves much of the miss has not found a ray to converge to.
                most = NEAR_MISS * candidate.miss + DUST
                if corrections < CORRECTIONS:
                    candidate = self._normals_along(self._correction(candidate))

    def _normals_along(self, direction: Array) -> _Candidate | None:
        """None if φ is not positive beyond its rounding."""
        model, x, g, scaling = self.model, self.x, self.at.g, self.scaling
        length = float(np.abs(direction * scaling.row_norms).max())
        if not 0 < length < math.inf:
            return None
        stretch = LEVER * self.size / length * scaling.row_norms**2
        y, slack = self._row_normal(direction, stretch)
        is_bending, unsettled = model.is_in_curved_set, 0.0
        if is_bending.any():
            nearer = self._row_normal(direction, stretch * ASYMPTOTE**is_bending)[1]
            y, slack = self._row_normal(direction, stretch * ASYMPTOTE ** (2 * is_bending))
            # What only the finite distance leaves of an entry is zero in the limit.
            y = np.where(is_bending, without_small_entries(y, scaling.row_norms, 1 / ASYMPTOTE), y)
            unsettled = abs(float(y[is_bending] @ (slack - nearer)[is_bending]))
        # A projection from that far may fail. Then y is no normal, as a point of the set shows.
        near, rounding = self.nearest, SAFETY * DUST
        if not y @ (near - slack) <= rounding * (np.abs(y) @ (np.abs(near) + np.abs(slack))):
            return None
        gradient, simple = model.pullback(model.covector(self.at, y, 0.0)), self.constraints.simple
        # Bounds have no rounding, so a longer step takes even a faint gradient to its bound.
        steps = self.size / length / simple.conform(scaling.column_scale**-2)
        steps *= LEVER if simple.is_separable else 1.0
        corner, nu = simple.conjugate_pair(x, -gradient, 1 / steps)
        margin = float(y @ (g - slack) - nu @ (corner - x))
        terms = np.abs(y) @ (np.abs(g) + np.abs(model.hints.offsets) + np.abs(slack))
        terms += np.abs(nu) @ (np.abs(corner) + np.abs(x))
        if not margin > rounding * terms + SAFETY**2 * unsettled:
            return None
        shares = np.abs(y * scaling.row_norms) / length, np.abs(nu * scaling.column_scale) / length
        ray = Farkas(y / margin, slack, nu / margin, corner, steps * margin, *shares)
        squares, residual = model.column_squares(self.jacobians, ray.y**2), (gradient + nu) / margin
        slopes = np.sqrt(np.maximum(squares, simple.pooled(squares)))
        miss = self.size * float(np.abs(residual) @ scaling.column_scale)
        share = float(np.max(np.abs(residual) / (slopes + TINY)))
        return _Candidate(ray, residual, slopes, min(miss, share))

    def _row_normal(self, direction: Array, stretch: Array) -> tuple[Array, Array]:
        """A normal of dom h near the direction, and the point at which it is normal.

        For a set that is no cone, this moves far along the direction and projects, twice.
        """
        if self.constraints.has_only_cones:
            return self.constraints.conjugate_pair(self.at.g, direction, 1 / stretch)[::-1]
        project, push = self.model.project_domain, stretch * direction
        far = project(self.apex + push) + push
        slack = project(far)
        return (far - slack) / stretch, slack

    def _correction(self, found: _Candidate) -> Array:
        """The least relative change of y and ν that cancels r. It keeps their signs and zeros."""
        model, y, terms = self.model, found.ray.y, []
        for block, jacobian in zip(model.blocks, self.jacobians, strict=True):
            terms.append(Term(jacobian, Diagonal(y[None, block.span] ** 2), (1, jacobian.shape[0])))
        diagonal = found.ray.normal**2 + DUST * found.slopes**2 + (found.slopes == 0)
        move = least_squares(model, diagonal, terms, -found.residual)
        return corrected(y, np.concatenate([term.weigh(term.map.apply(move)) for term in terms]))

    def is_proof(self, found: _Candidate) -> bool:
        model, ray, r = self.model, found.ray, np.abs(found.residual)
        errors = r / (found.slopes + TINY)
        if model.curved:
            is_curved = self.constraints.curvature(self.at, ray.y, self.arguments) > 0
            errors[is_curved] = 0.0
        if not (error := float(errors.max(initial=0.0))) <= DUST:
            return False
        if not required_gain(error, float(found.slopes @ np.abs(self.x)), self._on_edges(ray)) < 1:
            return False
        is_cancelled = not model.curved or bool((r <= DUST * found.slopes).all())
        return is_cancelled or self._curves_upward(found, is_curved)

    def _on_edges(self, ray: Farkas) -> float:
        """Σ‖normal‖·‖argument‖ over the cones whose normal is on the edge of the polar cone."""
        model, total = self.model, 0.0
        for block in model.blocks:
            y, g, b = (
                each[block.span].reshape(block.shape)
                for each in (ray.y, self.at.g, model.hints.offsets)
            )
            # The constant b and g(x) differ only by what the ray cancels, so the shorter counts.
            lengths = np.linalg.norm([y, g, b], axis=1)
            total += float(lengths[0] * lengths[1:].min(axis=0) @ block.is_on_edge(y, True))
        sizes = np.abs(self.x) + self.scaling.size * self.scaling.column_scale
        is_on_edge = model.simple.is_on_edge(ray.normal, True)
        return total + float(
            np.linalg.norm(ray.normal * is_on_edge) * np.linalg.norm(sizes * is_on_edge)
        )

    def _curves_upward(self, found: _Candidate, is_curved: Array) -> bool:
        """Whether φ falls little before its curvature turns it, and stays positive far beyond."""
        model, y, limit = self.model, found.ray.y, SAFETY**-2
        diagonal = model.size * (DUST * found.slopes) ** 2 / limit + TINY
        terms = self.constraints.smooth_hessian(self.at, y, self.arguments)
        fall, direction = decrement(diagonal, terms, -found.residual * is_curved, limit)
        if not fall <= limit:
            return False
        for length in 10.0 ** np.arange(0 if model.has_quadratic_kernels else 16):
            move = length * direction
            g = model.evaluate(model.image(self.x + move), False).g
            rise = np.where(y != 0, y * (g - self.at.g), 0.0).sum() + found.ray.normal @ move
            if rise > 0:
                break
            if not rise > -0.5 - DUST * (found.slopes @ np.abs(move)):
                return False
        return True
