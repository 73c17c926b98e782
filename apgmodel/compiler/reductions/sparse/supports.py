"""The entries of each large node that may be nonzero, whatever values the leaves take."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....expressions import Add, Constant, Expression, MatMul, postorder
from ....expressions.atom import ElementwiseAtom
from ....expressions.complex_parts import ComplexPart
from ....expressions.constant import ChunkedVector
from ....expressions.data import LARGE_ARRAY
from ....expressions.leaf import Leaf
from ....expressions.leaf_values import free_positions
from ....expressions.traits import CONSTANT, UNKNOWN
from .positions import NOWHERE, Positions, nonzero_positions, united
from .rules import RULES, Rule


class Supports:
    """`order` has the nodes, each after its args, but for sums that became part of a longer one."""

    def __init__(self, roots: Sequence[Expression]) -> None:
        nodes = postorder(roots)
        self.uses = Counter([*roots, *(arg for node in nodes for arg in node.args)])
        # The nodes that are left as they are: the proofs of convexity must see them as they were
        # written, and the entries of a matrix-free constant cannot be read.
        self.frozen = set(postorder(node for node in nodes if node.dcp_curvature is UNKNOWN))
        self._unreadable: set[Expression] = set()
        self._merged: dict[Expression, Expression] = {}
        self.order = self._merge_sums(nodes)
        self._found: dict[Expression, Positions] = {}
        for node in self.order:
            if _is_unreadable(node) or not self._unreadable.isdisjoint(node.args):
                self.frozen.add(node)
                if node.dcp_curvature is CONSTANT:
                    self._unreadable.add(node)
            elif node.size >= LARGE_ARRAY:
                self._found[node] = self._support(self.view(node))

    def _merge_sums(self, nodes: list[Expression]) -> list[Expression]:
        """Python's `sum` nests its terms, and each level would list all the entries so far."""
        sums = {n for n in nodes if type(n) is Add and n.size >= LARGE_ARRAY} - self.frozen
        inner = {
            arg
            for node in sums
            for arg in node.args
            if arg in sums and self.uses[arg] == 1 and arg.shape == node.shape
        }
        for node in sums - inner:
            terms, pending = [], [(node, 1.0)]
            while pending:
                term: Any
                term, sign = pending.pop()
                if term is node or term in inner:
                    pending += zip(term.args[::-1], (sign * s for s in term.signs[::-1]))  # noqa: B905
                else:
                    terms.append((term, sign))
            if not inner.isdisjoint(node.args):
                args, signs = zip(*terms, strict=True)
                self._merged[node] = Add(args, signs, node.shape)
        return [node for node in nodes if node not in inner]

    def view(self, node: Expression) -> Any:
        """The node, or for nested sums one sum of all their terms."""
        return self._merged.get(node, node)

    def rule(self, node: Expression) -> Rule | None:
        if node in self.frozen or not all(arg.size for arg in node.args):
            return None
        if type(node) is MatMul and max(arg.ndim for arg in node.args) > 2:
            return None
        return RULES.get(type(node))

    def of(self, node: Expression) -> Positions:
        if node not in self._found:
            self._found[node] = self._small_support(node)
        return self._found[node]

    def _small_support(self, node: Expression) -> Positions:
        """Among small nodes only constants have known zeros, which `kron` may spread."""
        if node.dcp_curvature is not CONSTANT or node in self._unreadable:
            return None
        if node.is_zero():
            return NOWHERE
        is_plain = node.size > 1 and (type(node) is Constant or not node.parameters())
        return nonzero_positions(node.value) if is_plain else None

    def _support(self, node: Any) -> Positions:
        if isinstance(node, Constant):
            return nonzero_positions(node.stored)
        if isinstance(node, Leaf):
            return None if (free := free_positions(node)) is None else united([free], node.size)
        if (rule := self.rule(node)) is not None:
            return rule.support(node, [self.of(arg) for arg in node.args])
        support = self.of(node.args[0])
        return support if support is not None and self.keeps_zeros(node) else None

    def keeps_zeros(self, node: Expression) -> bool:
        """Whether it applies one function to each entry of its first arg, and takes 0 to 0."""
        if node in self.frozen:
            return False
        if isinstance(node, ComplexPart):
            return True
        others = node.args[1:] + node.data
        if not isinstance(node, ElementwiseAtom) or node.args[0].shape != node.shape:
            return False
        if any(each.shape or not each.is_constant() or each.parameters() for each in others):
            return False
        return bool(on_entries(node, Constant(np.zeros(1))).value == 0)


def on_entries(node: Expression, entries: Expression) -> Expression:
    """A function of each entry of its first arg, applied to this vector instead."""
    applied = node.with_args(entries, *node.args[1:])
    applied.shape = entries.shape
    return applied


def _is_unreadable(node: Expression) -> bool:
    return type(node) is ChunkedVector or (type(node) is Constant and node.is_matrix_free())
