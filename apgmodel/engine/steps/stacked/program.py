"""A lifted form with the numbers of some instances. The last axis of every array counts those."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from ...._support import lazy_sparse as sp
from ....numerics.kkt.stacked import (
    LEAST_WEIGHT,
    KktPlan,
    StackedKkt,
    StackedMatrix,
    StackedPattern,
)
from ....numerics.labels import Components, Labels
from ....numerics.operators.base import Array
from ....numerics.operators.blocks import BlockMatrix
from ....numerics.prices import BLAS, CHUNK, ENTRY, LOOP, ROUTINE
from ....numerics.stacked_form import Section, StackedForm
from ...first_order_rules import FREE_ITERATIONS

Stack = TypeVar("Stack", bound="OfInstances")

# Stands for the offset of an inequality that always holds.
FAR_OFFSET = 1e30
# With one round, a fit to powers of a variable takes 1.6 times the work.
EQUILIBRATION_ROUNDS = 3
# Accelerated steps are given the work of this many factorizations.
TRIAL_STEPS = 5
# If a step costs more than this for each instance, solving them one by one is faster.
MOST_STEP_COST = 16 * ROUTINE
# More instances in a chunk save no more calls, and delay the progress bar and Ctrl-C.
LARGEST_CHUNK = 1024


@dataclass
class OfInstances:
    def take(self: Stack, instances: Array) -> Stack:
        """A copy with only these instances."""
        taken = {}
        for field in fields(self):
            if isinstance(value := getattr(self, field.name), np.ndarray):
                taken[field.name] = value.take(instances, axis=-1)
            elif hasattr(value, "take"):
                taken[field.name] = value.take(instances)
        return replace(self, **taken)

    def put(self: Stack, instances: Array, other: Stack) -> None:
        for field in fields(self):
            getattr(self, field.name)[..., instances] = getattr(other, field.name)


class Analysis:
    """What is planned once for a form, given which of its numbers differ between the instances."""

    def __init__(self, form: StackedForm, varies: Array) -> None:
        self.form, (m, n) = form, form.shape
        self._varying, self._entry_varies = np.flatnonzero(varies), varies[form.entries]
        # The entries of A come first among the numbers, and so among those that vary.
        sources = np.where(varies, np.cumsum(varies) - 1, np.arange(len(varies)))[form.entries]
        self._patterns = [
            StackedPattern(form.shape, form.rows, form.cols, self._entry_varies, sources)
            for _ in ("entries", "squares")
        ]
        blocks = [(each.span, each.shape) for each in form.blocks]
        self.plan = KktPlan(self._patterns[0], np.arange(m) < form.zero.stop, blocks)
        lengths = self._patterns[0].lengths
        self.is_long = (lengths > 1)[:, None]
        self.long_rows_held = np.bincount(form.cols[lengths[form.rows] > 1], minlength=n)[:, None]
        self.lengths = lengths[:, None]
        # The rows of one variable that can stand at a bound, a kink or an edge: their entries.
        self.pins = np.flatnonzero((lengths[form.rows] == 1) & (form.rows < form.paired.stop))
        self.components = _components(form)
        self._smooth_pattern, self.accelerated_steps = self._plan_accelerated_steps()
        self.is_worthwhile = self.plan.cost <= MOST_STEP_COST
        # Floats for each instance, in the largest arrays that its steps keep.
        footprint = 16 * (m + n) + self.plan.size + 3 * int(self._entry_varies.sum())
        self._chunk_size = int(np.clip(CHUNK // footprint, 8, LARGEST_CHUNK))

    def _plan_accelerated_steps(self) -> tuple[StackedPattern | None, float]:
        """The smooth terms' rows, and the most steps that pay; or None if there is no such prox."""
        form, whole, first = self.form, self._patterns[0], self.form.paired.stop
        kinks = form.cols[self.pins[form.rows[self.pins] < form.hinges.stop]]
        has_prox = form.zero.stop == 0 and len(self.pins) == form.nonnegative.stop == first
        if not (has_prox and first and form.smooth and len(np.unique(kinks)) == len(kinks)):
            return None, 0
        own = whole.selected(whole.rows >= first)
        shape = form.shape[0] - first, form.shape[1]
        cost = ENTRY * sum(shape) + 2 * np.where(own.varies, LOOP, BLAS).sum()
        if (steps := TRIAL_STEPS * self.plan.cost / cost) < FREE_ITERATIONS:
            return None, 0
        return StackedPattern(shape, own.rows - first, own.cols, own.varies, own.sources), steps

    def chunks(self, count: int) -> list[slice]:
        """Divides the instances into equal parts of bounded memory."""
        parts = -(-count // self._chunk_size)
        return [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)]

    def program(self, shared: Array, varying: Array) -> StackedProgram:
        """`shared` has an entry for every number, and `varying` a row for each that varies."""
        form, count = self.form, varying.shape[1]
        # Once glibc has freed a block this large, it keeps the steps' many smaller arrays mapped.
        # Otherwise their page faults take a third of the time.
        np.empty(CHUNK)
        entries, first = int(self._entry_varies.sum()), form.entries.stop
        numbers = np.empty((len(shared) - first, count))
        numbers[:] = shared[first:, None]
        numbers[self._varying[entries:] - first] = varying[entries:]
        offset, cost, constant, low, high, weights = (
            numbers[part.start - first : part.stop - first]
            for part in (form.offset, form.cost, form.constant, form.low, form.high, form.weights)
        )
        np.minimum(offset[form.nonnegative], FAR_OFFSET, out=offset[form.nonnegative])
        shared, varying = shared[form.entries], varying[:entries]
        matrix = self._patterns[0].filled(shared, varying)
        squares = self._patterns[1].filled(shared * shared, varying * varying)
        pins = np.empty((len(self.pins), count))
        pins[:] = shared[self.pins, None]
        moving = self._entry_varies[self.pins]
        pins[moving] = varying[np.searchsorted(self._varying, self.pins[moving])]
        scales = self._equilibration(squares, count if entries else 1)
        return StackedProgram(
            self,
            StackedKkt.filled(self.plan, matrix, shared, varying),
            squares,
            self._smooth_pattern.filled(shared, varying) if self._smooth_pattern else None,
            offset,
            cost,
            constant[0],
            low,
            high,
            # The prox of a term with no weight would have no step.
            np.maximum(weights, LEAST_WEIGHT),
            pins,
            *(np.broadcast_to(each, (len(each), count)) for each in scales),
        )

    def _equilibration(self, squares: StackedMatrix, count: int) -> tuple[Array, Array]:
        """Squared factors for the rows and the columns, with which the entries are near 1.

        A row of one entry says nothing of its variable's unit, and only follows it.
        """
        columns = np.ones((self.form.shape[1], count))
        for round_ in range(EQUILIBRATION_ROUNDS + 1):
            sums = squares.apply(columns)
            for cone in self.form.blocks:
                each = cone.columns(sums)
                each[:] = each.max(axis=0)
            rows = np.divide(1.0, sums, out=np.ones_like(sums), where=sums > 0)
            if round_ < EQUILIBRATION_ROUNDS:
                sums = squares.adjoint(rows * self.is_long * self.lengths)
                np.divide(self.long_rows_held, sums, out=columns, where=sums > 0)
        return rows, columns


def _components(form: StackedForm) -> Components:
    """The components of the variables, the smooth terms' arguments and the rows."""
    from scipy.sparse.csgraph import connected_components

    (m, n), term_of_row = form.shape, np.arange(form.shape[0])
    for block in form.blocks:
        own = term_of_row[block.span].reshape(block.shape)
        own[:] = own[0]
    edges = np.ones(len(form.rows)), (n + term_of_row[form.rows], form.cols)
    labels = connected_components(sp.coo_array(edges, (n + m, n + m)), directed=False)[1]
    if (labels[:n] == labels[0]).all():
        return Components()
    used, labels = np.unique(np.append(labels[:n], labels[n + term_of_row]), return_inverse=True)
    parts = np.split(labels, [n, n + form.paired.stop])
    entries, rows, arguments = (Labels(each, len(used)) for each in parts)
    return Components(entries, arguments, rows)


@dataclass
class StackedProgram(OfInstances):
    analysis: Analysis
    kkt: StackedKkt
    # A with its entries squared.
    squares: StackedMatrix
    # The rows of the smooth terms alone, for accelerated steps.
    smooth_rows: StackedMatrix | None
    offset: Array
    cost: Array
    constant: Array
    # The hinges' slopes, and the other terms' weights.
    low: Array
    high: Array
    weights: Array
    # The entries `analysis.pins` of A.
    pins: Array
    # In *balanced units*, u·√row_squares and x/√column_squares, the rows have length 1.
    row_squares: Array
    column_squares: Array

    @property
    def form(self) -> StackedForm:
        return self.analysis.form

    @property
    def count(self) -> int:
        return len(self.constant)

    def take(self, instances: Array) -> StackedProgram:
        """As `gather`, for distinct instances in rising order. All of them need no copy."""
        return self if len(instances) == self.count else self.gather(instances)

    def gather(self, instances: Array) -> StackedProgram:
        return OfInstances.take(self, instances)

    def rows(self, x: Array) -> Array:
        u = self.kkt.matrix.apply(x)
        u += self.offset
        return u

    def residual(self, y: Array) -> Array:
        """The residual of stationarity, c + Aᵀy."""
        residual = self.kkt.matrix.adjoint(y)
        residual += self.cost
        return residual

    def weight_of(self, term: Section) -> Array:
        return self.weights[term.weights].ravel()

    def values(self, section: Section, rows: Array) -> Array:
        """What each hinge or other term of a section adds to the objective, at these rows."""
        if section.kernel is None:
            return np.maximum(self.low * rows[section.span], self.high * rows[section.span])
        values = section.kernel.value(section.kernel.project_domain(section.columns(rows)))
        return values.reshape(-1, self.count) * self.weights[section.weights]

    def gradient(self, pair: Any, varies: Array, in_c: Array, in_b: Array, in_y: Array) -> Array:
        """A loss's gradient in the numbers that vary, given what `newton.adjoint` returns."""
        form, found = self.form, np.zeros((len(varies), self.count))
        wanted = np.flatnonzero(varies[form.entries])
        rows, cols = form.rows[wanted], form.cols[wanted]
        found[wanted] = pair.y[rows] * in_c[cols] + in_b[rows] * pair.x[cols]
        found[form.offset], found[form.cost] = in_b, in_c
        found[form.low] = in_y[form.hinges] * (pair.slack[form.hinges] < 0)
        found[form.high] = in_y[form.hinges] * (pair.slack[form.hinges] > 0)
        for term in form.half_lines + form.smooth:
            at, change = term.columns(pair.slack), term.columns(in_y)
            if term in form.half_lines:
                # Near the edge the change is lost in rounding, but not its image in the curvature.
                curvature = term.kernel.hessian(at, self.weight_of(term)).diagonal()
                is_stiff = curvature > term.columns(pair.penalty)
                change = np.where(is_stiff, term.columns(in_b) / curvature, change)
            rates = np.nan_to_num((change * term.kernel.gradient(at)).sum(0), posinf=0, neginf=0)
            found[form.weights][term.weights] = rates.reshape(-1, self.count)
        return found

    def linearize(self, term: Section, columns: Array, y: Array, diagonal: Array) -> list[Any]:
        """Writes a term's gradient into y. Writes its Hessian into `diagonal`, or returns it."""
        weight = self.weight_of(term)
        np.multiply(term.kernel.gradient(columns), weight, out=term.columns(y))
        hessian: BlockMatrix = term.kernel.hessian(columns, weight)
        term.columns(diagonal)[:] = hessian.diagonal()
        return [hessian] if term.shape[0] > 1 else []

    def objective_size(self, x: Array, u: Array, y: Array) -> Array:
        """The terms of the objective, primal and dual, that a gap is measured against."""
        return np.abs(inner(self.cost, x)) + np.abs(inner(y, u)) + np.abs(inner(y, self.offset))

    def balanced_sizes(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The root mean squares of x and of y, in balanced units."""
        primal, dual = inner(x, x / self.column_squares), inner(y, y / self.row_squares)
        return np.sqrt(primal / len(x)), np.sqrt(dual / len(y))


def inner(a: Array, b: Array) -> Array:
    """The inner product in each instance."""
    return np.einsum("ib,ib->b", a, b)
