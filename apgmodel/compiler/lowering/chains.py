"""Finds where to cut the long chains that a loop makes by feeding each step into the next.

No two steps of a chain fall into one batch, and each would copy the rows of all before it. A node
that is cut is read like a variable, so the steps batch together. A cut sum becomes a state of a
recurrence, and a cut atom gets a variable and an epigraph.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ...expressions import Concatenate, Expression
from ...expressions.atom import Atom
from ...expressions.traits import UNKNOWN
from .graph import ExpressionGraph

# A chain of more batches than this is cut. A shorter one is quick to lower, and small.
LONGEST_CHAIN = 64
# Atoms nested deeper than this are cut: each level would be one more call in every oracle.
DEEPEST_ATOMS = 16
# This many nodes at each end of a chain are not cut. Otherwise the sums that only feed or read a
# chain would become states too, and double the cost of its products.
UNCUT_ENDS = 6


@dataclass
class Cuts:
    atoms: set[Expression] = field(default_factory=set)
    # Each with its stage: the number of atoms and linear nodes nested in it.
    states: dict[Expression, int] = field(default_factory=dict)


def find_cuts(
    graph: ExpressionGraph,
    is_sum: Callable[[Expression], bool],
    is_opaque: Callable[[Expression], bool],
) -> Cuts:
    """An opaque node has slots of its own, so that no recurrence can run through it."""
    _flatten_concatenations(graph)
    order, replacement = graph.order, graph.replacement
    # Nodes go by their place in the order from here on.
    number = {node: place for place, node in enumerate(order)}
    inputs = [
        [
            number[arg]
            for arg in ((replacement[n],) if n in replacement else n.args)
            if arg in number
        ]
        for n in order
    ]
    atoms = [isinstance(node, Atom) and node not in replacement for node in order]
    cuts = Cuts(_nested_atoms(graph, inputs, atoms))
    sums = list(map(is_sum, order))
    stage, steps = [0] * len(order), [node not in replacement for node in order]
    for place, node in enumerate(order):
        args = inputs[place]
        nested = max(map(stage.__getitem__, args), default=0)
        if atoms[place] or (not sums[place] and is_opaque(node)):
            stage[place], inputs[place] = 0 if node in cuts.atoms else nested + 1, []
            continue
        if nested:
            stage[place], inputs[place] = nested, [arg for arg in args if stage[arg] == nested]
        for arg in args if sums[place] else ():
            # This arg is flattened into the node's own sum, and so is no step of a chain.
            if sums[arg] and graph.uses[order[arg]] == 1 and order[arg].shape == node.shape:
                steps[arg] = False
    for place, (below, above) in enumerate(_path_lengths(inputs, steps)):
        is_inner = below >= UNCUT_ENDS <= above and below + above > LONGEST_CHAIN // 2
        if is_inner and sums[place] and steps[place] and order[place].size:
            cuts.states[order[place]] = stage[place]
    return cuts


def _nested_atoms(
    graph: ExpressionGraph, inputs: list[list[int]], atoms: list[bool]
) -> set[Expression]:
    """The nonsmooth atoms inside deep nests. The split would give each a variable in any case."""
    relaxed: dict[int, Any] = {
        place: n for place, n in enumerate(graph.order) if atoms[place] and n not in graph.exact
    }
    # The proofs of convexity lower what breaks the DCP rules, and read its atoms in order.
    if len(relaxed) < DEEPEST_ATOMS or any(n.dcp_curvature is UNKNOWN for n in relaxed.values()):
        return set()
    lengths, nested = _path_lengths(inputs, atoms), set()
    for place, node in relaxed.items():
        below, above = lengths[place]
        if below > 1 and above and below + above > DEEPEST_ATOMS and not node.kernel().smooth:
            nested.add(node)
    return nested


def _path_lengths(inputs: list[list[int]], counted: list[bool]) -> list[tuple[int, int]]:
    """The most counted nodes on a path down from each node, itself included, and on one up."""
    below, above = [0] * len(inputs), [0] * len(inputs)
    for place, args in enumerate(inputs):
        longest = 0
        for arg in args:
            if below[arg] > longest:
                longest = below[arg]
        below[place] = longest + counted[place]
    for place in reversed(range(len(inputs))):
        length = above[place] + counted[place]
        for arg in inputs[place]:
            if above[arg] < length:
                above[arg] = length
    return list(zip(below, above, strict=True))


def _flatten_concatenations(graph: ExpressionGraph) -> None:
    """Makes one concatenation of those that a loop nests, as in y = hstack([y, entry])."""
    joins = [node for node in graph.order if type(node) is Concatenate]
    inner = {
        arg
        for node in joins
        for arg, piece in zip(node.args, node.pieces, strict=True)
        if type(arg) is Concatenate and graph.uses.get(arg) == 1
        if arg.axis == node.axis and arg.shape == piece
    }
    order: list[Expression] = []
    for node in graph.order:
        if node in inner:
            continue
        if type(node) is Concatenate and not inner.isdisjoint(node.args):
            args, pieces, pending = [], [], list(zip(node.args, node.pieces, strict=True))[::-1]
            while pending:
                arg, piece = pending.pop()
                if type(arg) is Concatenate and arg in inner:
                    pending += list(zip(arg.args, arg.pieces, strict=True))[::-1]
                else:
                    args.append(arg)
                    pieces.append(piece)
            flat = graph.replacement[node] = Concatenate(args, pieces, node.axis, "concatenate")
            graph.uses[flat] = 1
            order.append(flat)
        order.append(node)
    graph.order = order
