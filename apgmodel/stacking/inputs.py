"""Restates a model so that every number of its Program is affine in some new Parameters.

These *inputs* stand for the Parameters that vary and for nonlinear expressions of them, such as
1/p. Where one such factor multiplies a term that holds another, the term gets its own variable.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._support.machine import EPSILON
from ..atoms import abs as absolute
from ..atoms import square, sum_squares
from ..atoms.elementwise.huber import Huber
from ..atoms.vector.quad_form import QuadForm
from ..compiler.reductions import Statement
from ..expressions import Constraint, Expression, Parameter, Variable, leaves, postorder
from ..expressions.affine import Affine, Bilinear
from ..expressions.atom import Atom
from ..expressions.leaf import Leaf
from ..expressions.substitution import Substitution, rebuilt
from ..expressions.traits import AFFINE, CONSTANT, CONVEX
from ..expressions.traversal import dependencies
from ..numerics.operators.base import Array
from .expressions import stacked_gradients, stacked_value
from .flat import NotStackable


class Input(NamedTuple):
    """`leaf` stands for sign·expr, or with `is_root` for a matrix R with RᵀR = sign·expr."""

    leaf: Parameter
    expr: Expression
    sign: float
    is_root: bool

    def values(self, stacks: Mapping[Leaf, Array]) -> Array:
        own = self._own(stacks)
        if self.expr in own:
            values = own[self.expr]  # type: ignore[index]
        else:
            values = stacked_value(self.expr, own, max(map(len, own.values())))
            # Outside an atom's domain it is the ordinary solve that says so.
            values = np.where(np.isfinite(values), values, np.nan)
        values = values if self.sign > 0 else -values
        return _roots(values) if self.is_root else values

    def gradients(self, stacks: Mapping[Leaf, Array], seeds: Array) -> dict[Leaf, Array]:
        """The Parameters' gradients in each instance, given the input's."""
        if self.is_root:
            # The solution depends on RᵀR alone, so that the gradient in R is 2·R times that in RᵀR.
            seeds = 0.5 * np.linalg.solve(self.values(stacks), seeds)
            seeds = 0.5 * (seeds + seeds.mT)
        return stacked_gradients(self.expr, self._own(stacks), self.sign * seeds)

    def _own(self, stacks: Mapping[Leaf, Array]) -> dict[Leaf, Array]:
        return {leaf: stacks[leaf] for leaf in self.expr.parameters() if leaf in stacks}


def _roots(matrices: Array) -> Array:
    """NaN for a matrix that is not finite, zero, or clearly indefinite."""
    matrices = 0.5 * (matrices + matrices.mT)
    try:
        return np.linalg.cholesky(matrices).mT
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(np.where(np.isfinite(matrices), matrices, 0.0))
    largest = values[:, -1:]
    is_fit = (values[:, :1] > -1e-8 * largest) & np.isfinite(matrices).all(axis=(1, 2))[:, None]
    # A singular root would lose the gradient in its null space.
    values = np.where(is_fit, np.maximum(values, EPSILON * largest), np.nan)
    return np.sqrt(values)[:, :, None] * vectors.mT


class Restatement:
    """`constraints` begins with the twins of the statement's, in their order."""

    def __init__(self, statement: Statement, varied: Collection[Parameter]) -> None:
        self.inputs: list[Input] = []
        self._added: list[Constraint] = []
        self._varies: dict[Expression, bool] = dict.fromkeys(varied, True)
        self._expansions: dict[Expression, Expression] = {}
        self.twins: dict[Expression, Expression] = {}
        # The twins whose own coefficients or constants hold an input, outside any atom.
        self._holds_input: set[Expression] = set()
        self._visit([*statement.roots, *statement.kept_variables])
        swap = Substitution(self.twins)
        rules = {id(rule): swap.constraint(rule) for rule in statement.constraints}
        self.objective = self.twins[statement.objective]
        self.constraints = [rules[id(rule)] for rule in statement.constraints] + self._added
        self.variables = [self.twins.get(x, x) for x in statement.variables()]
        held = leaves([self.objective], Parameter)
        held += [each for rule in self.constraints for each in rule.parameters()]
        if not self.inputs or any(self._varies.get(each) for each in held):
            raise NotStackable

    def _visit(self, roots: Sequence[Expression]) -> None:
        self._mark(roots)
        for node in postorder(roots, self._children):
            if node not in self.twins:
                self.twins[node] = self._twin(node)

    def _mark(self, roots: Sequence[Expression]) -> None:
        varies = self._varies
        for node in postorder(roots, lambda each: () if each in varies else dependencies(each)):
            if node.is_complex():
                raise NotStackable
            if node not in varies:
                varies[node] = any(varies[each] for each in dependencies(node))

    def _is_input(self, node: Expression) -> bool:
        if node.dcp_curvature is not CONSTANT or not self._varies[node]:
            return False
        is_product = isinstance(node, Bilinear) and all(self._varies[arg] for arg in node.args)
        return is_product or not isinstance(node, Affine)

    def _children(self, node: Expression) -> Sequence[Expression]:
        if node in self.twins or not self._varies[node] or self._is_input(node):
            return ()
        # An expansion may move a Parameter out of an atom, as that of quad_over_lin(x, p) does.
        if isinstance(node, Atom) and (expansion := node.expand()) is not None:
            self._expansions[node] = expansion
            self._mark([expansion])
            return [expansion]
        return dependencies(node) if isinstance(node, Variable) else node.args

    def _twin(self, node: Expression) -> Expression:
        if not self._varies[node]:
            return node
        if self._is_input(node):
            sign = -1.0 if node.is_nonpos() and not node.is_nonneg() else 1.0
            leaf = self._input(node, sign, False)
            self._holds_input.add(twin := leaf if sign > 0 else -leaf)
            return twin
        if node in self._expansions:
            return self.twins[self._expansions[node]]
        if isinstance(node, Variable):
            return self._without_bounds(node)
        args = [self.twins[arg] for arg in node.args]
        if isinstance(node, QuadForm) and self._varies[node.data[0]]:
            sign = 1.0 if node.atom_curvature is CONVEX else -1.0
            root = self._input(node.data[0], sign, True)
            return sign * sum_squares(root @ self._without_inputs(args[0]).flatten("C"))
        if isinstance(node, Huber) and self._varies[node.data[0]]:
            # huber(u, M) is the least of (u − v)² + 2M·|v|.
            threshold, v = self._input(node.data[0], 1.0, False), Variable(node.shape)
            twin = square(self._as_variable(args[0]) - v) + 2 * threshold * absolute(v)
            self._holds_input.add(twin)
            return twin
        if isinstance(node, Bilinear) and args[node.side] in self._holds_input:
            args[1 - node.side] = self._without_inputs(args[1 - node.side])
        twin = rebuilt(node, args)
        if isinstance(node, Affine) and not self._holds_input.isdisjoint(args):
            self._holds_input.add(twin)
        return twin

    def _input(self, expr: Expression, sign: float, is_root: bool) -> Parameter:
        is_signed = not is_root and (expr.is_nonneg() or expr.is_nonpos())
        leaf = Parameter(expr.shape, value=np.ones(expr.shape), nonneg=is_signed)
        self.inputs.append(Input(leaf, expr, sign, is_root))
        return leaf

    def _without_inputs(self, expr: Expression) -> Expression:
        return self._as_variable(expr) if expr in self._holds_input else expr

    def _as_variable(self, expr: Expression) -> Variable:
        """By the DCP rules, a bound on a convex or a concave term serves in its place."""
        own, curvature = Variable(expr.shape), expr.dcp_curvature
        self._added.append(
            own == expr
            if curvature <= AFFINE
            else own >= expr
            if curvature is CONVEX
            else own <= expr
        )
        return own

    def _without_bounds(self, variable: Variable) -> Variable:
        assert variable.bounds is not None
        flags: dict[str, Any] = dict.fromkeys(variable.flags, True)
        twin = Variable(variable.shape, **flags)
        lower, upper = (None if end is None else self.twins[end] for end in variable.bounds)
        self._added += [] if lower is None else [twin >= lower]
        self._added += [] if upper is None else [twin <= upper]
        return twin
