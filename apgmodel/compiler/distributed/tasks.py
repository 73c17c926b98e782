"""What runs where a chunk is stored. Nothing that a task returns grows with the chunk's rows."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...numerics.operators.base import Array, Matrix
from ...numerics.operators.matrices import dense
from ...numerics.prices import CACHED
from .tape import Run, Tape

# Scheduling one task takes as long as a NumPy pass over this many entries.
TASK_ENTRIES = 3e5


class Share(NamedTuple):
    """One chunk's part of an evaluation."""

    value: float
    gradient: Array
    # For each input, the Hessian's diagonal in its shape. Of a big chunk it is a vector instead:
    # the rows' mean curvature, by which to multiply the sums of the columns' squares.
    curvatures: list[Array]


@np.errstate(all="ignore")
def value_share(tape: Tape, x: Array, *pieces: Any) -> Share:
    run = Run(tape, x, pieces)
    found, curvatures = run.curvatures(), []
    for slot, step in run.inputs.items():
        design = run.design(step)
        if slot not in found:
            curvatures.append(np.zeros(step.shape[1]))
        elif step.piece is not None and design.size <= TASK_ENTRIES:
            curvatures.append((design * design).T @ found[slot])
        else:
            curvatures.append(found[slot].sum(axis=0) / max(run.rows, 1))
    return Share(run.total(), run.pullback(run.pulls), curvatures)


@np.errstate(all="ignore")
def product_share(tape: Tape, x: Array, directions: Array, *pieces: Any) -> Array:
    """The Hessian times each row of `directions`."""
    run = Run(tape, x, pieces)
    return np.array([run.pullback(run.response(run.moves(each))) for each in directions])


@np.errstate(all="ignore")
def recession_share(tape: Tape, direction: Array, *pieces: Any) -> float:
    return Run(tape, np.zeros(tape.size), pieces).slope_at_infinity(direction)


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
        return dense(left.T @ (right * weights[:, None]))
    # BLAS does half the work for a matrix times its own transpose.
    roots = np.sqrt(weights) if left is right and weights.min() >= 0 else None
    # A dense chunk is weighted a part at a time, so that it is never held twice.
    total, stride = np.zeros((left.shape[1], right.shape[1])), max(256, CACHED // right.shape[1])
    for start in range(0, len(weights), stride):
        rows = slice(start, start + stride)
        weighted = right[rows] * (weights if roots is None else roots)[rows, None]
        total += (left[rows] if roots is None else weighted).T @ weighted
    return total
