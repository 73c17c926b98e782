"""Translates a CVXPY problem, node by node."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import cvxpy as cp
import numpy as np

from ... import atoms
from ..._support.errors import DCPError, DGPError, DQCPError
from ...expressions import (
    Constraint,
    Expression,
    Maximize,
    Minimize,
    Objective,
    Parameter,
    Reshape,
    Variable,
    leaves,
)
from ...expressions.traits import AFFINE, CONSTANT, CONVEX, UNKNOWN
from ...problem import Problem
from ...solving.options import Mode
from . import cone_forms, inbound_leaves
from .inbound_checks import other_mode, require_dcp
from .inbound_rules import (
    ATOMS,
    CONSTRAINTS,
    LOG_LOG_ATOMS,
    CvxpyConstant,
    class_names,
    operands,
    power,
    rule_for,
)
from .listings import listings
from .twins import Twins, identity


class ProblemFromCvxpy(Problem):
    """A Problem that knows the CVXPY problem it came from."""

    def __init__(self, objective: Objective, constraints: Iterable[Constraint], twins: Twins):
        super().__init__(objective, constraints)
        self._twins = twins

    def twin(self, item: Any) -> Any:
        """The other side's variable, parameter or constraint."""
        return self._twins[item]


def translate_in(source: Any) -> ProblemFromCvxpy:
    """In the first mode whose rules the problem follows."""
    try:
        return Inbound(source).problem
    except DCPError:
        if (mode := other_mode(source)) is None:
            raise
    return Inbound(source, mode).problem


class Inbound:
    """Holds no reference to the CVXPY problem itself, so that it can be cached under it."""

    def __init__(self, source: Any, mode: Mode = "convex") -> None:
        if not isinstance(source, cp.Problem):
            raise TypeError(f"from_cvxpy takes a cvxpy.Problem, not a {type(source).__name__}.")
        self.mode = mode
        self.variables: dict[Any, Expression] = {}
        self.parameters: dict[Any, Parameter] = {}
        # Of the leaves that share an id, the first decides the attributes and the value.
        self._first: dict[Hashable, Any] = {}
        # The Parameters whose values a cone form has read.
        self.frozen: list[Any] = []
        self._feeds: list[inbound_leaves.ParameterFeed] = []
        self._starts: list[tuple[Any, Variable]] = []
        # Each node is kept beside its twin, so that no other takes its id.
        self._done: dict[int, tuple[Any, Expression]] = {}
        # What domains, attributes and cone forms add to the user's constraints.
        self._implied: list[Constraint] = []
        # Our own rules stand in for CVXPY's slower check, unless a step has hidden a curvature.
        self._hides_curvature = self._drops_variables = False

        expr = self._expression(source.objective.expr)
        listed = source.constraints
        twins = {rule: self._constraint(rule) for rule in dict.fromkeys(listed)}
        self.listings = listings(listed, twins)
        stated = {rule: twin for rule, twin in twins.items() if twin is not None}
        constraints = [*stated.values(), *self._implied]
        maximize = isinstance(source.objective, cp.Maximize)
        if mode == "convex":
            require_dcp(source, expr, constraints, maximize, not self._hides_curvature)
        elif self._hides_curvature and not source.is_dqcp():
            raise DQCPError("The problem does not follow CVXPY's DQCP rules.")
        if self._drops_variables:
            constraints += self._mentions(expr, constraints)
        pairs = [*self.variables.items(), *self.parameters.items(), *stated.items()]
        objective = (Maximize if maximize else Minimize)(expr)
        self.problem = ProblemFromCvxpy(objective, constraints, Twins(pairs, self.frozen))
        self._done.clear()

    def copy_values(self) -> None:
        """Brings the Parameters and the starting point up to date."""
        for feed in self._feeds:
            feed.copy()
        for variable, twin in self._starts:
            inbound_leaves.copy_start(variable, twin)

    def _mentions(self, expr: Expression, constraints: list[Constraint]) -> list[Constraint]:
        """A variable that only x**0 or the like mentions must still get a value."""
        present = set(leaves([expr, *(a for rule in constraints for a in rule.args)], Variable))
        return [x == x for x in leaves(self.variables.values(), Variable) if x not in present]

    def _constraint(self, constraint: Any) -> Constraint | None:
        """None for one that is stated by several of ours, and so has no multiplier."""
        rule = rule_for(constraint, CONSTRAINTS)
        if rule is None:
            self._imply(cone_forms.constraint_form(constraint))
            return None
        # SOC keeps a NumPy argument as it was given.
        args = map(cp.Expression.cast_to_const, operands(constraint))
        return rule(constraint, *map(self._expression, args))

    def _imply(self, constraints: Iterable[Any]) -> None:
        for constraint in constraints:
            if (twin := self._constraint(constraint)) is not None:
                self._implied.append(twin)

    def _expression(self, root: Any) -> Expression:
        """Walks the nodes in postorder. It keys them by id, since CVXPY hashes them in Python."""
        done = self._done
        # A node comes up twice: first with None, and then with its operands, which are done.
        stack: list[tuple[Any, Any]] = [(root, None)]
        while stack:
            node, below = stack.pop()
            if id(node) in done:
                continue
            if below is None and (below := operands(node)):
                stack.append((node, below))
                stack += [(arg, None) for arg in reversed(below)]
            else:
                done[id(node)] = node, self._node(node, [done[id(arg)][1] for arg in below])
        return done[id(root)][1]

    def _node(self, node: Any, args: list[Expression]) -> Expression:
        if not args:
            return self._leaf(node)
        twin = self._atom(node, args)
        if twin.is_complex() and not node.is_complex():
            # CVXPY may know that a matrix is Hermitian, and so its trace real, where we do not.
            twin = atoms.real(twin)
        if twin.dcp_curvature is UNKNOWN and self.mode != "gp":
            twin = self._by_cvxpy_facts(node, args, twin)
        elif twin.dcp_curvature is CONSTANT and not all(arg.is_constant() for arg in args):
            self._drops_variables = True
        return twin if twin.shape == node.shape else Reshape(twin, node.shape, "F")

    def _leaf(self, node: Any) -> Expression:
        names = class_names(node)
        if "constant" in names:
            return inbound_leaves.constant(node)
        if "parameter" not in names and "variable" not in names:
            return self._cone_form(node)
        known: dict[Any, Any] = self.parameters if "parameter" in names else self.variables
        first = self._first.setdefault(identity(node), node)
        if first.shape != node.shape:
            raise ValueError(
                f"{first} and {node} have the same id, so CVXPY takes them for one, but their "
                "shapes differ. If one was pickled in another process, use copy.deepcopy on it."
            )
        if first is not node:
            known[node] = known[first]
        elif "parameter" in names:
            self._feeds.append(inbound_leaves.ParameterFeed(node))
            known[node] = self._feeds[-1].twin
        else:
            known[node], implied = inbound_leaves.variable(node, self._expression)
            self._implied += implied
            if isinstance(known[node], Variable):
                self._starts.append((node, known[node]))
        return known[node]

    def _atom(self, node: Any, args: list[Expression]) -> Expression:
        names = class_names(node)
        if self.mode == "gp" and (rule := rule_for(node, LOG_LOG_ATOMS)) is not None:
            return rule(node, *args)
        if "power" in names and len(args) == 1:
            twin, domain = power(node, args[0])
            self._implied += domain
            return twin
        if (rule := rule_for(node, ATOMS)) is not None:
            return rule(node, *args)
        if "suppfuncatom" in names or not all(arg.is_constant() for arg in args):
            return self._cone_form(node)
        return CvxpyConstant(node, _raised if "power" in names else node.numeric, *args)

    def _by_cvxpy_facts(self, node: Any, args: list[Expression], twin: Expression) -> Expression:
        """CVXPY may know a sign that we do not, or accept a matrix by a looser tolerance."""
        if any(arg.dcp_curvature is UNKNOWN for arg in args):
            return twin
        if not node.is_dcp():
            is_product = not {"multiply", "mulexpression", "divexpression"}.isdisjoint(
                class_names(node)
            )
            if self.mode == "qcp" and is_product and node.is_dqcp():
                return self._atom(node, list(map(self._signed, node.args, args)))
            return twin
        args = list(map(self._signed, operands(node), args))
        if "quadform" in class_names(node):
            sign = 1.0 if node.is_convex() else -1.0
            twin = sign * atoms.quad_form(args[0], sign * args[1], assume_PSD=True)
        else:
            twin = self._atom(node, args)
        return self._cone_form(node) if twin.dcp_curvature is UNKNOWN else twin

    def _signed(self, node: Any, twin: Expression) -> Expression:
        if twin.is_nonneg() or twin.is_nonpos() or not (node.is_nonneg() or node.is_nonpos()):
            return twin
        if twin.is_constant():
            return atoms.pos(twin) if node.is_nonneg() else -atoms.neg(twin)
        bound = Variable(twin.shape, nonneg=node.is_nonneg(), nonpos=node.is_nonpos())
        if twin.dcp_curvature is AFFINE:
            self._implied.append(bound == twin)
        else:
            self._implied.append(bound >= twin if twin.dcp_curvature is CONVEX else bound <= twin)
        return bound

    def _cone_form(self, node: Any) -> Expression:
        if self.mode == "gp":
            raise DGPError(f"{node} is neither log-log convex nor log-log concave.")
        self._hides_curvature = self._drops_variables = True
        if "perspective" in class_names(node):
            self.frozen += node.f.parameters()
        expr, constraints = cone_forms.atom_form(node)
        self._imply(constraints)
        twin = self._expression(expr)
        return twin if twin.shape == node.shape else Reshape(twin, node.shape, "F")


def _raised(values: list[Any]) -> Any:
    return np.power(*values)
