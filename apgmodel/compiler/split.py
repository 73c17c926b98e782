"""The second half of the split: which terms and sets go into P, and the maps of all the others.

P takes whatever acts on a scaled, shifted selection of entries that nothing else has claimed,
in the order of what users most expect to hold exactly: semidefiniteness, bounds, kinks, the rest.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import isqrt

import numpy as np

from ..numerics.operators.base import Array, LinearMap
from .maps import MapBuilder
from .offsets import Picked, Reader, folded
from .program import Program
from .roles import Proximable, Roles
from .rows import Rows, joined


@dataclass
class UserRows:
    """Rows that are ≤ 0, or = 0 where `equal`, with the user's row that each came from."""

    rows: Rows
    equal: Array
    origin: Array

    def where(self, mask: Array) -> UserRows:
        count = np.count_nonzero(mask)
        if count in (0, len(mask)):
            return self if count else NO_ROWS
        return UserRows(self.rows.where(mask), self.equal[mask], self.origin[mask])

    def refitted(self, program: Program) -> UserRows:
        rows = self.rows.refitted(program)
        return self if rows is self.rows else UserRows(rows, self.equal, self.origin)

    @cached_property
    def are_sole_bounds(self) -> bool:
        """For rows of one entry each: whether no two bound one entry on the same side."""
        rows, equal = self.rows, self.equal
        sides = (rows.cols[equal | side] for side in (rows.vals < 0, rows.vals > 0))
        return all(np.bincount(cols).max(initial=0) <= 1 for cols in sides)


NO_ROWS = UserRows(Rows.of_slots(np.zeros(0, int)), np.zeros(0, bool), np.zeros(0, int))


@dataclass
class Placement:
    """A term of P: its argument is scale·x[index] + shift, all of shape (d, k)."""

    term: Proximable
    index: Array
    scale: Array
    # How often each entry of the argument appears in it; None if once.
    multiplicity: Array | None = None
    # It shares its entries with a kink or a sign constraint, whose prox comes first.
    fused: bool = False


@dataclass
class Mapped:
    """Rows as a map of x, plus a map of the smooth terms' values if they read any."""

    rows: Rows
    map: LinearMap
    inner: LinearMap | None


class Split:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.roles = roles = Roles(program)
        self.variable_slots = roles.is_variable.nonzero()[0]
        self.size = n = len(self.variable_slots)
        self.position = np.full(roles.slots, -1)
        self.position[self.variable_slots] = np.arange(n)

        # Entries that a term of P owns, that have a kink, and that have a bound.
        self._owned, self._kinked, self._bounded = np.zeros((3, n), bool)
        # Entries whose kinks and bounds are all at zero.
        self._conic = np.ones(n, bool)
        self._at_zero: list[tuple[Array, Reader]] = []
        self._note_attribute_bounds()
        self.kinks: list[Placement] = []
        self.scalars: list[Placement] = []
        self.blocks: list[Placement] = []

        terms = [self._place_block(t) if _is_matrix_set(t) else t for t in roles.proximable]
        general = self._place_bounds()
        for rule in (self._place_restricted, self._place_kink, self._place_scalar):
            terms = [term and (rule(term) if term.input.size == term.k else term) for term in terms]
        terms = [term and self._place_block(term) for term in terms]
        self.edges = self._place_edges()
        general = self._place_planes(general)
        self._build_maps(general, [term for term in terms if term])

    @cached_property
    def nonsmooth_slots(self) -> Array:
        slots = [group.slots for group in self.program.atoms if not group.kernel.smooth]
        return np.concatenate([np.zeros(0, int), *slots])

    def _note_attribute_bounds(self) -> None:
        program = self.program
        low, high = np.isfinite(program.lower), np.isfinite(program.upper)
        self._bounded[: program.size] = low | high
        self._conic[: program.size] = ~(low & (program.lower != 0) | high & (program.upper != 0))

    def _note_offsets(self, index: Array, offset: Reader) -> None:
        self._conic[index[offset(self.program) != 0]] = False
        self._at_zero.append((index, offset))

    def _place_bounds(self) -> UserRows:
        roles = self.roles
        rows, count = joined([roles.equalities, roles.inequalities]), roles.equality_count
        self.bounds = self.constants = NO_ROWS
        if not rows.size:
            return NO_ROWS
        origin = np.concatenate([np.arange(count), roles.origin])
        user = UserRows(rows, np.arange(rows.size) < count, origin)
        counts, single = rows.counts(), np.zeros(rows.size, bool)
        entries = self.position[rows.cols]
        single[rows.rows] = (entries >= 0) & ~self._owned[entries] if self.size else False
        single &= counts == 1
        self.constants, self.bounds = user.where(counts == 0), user.where(single)
        index = self.position[self.bounds.rows.cols]
        self._bounded[index] = True
        self._note_offsets(index, self.bounds.rows.offset)
        return user.where(~single & (counts > 0))

    def _selection(self, term: Proximable) -> tuple[Array, Array, Array] | None:
        """Index, scale and, for each column, whether it selects entries that are not owned."""
        rows = term.input
        if not self.size or not len(rows.cols):
            return None
        if len(rows.cols) == rows.size and (rows.rows[1:] != rows.rows[:-1]).all():
            index, scale = self.position[rows.cols], rows.vals
        else:
            index, scale = np.full(rows.size, -1), np.ones(rows.size)
            index[rows.rows], scale[rows.rows] = self.position[rows.cols], rows.vals
            index[rows.counts() != 1] = -1
        index, scale = index.reshape(-1, term.k), scale.reshape(-1, term.k)
        free = ((index >= 0) & ~self._owned[index]).all(axis=0)
        return (index, scale, free) if free.any() else None

    def _claim(
        self, placed: list[Placement], term: Proximable, index: Array, scale: Array, chosen: Array
    ) -> Proximable | None:
        """Moves the chosen columns into P and returns the rest."""
        if chosen.all():
            placed.append(Placement(term, index, scale))
            return None
        if chosen.any():
            placed.append(Placement(term.where(chosen), index[:, chosen], scale[:, chosen]))
        return term.where(~chosen)

    def _first_use(self, index: Array, chosen: Array) -> Array:
        first = np.full(self.size, -1)
        first[index[0, chosen][::-1]] = np.flatnonzero(chosen)[::-1]
        return first[index[0]]

    def _place_restricted(self, term: Proximable) -> Proximable | None:
        """A term with an edge goes before a kink: in P, it keeps the answer in its domain."""
        return self._place_scalar(term) if term.kernel.restricted else term

    def _place_scalar(self, term: Proximable) -> Proximable | None:
        if term.kernel.slopes or term.kernel.indicator or not (found := self._selection(term)):
            return term
        index, scale, chosen = found
        chosen &= ~self._kinked[index[0]]
        chosen &= self._first_use(index, chosen) == np.arange(term.k)
        self._owned[index[0, chosen]] = True
        return self._claim(self.scalars, term, index, scale, chosen)

    def _place_kink(self, term: Proximable) -> Proximable | None:
        """Kinks on one entry add up if they are all at zero; otherwise only the first is placed."""
        if not term.kernel.slopes or not (found := self._selection(term)):
            return term
        index, scale, free = found
        offset = term.input.offset
        at_zero = offset(self.program) == 0
        first = self._first_use(index, free)
        chosen = free & (first == np.arange(term.k)) & ~self._kinked[index[0]]
        self._conic[index[0, chosen & ~at_zero]] = False
        shared = free & ~chosen & at_zero & self._conic[index[0]]
        chosen |= shared
        self._kinked[index[0, chosen]] = True
        self._at_zero.append((index[0, chosen], folded(Picked(offset, chosen))))
        self._require_conic(index[0, shared])
        return self._claim(self.kinks, term, index, scale, chosen)

    def _require_conic(self, entries: Array) -> None:
        if not entries.size:
            return
        marked = np.zeros(self.size, bool)
        marked[entries] = True
        for index, offset in self._at_zero:
            self._assume_zero(offset, marked[index])

    def _assume_zero(self, offset: Reader, mask: Array) -> None:
        self.roles.assume(offset, lambda each: not each[mask].any())

    def _place_block(self, term: Proximable) -> Proximable | None:
        if term.input.size == term.k or not (found := self._selection(term)):
            return term
        index, scale, chosen = found
        chosen &= (np.abs(scale) == np.abs(scale[0])).all(axis=0)
        offset, multiplicity = term.input.offset, self._symmetric_pattern(term, index, scale)
        uses = np.bincount(index[:, chosen].ravel(), minlength=self.size)[index]
        chosen &= (uses == (1 if multiplicity is None else multiplicity)).all(axis=0)
        fused = (self._kinked | self._bounded)[index].any(axis=0)
        if fused.any() and term.kernel.follows_thresholding:
            unshifted = (offset(self.program).reshape(index.shape) == 0) & self._conic[index]
            chosen &= ~fused | unshifted.all(axis=0)
        else:
            chosen &= ~fused
        # Cones may hold data for each column, and so are not divided.
        if not chosen.any() or (term.cone is not None and not chosen.all()):
            return term
        fused &= chosen
        self._owned[index[:, chosen]] = True
        rest = self._claim(self.blocks, term, index, scale, chosen)
        self.blocks[-1].multiplicity, self.blocks[-1].fused = multiplicity, bool(fused.any())
        if fused.any():
            self._require_conic(index[:, fused])
            self._assume_zero(offset, np.tile(fused, len(index)))
        return rest

    def _symmetric_pattern(self, term: Proximable, index: Array, scale: Array) -> Array | None:
        side = isqrt(len(index))
        if not term.kernel.keeps_symmetry or side * side != len(index):
            return None
        mirror, offset = np.arange(side * side).reshape(side, side).T.ravel(), term.input.offset

        def is_symmetric(array: Array) -> bool:
            array = array.reshape(index.shape)
            return bool((array == array[mirror]).all())

        if not (is_symmetric(index) and is_symmetric(scale) and is_symmetric(offset(self.program))):
            return None
        self.roles.assume(offset, is_symmetric)
        return (2.0 - np.eye(side)).reshape(-1, 1)

    def _place_edges(self) -> Rows:
        """Domains as bounds, so that the answer lies in them even if their terms are in h."""
        if not self.roles.edges:
            return NO_ROWS.rows
        rows, free = joined(self.roles.edges), np.arange(self.roles.slots) < self.program.size
        for placement in self.blocks:
            free[self.variable_slots[placement.index]] = False
        bounds = (rows.counts() == 1) & (np.bincount(rows.rows, free[rows.cols], rows.size) == 1)
        return rows.where(bounds)

    def _place_planes(self, general: UserRows) -> UserRows:
        """Equalities on separate sets of bounded entries, as of a simplex, if they are all so."""
        self.planes = NO_ROWS
        if not general.equal.any():
            return general
        planes = general.where(general.equal)
        index = self.position[planes.rows.cols]
        if (index < 0).any() or (self._owned | self._kinked | ~self._bounded)[index].any():
            return general
        if np.bincount(index).max() > 1:
            return general
        self.planes = planes
        return general.where(~general.equal)

    def _build_maps(self, general: UserRows, terms: list[Proximable]) -> None:
        roles = self.roles
        self.on_x = MapBuilder(roles.linear, self.position, self.size)
        value_slots = np.concatenate([node.slots for node in roles.computed] or [np.zeros(0, int)])
        # The values of smooth terms are kept only if something besides the objective reads them.
        self.read_values = np.ones(roles.slots, bool)
        self.read_values[: len(roles.uses)] = roles.uses
        self.on_values: MapBuilder | None = None
        if self.read_values[value_slots].any():
            place = np.full(roles.slots, -1)
            place[value_slots] = np.arange(len(value_slots))
            self.on_values = MapBuilder(roles.linear, place, len(value_slots))
            curved, rows = place >= 0, general.rows
            if roles.linear:
                curved |= self.on_values.owner >= 0
            bent = np.bincount(rows.rows, curved[rows.cols], rows.size) > 0
            groups = [general.where(~bent), general.where(bent)]
        else:
            groups = [general]
        self.smooth = [(term, self.mapped(term.input)) for term in roles.computed]
        self.user_rows = [(group, self.mapped(group.rows)) for group in groups if group.rows.size]
        self.coupled = [(term, self.mapped(term.input)) for term in terms]

    def mapped(self, rows: Rows) -> Mapped:
        inner = None if self.on_values is None else self.on_values.build(rows)
        return Mapped(rows, self.on_x(rows), inner)


def _is_matrix_set(term: Proximable) -> bool:
    return term.cone is not None and term.kernel.keeps_symmetry
