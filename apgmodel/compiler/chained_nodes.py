"""Makes one recurrence of many linear nodes that feed one another, as those of a loop do."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._support import lazy_sparse as sp
from ..numerics.operators.base import Array, LinearMap
from ..numerics.operators.matrices import nonzeros
from ..numerics.operators.recurrence import Recurrence, feedback_of
from ..numerics.operators.structured import CumulativeSum, Kronecker
from ..numerics.prices import MOST_WRITTEN
from .program import Form, LinearNode

# A map is not written out if its matrix would have this many times the entries of its parts.
MAX_FILL = 4.0
# A lazy map may have this many levels. Each node that reads another adds two: a product and a sum.
MAX_MAP_DEPTH = 24


class Output(NamedTuple):
    """The slots hold these rows of operator·input."""

    slots: slice | Array
    rows: Array
    operator: LinearMap
    input: Form


def stored_size(operator: LinearMap) -> float:
    """The entries of its matrix, or of its equations if it is a recurrence."""
    if isinstance(operator, Kronecker):
        return operator.copies * stored_size(operator.factor)
    if isinstance(operator, Recurrence):
        return float(operator.feedback.nnz + operator.shape[0])
    return 2.0 * operator.shape[0] if isinstance(operator, CumulativeSum) else operator.entries


def as_one_recurrence(nodes: Sequence[LinearNode], slots: int, width: int) -> list[Output]:
    """One recurrence for all nodes if that is much sparser than their maps, or else the nodes.

    `width` is the length of x. The states are each node's input and then its output. A node that
    is a recurrence already keeps its own states.
    """
    apart = [Output(n.span, np.arange(n.operator.shape[0]), n.operator, n.input) for n in nodes]
    if 2 * len(nodes) <= MAX_MAP_DEPTH:
        return apart
    is_output, chained, size = np.zeros(slots, bool), 0, 0.0
    for node in nodes:
        stored = stored_size(node.operator)
        chained += stored < node.operator.entries or bool(is_output[node.input.cols].any())
        is_output[node.span], size = True, size + stored + len(node.input.cols)
    written = np.count_nonzero(is_output) * width
    if 2 * chained <= MAX_MAP_DEPTH or size > min(MOST_WRITTEN, written / MAX_FILL):
        return apart
    state, count, inputs, links = np.full(slots, -1), 0, [], []
    for node in nodes:
        form, height, first = node.input, node.operator.shape[0], count
        inputs.append((first + form.rows, form.cols, form.vals))
        if (matrix := feedback_of(node.operator)) is None:
            matrix, count = node.operator.explicit(), count + form.size
        rows, cols, vals = nonzeros(matrix)
        links.append((count + rows, first + cols, vals))
        state[node.span], count = np.arange(count, count + height), count + height
    rows, cols, vals = map(np.concatenate, zip(*inputs, strict=True))
    inside = is_output[cols]
    source = Form(count, rows[~inside], cols[~inside], vals[~inside], np.zeros(count))
    links.append((rows[inside], state[cols[inside]], vals[inside]))
    rows, cols, vals = map(np.concatenate, zip(*links, strict=True))
    states = Recurrence(sp.csr_array((vals, (rows, cols)), (count, count)))
    held = is_output.nonzero()[0]
    return [Output(held, state[held], states, source)]
