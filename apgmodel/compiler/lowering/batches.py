"""Sorts nodes into batches: those of one kind and shape whose args come from the same batches."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from math import inf
from typing import Any

from numpy import ndarray

from ...expressions import (
    Add,
    Concatenate,
    ConeConstraint,
    Convolve,
    CumSum,
    Expression,
    Gather,
    MatMul,
    Multiply,
    Rearrange,
    Sum,
    Variable,
)
from ...expressions.atom import Atom
from ...expressions.scatter import Scatter
from ...expressions.traits import CONSTANT
from ..rows import FEW_CALLS
from .batch import Link, NodeBatch, Place
from .cells import Cell, Values
from .chains import DEEPEST_ATOMS, LONGEST_CHAIN, Cuts, find_cuts
from .graph import ExpressionGraph
from .products import is_poolable, is_small_dense


class Batches:
    def __init__(self, graph: ExpressionGraph, values: Values) -> None:
        self.graph, self.values = graph, values
        self._longest: float = LONGEST_CHAIN
        self._deepest: float = DEEPEST_ATOMS
        if not self._sort(Cuts()):
            self._longest = self._deepest = inf
            self._sort(find_cuts(graph, self._is_sum, self._is_opaque))

    def _sort(self, cuts: Cuts) -> bool:
        """Returns False at a long chain, so that only a model that has one pays for `find_cuts`."""
        # In an order of evaluation, but for the links.
        self.by_key: dict[Hashable, NodeBatch] = {}
        self.places: dict[Expression, Place] = {}
        self.links: list[Link] = []
        self.cuts, self._has_chain = cuts, False
        self._matrices: set[Expression] = set()
        self._sums: dict[Hashable, Place] = {}
        graph, cut = self.graph, cuts.atoms | cuts.states.keys()
        for variable in graph.variables:
            self.add_variable(variable)
        places, uses, replacement = self.places, graph.uses, graph.replacement
        handlers: dict[type, Callable[[Any], Place]] = {}
        for node in graph.order:
            kind = type(node)
            if cut and node in cut:
                places[node] = self._cut(node)
                continue
            # A sum that is used once waits: if its user is a sum too, they become one.
            if (kind is Add or kind is Multiply) and uses[node] == 1 and self._is_combination(node):
                continue
            if replacement and node in replacement:
                places[node] = self.place(replacement[node])
                continue
            if kind not in handlers:
                handlers[kind] = self._handler(kind)
            places[node] = handlers[kind](node)
            if self._has_chain:
                return False
        return True

    def _cut(self, node: Any) -> Place:
        if node in self.cuts.atoms:
            definition = self._atom(node)
            batch, number = self._join(node, ("lifted", node.shape, node.atom_curvature))
        else:
            definition, stage = self._combination(node), self.cuts.states[node]
            batch, number = self._join(node, ("state", node.shape, stage))
            batch.level, batch.stage, batch.reads_states = stage, stage, True
        self.links.append(Link(node, batch, number, *definition))
        return batch, number

    def _is_sum(self, node: Expression) -> bool:
        return type(node) in (Add, Multiply) and self._is_combination(node)

    def _is_opaque(self, node: Expression) -> bool:
        if isinstance(node, MatMul):
            return not is_small_dense(node, self.values.of(node.args[node.side]))
        return isinstance(node, CumSum | Convolve)

    def _handler(self, kind: type) -> Callable[[Any], Place]:
        for base, handler in (
            (Atom, self._atom),
            (Concatenate, self._concatenation),
            (Scatter, self._scatter),
            (Rearrange, self._rearrangement),
            (Add, self._combination),
            (Multiply, self._multiplication),
            (MatMul, self._matrix_product),
            (Sum, self._sum),
            (CumSum, self._cumulative_sum),
            (Convolve, self._convolution),
        ):
            if issubclass(kind, base):
                return handler
        raise TypeError(f"a {kind.__name__} cannot be compiled.")

    def place(self, node: Expression) -> Place:
        """The node's batch and its number there."""
        found = self.places.get(node)
        if found is None:
            if node.dcp_curvature is CONSTANT:
                found = self._join(node, ("constant", node.shape, self._varies(node)))
            else:
                found = self._combination(node)
            self.places[node] = found
        return found

    def _varies(self, constant: Expression) -> bool:
        return type(self.values.of(constant)) is Cell

    def _join(
        self,
        node: Any,
        key: tuple[Any, ...],
        inputs: Sequence[NodeBatch] = (),
        members: Sequence[int] = (),
    ) -> Place:
        """The key starts with the batch's kind and shape, and must tell its inputs apart."""
        batch = self.by_key.get(key)
        if batch is None:
            batch = self.by_key[key] = NodeBatch(key[0], key[1], inputs)
            if batch.depth > self._longest or batch.level > self._deepest:
                self._has_chain = True
        batch.members += members
        batch.nodes.append(node)
        return batch, len(batch.nodes) - 1

    def _unary(self, node: Expression, kind: str, x: Expression, detail: object) -> Place:
        source, member = self.places.get(x) or self.place(x)
        return self._join(node, (kind, node.shape, source, detail), (source,), (member,))

    def _variadic(self, node: Any, kind: str, args: Sequence[Expression], detail: object) -> Place:
        if len(args) == 1:
            return self._unary(node, kind, args[0], detail)
        inputs, members = zip(*map(self.place, args), strict=True)
        return self._join(node, (kind, node.shape, inputs, detail), inputs, members)

    def add_variable(self, variable: Variable) -> None:
        structure = (variable.is_structured(), variable.is_diag()) if variable.flags else None
        self.places[variable] = self._join(variable, ("variable", variable.shape, structure))

    def _is_combination(self, node: Expression) -> bool:
        return type(node) is Add or not (node.args[0].shape or self._varies(node.args[0]))

    def _combination(self, root: Any) -> Place:
        """Flattens the sums and fixed scalar multiples that wait under the root."""
        places, shape = self.places, root.shape
        terms = []
        stack = [(root, 1.0)]
        while stack:
            node, weight = stack.pop()
            found = places.get(node)
            if found is None and node.shape == shape and node.dcp_curvature is not CONSTANT:
                if type(node) is Multiply:
                    stack.append((node.args[1], weight * float(self.values.of(node.args[0]))))
                else:
                    signs = node.signs if weight == 1 else [weight * sign for sign in node.signs]
                    stack += zip(node.args, signs)  # noqa: B905  (strict triples the cost)
                continue
            terms.append((found or self.place(node), weight))
        # Sums of any number of terms, in any order, share a batch if they read the same batches.
        inputs = {source: None for (source, _), _ in terms}
        batch, number = self._join(root, ("combination", shape, frozenset(inputs)), tuple(inputs))
        if not number:
            batch.terms = {source: [] for source in inputs}
        lists = batch.terms
        for (source, member), weight in terms:
            lists[source] += (number, member, weight)
        return batch, number

    def _multiplication(self, node: Multiply) -> Place:
        if self._is_combination(node):
            return self._combination(node)
        factor, x = node.args
        return self._unary(node, "multiplication", x, (factor.shape, self._varies(factor)))

    def _rearrangement(self, node: Rearrange) -> Place:
        return self._unary(node, "rearrangement", node.args[0], type(node) is Gather)

    def _scatter(self, node: Scatter) -> Place:
        return self._unary(node, "scatter", node.args[0], None)

    def _concatenation(self, node: Concatenate) -> Place:
        return self._variadic(node, "concatenation", node.args, (node.axis, node.pieces))

    def _sum(self, node: Sum) -> Place:
        # A total that a loop writes anew in each row is still one long row.
        key = (self.place(node.args[0]), node.axis, node.shape)
        if key not in self._sums:
            self._sums[key] = self._unary(node, "sum", node.args[0], node.axis)
        return self._sums[key]

    def _cumulative_sum(self, node: CumSum) -> Place:
        return self._unary(node, "cumulative_sum", node.args[0], node.axis)

    def _convolution(self, node: Convolve) -> Place:
        return self._unary(node, "convolution", node.args[1], node.args[0])

    def _matrix_product(self, node: MatMul) -> Place:
        matrix, x = node.args[node.side], node.args[1 - node.side]
        value = self.values.of(matrix)
        if is_small_dense(node, value):
            return self._unary(
                node, "small_product", x, (node.side, matrix.shape, type(value) is Cell)
            )
        if matrix not in self._matrices:
            self._matrices.add(matrix)
            if len(self._matrices) > 2 * FEW_CALLS and is_poolable(node, value):
                return self._unary(node, "pooled_product", x, (node.side, type(value) is ndarray))
        return self._unary(node, "large_product", x, (node.side, matrix))

    def _atom(self, node: Atom) -> Place:
        varying = self.varying_data(node) if node.data else ()
        kernel = node.kernel()
        exact = node in self.graph.exact
        detail = (
            type(node),
            node.layout_key(),
            node.atom_curvature,
            kernel.merge_key(),
            varying,
            exact,
            node in self.cuts.atoms,
        )
        found = self._variadic(node, "atom", node.args, detail)
        found[0].details.append(kernel)
        return found

    def add_cone(self, constraint: ConeConstraint) -> None:
        varying = self.varying_data(constraint)
        cone = constraint.cone()
        detail = (type(constraint), constraint.layout_key(), cone.merge_key(), varying)
        self._variadic(constraint, "cone", constraint.args, detail)[0].details.append(cone)

    def varying_data(self, owner: Atom | ConeConstraint) -> tuple[Cell, ...]:
        return tuple(value for each in owner.data if type(value := self.values.of(each)) is Cell)
