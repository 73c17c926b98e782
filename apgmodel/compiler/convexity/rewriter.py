"""Walks the nodes that the DCP rules leave undecided, from the inside out."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from ..._support.errors import DCPError
from ...atoms.elementwise.log import Log, Log1p
from ...atoms.elementwise.power import Power
from ...atoms.elementwise.xexp import Xexp
from ...expressions import Constraint, Expression, Product, Reciprocal, Sum, postorder
from ...expressions.atom import Atom
from ...expressions.rearrange import shaped
from ...expressions.substitution import rebuilt
from ...expressions.traits import CONCAVE, CONVEX, UNKNOWN, Curvature, satisfies
from . import inner_products, logarithms, products, roots
from .facts import Facts
from .notes import Note
from .patterns import Spelling
from .polynomials import Prover
from .refusals import RefusalReasons, needed_of_argument

RULES: dict[type, Sequence[Callable[[Expression, Facts], Spelling]]] = {
    Product: (
        products.equal_factors,
        products.exponentials,
        logarithms.entropy,
        roots.square_over_linear,
        products.product_of_roots,
        products.linear_fraction,
    ),
    Sum: (inner_products.inner_product, inner_products.trace_of_product),
    Reciprocal: (products.reciprocal,),
    Xexp: (products.bounded_xexp,),
    Log: (logarithms.logarithm,),
    Log1p: (logarithms.logarithm,),
    Power: (roots.root,),
}


class Rewriter:
    def __init__(self, constraints: Sequence[Constraint]) -> None:
        self.facts = Facts(constraints)
        self.prover = Prover(self.facts)
        self.notes: list[Note] = []
        self._done: dict[Expression, Expression] = {}
        # What the user wrote for each new node.
        self._written: dict[Expression, Expression] = {}

    def respelled(self, expr: Expression) -> Expression:
        """Applies every rewriting, except to the polynomial terms of the outermost sum."""
        done = self._done

        def undecided(node: Expression) -> Sequence[Expression]:
            return node.args if node.dcp_curvature is UNKNOWN and node not in done else ()

        for node in postorder([expr], undecided):
            if undecided(node):
                new = rebuilt(node, [done.get(arg, arg) for arg in node.args])
                if new.dcp_curvature is UNKNOWN:
                    new = self._improved(node, new)
                done[node] = done[new] = new
                self._written.setdefault(new, node)
        return done.get(expr, expr)

    def _improved(self, written: Expression, node: Expression) -> Expression:
        for rule in RULES.get(type(node), ()):
            if (found := rule(node, self.facts)) is not None:
                result = shaped(found[0], node.shape)
                self.notes.append(Note(written, result, found[1]))
                # A rule's result may hold new products, but never the pattern that it replaced.
                return self.respelled(result)
        if not isinstance(node, Atom) or isinstance(node, Product):
            return node
        # A power of a convex quadratic is often convex by the rules, at any size.
        if self.prover.degree(node) and self.prover.degree(node.args[0]) != 2:
            return node
        notes = len(self.notes)
        args = [
            self.certified(arg, *self._curvatures_for(node, i))
            if arg.dcp_curvature is UNKNOWN
            else arg
            for i, arg in enumerate(node.args)
        ]
        result = node.with_args(*args)
        if result.dcp_curvature is UNKNOWN and self.prover.degree(node):
            # It will be expanded with the sum that it stands in.
            del self.notes[notes:]
            return node
        return result

    @staticmethod
    def _curvatures_for(node: Atom, index: int) -> tuple[Curvature, ...]:
        needed = needed_of_argument(node, index)
        return (CONVEX, CONCAVE) if needed is None else (needed,)

    def certified(self, expr: Expression, *curvatures: Curvature) -> Expression:
        """An equal expression with the first of these curvatures that can be proved, or itself."""
        for wanted in curvatures:
            if satisfies(expr, wanted):
                return expr
            if isinstance(found := self.prover.certified(expr, wanted), tuple):
                self.notes.append(Note(self._written.get(expr, expr), *found))
                return found[0]
        return expr

    def refusal(
        self, expr: Expression, wanted: Curvature, rule: str, constraint: Constraint | None = None
    ) -> DCPError:
        why = RefusalReasons(self.prover, self._written).of(expr, wanted)
        return DCPError(f"{why}\n{rule.format(constraint)}")
