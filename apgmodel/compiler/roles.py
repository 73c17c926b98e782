"""The first half of the split: what each term becomes, before any of them is moved into P.

Atom groups are visited from the outside in, so that every use of a slot is known on reaching it.
The rules ask kernels for traits:

1. a smooth term is computed, in f or in a row of g;
2. a term that only the objective uses is a proximable term of its argument;
3. a term that stands alone in one inequality turns that row into a set;
4. any other gets a variable and an epigraph constraint.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..numerics.kernels.base import Kernel
from ..numerics.kernels.epigraph import Epigraph
from ..numerics.kernels.sets import Domain
from ..numerics.operators.base import Array
from ..numerics.operators.entries import Entries
from ..numerics.operators.matrices import Sparse, nonzeros
from .offsets import Fixed, Picked, Reader, folded
from .program import AtomGroup, Form, LinearNode, Program
from .rows import LONG_ROW, MOST_COPIED, Rows, joined

# The limits on the entries of a sparse matrix that is written into the constraints' rows, and on
# the number of those matrices. Each is copied, and each costs a pass over all the rows.
MAX_INLINED_ENTRIES, MAX_INLINED_MATRICES = 2_000_000, 50


@dataclass(eq=False)
class SmoothGroup:
    """A smooth group. Its values land in `slots`, which are not those of promoted terms."""

    kernel: Kernel
    input: Rows
    slots: Array
    group: int
    # For each column, the column of the group that it came from.
    columns: Array


@dataclass
class Proximable:
    """A term or a set, applied to the k columns of its input."""

    kernel: Kernel
    input: Rows
    k: int
    # The atom group and the columns of it, or else the cone group, that this stands for.
    group: int | None = None
    columns: Array | None = None
    cone: int | None = None
    # The slots whose costs weigh the columns of a term.
    slots: Array | None = None
    # The user's rows that a set replaces, and the term's coefficient in each.
    origin: Array | None = None
    coefficient: Array | None = None
    # Set for a ball, whose kernel is the unit ball.
    radius: Reader | None = None

    def where(self, mask: Array) -> Proximable:
        if mask.all():
            return self
        arrays = self.columns, self.slots, self.origin, self.coefficient
        columns, *others = (None if array is None else array[mask] for array in arrays)
        slots, origin, coefficient = others
        read = self.radius
        radius = None if read is None else folded(Picked(read, mask))
        rows, k = self.input.where(mask), int(mask.sum())
        return Proximable(
            self.kernel, rows, k, self.group, columns, self.cone, slots, origin, coefficient, radius
        )


@dataclass
class Roles:
    """The user's rows are numbered equalities first. A row that the split adds has origin −1."""

    program: Program
    computed: list[SmoothGroup] = field(default_factory=list)
    proximable: list[Proximable] = field(default_factory=list)
    # Arguments that their terms' domains keep nonnegative.
    edges: list[Rows] = field(default_factory=list)
    # What the decisions assumed of numbers that a Parameter may change.
    guards: list[Callable[[Program], bool]] = field(default_factory=list)

    def __post_init__(self) -> None:
        program = self.program
        self.cost = slot_costs(program)
        self.slots = program.slots
        # Whether a slot is an entry of x, and how often anything but the objective reads it.
        self.is_variable = np.arange(program.slots) < program.size
        self.uses = np.zeros(program.slots, int)
        self._under_prox = np.zeros(program.slots, bool)
        self.equality_count = program.equalities.input.size
        self.equalities = self._inlined(self._rows(lambda now: now.equalities.input))
        self._inequalities = self._inlined(self._rows(lambda now: now.inequalities.input))
        self._remaining = np.ones(self._inequalities.size, bool)
        self._extra: list[tuple[Rows, Array]] = []
        self._read(self.equalities, True)
        self._read(self._inequalities, False)
        for number in range(len(program.cones)):
            self._assign_cone(number)
        self.linear: list[LinearNode] = []
        self._walk()
        origin = self.equality_count + self._remaining.nonzero()[0]
        parts = [(self._inequalities.where(self._remaining), origin), *self._extra]
        self.inequalities = joined([rows for rows, _ in parts])
        self.origin = np.concatenate([origin for _, origin in parts])

    def assume(self, offset: Reader, holds: Callable[[Array], Any]) -> None:
        """Records what a decision assumed of some numbers, if a Parameter may change them."""
        if type(offset) is not Fixed:
            self.guards.append(lambda now: bool(holds(offset(now))))

    def _rows(self, find: Callable[[Program], Form]) -> Rows:
        return self._without_zeros(Rows.of_form(self.program, find))

    def _without_zeros(self, rows: Rows) -> Rows:
        """Which rows are bounds depends on their zeros, and P divides by its coefficients."""
        is_zero = rows.vals == 0
        if rows.varying is not None:
            self.assume(rows.varying, lambda vals: not np.count_nonzero((vals == 0) != is_zero))
        return rows.keeping(~is_zero) if np.count_nonzero(is_zero) else rows

    def _inlined(self, rows: Rows) -> Rows:
        """Writes sparse matrices into the rows, so that bounds among them are seen.

        A new value of such a matrix needs a new split, so a Parameter is written only for a bound.
        """
        nodes = self.program.linear
        sparse = [n for n, node in enumerate(nodes) if isinstance(node.operator, Sparse)]
        for number in reversed(sparse if rows.size and len(sparse) <= MAX_INLINED_MATRICES else []):
            form, span, matrix = nodes[number].input, nodes[number].span, nodes[number].operator
            is_read = ((rows.cols >= span.start) & (rows.cols < span.stop)).any()
            is_plain = is_read and np.array_equal(form.rows, np.arange(form.size))
            if is_plain and matrix.entries <= MAX_INLINED_ENTRIES:
                which, cols, vals = nonzeros(matrix.explicit())
                vals = vals * form.vals[cols]
                definition = Entries(span.stop - span.start, which, form.cols[cols], vals)
                definition = definition.keeping(vals != 0)
                if nodes[number].is_fixed or (definition.counts() <= 1).any():
                    rows = rows.substituted(span.start, definition)
                    self._assume_unchanged(number)
        return rows

    def _assume_unchanged(self, number: int) -> None:
        node = self.program.linear[number]
        if not node.is_fixed:
            self.guards.append(lambda now: now.linear[number].has_numbers_of(node))

    def _read(self, rows: Any, under_prox: bool) -> None:
        if self.program.slots > self.program.size and len(rows.cols):
            cols = rows.cols[rows.cols >= self.program.size]
            np.add.at(self.uses, cols, 1)
            if under_prox:
                self._under_prox[cols] = True

    def _assign_cone(self, number: int) -> None:
        group = self.program.cones[number]
        rows = self._rows(lambda now: now.cones[number].input)
        self._read(rows, True)
        k = sum(count for _, count in group.sources)
        if rows.size:
            self.proximable.append(Proximable(group.cone, rows, k, cone=number))

    def _walk(self) -> None:
        """Visits the groups from the outside in, and each linear node after all that read it."""
        program = self.program
        self._curved = np.zeros(program.slots, bool)
        level = np.full(program.slots if program.linear else 0, -1)
        for number, group in enumerate(program.atoms):
            self._curved[group.slots] = True
            if group.lifted:
                # Twice, so that no inequality can take it for a term that only it reads.
                self.uses[group.slots] += 2
            if program.linear:
                level[group.slots] = -1 if group.lifted else number
        waiting: dict[int, list[LinearNode]] = {}
        for node in program.linear:
            span = node.span
            level[span] = latest = int(level[node.input.cols].max(initial=-1))
            self._curved[span] = self._curved[node.input.cols].any()
            waiting.setdefault(latest, []).append(node)
        alive = set()
        for number in range(len(program.atoms) - 1, -2, -1):
            for node in reversed(waiting.get(number, [])):
                span = node.span
                if self.uses[span].any():
                    alive.add(node.start)
                    self._read(node.input, bool(self._under_prox[span].any()))
            if number >= 0 and len(program.atoms[number].slots):
                self._assign(number, program.atoms[number])
        self.linear = [node for node in program.linear if node.start in alive]
        self.computed.reverse()

    def _assign(self, number: int, group: AtomGroup) -> None:
        rows = Rows.of_form(self.program, lambda now: now.atoms[number].input)
        kernel, slots = group.kernel, group.slots
        # No decision rests on the zeros of a smooth term's weights, so those may come and go.
        if not (kernel.smooth and rows.varying) or self._curved[rows.cols].any():
            rows = self._without_zeros(rows)
        term = Proximable(kernel, rows, len(slots), number, np.arange(len(slots)), slots=slots)
        read = self.uses[slots] > 0
        if kernel.smooth or group.exact:
            self._compute(term if read.any() else _entrywise(term), group.exact)
            return
        if kernel.nonnegative is not None:
            at_edge = np.zeros((rows.size // term.k, term.k), bool)
            at_edge[kernel.nonnegative] = True
            self.edges.append(rows.where(at_edge.ravel()))
        weighed = self.cost[slots] > 0
        if (only_weighed := weighed & ~read).any():
            self._add(_entrywise(term.where(only_weighed)))
        if kernel.restricted and (~weighed & ~read).any():
            idle = term.where(~weighed & ~read)
            self._add(Proximable(Domain(kernel), idle.input, idle.k, number, idle.columns))
        if read.any():
            self._bound_above(term.where(read))

    def _add(self, term: Proximable) -> None:
        self._read(term.input, True)
        self.proximable.append(term)

    def _compute(self, term: Proximable, exact: bool) -> None:
        assert term.slots is not None and term.group is not None and term.columns is not None
        slots = term.slots
        self._read(term.input, False)
        promoted = self._under_prox[slots]
        if not exact and promoted.any():
            # A prox of a curved argument need not give a convex subproblem; one of a variable does.
            variables, slots = slots[promoted], slots.copy()
            slots[promoted] = self.slots + np.arange(len(variables))
            self.slots += len(variables)
            self.is_variable[variables] = True
            rows = Rows.of_slots(slots[promoted]).plus(Rows.of_slots(variables, -1.0))
            self._extra.append((rows, np.full(rows.size, -1)))
        self.computed.append(SmoothGroup(term.kernel, term.input, slots, term.group, term.columns))

    @cached_property
    def _lone_entries(self) -> Array:
        """For each slot, an entry of the inequalities where it is its row's only term, or −1."""
        user = self._inequalities
        curved = self._curved[user.cols]
        alone = curved & (np.bincount(user.rows[curved], minlength=user.size) == 1)[user.rows]
        entry_of = np.full(self.program.slots, -1)
        entry_of[user.cols[alone]] = alone.nonzero()[0]
        return entry_of

    @cached_property
    def _affine_parts(self) -> Rows:
        return self._inequalities.keeping(~self._curved[self._inequalities.cols])

    def _bound_above(self, term: Proximable) -> None:
        """Rules 3 and 4, for terms that a constraint or another term reads."""
        assert term.slots is not None
        user, entry = self._inequalities, self._lone_entries[term.slots]
        direct = (entry >= 0) & (self.uses[term.slots] == 1) & (self.cost[term.slots] == 0)
        if direct.any():
            rows = user.rows[entry[direct]]
            is_finite = np.isfinite(user.offset(self.program)[rows])
            direct[direct] = is_finite & ~self._is_costly_ceiling(term, rows)
        if direct.any():
            rows, chosen = user.rows[entry[direct]], term.where(direct)
            chosen.origin, chosen.coefficient = self.equality_count + rows, user.vals[entry[direct]]
            self._remaining[rows] = False
            if user.varying is not None:
                coefficients = Picked(user.varying, entry[direct])
                self.assume(coefficients, partial(np.array_equal, chosen.coefficient))
            ceiling = self._affine_parts.take(rows).scaled(-1 / chosen.coefficient)
            self.assume(ceiling.offset, lambda offset: np.isfinite(offset).all())
            self._keep_below(chosen, ceiling)
        if not direct.all():
            lifted = term.where(~direct)
            assert lifted.slots is not None
            self.is_variable[lifted.slots] = True
            self._keep_below(lifted, Rows.of_slots(lifted.slots))

    def _is_costly_ceiling(self, term: Proximable, rows: Array) -> Array:
        """As in max(x) ≤ mean(x), each linear piece would get a copy of a long row."""
        lengths, d = self._affine_parts.counts()[rows], term.input.size // term.k
        is_long = lengths > LONG_ROW
        is_many = d > LONG_ROW and d * lengths[is_long].sum() > MOST_COPIED
        return is_long & (is_many and term.kernel.pieces(d) is not None)

    def _keep_below(self, term: Proximable, ceiling: Rows) -> None:
        kernel, k = term.kernel, term.k
        term.slots = None
        pieces = kernel.pieces(term.input.size // k)
        if pieces is not None:
            copies = np.arange(k * pieces.shape[0]) % k
            rows = term.input.mixed(pieces, k).plus(ceiling.scaled(np.full(k, -1.0)).take(copies))
            self._read(term.input, bool((nonzeros(pieces)[2] < 0).any()))
            if term.origin is None or term.coefficient is None:
                self._extra.append((rows, np.full(rows.size, -1)))
            else:
                self._extra.append((rows.scaled(term.coefficient[copies]), term.origin[copies]))
            return
        ball = kernel.unit_ball()
        if ball is not None and not len(ceiling.cols) and (ceiling.offset(self.program) > 0).all():
            self.assume(ceiling.offset, lambda offset: (offset > 0).all())
            term.kernel, term.radius = ball, ceiling.offset
            self._add(term)
            return
        self._read(term.input, True)
        term.kernel = kernel.epigraph() or Epigraph(kernel)
        term.input = joined([ceiling, term.input])
        self.proximable.append(term)


def _entrywise(term: Proximable) -> Proximable:
    """Splits a sum over entries into terms of one entry, which merge and fuse more freely."""
    scalar, d = term.kernel.entrywise(), term.input.size // term.k
    if scalar is None or term.slots is None or term.columns is None:
        return term
    # For one term these are views, which take no memory however long its argument is.
    shape = (d, term.k)
    columns, slots = (np.broadcast_to(x, shape).reshape(-1) for x in (term.columns, term.slots))
    return Proximable(scalar, term.input, d * term.k, term.group, columns, slots=slots)


def slot_costs(program: Program) -> Array:
    """The objective's coefficient of every variable and atom, through the linear nodes too."""
    cost = np.bincount(program.objective.cols, program.objective.vals, program.slots)
    cost = cost.astype(float, copy=False)
    for node in reversed(program.linear):
        weights = cost[node.span]
        if weights.any():
            form = node.input
            np.add.at(cost, form.cols, form.vals * node.operator.adjoint(weights)[form.rows])
    return cost
