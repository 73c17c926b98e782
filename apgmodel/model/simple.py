"""P: the terms and sets whose prox is exact, on entries of x that they do not share.

A prox here takes one step for each entry. Scaling is thus a metric, not a change of variables,
and zeros and bounds come out exact in the user's units.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._support.machine import EPSILON
from ..numerics.cones.second_order import SecondOrderCone
from ..numerics.kernels.sets import Domain
from ..numerics.linalg.terms import Term
from ..numerics.operators.algebra import Selection, from_entries
from ..numerics.operators.base import Array
from ..numerics.operators.blocks import Diagonal
from .coupling import GENTLE, tangent
from .edges import is_on_edge
from .placed import Kinks, Placed
from .planes import Planes
from .protocols import ProxTrace

# Stands for a zero that may not be one at the next step, so that a sparse ordering can be kept.
PLACEHOLDER = 1e-80


@dataclass
class Simple:
    lower: Array
    upper: Array
    kinks: Kinks | None
    scalars: list[Placed]
    blocks: list[Placed]
    planes: Planes | None

    def __post_init__(self) -> None:
        self._has_lower = bool((self.lower > -np.inf).any())
        self._has_upper = bool((self.upper < np.inf).any())
        self._functions = [term for term in self.scalars + self.blocks if not term.kernel.indicator]
        self.is_separable = not self.blocks and not self.planes
        bounded = self._has_lower or self._has_upper
        self.is_zero = self.is_separable and not (bounded or self.kinks or self.scalars)

    @cached_property
    def cost(self) -> float:
        passes = 3 + 6 * bool(self.kinks) + 60 * bool(self.planes)
        kernels = sum(term.kernel.effort * term.index.size for term in self.scalars + self.blocks)
        return 3.0 * (passes * len(self.lower) + kernels)

    def value(self, x: Array) -> float:
        """P at a point of its domain."""
        value = np.add.reduce(self.kinks.values(x)) if self.kinks else 0.0
        for term in self._functions:
            value += np.add.reduce(term.values(x))
        return float(value)

    def values(self, x: Array) -> Array:
        """P's terms at a point of its domain, each at the first entry that it reads."""
        values = self.kinks.values(x) if self.kinks else np.zeros(len(x))
        for term in self._functions:
            values[term.index[0]] += term.values(x)
        return values

    def clip(self, x: Array) -> Array:
        x = np.maximum(x, self.lower) if self._has_lower else x
        return np.minimum(x, self.upper) if self._has_upper else x

    def trace(self, v: Array, steps: Array, domain_only: bool = False) -> ProxTrace:
        calls = []

        def apply(term: Placed, x: Array) -> None:
            u, step = term.argument(x), term.step(steps)
            point = term.kernel.project_domain(u) if domain_only else term.kernel.prox(u, step)
            calls.append((u, step, point))
            x[term.index] = term.entries(point)

        before = self.kinks.prox(v, steps) if self.kinks and not domain_only else v.copy()
        for term in self.scalars:
            apply(term, before)
        after = self.clip(before)
        x, theta = after if self.is_separable else after.copy(), None
        for term in self.blocks:
            apply(term, x)
        if self.planes:
            x[self.planes.index], theta = self.planes.project(v, steps)
        return ProxTrace(x, before, after, theta, calls)

    def prox(self, v: Array, steps: Array) -> Array:
        if self.is_separable and not self.scalars:
            return self.clip(self.kinks.prox(v, steps) if self.kinks else v)
        return self.trace(v, steps).x

    def project_domain(self, v: Array, steps: Array) -> Array:
        return self.clip(v) if self.is_separable else self.trace(v, steps, domain_only=True).x

    def conform(self, metric: Array) -> Array:
        """The nearest metric that each block's prox can take: one weight for all its argument."""
        metric = metric.copy() if self.blocks else metric
        for term in self.blocks:
            copies = 1.0 if term.multiplicity is None else term.multiplicity
            metric[term.index] = (metric[term.index] / copies).mean(axis=0) * copies
        return metric

    @cached_property
    def stretch(self) -> Array:
        """The factors on x under which every block's prox is Euclidean."""
        stretch = np.ones(len(self.lower))
        for term in self.blocks:
            if term.multiplicity is not None:
                stretch[term.index] = np.sqrt(term.multiplicity)
        return stretch

    def pooled(self, entries: Array) -> Array:
        """For each entry, the mean over the entries that must share a penalty with it."""
        entries = entries.copy() if self.blocks else entries
        for term in self.blocks:
            entries[term.index] = np.add.reduce(entries[term.index]) / len(term.index)
        return entries

    def slope_bounds(self) -> Array:
        """About how large P's own slope is in each entry."""
        slopes = (
            (self.kinks.right - self.kinks.left) / 2 if self.kinks else np.zeros(len(self.lower))
        )
        for term in self.scalars + self.blocks:
            if not term.kernel.indicator:
                slopes[term.index] += term.weight * np.abs(term.scale) / len(term.index) ** 0.5
        return slopes

    def limits(self) -> Array:
        """For each entry, the size of its larger finite bound or of its ball, or zero."""
        limits = np.zeros(len(self.lower))
        for bound, is_there in ((self.lower, self._has_lower), (self.upper, self._has_upper)):
            if is_there:
                limits = np.maximum(limits, np.where(np.isfinite(bound), np.abs(bound), 0.0))
        for term in self.blocks:
            radius = getattr(term.kernel, "radius", 0.0) / len(term.index) ** 0.5
            limits[term.index] = np.maximum(limits[term.index], radius / np.abs(term.scale))
        return limits

    @property
    def widths(self) -> Array:
        """For each entry, the distance between its bounds."""
        return self.upper - self.lower

    @property
    def is_bounded(self) -> bool:
        """Whether dom P is plainly bounded: by a box, or by planes as a simplex is."""
        is_held = self.widths < np.inf
        if planes := self.planes:
            has_low, has_high = np.isfinite(planes.reach())
            is_held[planes.index] |= planes.for_entries(has_low | has_high)
        return bool(is_held.all())

    def landmarks(self) -> Array:
        """For each entry, the distance from zero at which its terms do something, or zero."""
        marks = np.abs(self.kinks.at) if self.kinks else np.zeros(len(self.lower))
        for term in self.scalars + self.blocks:
            marks[term.index] = np.abs(term.shift / term.scale)
        if planes := self.planes:
            shares = np.abs(planes.level) / planes.total(np.abs(planes.normal))
            marks[planes.index] = planes.for_entries(shares)
        return marks

    def marks(self) -> list[Array]:
        """For each entry, the distances from zero of its bounds, its kink, its ball or its plane,
        and the unit of a term that is not homogeneous, as log is. Zero or infinity says nothing."""
        marks = [np.abs(self.lower), np.abs(self.upper)]
        if self.kinks or self.scalars or not self.is_separable:
            units = self.limits()
            for term in self._functions:
                if term.kernel.degree is None:
                    units[term.index] = 1 / np.abs(term.scale)
            marks += [self.landmarks(), units]
        return marks

    def term_slopes(self, subgradient: Array) -> Array:
        """The slope of the terms, but not of the sets, given the size of a subgradient."""
        kinks = self.kinks
        slopes = np.maximum(-kinks.left, kinks.right) if kinks else np.zeros(len(subgradient))
        for term in self._functions:
            is_norm = term.kernel.degree == 1 and not term.kernel.restricted
            weights = term.weight * np.abs(term.scale) / len(term.index) ** 0.5
            slopes[term.index] += weights if is_norm else subgradient[term.index]
        return slopes

    def room_at(self, x: Array) -> tuple[Array, Array]:
        """For each entry: the distance to where its terms and sets are centred, plus that to the
        bounds that are no farther away than zero is; and whether it is off its bounds."""
        room, is_off = np.zeros(len(x)), np.ones(len(x), bool)
        for bound, is_there in ((self.lower, self._has_lower), (self.upper, self._has_upper)):
            if is_there:
                distance = np.abs(x - bound)
                room += np.where(distance <= np.abs(x), distance, 0.0)
                is_off &= distance > 0
        if self.kinks:
            room += np.abs(x - self.kinks.at) * (self.kinks.left < self.kinks.right)
        for term in self.scalars + self.blocks:
            room[term.index] = np.abs(term.argument(x) / term.scale)
        return room, is_off

    def domain(self) -> Simple:
        """The indicator of dom P. The scalar terms' domains are among the bounds."""
        blocks = [
            term if term.kernel.indicator else replace(term, kernel=Domain(term.kernel))
            for term in self.blocks
            if term.kernel.restricted
        ]
        return Simple(self.lower, self.upper, None, [], blocks, self.planes)

    def conjugate_pair(self, x: Array, nu: Array, metric: Array) -> tuple[Array, Array]:
        """A point near x, and a subgradient of P at it that is near ν.

        They come from two proximal steps with a tiny metric, which hardly change a valid ν.
        """
        if self.is_zero:
            return x, np.zeros(len(x))
        metric = metric.copy()
        if planes := self.planes:
            # The data may overstate the multiplier, and then the steps would not be gentle.
            u, slopes, weights = x[planes.index], nu[planes.index], metric[planes.index]
            shares = planes.total(np.abs(slopes * u)) / planes.total(weights * u * u)
            metric[planes.index] *= planes.for_entries(
                np.where((shares > 0) & (shares < 1), shares, 1)
            )
        metric *= np.where(self._polyhedral, GENTLE**1.5, GENTLE)
        source = self.prox(x + nu / metric, 1 / metric) + nu / metric
        anchor = self.prox(source, 1 / metric)
        found = self.nearest_subgradient(anchor, nu, metric * (source - anchor))
        for term in (term for term in self.scalars + self.blocks if not term.fused):
            # An entry of a symmetric matrix has the slopes of both its cells.
            copies = 1.0 if term.multiplicity is None else term.multiplicity
            index, scale = term.index, term.scale * copies
            pair, wanted = (term.argument(anchor), found[index] / scale), nu[index] / scale
            u, slope = tangent(term.kernel, term.weight, term.argument(x), wanted, pair)
            entries = term.entries(u)
            is_new = (slope != pair[1]).any(axis=0) & self._is_plain(index, entries)
            anchor[index[:, is_new]] = entries[:, is_new]
            found[index[:, is_new]] = (slope * scale)[:, is_new]
        return anchor, found

    def _is_plain(self, index: Array, entries: Array) -> Array:
        """For each column, whether zero is a subgradient of the bounds and kinks at its entries."""
        is_plain = (entries >= self.lower[index]) & (entries <= self.upper[index])
        if self.kinks:
            is_plain &= (self.kinks.left[index] == 0) & (self.kinks.right[index] == 0)
        return np.asarray(is_plain.all(axis=0))

    def snapped(self, x: Array, nu: Array, metric: Array) -> Array:
        """Moves the entries of x that the prox at x + ν/metric puts on a bound, a kink or a zero.

        The other entries keep their values, and so do those of a matrix function.
        """
        trace = self.trace(x + nu / metric, 1 / metric)
        is_held = ~self.is_free(trace.x)
        for term, (_, _, point) in zip(self.scalars + self.blocks, trace.calls, strict=True):
            is_held[term.index] |= (point == 0) & (not term.kernel.keeps_symmetry)
            # A maximum's ties are as exact as zeros. The Euclidean norm has none.
            kernel = term.kernel
            is_round = isinstance(kernel.epigraph(), SecondOrderCone)
            is_held[term.index] |= kernel.degree == 1 and not (kernel.restricted or is_round)
        if self.planes:
            is_held[self.planes.index] = True
        return self.project_domain(np.where(is_held, trace.x, x), 1 / metric)

    @cached_property
    def _polyhedral(self) -> Array:
        mask = np.ones(len(self.lower), bool)
        for term in self.scalars + self.blocks:
            mask[term.index] = False
        if self.planes:
            mask[self.planes.index] = False
        return mask

    @cached_property
    def is_involved(self) -> Array:
        mask = ~self._polyhedral | (self.lower > -np.inf) | (self.upper < np.inf)
        return mask | (self.kinks.left < self.kinks.right) if self.kinks else mask

    def _slope_range(self, x: Array) -> tuple[Array | float, Array | float]:
        low, high = self.kinks.slope_range(x) if self.kinks else (0.0, 0.0)
        low = np.where(x <= self.lower, -np.inf, low) if self._has_lower else low
        return low, np.where(x >= self.upper, np.inf, high) if self._has_upper else high

    def nearest_subgradient(self, x: Array, wanted: Array, known: Array) -> Array:
        """The element of ∂P(x) nearest `wanted` on entries with only kinks and bounds."""
        low, high = self._slope_range(x)
        nearest = np.minimum(np.maximum(wanted, low), high)
        if self.is_separable and not self.scalars:
            return nearest
        return np.where(self._polyhedral, nearest, known)

    def rounding(self, x: Array, nu: Array, metric: Array) -> Array | None:
        """The error of metric·(v − prox(v)), on the entries whose subgradient comes from that."""
        if self.is_separable and not self.scalars:
            return None
        sizes = np.zeros(len(x))
        for term in self.scalars + self.blocks:
            size = np.abs(x[term.index]) + np.abs(term.shift / term.scale)
            # A projection that moves nothing is exact.
            sizes[term.index] = size * nu[term.index].any(axis=0) if term.kernel.indicator else size
        if self.planes:
            sizes[self.planes.index] = np.abs(x[self.planes.index])
        return EPSILON * metric * sizes

    def is_free(self, x: Array) -> Array:
        """Whether each entry is off its bounds and its kink."""
        free = (x > self.lower) & (x < self.upper)
        return (
            free & ((x != self.kinks.at) | (self.kinks.left == self.kinks.right))
            if self.kinks
            else free
        )

    def room(self, x: Array, nu: Array) -> Array:
        """How far each entry of a subgradient is from the ends of ∂P(x)."""
        low, high = self._slope_range(x)
        return np.minimum(nu - low, high - nu)

    def restricted(self, entries: Array) -> Simple:
        """The bounds and kinks of some entries."""
        kinks = self.kinks and Kinks(
            *(v[entries] for v in (self.kinks.left, self.kinks.right, self.kinks.at))
        )
        return Simple(self.lower[entries], self.upper[entries], kinks, [], [], None)

    def envelope_hessian(self, trace: ProxTrace, penalty: Array) -> tuple[Array, list[Term]]:
        """penalty·(I − J), for the prox with steps 1/penalty, as a diagonal and further terms."""
        n, terms = len(penalty), []
        slope = (trace.after_bounds == trace.before_bounds) & (self.lower < self.upper)
        if self.kinks:
            slope &= (trace.before_bounds != self.kinks.at) | (self.kinks.left == self.kinks.right)
        slope = slope.astype(float)
        jacobians = [
            term.kernel.prox_jacobian(*call)
            for term, call in zip(self.scalars + self.blocks, trace.calls, strict=True)
        ]
        for term, jacobian in zip(self.scalars, jacobians, strict=False):
            slope[term.index] *= jacobian.diagonal()
        for term, jacobian in zip(self.blocks, jacobians[len(self.scalars) :], strict=True):
            signs = np.sign(term.scale) * (slope[term.index] + PLACEHOLDER)
            weight = penalty[term.index[0]]
            selection = Selection(term.index.ravel(), signs.ravel(), n)
            terms.append(Term(selection, jacobian.affine(weight, -weight), term.index.shape))
        if planes := self.planes:
            x = trace.x[planes.index]
            slope[planes.index] = free = (x > planes.lower) & (x < planes.upper)
            # With no free entry the projection is constant, and the plane adds nothing.
            lengths = planes.total(free * planes.normal**2 / penalty[planes.index])
            weights = np.where(lengths > 0, 1 / lengths, 0.0)[None]
            shape = (len(lengths), n)
            normals = from_entries(
                planes.group, planes.index, (free + PLACEHOLDER) * planes.normal, shape
            )
            terms.append(Term(normals, Diagonal(weights), weights.shape))
        return penalty * (1 - slope), terms

    def is_on_edge(self, v: Array, is_normal: bool) -> Array:
        """For each entry, whether a direction or a normal is on the curved boundary of its cone."""
        mask = np.zeros(len(v), bool)
        for term in self.blocks:
            copies = 1.0 if term.multiplicity is None else term.multiplicity
            u = v[term.index] * (1 / (term.scale * copies) if is_normal else term.scale)
            mask[term.index] = is_on_edge(term.kernel, u, is_normal)
        return mask

    def recession(self, direction: Array, metric: Array) -> tuple[Array, float]:
        """A nearby direction along which P grows at most linearly, and its slope."""
        low, high = (np.where(np.isfinite(end), 0.0, end) for end in (self.lower, self.upper))
        ray = np.clip(direction, low, high)
        if planes := self.planes:
            index, level = planes.index, np.zeros_like(planes.level)
            cone = Planes(index, planes.group, planes.normal, level, low[index], high[index])
            ray[index] = cone.project(direction, 1 / metric)[0]
        slope = 0.0
        for term in self.scalars + self.blocks:
            nearest, slopes = term.kernel.recession(term.scale * ray[term.index])
            ray[term.index] = nearest / term.scale
            slope += float(term.weight @ slopes)
        if self.kinks:
            slope += float(np.maximum(self.kinks.left * ray, self.kinks.right * ray).sum())
        return ray, slope
