"""Copies of expressions and constraints in which some nodes stand in for others."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from operator import is_
from typing import TypeVar

from .constraints import Constraint
from .expression import Expression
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
