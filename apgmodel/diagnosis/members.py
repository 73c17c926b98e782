"""The candidates for a conflict, numbered, and the problems that test a subset of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .. import atoms
from ..expressions import Constraint, Equality, Expression, Gather, Minimize, Variable
from ..numerics.operators.base import Array
from ..problem import Problem
from ..report.entries import dual_sizes, entry_shape
from ..solving.options import Mode
from .copies import Copied, convex_copy
from .linear_rows import is_linear, linear_rows, series_labels
from .surgery import loosened, picked


class Trial(NamedTuple):
    problem: Problem
    # After its solve, the size of each member's multiplier.
    multipliers: Callable[[], Array]


class Members:
    """A member is one row, one bound or one cone. A subset is an array of rising numbers.

    The linear members are rows of one matrix, so that a trial costs as much as its subset. The
    others are cut out of the user's expressions.
    """

    def __init__(
        self,
        problem: Problem,
        mode: Mode,
        constraints: list[Constraint],
        keeps_objective: bool = False,
    ) -> None:
        """With `keeps_objective`, the objective's domain holds in every trial."""
        copy, is_implied = convex_copy(problem, mode, constraints, keeps_objective)
        self.groups, self._background = copy.rules, copy.background
        self._integrality = copy.integrality
        self._objective = copy.objective if keeps_objective else None
        # Whether a subset is feasible just when its least violation is zero.
        self.has_minimax = not keeps_objective and mode != "qcp"
        counts = [group.count for group in self.groups]
        self._starts = np.cumsum([0, *counts])
        self.count = int(self._starts[-1])
        self._group_of = np.repeat(np.arange(len(counts)), counts)

        def spread(flags: list[bool]) -> Array:
            return np.array(flags, bool)[self._group_of]

        pairs = zip(self.groups, is_implied, strict=True)
        in_matrix = [not implied and is_linear(group.rule) for group, implied in pairs]
        linear = np.flatnonzero(in_matrix)
        rules = [self.groups[number].rule for number in linear]
        self._rows = linear_rows(rules, self._starts[linear].tolist(), self.count)
        self._is_linear = spread(in_matrix)
        self._is_equality = spread([isinstance(group.rule, Equality) for group in self.groups])
        # These make another constraint convex, so they hold in every trial.
        self.implied = np.flatnonzero(spread(is_implied))
        self.free = np.flatnonzero(~spread(is_implied))
        # Unequal weights leave the minimax problem only one set of multipliers.
        self._weights = np.random.default_rng(0).uniform(1.0, 1.5, self.count)

    def require_integers(self) -> None:
        """Until this is called, the trials relax integer variables to continuous ones."""
        self._background = self._background + self._integrality
        self.has_minimax = False

    def by_group(self, subset: Array) -> Iterator[tuple[Copied, Array, Array]]:
        """Each group that has members in the subset, with their numbers and their entries in it."""
        numbers, firsts = np.unique(self._group_of[subset], return_index=True)
        for number, members in zip(numbers, np.split(subset, firsts[1:]), strict=False):
            yield self.groups[number], members, members - self._starts[number]

    def users_ray(self) -> Array:
        """The sizes of the multipliers that the user's constraints now hold, or else NaN."""
        sizes = np.full(self.count, np.nan)
        for group, start in zip(self.groups, self._starts, strict=False):
            if not group.attribute and (own := dual_sizes(group.owner)) is not None:  # type: ignore[arg-type]
                sizes[start : start + group.count] = own
        return sizes * self._rows.norms

    def with_neighbours(self, subset: Array, others: Array) -> Array:
        """The subset, and those of the others that are not linear or share a column with it."""
        touched = self._curved_columns(subset)
        touched[self._rows.matrix[subset].indices] = True
        is_near = (abs(self._rows.matrix[others]) @ touched > 0) | ~self._is_linear[others]
        return np.union1d(subset, others[is_near])

    def series(self, subset: Array) -> list[Array]:
        """The subset in classes. Dropping one member of a class is as good as dropping them all."""
        labels, is_linear = -1 - np.arange(len(subset)), self._is_linear[subset]
        if is_linear.any():
            # The linear rows' multipliers must cancel in the columns that nothing else touches.
            own_columns = np.flatnonzero(~self._curved_columns(subset))
            labels[is_linear] = series_labels(self._rows.matrix[subset[is_linear]][:, own_columns])
        order = np.argsort(labels, kind="stable")
        return np.split(subset[order], np.flatnonzero(np.diff(labels[order])) + 1)

    def _curved_variables(self, subset: Array) -> set[Variable]:
        curved = np.union1d(subset[~self._is_linear[subset]], self.implied)
        holders: list[Any] = [group.rule for group, _, _ in self.by_group(curved)]
        holders += self._background
        holders += [] if self._objective is None else [self._objective]
        return {x for each in holders for x in each.variables()}

    def _curved_columns(self, subset: Array) -> Array:
        """Whether each column's variable stands in anything but a linear member."""
        touched = np.zeros(self._rows.matrix.shape[1], bool)
        for x in self._curved_variables(subset) & self._rows.starts.keys():
            touched[self._rows.starts[x] : self._rows.starts[x] + x.free_size] = True
        return touched

    def trial(self, subset: Array, is_minimax: bool = False) -> Trial:
        """The problem of meeting the subset, or of making its largest weighted violation least."""
        violation = Variable(nonneg=True, name="violation") if is_minimax else None
        # Each constraint, with the members whose multipliers it holds.
        holders = self._linear_rules(subset, violation)
        rules = [rule for rule, _ in holders]
        for group, members, entries in self.by_group(subset[~self._is_linear[subset]]):
            parts = [picked(group.rule, entries)]
            if violation is not None:
                weights = self._weights[members].reshape(entry_shape(parts[0]))
                parts = loosened(parts[0], violation * weights)
            holders.append((parts[0], members))
            rules += parts
        implied = [(group.rule, members) for group, members, _ in self.by_group(self.implied)]
        rules += [rule for rule, _ in implied] + self._background

        def multipliers() -> Array:
            sizes = np.zeros(self.count)
            for rule, members in holders + implied:
                own = dual_sizes(rule)
                sizes[members] += np.nan if own is None else own
            return sizes

        goal = Minimize(violation) if is_minimax else self._objective or Minimize(0.0)
        return Trial(Problem(goal, rules), multipliers)

    def _linear_rules(
        self, subset: Array, violation: Variable | None
    ) -> list[tuple[Constraint, Array]]:
        members = subset[self._is_linear[subset]]
        columns, x = self._unknowns(np.unique(self._rows.matrix[members].indices), subset)
        holders: list[tuple[Constraint, Array]] = []
        for is_equality in (True, False):
            if not (rows := members[self._is_equality[members] == is_equality]).size:
                continue
            offset = self._rows.offset[rows]
            left = (
                self._rows.matrix[rows][:, columns] @ x if columns.size else atoms.vec(0 * offset)
            )
            if violation is None:
                holders.append((left == -offset if is_equality else left <= -offset, rows))
                continue
            slack = violation * self._weights[rows]
            holders.append((left - slack <= -offset, rows))
            if is_equality:
                holders.append((left + slack >= -offset, rows))
        return holders

    def _unknowns(self, columns: Array, subset: Array) -> tuple[Array, Expression]:
        """A vector for these columns, and the column of each of its entries.

        A column is an entry of its variable only if something else in the trial needs that.
        """
        is_own = ~self._curved_columns(subset)[columns]
        order: list[Array] = [columns[is_own]]
        parts: list[Expression] = [Variable(len(order[0]), name="x")]
        curved = self._curved_variables(subset)
        for x, start in self._rows.starts.items() if not is_own.all() else ():
            if x in curved:
                order.append(columns[(start <= columns) & (columns < start + x.free_size)])
                slots, firsts = np.unique(x.slot_numbers(), return_index=True)
                parts.append(Gather(x, firsts[slots >= 0][order[-1] - start], "entries"))
        parts = [part for part in parts if part.size] or parts[:1]
        return np.concatenate(order), atoms.hstack(parts) if len(parts) > 1 else parts[0]
