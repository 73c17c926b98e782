"""Lengthens the arguments of kernels without changing their values, so that ragged terms merge."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ...atoms.vector.log_sum_exp import LogSumExpKernel
from ...atoms.vector.max_kernel import MaxKernel
from ...atoms.vector.norm1 import Norm1Kernel
from ...atoms.vector.norm2 import Norm2Kernel
from ...atoms.vector.norm_inf import NormInfKernel
from ...atoms.vector.sum_squares import SumSquaresKernel
from ...expressions.data import LARGE_ARRAY
from ...numerics.cones import SecondOrderCone
from ...numerics.kernels.base import Kernel
from ...numerics.operators.base import Array
from .blocks import FormBlock, assemble

# Takes the rows of all columns, one column after another, their lengths, and the d to give them.
Padding = Callable[[FormBlock, Array, int], FormBlock]


def _with_zeros(rows: FormBlock, lengths: Array, d: int) -> FormBlock:
    k, starts = len(lengths), lengths.cumsum() - lengths
    columns = np.arange(k).repeat(lengths)
    return assemble([(rows, (np.arange(rows.size) - starts[columns]) * k + columns)], d * k, False)


def _with_copies(rows: FormBlock, lengths: Array, d: int) -> FormBlock:
    return rows.take((lengths.cumsum() - lengths + np.arange(d)[:, None] % lengths).ravel())


def _with_shares(rows: FormBlock, lengths: Array, d: int) -> FormBlock:
    """eᵘ is the sum of m copies of exp(u − log m).

    A hugely negative constant would do for the value, but would spoil the scale of the offsets, and
    make the slope at infinity max(0, …).
    """
    copies = d // lengths + (np.arange(d)[:, None] % lengths < d % lengths)
    shifts = FormBlock.of_offset(copies.size, -np.log(copies.ravel()))
    return assemble([(_with_copies(rows, lengths, d), None), (shifts, None)], copies.size, False)


PADDINGS: dict[type[Kernel], Padding] = {
    LogSumExpKernel: _with_shares,
    MaxKernel: _with_copies,
    Norm1Kernel: _with_zeros,
    Norm2Kernel: _with_zeros,
    NormInfKernel: _with_zeros,
    SecondOrderCone: _with_zeros,
    SumSquaresKernel: _with_zeros,
}


def padded(kernel: Kernel, positions: Array, d: int) -> Array:
    """The positions of a term's argument, lengthened to d rows as it was. A zero is at −1."""
    length, rows = len(positions), np.arange(d)
    if PADDINGS[type(kernel)] is _with_zeros:
        return np.where(rows[:, None] < length, positions[rows % length], -1)
    return positions[rows % length]


def buckets(shapes: Sequence[tuple[int, float]]) -> list[slice]:
    """Runs of the (d, k) shapes, which fall by d, that are each to take the d of their first.

    A run ends where its padding would pass both the cost of a call and a third of its entries.
    """
    starts, entries, padding = [0], 0.0, 0.0
    for number, (d, k) in enumerate(shapes):
        entries, padding = entries + d * k, padding + (shapes[starts[-1]][0] - d) * k
        if padding > max(LARGE_ARRAY, entries / 3):
            starts.append(number)
            entries, padding = d * k, 0.0
    return [slice(a, b) for a, b in zip(starts, [*starts[1:], len(shapes)], strict=True)]
