"""Sorts the independent blocks of a lifted model into groups that each have one pattern."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..numerics import graph_rows as kinds
from ..numerics.cones.exponential import ExponentialBarrier
from ..numerics.cones.second_order import SecondOrderBarrier
from ..numerics.cones.semidefinite import SemidefiniteBarrier
from ..numerics.kernels.affine import NoGraphForm
from ..numerics.kernels.base import Kernel
from ..numerics.kernels.squares import SquaredLength
from ..numerics.operators.base import Array
from ..numerics.stacked_form import (
    BlockGroup,
    Blocks,
    Section,
    StackedForm,
    append_section,
    kind_of_term,
)
from .components import Forest
from .evaluation import Evaluator
from .lifting.program import ConeProgram
from .lifting.template import Template

# Each group has steps of its own, whose calls cost as much as a few hundred blocks.
MOST_GROUPS = 8
# Reading a block takes one product with the whole model for each of its variables.
MOST_VARIABLES = 1000
CONES = {
    SecondOrderBarrier: kinds.SECOND_ORDER,
    ExponentialBarrier: kinds.EXPONENTIAL,
    SemidefiniteBarrier: kinds.SEMIDEFINITE,
}


class _Terms(NamedTuple):
    """k terms or cones of the whole model. `rows` has the shape (d, k)."""

    kind: int
    rows: Array
    kernel: Kernel | None = None
    weights: Array = np.zeros(0)


def equal_blocks(model: Evaluator, sizes: Array) -> Blocks | None:
    """None if the blocks are of many kinds, or have a term that the stacked steps do not take."""
    try:
        template = Template(model, False, sizes, keeps_products=True)
        program = template.program()
        terms = sorted(_terms(program), key=lambda each: each.kind)
    except NoGraphForm:
        return None
    n, forest = program.size, Forest(program.size)
    read = forest.through(program.map, np.arange(n))
    heads = [forest.join_columns(read[each.rows]) for each in terms]
    # The terms that read no variable make up one more block.
    roots, blocks = np.unique(np.append(forest.root, n), return_inverse=True)
    count, labels = len(roots), [blocks[:n], *(blocks[each] for each in heads)]
    shapes = np.array([np.bincount(each, minlength=count) for each in labels])
    shapes, group_of = np.unique(shapes, axis=1, return_inverse=True)
    if shapes.shape[1] > MOST_GROUPS or shapes[0].max() > MOST_VARIABLES:
        return None
    groups = []
    for number in np.flatnonzero(shapes[0]):
        is_member = group_of.ravel() == number
        if not (group := _group(program, terms, [_of(is_member, e) for e in labels])):
            return None
        groups.append(group)
    return Blocks(groups, n, program.rows, len(program.offset), template.restore)


def _terms(program: ConeProgram) -> Iterator[_Terms]:
    """A term on a half-line keeps its own argument positive, so the domain rows are left out."""
    rows, hinges = np.arange(len(program.offset)), program.equalities + len(program.low)
    if len(program.reads):
        raise NoGraphForm
    yield _Terms(kinds.ZERO, rows[None, : program.equalities])
    yield _Terms(kinds.HINGE, rows[None, program.equalities : hinges])
    inequalities = np.setdiff1d(rows[hinges : program.linear], program.domain_rows, True)
    yield _Terms(kinds.NONNEGATIVE, inequalities[None])
    for barrier, span in zip(program.barriers, program.cone_spans, strict=True):
        if type(barrier) not in CONES:
            raise NoGraphForm
        yield _Terms(CONES[type(barrier)], rows[span].reshape(barrier.shape))
    for term, span in zip(program.smooth, program.smooth_spans, strict=True):
        kernel, own, weights = term.kernel, rows[span].reshape(term.shape), term.weight
        if each := kernel if isinstance(kernel, SquaredLength) else kernel.entrywise():
            kernel, own, weights = each, own.reshape(1, -1), np.tile(weights, len(own))
        has_own_data = type(kernel).merged is not Kernel.merged
        if has_own_data or (kind := kind_of_term(kernel, len(own))) is None:
            raise NoGraphForm
        yield _Terms(kind, own, kernel, weights)


def _of(is_member: Array, labels: Array) -> Array:
    """The items of some blocks that all have equally many, with a column for each block."""
    items = np.flatnonzero(is_member[labels])
    items = items[np.argsort(labels[items], kind="stable")]
    return items.reshape(np.count_nonzero(is_member), -1).T


def _group(program: ConeProgram, terms: list[_Terms], items: list[Array]) -> BlockGroup | None:
    """`items` are the blocks' variables, and then their columns in each of the terms."""
    columns, (n, count) = items[0], items[0].shape
    sections, parts, weights = list[Section](), [], [np.zeros((0, count))]
    for each, own in zip(terms, items[1:], strict=True):
        if len(own):
            parts.append(each.rows[:, own].reshape(-1, count))
            weights += [each.weights[own]] if each.kernel else []
            append_section(sections, each.kind, (len(each.rows), len(own)), each.kernel)
    if not parts:
        return None
    rows, cells, shared, varies, varying = np.concatenate(parts), [], [], [], []

    def add_numbers(numbers: Array) -> None:
        shared.append(numbers[:, 0].copy())
        varies.append((numbers != numbers[:, :1]).any(axis=1))
        varying.append(numbers[varies[-1]])

    # One product gives the same column of every block's matrix.
    for variables in columns:
        probe = np.zeros(program.size)
        probe[variables] = 1.0
        entries = program.map.apply(probe)[rows]
        cells.append(np.flatnonzero(entries.any(axis=1)))
        add_numbers(entries[cells[-1]])
    cols = np.arange(n).repeat([len(each) for each in cells])
    form = StackedForm((len(rows), n), np.concatenate(cells), cols, sections)
    hinges = rows[form.hinges] - program.equalities
    vectors = program.offset[rows], program.cost[columns], np.zeros((1, count))
    add_numbers(np.concatenate([*vectors, program.low[hinges], program.high[hinges], *weights]))
    first, mask, others = map(np.concatenate, (shared, varies, varying))
    return BlockGroup(form, first, mask, others, columns, rows)
