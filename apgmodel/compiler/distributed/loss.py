"""A loss over chunked data as a smooth kernel and an atom, both of the small variables alone."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from ...expressions import Expression
from ...expressions.atom import Atom
from ...numerics.kernels.base import Kernel, Step
from ...numerics.operators.base import Array
from ...numerics.operators.blocks import Implicit
from ...numerics.operators.chunked import ChunkedArray
from ...numerics.prices import MOST_WRITTEN
from .steps import Curved
from .tape import Input, Tape
from .tasks import TASK_ENTRIES, Share, hessian_share, product_share, recession_share, value_share

# The results at this many points are kept, since a line search returns to points that it tried.
POINTS_KEPT = 8
# Above this order, forming the Hessian costs more than the passes of its products.
LARGEST_FORMED = 1000


class Totals(NamedTuple):
    value: float
    gradient: Array
    diagonal: Array


class LossKernel(Kernel):
    """The first of the `arrays` decides the chunks, and the tape's pieces are rows of each."""

    smooth = True
    differentiable = True

    def __init__(self, tape: Tape, arrays: Sequence[Any], on_trust: bool) -> None:
        self.tape, self.arrays, self.on_trust = tape, arrays, on_trust
        lead: ChunkedArray = arrays[0]
        self.lengths, self._run = lead.lengths, lead.bind(arrays[1:])
        self.quadratic = _degree(tape) <= 2
        curved = [step for step in tape.steps if isinstance(step, Curved)]
        self.flattens = any(step.kernel.flattens for step in curved)
        self._forms_hessian = (
            tape.size <= LARGEST_FORMED and len(self.lengths) * tape.size**2 <= MOST_WRITTEN
        )
        # For each entry of x: two products with a column of the data, and a share of the tasks.
        self.effort = sum(self.lengths) / 3 + TASK_ENTRIES * len(self.lengths) / max(tape.size, 1)
        self._totals: dict[bytes, Totals] = {}
        self._formed: tuple[bytes, Array] | None = None

    def totals(self, x: Array) -> Totals:
        key = (x + 0.0).tobytes()
        found = self._totals.pop(key, None)
        if found is None:
            shares: list[Share] = self._run(partial(value_share, self.tape, x))
            gradient = np.sum([share.gradient for share in shares], axis=0)
            found = Totals(sum(share.value for share in shares), gradient, self._diagonal(shares))
            if len(self._totals) >= POINTS_KEPT:
                del self._totals[next(iter(self._totals))]
        self._totals[key] = found
        return found

    def _diagonal(self, shares: list[Share]) -> Array:
        diagonal = np.zeros(self.tape.size)
        for number, step in enumerate(self.tape.inputs.values()):
            for share, squares in zip(shares, self._column_squares[number], strict=True):
                part = share.curvatures[number]
                diagonal[step.span] += (part if part.ndim == 2 else np.outer(squares, part)).ravel()
        return diagonal

    @cached_property
    def _column_squares(self) -> list[Array]:
        """For each input and each chunk, the sum of the squares in each column of its matrix."""
        found, lengths = [], np.array(self.lengths, float)[:, None]
        for step in self.tape.inputs.values():
            array = None if step.piece is None else self.arrays[step.piece]
            if array is None:
                found.append(lengths)
            elif not isinstance(array, ChunkedArray):
                found.append(lengths * (array * array).mean(axis=0))
            elif array.lengths == self.lengths:
                found.append(array.squares)
            else:
                found.append(lengths * array.squares.sum(axis=0) / lengths.sum())
        return found

    def value(self, u: Array) -> Array:
        return np.array([self.totals(x).value for x in u.T])

    def gradient(self, u: Array) -> Array:
        return np.stack([self.totals(x).gradient for x in u.T], axis=1)

    def hessian(self, u: Array, weight: Step) -> Implicit:
        """The engine often wants just the diagonal, so nothing more is done before a product."""
        points = u.T.copy()

        def product(v: Array) -> Array:
            directions = v.reshape(-1, *u.shape)
            parts = [self._products(x, directions[..., j]) for j, x in enumerate(points)]
            return weight * np.stack(parts, axis=-1).reshape(v.shape)

        diagonal = np.stack([self.totals(x).diagonal for x in points], axis=1)
        return Implicit(product, weight * diagonal)

    def recession(self, direction: Array) -> tuple[Array, Array]:
        passes = (self._run(partial(recession_share, self.tape, each)) for each in direction.T)
        slopes = np.array([sum(shares) for shares in passes])
        is_linear = np.isfinite(slopes)
        return np.where(is_linear, direction, 0.0), np.where(is_linear, slopes, 0.0)

    def _products(self, x: Array, directions: Array) -> Array:
        if not self._forms_hessian:
            return np.sum(self._run(partial(product_share, self.tape, x, directions)), axis=0)
        key = b"" if self.quadratic else x.tobytes()
        if self._formed is None or self._formed[0] != key:
            self._formed = key, reduce(np.add, self._run(partial(hessian_share, self.tape, x)))
        return directions @ self._formed[1]


def _degree(tape: Tape) -> float:
    """The degree of the loss as a polynomial in x, or infinity."""
    degrees: list[float] = []
    for step, varies in zip(tape.steps, tape.varies, strict=True):
        degree = float(varies)
        if varies and not isinstance(step, Input):
            degree = max(degrees[read] for read in step.reads)  # type: ignore[union-attr]
            if isinstance(step, Curved):
                degree *= 2 if step.kernel.quadratic else np.inf
        degrees.append(degree)
    return max(degrees)


class ChunkedLoss(Atom):
    """Equal to `original`, whose traits and printed form it keeps. Its args are all affine."""

    function_name = "loss"

    def __init__(self, original: Expression, args: Sequence[Expression], kernel: LossKernel):
        self.original, self._kernel = original, kernel
        self.atom_curvature, self.atom_sign = original.dcp_curvature, original.dcp_sign
        super().__init__(args, ())

    def kernel(self) -> Kernel:
        return self._kernel

    @property
    def binding(self) -> int:  # type: ignore[override]
        return self.original.binding

    def text_form(self, *args: str) -> str:
        return str(self.original)

    def latex_form(self, *args: str) -> str:
        return self.original.latex()
