"""Copies of expressions and constraints in which some nodes stand in for others."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from operator import is_
from typing import TypeVar

import numpy as np

from .affine import Add
from .arithmetic import total
from .constant import Constant
from .constraints import Constraint
from .expression import Expression
from .rearrange import shaped
from .shapes import Shape
from .traversal import postorder

Node = TypeVar("Node", Expression, Constraint)


class Substitution:
    """What is shared stays shared, and what holds no replaced node is not copied."""

    def __init__(self, replacements: Mapping[Expression, Expression]) -> None:
        self._known = dict(replacements)
        self._rules: dict[Constraint, Constraint] = {}

    def expression(self, root: Expression) -> Expression:
        known = self._known
        for node in postorder([root], lambda node: () if node in known else node.args):
            if node not in known:
                known[node] = rebuilt(node, [known[arg] for arg in node.args])
        return known[root]

    def constraint(self, rule: Constraint) -> Constraint:
        if rule not in self._rules:
            self._rules[rule] = rebuilt(rule, [self.expression(arg) for arg in rule.args])
        return self._rules[rule]


def rebuilt(node: Node, args: Sequence[Expression]) -> Node:
    """The expression or the constraint on these args: itself, if they are its own."""
    return node if all(map(is_, args, node.args)) else node.with_args(*args)


def with_zeros(node: Expression, args: Sequence[Expression | None]) -> Expression | None:
    """A node that is linear in all its args, on new ones. None stands for zero."""
    if isinstance(node, Add):
        return signed_sum(args, node.signs, node.shape)
    if all(arg is None for arg in args):
        return None
    return node.with_args(*map(or_zeros, args, (old.shape for old in node.args)))


def signed_sum(
    terms: Sequence[Expression | None], signs: Sequence[float], shape: Shape
) -> Expression | None:
    kept = [(term, sign) for term, sign in zip(terms, signs, strict=True) if term is not None]
    return shaped(total(*zip(*kept, strict=True)), shape) if kept else None


def or_zeros(part: Expression | None, shape: Shape) -> Expression:
    return Constant(np.zeros(shape)) if part is None else part
