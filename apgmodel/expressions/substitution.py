"""Copies of expressions and constraints in which some nodes stand in for others."""

from __future__ import annotations

from collections.abc import Mapping

from .constraints import Constraint
from .expression import Expression
from .traversal import postorder


class Substitution:
    """What is shared stays shared, and what holds no replaced node is not copied."""

    def __init__(self, replacements: Mapping[Expression, Expression]) -> None:
        self._known = dict(replacements)

    def expression(self, root: Expression) -> Expression:
        known = self._known
        for node in postorder([root], lambda node: () if node in known else node.args):
            if node not in known:
                known[node] = rebuilt(node, [known[arg] for arg in node.args])
        return known[root]

    def constraint(self, rule: Constraint) -> Constraint:
        args = [self.expression(arg) for arg in rule.args]
        is_same = all(new is old for new, old in zip(args, rule.args, strict=True))
        return rule if is_same else rule.with_args(*args)


def rebuilt(node: Expression, args: list[Expression]) -> Expression:
    """The node on these args: itself, if they are its own."""
    is_same = all(new is old for new, old in zip(args, node.args, strict=True))
    return node if is_same else node.with_args(*args)
