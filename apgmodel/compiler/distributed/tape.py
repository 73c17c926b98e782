"""A loss as straight-line code for one chunk, with its first and second derivatives.

The loss is a weighted sum of slots. Its argument x is the coefficients of all the `Input`s, one
after another. The passes here share arrays between slots and run forward through recession slopes
too. Those of `expressions.calculus.tape` copy each vector, which slows a task by a fifth.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...numerics.operators.base import Array, Matrix
from ...numerics.operators.blocks import BlockMatrix
from ...numerics.operators.chunked import as_matrix
from ...numerics.operators.matrices import dense
from .steps import Curved, Linear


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
    # The piece is multiplied by this, if there is one.
    factor: Array | None = None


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
                piece = self.pieces[step.source]
                return dense(piece) if step.factor is None else piece @ step.factor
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

    def _forward(
        self, moves: dict[int, Array], through: Callable[[int, Curved, Array], Array]
    ) -> dict[int, Array]:
        """The rates of all slots from the inputs'; `through` gives a curved step's from its own."""
        for slot, step in enumerate(self.tape.steps):
            if not isinstance(step, Linear | Curved) or moves.keys().isdisjoint(step.reads):
                continue
            rates = [
                moves[read] if read in moves else np.broadcast_to(0.0, self.values[read].shape)
                for read in step.reads
            ]
            if isinstance(step, Linear):
                moves[slot] = step.forward(self.values, *rates)
            else:
                rate = through(slot, step, step.columns(rates))
                moves[slot] = rate.reshape(self.values[slot].shape)
        return moves

    def moves(self, direction: Array) -> dict[int, Array]:
        return {slot: self.product(step, direction) for slot, step in self.inputs.items()}

    def response(self, moves: dict[int, Array]) -> dict[int, Array]:
        """The derivative of `pulls` as the inputs' slots move at these rates."""
        sources = {}

        def through(slot: int, _: Curved, columns: Array) -> Array:
            sources[slot] = self._hessians[slot].apply(columns)
            return (self._slopes[slot] * columns).sum(axis=0)

        self._forward(moves, through)
        return self._backward({}, sources)

    def slope_at_infinity(self, direction: Array) -> float:
        """It is not finite if some row may grow faster than linearly."""

        def through(_: int, step: Curved, columns: Array) -> Array:
            nearest, slopes = step.kernel.recession(columns)
            return np.where((nearest == columns).all(axis=0), step.sign * slopes, np.nan)

        rates = self._forward(self.moves(direction), through)
        terms = self.tape.terms
        return float(sum(weight * rates[slot].sum() for slot, weight in terms if slot in rates))

    def columns(self) -> Iterator[tuple[int, int, Matrix, slice]]:
        """Each column of each input's slot, with its matrix and its entries of x."""
        for slot, step in self.inputs.items():
            (_, width), span = step.shape, step.span
            for column in range(width):
                yield slot, column, self.design(step), slice(span.start + column, span.stop, width)
