"""Rewrites convex expressions and constraints as affine ones and cone constraints."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import numpy as np

from ..._support import lazy_sparse as sp
from ...expressions import (
    PSD,
    SOC,
    Certified,
    Constant,
    Constraint,
    ExpCone,
    Expression,
    Inequality,
    Parameter,
    PowCone3D,
    Transpose,
    Variable,
    hooks,
    leaves,
    postorder,
)
from ...expressions.atom import Atom
from ...expressions.domains import attribute_constraints
from ...expressions.implicit import ImplicitAtom, ImplicitConstraint
from ...expressions.shapes import positions
from ...expressions.substitution import rebuilt
from ...expressions.traits import AFFINE, CONCAVE
from ...numerics.kernels.affine import GraphAffine, NoGraphForm, Operand, broadcast, concatenate
from ...numerics.kernels.base import Kernel
from ...numerics.operators.base import Array
from ..affine import hstack


class ConeForm:
    """Collects constraints with affine args. `purpose` names the caller in a refusal."""

    def __init__(self, purpose: str) -> None:
        self.purpose = purpose
        self.constraints: list[Constraint] = []
        # The Parameters whose present values are built in.
        self.held: list[Parameter] = []
        self._affine: dict[Expression, Expression] = {}
        self._expansions: dict[Expression, Expression | None] = {}

    def add(self, rule: Constraint) -> None:
        if isinstance(rule, ImplicitConstraint):
            for member in rule.graph_form():
                self.add(member)
        elif isinstance(rule, Inequality):
            self.constraints.append(self.affine(rule.expr) <= 0)
        else:
            self.constraints.append(rule.with_args(*map(self.affine, rule.args)))

    def affine(self, root: Expression) -> Expression:
        """An upper bound on a convex expression, or a lower one on a concave, that can be met."""
        known, root = self._affine, hooks.rewrite(root)
        for node in postorder([root], self._below):
            if node in known:
                continue
            args = [known[each] for each in self._below(node)]
            if not args:
                known[node] = node
            elif self._expansions[node] is not None:
                known[node] = args[0]
            elif isinstance(node, Atom | Certified):
                known[node] = self._by_kernel(node, args)
            else:
                known[node] = rebuilt(node, args)
        return known[root]

    def _below(self, node: Expression) -> Sequence[Expression]:
        if node.dcp_curvature <= AFFINE or node in self._affine:
            return ()
        if node not in self._expansions:
            self._expansions[node] = self._expansion(node)
        return node.args if (expansion := self._expansions[node]) is None else (expansion,)

    def _expansion(self, node: Expression) -> Expression | None:
        if isinstance(node, ImplicitAtom):
            form = node.graph_form()
            self.held += form.held
            roots = [form.value, *(arg for rule in form.constraints for arg in rule.args)]
            new = [x for x in leaves(roots, Variable) if x not in set(node.variables())]
            for rule in [*form.constraints, *(r for x in new for r in attribute_constraints(x))]:
                self.add(rule)
            return form.value
        if isinstance(node, Atom):
            return node.real_form() if node.has_complex_arg else node.expand()
        return None

    def _by_kernel(self, atom: Atom | Certified, args: list[Expression]) -> Expression:
        try:
            if isinstance(atom, Certified):
                raise NoGraphForm
            graph = _Graph(args, self.constraints)
            u = GraphAffine.unknowns(atom.layout(*positions(args)))
            value = graph.expression(graph.term(atom.kernel(), u)).reshape(atom.shape, "C")
        except NoGraphForm:
            raise NotImplementedError(
                f"{self.purpose} needs each term as cone constraints, and {atom} has no such form."
            ) from None
        self.held += [parameter for each in atom.data for parameter in each.parameters()]
        return -value if atom.atom_curvature is CONCAVE else value


class _Graph:
    """A kernel's `Graph`. Its unknowns are the entries of the args and of new variables."""

    def __init__(self, args: Sequence[Expression], constraints: list[Constraint]) -> None:
        self._pieces = [arg.flatten("C") for arg in args]
        self._constraints = constraints

    def expression(self, operand: Operand) -> Expression:
        form, unknowns = GraphAffine.of(operand), hstack(self._pieces)
        size = prod(form.shape)
        at = (np.tile(np.arange(size), len(form.index)), form.index.ravel())
        matrix = sp.csr_array((form.coefficients.ravel(), at), (size, unknowns.size))
        return (Constant(matrix) @ unknowns).reshape(form.shape, "C") + Constant(form.constant)

    def variables(self, *shape: int) -> GraphAffine:
        first = sum(piece.size for piece in self._pieces)
        self._pieces.append(Variable(prod(shape)))
        return GraphAffine.unknowns(first + np.arange(prod(shape)).reshape(shape))

    def symmetric_variables(self, n: int, k: int) -> GraphAffine:
        return self.variables(n * (n + 1) // 2, k)[Variable((n, n), symmetric=True).slot_numbers()]

    def unit(self, u: GraphAffine) -> Array:
        return np.ones(u.shape[1])

    def zero(self, rows: GraphAffine) -> None:
        self._constraints.append(self.expression(rows) == 0)

    def nonnegative(self, rows: GraphAffine) -> None:
        self._constraints.append(self.expression(rows) >= 0)

    def second_order(self, height: Operand, vectors: GraphAffine) -> None:
        heights = GraphAffine.of(height).broadcast(vectors.shape[1:]).reshape(-1)
        columns = vectors.reshape(len(vectors), -1)
        self._constraints.append(SOC(self.expression(heights), self.expression(columns)))

    def exponential(self, x: Operand, y: Operand, z: Operand) -> None:
        self._constraints.append(ExpCone(*map(self.expression, broadcast(x, y, z))))

    def power(self, x: Operand, y: Operand, z: Operand, alpha: Array | float) -> None:
        x, y, z = broadcast(x, y, z)
        exponents = np.broadcast_to(alpha, x.shape)
        if (exponents == 0.5).all():
            # The rotated second-order cone, which is symmetric and so is easier to solve.
            self.second_order(x + y, concatenate([(x - y)[None], 2.0 * z[None]]))
        else:
            base, other, bound = map(self.expression, (x, y, z))
            self._constraints.append(PowCone3D(base, other, bound, exponents))

    def semidefinite(self, matrices: GraphAffine) -> None:
        self._constraints.append(PSD(Transpose(self.expression(matrices), (2, 0, 1))))

    def hinges(self, u: GraphAffine, left: float, right: float) -> GraphAffine:
        t = self.variables(*u.shape)
        self.nonnegative(concatenate([t - left * u, t - right * u]))
        return t.sum()

    def squares(self, u: GraphAffine) -> GraphAffine:
        t = self.variables(u.shape[1])
        self.second_order(t + 1.0, concatenate([(t - 1.0)[None], 2.0 * u]))
        return t

    def term(self, kernel: Kernel, u: GraphAffine) -> GraphAffine:
        return GraphAffine.of(kernel.graph(u, self)).broadcast(u.shape[1:])
