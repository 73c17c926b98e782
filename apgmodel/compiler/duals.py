"""The way back from the engine's multipliers to the user's constraints."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..expressions import Constraint, Variable
from ..numerics.operators.base import Array
from .assemble import bound_rows
from .compilation import Compilation
from .reduced_costs import save_reduced_costs
from .roles import Proximable


class Duals:
    """Multipliers of the user's rows and cones. Those of P's sets are shares of its subgradient."""

    def __init__(self, compilation: Compilation) -> None:
        self.compilation, self.split = compilation, compilation.split
        self.program, self.model = compilation.program, compilation.model
        # The last entry collects the multipliers of the rows that the split added, of origin −1.
        count = self.program.equalities.input.size + self.program.inequalities.input.size
        self.rows = np.zeros(count + 1)
        self.cones: dict[int, Array] = {}
        # For each slot of the variables, the normal of the bound that an attribute sets.
        self.attribute_normals: Array | None = None

    def add_rows(self, origin: Array, multipliers: Array) -> None:
        np.add.at(self.rows, origin, multipliers)

    def add_coupled(self, y: Array, slack: Array) -> None:
        blocks = iter(self.model.blocks)
        for (group, _), block in zip(self.split.user_rows, blocks, strict=False):
            self.add_rows(group.origin, y[block.span])
        for (term, _), block in zip(self.split.coupled, blocks, strict=True):
            self._add_set(term, *(v[block.span].reshape(block.shape) for v in (y, slack)))

    def _add_set(self, term: Proximable, y: Array, point: Array) -> None:
        if term.cone is not None:
            self.cones[term.cone] = -y + 0.0
        elif term.origin is not None and term.coefficient is not None:
            # An epigraph's first row is its ceiling; a ball's normal has λ·radius as its support.
            share = -y[0] if term.radius is None else (y * point).sum(axis=0)
            radius = 1.0 if term.radius is None else term.radius(self.program)
            self.add_rows(term.origin, np.maximum(share, 0.0) / (radius * term.coefficient))

    def add_simple(self, x: Array, nu: Array, steps: Array, is_ray: bool) -> None:
        """With `is_ray`, ν is a normal of dom P, so that no term has a share in it."""
        split, simple, rest = self.split, self.model.simple, nu.copy()
        trace = None
        if simple.planes or any(term.fused for term in simple.blocks):
            trace = simple.trace(x + steps * nu, steps, domain_only=is_ray)
        for placement, term in zip(split.blocks, simple.blocks, strict=True):
            own = nu[term.index]
            if trace is not None and term.fused:
                own = (trace.after_bounds - trace.x)[term.index] / steps[term.index]
            rest[term.index] = nu[term.index] - own
            copies = 1.0 if term.multiplicity is None else term.multiplicity
            self._add_set(placement.term, own / (term.scale * copies), term.argument(x))
        if trace is not None and (planes := simple.planes):
            assert trace.plane_multipliers is not None
            self.add_rows(split.planes.origin, trace.plane_multipliers)
            rest[planes.index] -= planes.for_entries(trace.plane_multipliers) * planes.normal
            inside = (x > simple.lower) & (x < simple.upper) & (trace.x == x)
            rest[inside & (np.abs(rest) <= 1e-12 * np.abs(nu))] = 0.0
        program = self.program
        has_attributes = not is_ray and (program.lower.max(initial=-np.inf) > -np.inf)
        has_attributes |= not is_ray and (program.upper.min(initial=np.inf) < np.inf)
        if not (has_attributes or split.bounds.rows.size):
            return
        if not is_ray and (simple.kinks or simple.scalars):
            rest -= np.clip(rest, *self._slope_range(x, rest))
        at_lower, at_upper = np.minimum(rest, 0.0), np.maximum(rest, 0.0)
        if split.bounds.rows.size:
            on_lower, on_upper = self.add_bounds(at_lower, at_upper)
            # A constraint that is as tight as the attribute has taken the multiplier.
            at_lower[on_lower] = at_upper[on_upper] = 0.0
        if has_attributes:
            n, lower, upper = program.size, program.lower, program.upper
            self.attribute_normals = at_lower[:n] * (simple.lower[:n] == lower) * (lower > -np.inf)
            self.attribute_normals += at_upper[:n] * (simple.upper[:n] == upper) * (upper < np.inf)

    def _slope_range(self, x: Array, wanted: Array) -> tuple[Array, Array]:
        """The subdifferential of P's kinks and scalar terms."""
        simple = self.model.simple
        low, high = simple.kinks.slope_range(x) if simple.kinks else np.zeros((2, len(x)))
        for term in simple.scalars:
            ends = [term.weight * term.scale * s for s in term.kernel.slope_range(term.argument(x))]
            free = (x > simple.lower)[term.index] & (x < simple.upper)[term.index]
            free |= (
                np.isnan(ends[0]) | np.isnan(ends[1]) | (np.isinf(ends[0]) & (ends[0] == ends[1]))
            )
            low[term.index] = np.where(free, wanted[term.index], np.minimum(*ends))
            high[term.index] = np.where(free, wanted[term.index], np.maximum(*ends))
        return low, high

    def add_bounds(self, at_lower: Array, at_upper: Array) -> tuple[Array, Array]:
        """Gives each entry's normals to the first constraint that is tightest on that side.

        That constraint's rows share them evenly, so that a symmetric variable's dual is symmetric.
        Returns the entries whose lower bound, and those whose upper bound, is a constraint's.
        """
        bounds, simple = self.split.bounds, self.model.simple
        index, ends, is_lower, is_upper = bound_rows(self.split, self.program)
        sides = (
            (is_lower & (ends >= simple.lower[index]), at_lower),
            (is_upper & (ends <= simple.upper[index]), at_upper),
        )
        (on_lower, _), (on_upper, _) = sides
        if bounds.are_sole_bounds:
            shares = np.where(on_lower, at_lower[index], 0.0) + np.where(
                on_upper, at_upper[index], 0.0
            )
            self.add_rows(bounds.origin, shares / bounds.rows.vals + 0.0)
            return index[on_lower], index[on_upper]
        for tight, normal in sides:
            rows = np.flatnonzero(tight)[::-1]
            owner = np.full(self.model.size, -1)
            owner[index[rows]] = rows
            first, shares = owner[index[rows]], normal
            if (first != rows).any():
                origin = bounds.origin
                rows = rows[self._source_of(origin[rows]) == self._source_of(origin[first])]
                shares = normal / np.maximum(np.bincount(index[rows], minlength=len(normal)), 1)
            self.add_rows(bounds.origin[rows], shares[index[rows]] / bounds.rows.vals[rows] + 0.0)
        return index[on_lower], index[on_upper]

    def _source_of(self, origin: Array) -> Array:
        """For each row a number that tells its constraint, or 0 if it is not one of the user's."""
        sources = self.program.equalities.sources + self.program.inequalities.sources
        return np.searchsorted(np.cumsum([0] + [count for _, count in sources]), origin, "right")

    def of_constraints(self) -> Iterator[tuple[Constraint, Array]]:
        """The lowered constraints, each with its multipliers."""
        program, start = self.program, 0
        for constraint, count in program.equalities.sources + program.inequalities.sources:
            yield constraint, self.rows[start : start + count]
            start += count
        for number, group in enumerate(program.cones):
            k, start = sum(count for _, count in group.sources), 0
            y = self.cones.get(number, np.zeros((group.input.size // max(1, k), k)))
            for source, count in group.sources:
                if not isinstance(source, Variable):
                    yield source, y[:, start : start + count]
                start += count

    def save(self) -> None:
        for constraint, y in self.of_constraints():
            constraint.save_dual(y)
        self.compilation.restore_duals()
        if self.attribute_normals is not None:
            save_reduced_costs(self.compilation, self.attribute_normals)

    def involved(self) -> tuple[Constraint, ...]:
        """The constraints that have a multiplier, in the user's order."""
        original = self.compilation.original
        found = {original(constraint) for constraint, y in self.of_constraints() if y.any()}
        rules = dict.fromkeys(self.compilation.user_constraints)
        return tuple(rule for rule in rules if rule in found)
