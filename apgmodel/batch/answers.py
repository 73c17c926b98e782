"""The answers of some instances, as arrays with a leading axis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._support.statuses import SOLVER_ERROR
from ..expressions import Constraint
from ..expressions.cone_constraints import ConeConstraint
from ..numerics.operators.base import Array
from .private import describe_error


@dataclass
class Answers:
    """Variables and constraints go by position, since a worker's are not the user's.

    The instances share one status. A variable or a constraint without an answer is left out.
    """

    numbers: Array
    status: str
    message: str
    value: Array | float = np.nan
    variables: dict[int, Array] = field(default_factory=dict)
    # For each constraint, the parts of its dual: a cone's has one for each argument.
    duals: dict[int, list[Array]] = field(default_factory=dict)
    # If derivatives were asked for, what a backward pass needs of these instances.
    backward: Any = None


def failure(numbers: Sequence[int], error: BaseException) -> Answers:
    return Answers(np.array(numbers), SOLVER_ERROR, describe_error(error))


def dual_parts(dual: Any) -> list[Array]:
    return [np.asarray(part) for part in (dual if isinstance(dual, list | tuple) else [dual])]


def dual_positions(rule: Constraint) -> Any:
    """An array, or for most cones a list of arrays, shaped as the constraint's `dual_value`.

    Each entry is the position of that multiplier among the flat rows of the constraint.
    """
    if not isinstance(rule, ConeConstraint):
        return rule.shaped_dual(np.arange(rule.size))
    d, k = np.shape(rule.layout(*(np.zeros(arg.shape) for arg in rule.args)))
    return rule.shaped_dual(np.arange(d * k).reshape(d, k))


def gathered(count: int, like: Any, pieces: list[tuple[Array, Array]]) -> Array:
    """One array for all instances, from pieces that each have their instances' numbers."""
    kind = np.result_type(float, *{piece.dtype for _, piece in pieces})
    shape = pieces[0][1].shape[1:] if pieces else np.shape(like)
    whole = np.full((count, *shape), np.nan, kind)
    for numbers, piece in pieces:
        whole[numbers] = piece
    return whole
