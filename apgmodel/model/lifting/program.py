"""The lifted model: smooth convex terms, hinges, and rows that lie in cones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ...numerics.cones.barrier import Barrier
from ...numerics.kernels.base import Kernel
from ...numerics.kernels.squares import SquaredLength
from ...numerics.kkt import ConstraintRows
from ...numerics.linalg.terms import Term
from ...numerics.operators.base import Array, LinearMap, consecutive_slices
from ...numerics.operators.entries import Entries, MixedMatrix
from ..protocols import Linearization

SQUARES = SquaredLength()


@dataclass
class SmoothTerm:
    """A kernel that is used through its Hessian."""

    kernel: Kernel
    shape: tuple[int, int]
    # The objective's weight on each column.
    weight: Array
    # An argument well inside the domain, around which the start is sought.
    centre: Array

    @property
    def is_sum_of_squares(self) -> bool:
        return isinstance(self.kernel, SquaredLength) or (
            self.kernel.quadratic and self.shape[0] == 1
        )


def join_squares(terms: list[SmoothTerm]) -> list[SmoothTerm]:
    """One term for each run of sums of squares, which saves NumPy calls at every step."""
    joined: list[SmoothTerm] = []
    for are_squares, run in groupby(terms, lambda term: term.is_sum_of_squares):
        if len(parts := list(run)) > 1 and are_squares:
            hessians = [part.kernel.hessian(part.centre, part.weight).diagonal() for part in parts]
            weight = 0.5 * np.concatenate(hessians, axis=None)
            parts = [SmoothTerm(SQUARES, (1, len(weight)), weight, np.zeros((1, len(weight))))]
        joined += parts
    return joined


@dataclass
class _Maps:
    """A program's matrix in the forms that steps need, each made when it is first used."""

    matrix: MixedMatrix
    rows: int
    linear: int
    barriers: list[Barrier]
    smooth_spans: list[slice]

    @cached_property
    def whole(self) -> LinearMap:
        return self.matrix.as_map() if self.smooth_spans else self.constraint_rows.map

    @cached_property
    def constraint_rows(self) -> ConstraintRows:
        matrix = self._part(slice(0, self.rows)) if self.smooth_spans else self.matrix
        return ConstraintRows(matrix, self.linear, self.barriers)

    @cached_property
    def arguments(self) -> list[LinearMap]:
        return [self._part(span).as_map() for span in self.smooth_spans]

    def _part(self, span: slice) -> MixedMatrix:
        matrix = self.matrix
        sparse, picks = (rows_between(each, span) for each in (matrix.sparse, matrix.picks))
        return MixedMatrix(matrix.width, sparse, picks, matrix.dense if len(picks) else None)


def rows_between(entries: Entries, span: slice) -> Entries:
    part = slice(*entries.rows.searchsorted([span.start, span.stop]))
    rows = entries.rows[part] - span.start
    return Entries(span.stop - span.start, rows, entries.cols[part], entries.vals[part])


@dataclass
class ConeProgram:
    """Minimize cost·x + the smooth terms + the hinges, subject to the other rows of g.

        g = matrix·x + offset + reads·(the smooth terms' values)

    Its rows are equalities g = 0, then hinges max(low·g, high·g), then inequalities g ≥ 0, then
    each barrier's cones. The further rows of `matrix` and `offset` are the smooth terms' arguments.
    """

    cost: Array
    constant: float
    matrix: MixedMatrix
    offset: Array
    equalities: int
    low: Array
    high: Array
    inequalities: int
    barriers: list[Barrier]
    smooth: list[SmoothTerm]
    reads: Entries
    # Rows of one entry that keep a smooth term inside its domain, and so must hold at every step.
    domain_rows: Array

    def __post_init__(self) -> None:
        self.size = self.matrix.width
        self.linear = self.equalities + len(self.low) + self.inequalities
        shapes = [part.shape for part in self.barriers] + [term.shape for term in self.smooth]
        spans = consecutive_slices([self.linear, *(d * k for d, k in shapes)])
        self.rows = spans[len(self.barriers)].stop
        self.cone_spans = spans[1 : len(self.barriers) + 1]
        self.smooth_spans = spans[len(self.barriers) + 1 :]
        self._value_spans = consecutive_slices([term.shape[1] for term in self.smooth])
        self.is_quadratic = not len(self.reads) and all(t.kernel.quadratic for t in self.smooth)
        self._maps = _Maps(self.matrix, self.rows, self.linear, self.barriers, self.smooth_spans)
        self._constant_hessian: list[Term] | None = None

    def share_work_of(self, earlier: ConeProgram) -> None:
        """Takes what was derived from a program of the same matrix, with other vectors."""
        self._maps = earlier._maps
        pairs = zip(self.smooth, earlier.smooth, strict=True)
        if all(a.kernel is b.kernel and a.weight.tobytes() == b.weight.tobytes() for a, b in pairs):
            self._constant_hessian = earlier._constant_hessian

    @property
    def map(self) -> LinearMap:
        return self._maps.whole

    @property
    def constraint_rows(self) -> ConstraintRows:
        return self._maps.constraint_rows

    @cached_property
    def _domain_entries(self) -> Entries:
        return self.matrix.sparse.take(self.domain_rows)

    @property
    def domain_columns(self) -> Array:
        return self._domain_entries.cols if len(self.domain_rows) else self.domain_rows

    def meet_domain_rows(self, x: Array, g: Array) -> None:
        """Sets the entries of x in `domain_rows` so that those rows have the values g."""
        entries = self._domain_entries
        x[entries.cols] = (g - self.offset[self.domain_rows]) / entries.vals

    def _weights(self, y: Array, objective: float = 1.0) -> list[Array]:
        """The derivative of objective·f + y·g in each smooth term's values."""
        if not len(self.reads.rows):
            return [term.weight if objective else 0 * term.weight for term in self.smooth]
        read = self.reads.adjoint(y, self._value_spans[-1].stop)
        pairs = zip(self.smooth, self._value_spans, strict=True)
        return [objective * term.weight + read[span] for term, span in pairs]

    def linearize(self, x: Array, y: Array, objective: float = 1.0) -> Linearization:
        """With objective = 0, the residual is that of y·g alone."""
        operator = self._maps.whole
        image = operator.apply(x) + self.offset
        value, cost = self.cost.dot(x) + self.constant, self.cost if objective else 0.0
        if not self.smooth:
            return Linearization(value, image, operator.adjoint(y) + cost, [], [], [])
        g, covector, weights = image[: self.rows], [y], self._weights(y, objective)
        arguments, gradients, values = [], [], []
        for term, span, weight in zip(self.smooth, self.smooth_spans, weights, strict=True):
            arguments.append(u := image[span].reshape(term.shape))
            each, gradient = term.kernel.value_and_gradient(u)
            value += term.weight.dot(each)
            values.append(each)
            gradients.append(gradient)
            covector.append(gradient * weight)
        if len(self.reads.rows):
            g += self.reads.apply(np.concatenate(values))
        residual = operator.adjoint(np.concatenate(covector, axis=None)) + cost
        return Linearization(value, g, residual, arguments, gradients, weights)

    def at_centres(self, y: Array) -> Linearization:
        """At x = 0, but with each smooth term's argument at its centre."""
        centres = [term.centre for term in self.smooth]
        gradients = [term.kernel.gradient(term.centre) for term in self.smooth]
        return Linearization(
            0.0, self.offset[: self.rows], self.cost, centres, gradients, self._weights(y)
        )

    def pull_to_centres(self, hessian: list[Term]) -> Array:
        """Minus the gradient at x = 0 of the smooth terms' quadratic parts around their centres."""
        pull = np.zeros(self.size)
        for term, span, part in zip(self.smooth, self.smooth_spans, hessian, strict=True):
            pull += part.map.adjoint(part.weigh(term.centre.ravel() - self.offset[span]))
        return pull

    def hessian(self, at: Linearization) -> list[Term]:
        """That of a quadratic program is the same list at every call."""
        if self._constant_hessian is not None:
            return self._constant_hessian
        parts = zip(self.smooth, self._maps.arguments, at.arguments, at.weights, strict=True)
        terms = [
            Term(operator, term.kernel.hessian(u, weight), term.shape, self.is_quadratic)
            for term, operator, u, weight in parts
        ]
        self._constant_hessian = terms if self.is_quadratic else None
        return terms

    @cached_property
    def _slope_pattern(self) -> tuple[Entries, Array]:
        """The entries of `slopes` for gradients of ones, and the gradient's entry in each."""
        owners = np.concatenate(
            [
                np.tile(np.arange(span.start, span.stop), term.shape[0])
                for term, span in zip(self.smooth, self._value_spans, strict=True)
            ]
        )
        each = np.arange(len(owners))
        members = Entries.unsorted(self._value_spans[-1].stop, owners, each, np.ones(len(each)))
        on_arguments = self.reads.times(members)
        used, on_arguments.cols = np.unique(on_arguments.cols, return_inverse=True)
        arguments = self.matrix.take(self.rows + used).entries()
        counts = arguments.counts()[on_arguments.cols]
        return on_arguments.times(arguments), np.repeat(used[on_arguments.cols], counts)

    def slopes(self, at: Linearization) -> Entries:
        """The Jacobian of reads·values, in a pattern that is the same at every point."""
        if not len(self.reads.rows):
            return self.reads
        pattern, source = self._slope_pattern
        return replace(pattern, vals=pattern.vals * np.concatenate(at.gradients, axis=None)[source])

    def with_linear_rows(self, equalities: Array, inequalities: Array) -> tuple[ConeProgram, Array]:
        """The program that has only these as its equalities and inequalities, and all its rows."""
        hinges = self.equalities + np.arange(len(self.low))
        rest = np.arange(self.linear, len(self.offset))
        kept = np.concatenate([equalities, hinges, inequalities, rest])
        place = np.full(len(self.offset), -1)
        place[kept] = np.arange(len(kept))
        rows, domain_rows = kept[kept < self.rows], place[self.domain_rows]
        smaller = replace(
            self,
            matrix=self.matrix.take(kept),
            offset=self.offset[kept],
            equalities=len(equalities),
            inequalities=len(inequalities),
            reads=self.reads.take(rows),
            domain_rows=domain_rows[domain_rows >= 0],
        )
        return smaller, rows


class ReducedProgram(NamedTuple):
    """An equivalent program. `restore(x, y, objective)` gives the x and y of the one before it.

    `objective` is 1, or 0 if y is a Farkas ray.
    """

    name: str
    program: ConeProgram
    restore: Callable[[Array, Array, float], tuple[Array, Array]]
