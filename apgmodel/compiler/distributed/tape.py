"""A loss as straight-line code for one chunk, with its first and second derivatives.

The loss is a weighted sum of slots. Its argument x is the coefficients of all the `Input`s, one
after another. The functions at the end are the tasks; nothing that they return grows with the rows.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...operators.base import Array, Matrix
from ...operators.blocks import BlockMatrix
from ...operators.chunked import as_dense, as_matrix
from .steps import Curved, Linear

# Up to this many entries, squaring a chunk costs less than scheduling its task.
CHEAP = 2e5
# A dense chunk is weighted this many entries at a time, so that it is never held twice.
BLOCK = 1 << 19


@dataclass
class Input:
    """A piece of the data, or else a column of ones, times x[span] as a matrix of this shape."""

    piece: int | None
    span: slice
    shape: tuple[int, int]


@dataclass
class Data:
    """A piece of the data, or one row that is the same everywhere."""

    source: int | Array


@dataclass
class Tape:
    # Step i fills slot i.
    steps: list[Input | Data | Linear | Curved] = field(default_factory=list)
    # Whether each slot depends on x.
    varies: list[bool] = field(default_factory=list)
    terms: list[tuple[int, float]] = field(default_factory=list)
    size: int = 0

    @property
    def inputs(self) -> dict[int, Input]:
        return {slot: step for slot, step in enumerate(self.steps) if isinstance(step, Input)}


class Share(NamedTuple):
    """One chunk's part of an evaluation."""

    value: float
    gradient: Array
    # For each input, the Hessian's diagonal in its shape. Of a big chunk it is a vector instead:
    # the rows' mean curvature, by which to multiply the sums of the columns' squares.
    curvatures: list[Array]


class Run:
    """The tape at one point and on one chunk."""

    def __init__(self, tape: Tape, x: Array, pieces: Sequence[Any]) -> None:
        self.tape, self.inputs = tape, tape.inputs
        self.pieces = [as_matrix(piece) for piece in pieces]
        self.rows = self.pieces[0].shape[0]
        self.values: list[Array] = []
        # The argument and the gradient of each curved step that depends on x.
        self._arguments: dict[int, Array] = {}
        self._slopes: dict[int, Array] = {}
        for slot, step in enumerate(tape.steps):
            self.values.append(self._value(slot, step, x))

    def _value(self, slot: int, step: Input | Data | Linear | Curved, x: Array) -> Array:
        if isinstance(step, Input):
            return self.product(step, x)
        if isinstance(step, Data):
            if isinstance(step.source, int):
                return as_dense(self.pieces[step.source])
            return np.broadcast_to(step.source, (self.rows, step.source.size))
        operands = [self.values[read] for read in step.reads]
        if isinstance(step, Linear):
            return step.forward(self.values, *operands)
        u = self._arguments[slot] = step.columns(operands)
        if self.tape.varies[slot]:
            value, slope = step.kernel.value_and_gradient(u)
            self._slopes[slot] = slope if step.sign > 0 else -slope
        else:
            value = step.kernel.value(u)
        width = 1 if step.across else max(operand.shape[1] for operand in operands)
        return (value if step.sign > 0 else -value).reshape(self.rows, width)

    def design(self, step: Input) -> Matrix:
        return np.ones((self.rows, 1)) if step.piece is None else self.pieces[step.piece]

    def product(self, step: Input, x: Array) -> Array:
        coefficients = x[step.span].reshape(step.shape)
        if step.piece is None:
            return np.broadcast_to(coefficients, (self.rows, step.shape[1]))
        return self.pieces[step.piece] @ coefficients

    def total(self) -> float:
        return float(sum(weight * self.values[slot].sum() for slot, weight in self.tape.terms))

    def _add(self, found: dict[int, Array], slot: int, part: Array) -> None:
        if self.tape.varies[slot]:
            if part.shape[1] != self.values[slot].shape[1]:
                part = part.sum(axis=1, keepdims=True)
            found[slot] = found[slot] + part if slot in found else part

    def _backward(
        self, found: dict[int, Array], sources: dict[int, Array], power: int = 1
    ) -> dict[int, Array]:
        """The chain rule, with `sources` added to what each curved step hands to its argument."""
        for slot, step in reversed(list(enumerate(self.tape.steps))):
            pull, parts = found.get(slot), None
            if isinstance(step, Linear) and pull is not None:
                parts = step.backward(self.values, pull, power)
            elif isinstance(step, Curved) and (pull is not None or slot in sources):
                columns = sources.get(slot)
                if pull is not None:
                    slope = self._slopes[slot]
                    passed = (slope if power == 1 else slope**power) * pull.ravel()
                    columns = passed if columns is None else columns + passed
                assert columns is not None
                parts = step.operands(columns, self.values[slot].shape)
            if parts is not None and isinstance(step, Linear | Curved):
                for read, part in zip(step.reads, parts, strict=True):
                    self._add(found, read, part)
        return found

    @cached_property
    def pulls(self) -> dict[int, Array]:
        """The derivative of the loss with respect to each slot."""
        seeds: dict[int, Array] = {}
        for slot, weight in self.tape.terms:
            self._add(seeds, slot, np.full(self.values[slot].shape, weight))
        return self._backward(seeds, {})

    @cached_property
    def _hessians(self) -> dict[int, BlockMatrix]:
        return {
            slot: step.kernel.hessian(self._arguments[slot], step.sign * self.pulls[slot].ravel())
            for slot, step in enumerate(self.tape.steps)
            if isinstance(step, Curved) and slot in self.pulls
        }

    def pullback(self, pulls: dict[int, Array]) -> Array:
        gradient = np.zeros(self.tape.size)
        for slot, step in self.inputs.items():
            if slot in pulls:
                gradient[step.span] = (pulls[slot].T @ self.design(step)).T.ravel()
        return gradient

    def curvatures(self) -> dict[int, Array]:
        """Each slot's second derivatives, leaving out those that mix two paths to one entry."""
        diagonals = {slot: np.abs(hessian.diagonal()) for slot, hessian in self._hessians.items()}
        return self._backward({}, diagonals, 2)

    def response(self, moves: dict[int, Array]) -> dict[int, Array]:
        """The derivative of `pulls` as the inputs' slots move at these rates."""
        moves, sources = dict(moves), {}
        for slot, step in enumerate(self.tape.steps):
            if not isinstance(step, Linear | Curved) or moves.keys().isdisjoint(step.reads):
                continue
            rates = [
                moves[read] if read in moves else np.broadcast_to(0.0, self.values[read].shape)
                for read in step.reads
            ]
            if isinstance(step, Linear):
                moves[slot] = step.forward(self.values, *rates)
                continue
            columns = step.columns(rates)
            sources[slot] = self._hessians[slot].apply(columns)
            moves[slot] = (self._slopes[slot] * columns).sum(0).reshape(self.values[slot].shape)
        return self._backward({}, sources)

    def columns(self) -> Iterator[tuple[int, int, Matrix, slice]]:
        """Each column of each input's slot, with its matrix and its entries of x."""
        for slot, step in self.inputs.items():
            (_, width), span = step.shape, step.span
            for column in range(width):
                yield slot, column, self.design(step), slice(span.start + column, span.stop, width)


@np.errstate(all="ignore")
def value_share(tape: Tape, x: Array, *pieces: Any) -> Share:
    run = Run(tape, x, pieces)
    found, curvatures = run.curvatures(), []
    for slot, step in run.inputs.items():
        design = run.design(step)
        if slot not in found:
            curvatures.append(np.zeros(step.shape[1]))
        elif step.piece is not None and design.size <= CHEAP:
            curvatures.append((design * design).T @ found[slot])
        else:
            curvatures.append(found[slot].sum(axis=0) / max(run.rows, 1))
    return Share(run.total(), run.pullback(run.pulls), curvatures)


@np.errstate(all="ignore")
def product_share(tape: Tape, x: Array, directions: Array, *pieces: Any) -> Array:
    """The Hessian times each row of `directions`."""
    run, products = Run(tape, x, pieces), []
    for direction in directions:
        moves = {slot: run.product(step, direction) for slot, step in run.inputs.items()}
        products.append(run.pullback(run.response(moves)))
    return np.array(products)


@np.errstate(all="ignore")
def hessian_share(tape: Tape, x: Array, *pieces: Any) -> Array:
    run, hessian = Run(tape, x, pieces), np.zeros((tape.size, tape.size))
    columns = list(run.columns())
    for number, (slot, column, right, these) in enumerate(columns):
        shape = run.values[slot].shape
        found = run.response({slot: np.broadcast_to(np.eye(1, shape[1], column), shape)})
        for other, other_column, left, those in columns[number:]:
            if other in found and (weights := found[other][:, other_column]).any():
                block = _gram(left, weights, right)
                hessian[those, these], hessian[these, those] = block, block.T
    return hessian


def _gram(left: Matrix, weights: Array, right: Matrix) -> Array:
    """leftᵀ diag(weights) right."""
    if left.shape[1] < right.shape[1]:
        return _gram(right, weights, left).T
    if not (isinstance(left, np.ndarray) and isinstance(right, np.ndarray)):
        return as_dense(left.T @ (right * weights[:, None]))
    # BLAS does half the work for a matrix times its own transpose.
    roots = np.sqrt(weights) if left is right and weights.min() >= 0 else None
    total, stride = np.zeros((left.shape[1], right.shape[1])), max(256, BLOCK // right.shape[1])
    for start in range(0, len(weights), stride):
        rows = slice(start, start + stride)
        weighted = right[rows] * (weights if roots is None else roots)[rows, None]
        total += (left[rows] if roots is None else weighted).T @ weighted
    return total
