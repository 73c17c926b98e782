"""The lifted model: smooth convex terms, hinges, and rows that lie in cones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...numerics.cones.barrier import Barrier
from ...numerics.kernels.base import Kernel
from ...numerics.linalg.saddle import SaddleRows
from ...numerics.linalg.terms import Term
from ...numerics.operators.base import Array, LinearMap, consecutive_slices
from ...numerics.operators.entries import Entries, MixedMatrix, no_entries
from ..protocols import Linearization


@dataclass
class SmoothTerm:
    """A kernel that is used through its Hessian."""

    kernel: Kernel
    shape: tuple[int, int]
    # The objective's weight on each column.
    weight: Array
    # An argument well inside the domain, around which the start is sought.
    centre: Array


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

    @cached_property
    def map(self) -> LinearMap:
        return self.matrix.as_map()

    @cached_property
    def saddle_rows(self) -> SaddleRows:
        matrix = self.matrix.take(np.arange(self.rows)) if self.smooth else self.matrix
        return SaddleRows(matrix, self.equalities, self.linear, self.barriers)

    @cached_property
    def _argument_maps(self) -> list[LinearMap]:
        return [self.matrix.take(np.arange(s.start, s.stop)).as_map() for s in self.smooth_spans]

    @cached_property
    def _domain_entries(self) -> Entries:
        return self.matrix.sparse.take(self.domain_rows)

    @property
    def domain_columns(self) -> Array:
        return self._domain_entries.cols

    def meet_domain_rows(self, x: Array, g: Array) -> None:
        """Sets the entries of x in `domain_rows` so that those rows have the values g."""
        entries = self._domain_entries
        x[entries.cols] = (g - self.offset[self.domain_rows]) / entries.vals

    def _weights(self, y: Array, objective: float = 1.0) -> list[Array]:
        """The derivative of objective·f + y·g in each smooth term's values."""
        if not len(self.reads):
            return [objective * term.weight for term in self.smooth]
        read = self.reads.adjoint(y, self._value_spans[-1].stop)
        pairs = zip(self.smooth, self._value_spans, strict=True)
        return [objective * term.weight + read[span] for term, span in pairs]

    def linearize(self, x: Array, y: Array, objective: float = 1.0) -> Linearization:
        """With objective = 0, the residual is that of y·g alone."""
        image = self.map.apply(x) + self.offset
        value, g, covector = float(self.cost @ x) + self.constant, image[: self.rows], [y]
        arguments, gradients, values = [], [], []
        weights = self._weights(y, objective)
        for term, span, weight in zip(self.smooth, self.smooth_spans, weights, strict=True):
            arguments.append(image[span].reshape(term.shape))
            each, gradient = term.kernel.value_and_gradient(arguments[-1])
            value += float(term.weight @ each)
            values.append(each)
            gradients.append(gradient)
            covector.append((gradient * weight).ravel())
        if len(self.reads):
            g += self.reads.apply(np.concatenate(values))[: self.rows]
        residual = self.map.adjoint(np.concatenate(covector)) + objective * self.cost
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
        parts = zip(self.smooth, self._argument_maps, at.arguments, at.weights, strict=True)
        return [
            Term(operator, term.kernel.hessian(u, weight), term.shape, self.is_quadratic)
            for term, operator, u, weight in parts
        ]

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
        if not len(self.reads):
            return no_entries(self.rows)
        pattern, source = self._slope_pattern
        return replace(pattern, vals=pattern.vals * np.concatenate(at.gradients, axis=None)[source])

    def kkt_product(
        self, at: Linearization, hessian: list[Term], dx: Array, dy: Array
    ) -> tuple[Array, Array]:
        """H·dx + Jᵀ·dy and J·dx, where J is the Jacobian of g."""
        image = self.map.apply(dx)
        if not self.smooth:
            return self.map.adjoint(dy), image
        dg, pairs = image[: self.rows], zip(hessian, self.smooth_spans, strict=True)
        covector = [part.weigh(image[span]) for part, span in pairs]
        if len(self.reads):
            rates = []
            for number, weight in enumerate(self._weights(dy, 0.0)):
                gradient, span = at.gradients[number], self.smooth_spans[number]
                covector[number] = covector[number] + (gradient * weight).ravel()
                rates.append((gradient * image[span].reshape(gradient.shape)).sum(axis=0))
            dg = dg + self.reads.apply(np.concatenate(rates))[: self.rows]
        return self.map.adjoint(np.concatenate([dy, *covector])), dg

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
