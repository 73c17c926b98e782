"""A model with its expression trees flattened away: what lowering hands to the split.

All quantities live in one numbered space of *slots*. The first `size` slots are the free entries
of the variables. Each later slot is one output of a large linear map or one value of a kernel.
Whatever lies between them in the trees is affine and becomes a sparse `Form` over the slots.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..numerics.kernels.base import Kernel
from ..numerics.operators.base import Array, LinearMap
from ..numerics.operators.entries import NO_ENTRIES, Entries, stacked

if TYPE_CHECKING:
    from ..expressions import Constraint, Expression, Variable


@dataclass(slots=True)
class Form(Entries):
    """Row r is offset[r] + Σ vals[e]·slot[cols[e]] over the entries e with rows[e] = r.

    Entries are sorted by row. Offsets are finite, except that a row of an inequality may have −inf
    (always true) or +inf (never true).
    """

    offset: Array
    # Whether it is known that no Parameter enters the coefficients, and the offset.
    has_fixed_vals: bool = False
    has_fixed_offset: bool = False

    @property
    def size(self) -> int:
        return self.height


def zero_form(size: int) -> Form:
    return Form(size, NO_ENTRIES.rows, NO_ENTRIES.cols, NO_ENTRIES.vals, np.zeros(size), True, True)


def stacked_forms(forms: Sequence[Form]) -> Form:
    whole, offset = stacked(forms), np.concatenate([form.offset for form in forms])
    return Form(whole.height, whole.rows, whole.cols, whole.vals, offset)


@dataclass
class LinearNode:
    """Slots start, start + 1, … hold operator·input. The input has a zero offset."""

    start: int
    operator: LinearMap
    input: Form
    # Whether no Parameter enters the operator or the input.
    is_fixed: bool

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.operator.shape[0])

    def has_numbers_of(self, other: LinearNode) -> bool:
        return self.operator is other.operator and self.input.vals is other.input.vals


@dataclass
class AtomGroup:
    """Slot slots[j] holds the kernel's value at column j of the input, read as (d, len(slots)).

    A concave atom is minus its slot. The input refers only to earlier groups' slots, and to those
    of lifted groups.
    """

    kernel: Kernel
    input: Form
    slots: Array
    # Inside an expression that is convex only as a whole, so never to be relaxed to an epigraph.
    exact: bool
    # The user's terms, each with its number of columns, in the order of the columns.
    sources: list[tuple[Expression, int]]
    # The links of a long chain of nested atoms. Each gets a variable, so they need no order.
    lifted: bool = False
    # As `sources`, but the atoms that were lowered in their place.
    terms: Sequence[tuple[Expression, int]] = ()


@dataclass
class ConeGroup:
    """Each column of the input, read as (d, k), lies in the cone."""

    cone: Kernel
    input: Form
    # As in AtomGroup. A Variable stands for the cone that its PSD or NSD attribute asks for.
    sources: list[tuple[Constraint | Variable, int]]


@dataclass
class RowGroup:
    """Rows `lhs − rhs` of == or of <= constraints, each constraint's rows in row-major order."""

    input: Form
    sources: list[tuple[Constraint, int]]


@dataclass
class Program:
    """Minimize the objective, a Form of one row, subject to all the groups and the bounds.

    After a Parameter changes, lowering gives a new Program with the same slots and groups, in
    which every array, operator and kernel that did not change is the same object as before.
    """

    # By id, each with its first slot.
    variables: list[tuple[Variable, int]]
    size: int
    slots: int
    # From the variables' attributes, one for each of the first `size` slots.
    lower: Array
    upper: Array
    objective: Form
    # Each list is in an order of evaluation.
    linear: list[LinearNode]
    atoms: list[AtomGroup]
    equalities: RowGroup
    inequalities: RowGroup
    cones: list[ConeGroup]
    # For each node that was not lowered itself, the equal expression that was.
    replacement: Mapping[Expression, Expression] = field(default_factory=dict)
