"""Finds where to cut the long chains that a loop makes by feeding each step into the next.

No two steps of a chain fall into one batch, and each would copy the rows of all before it. A node
that is cut is read like a variable, so the steps batch together. A cut sum becomes a state of a
recurrence, and a cut atom gets a variable and an epigraph.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from ...expressions import Expression
from ...expressions.atom import Atom
from .graph import Graph

# A chain of more batches than this is cut. A shorter one is quick to lower, and small.
LONGEST_CHAIN = 64
# Atoms nested deeper than this are cut: each level would be one more call in every oracle.
DEEPEST_ATOMS = 16
# So many nodes stay whole at each end of a chain, which spares what only feeds or reads it.
MARGIN = 6


@dataclass
class Cuts:
    atoms: set[Expression] = field(default_factory=set)
    # Each with its stage: the number of atoms and linear nodes nested in it.
    states: dict[Expression, int] = field(default_factory=dict)


def find_cuts(
    graph: Graph, is_sum: Callable[[Expression], bool], is_opaque: Callable[[Expression], bool]
) -> Cuts:
    """An opaque node has slots of its own, so that no recurrence can run through it."""
    order, replacement = graph.order, graph.replacement
    inputs = {n: (replacement[n],) if n in replacement else n.args for n in order}
    atoms = {n for n in order if isinstance(n, Atom) and n not in replacement}
    below, above = _path_lengths(order, inputs, atoms)
    cuts = Cuts(
        {
            n
            for n in atoms - graph.exact
            if above[n] and below[n] + above[n] > DEEPEST_ATOMS and below[n] > 1
        }
    )

    stage: dict[Expression, int] = {}
    sums = {n for n in order if is_sum(n)}
    steps = set(order) - replacement.keys()
    for node in order:
        args = inputs[node]
        nested = max([stage.get(arg, 0) for arg in args])
        opaque = node in atoms or (node in steps and node not in sums and is_opaque(node))
        stage[node] = own = 0 if node in cuts.atoms else nested + opaque
        inputs[node] = () if opaque else tuple(arg for arg in args if stage.get(arg) == own)
        if node in sums:
            # These become one sum with the node.
            steps.difference_update(
                arg
                for arg in args
                if arg in sums and graph.uses[arg] == 1 and arg.shape == node.shape
            )
    below, above = _path_lengths(order, inputs, steps)
    for node in order:
        if node in sums and node in steps and node.size:
            is_inner = min(below[node], above[node]) >= MARGIN
            if is_inner and below[node] + above[node] > LONGEST_CHAIN // 2:
                cuts.states[node] = stage[node]
    return cuts


def _path_lengths(
    order: Sequence[Expression],
    inputs: dict[Expression, tuple[Expression, ...]],
    counted: set[Expression],
) -> tuple[dict[Expression, int], dict[Expression, int]]:
    """The most counted nodes on a path down from each node, itself included, and on one up."""
    below: dict[Expression, int] = {}
    for node in order:
        below[node] = max([0, *(below.get(arg, 0) for arg in inputs[node])]) + (node in counted)
    above = dict.fromkeys(order, 0)
    for node in reversed(order):
        length = above[node] + (node in counted)
        for arg in inputs[node]:
            if above.get(arg, length) < length:
                above[arg] = length
    return below, above
