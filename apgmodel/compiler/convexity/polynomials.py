"""Finds the polynomial terms of a sum, and replaces them by a convex or concave equivalent."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from ...atoms.elementwise.hinge import pos
from ...atoms.elementwise.power import Power
from ...atoms.vector.norm2 import Norm2
from ...expressions import Add, Affine, Expression, MatMul, Parameter, Product, postorder
from ...expressions.affine import Bilinear
from ...expressions.data import LARGE_ARRAY
from ...expressions.substitution import with_zeros
from ...expressions.traits import (
    AFFINE,
    ANY_SIGN,
    CONCAVE,
    CURVATURE_OF,
    NONPOSITIVE,
    OPPOSITE_CURVATURE,
    Curvature,
    satisfies,
)
from ...expressions.traversal import dependencies
from .certificate import Dent, NotConvex, PolynomialProof
from .expansion import Lowered, operands
from .facts import Facts
from .terms import MAX_DEGREE, TooLarge
from .unknowns import Unknowns


def _summed_args(node: Expression) -> Sequence[Expression]:
    return node.args if isinstance(node, Affine) and node.dcp_curvature > AFFINE else ()


class Region:
    """An expression read as an affine function of its nonlinear terms."""

    def __init__(self, root: Expression, wanted: Curvature) -> None:
        self.root, self._order = root, postorder([root], _summed_args)
        wants = {root: wanted}
        for node in reversed(self._order):
            for i, arg in enumerate(_summed_args(node)):
                want = _passed_down(node, i, wants[node])
                wants[arg] = CURVATURE_OF[wants.get(arg, want) & want]
        # Each term, with the curvature that the whole needs of it.
        self.terms = {
            node: wants[node]
            for node in self._order
            if node.dcp_curvature > AFFINE and not isinstance(node, Affine)
        }

    def replaced(self, terms: dict[Expression, Expression]) -> Expression:
        new = dict(terms)
        for node in self._order:
            if any(arg in new for arg in _summed_args(node)):
                new[node] = node.with_args(*(new.get(arg, arg) for arg in node.args))
        return new[self.root]

    def split(self, chosen: set[Expression]) -> tuple[Expression, Expression | None]:
        """The part that the chosen terms contribute, and the rest."""
        part: dict[Expression, Expression] = {}
        rest: dict[Expression, Expression | None] = {}
        for node in self._order:
            if node in chosen:
                part[node], rest[node] = node, None
            elif any(arg in part for arg in _summed_args(node)):
                contribution = _with_zeros(node, [part.get(arg) for arg in node.args])
                assert contribution is not None
                part[node] = contribution
                rest[node] = _with_zeros(node, [rest.get(arg, arg) for arg in node.args])
        return part[self.root], rest[self.root]


def _passed_down(node: Expression, index: int, wanted: Curvature) -> Curvature:
    if isinstance(node, Bilinear):
        sign = node.args[node.side].dcp_sign
        if sign is ANY_SIGN:
            return AFFINE
        return OPPOSITE_CURVATURE[wanted] if sign is NONPOSITIVE else wanted
    return OPPOSITE_CURVATURE[wanted] if isinstance(node, Add) and node.signs[index] < 0 else wanted


def _with_zeros(node: Expression, args: list[Expression | None]) -> Expression | None:
    """An affine node on new args, None standing for zero."""
    if isinstance(node, Bilinear):
        x, factor = args[1 - node.side], node.args[node.side]
        return x if x is None else node.with_args(*((x, factor) if node.side else (factor, x)))
    return with_zeros(node, args)


@dataclass
class Failure:
    """`polynomial` is all the polynomial terms of a sum, and `rest` what else there is."""

    polynomial: Expression
    rest: Expression | None
    why: str
    dent: Dent | None


class Prover:
    def __init__(self, facts: Facts) -> None:
        self.facts = facts
        # A bound on each node's degree, or None if it is not a polynomial.
        self._degrees: dict[Expression, float | None] = {}

    def degree(self, expr: Expression) -> float | None:
        known = self._degrees
        if expr not in known:
            for node in postorder(
                [expr], lambda node: () if node in known else operands(node) or ()
            ):
                if node not in known:
                    known[node] = self._own_degree(node)
        return known[expr]

    def _own_degree(self, node: Expression) -> float | None:
        args = operands(node)
        below = [degree for arg in args or () if (degree := self._degrees[arg]) is not None]
        if args is None or len(below) < len(args):
            return None
        if not args or isinstance(node, Affine):
            return max(below, default=1.0)
        if isinstance(node, Product):
            return sum(below)
        return below[0] * (node.p if isinstance(node, Power) else 2.0)

    def certified(
        self, expr: Expression, wanted: Curvature
    ) -> tuple[Expression, str] | Failure | None:
        """An equal expression of that curvature, and why; None if no polynomial is at fault."""
        region = Region(expr, wanted)
        degrees = {term: degree for term in region.terms if (degree := self.degree(term))}
        needed = {term for term, want in region.terms.items() if not satisfies(term, want)}
        if not needed or not needed <= degrees.keys():
            return None
        if all(self._is_signed_power(term, region.terms[term]) for term in needed):
            clipped = region.replaced({term: _clipped(term, region.terms[term]) for term in needed})
            return clipped, "an odd power is convex or concave where its base has one sign"
        for chosen in _selections(needed, degrees):
            polynomial, rest = region.split(chosen)
            try:
                result, reason = self._convex_form(polynomial, wanted)
            except (NotConvex, TooLarge) as error:
                if len(chosen) == len(degrees):
                    failure = Failure(polynomial, rest, str(error), getattr(error, "dent", None))
                    if failure.dent is not None:
                        break
                continue
            self.facts.note_reading(polynomial)
            return result if rest is None else result + rest, reason
        return failure

    def _is_signed_power(self, term: Expression, wanted: Curvature) -> bool:
        if not (isinstance(term, Power) and term.is_odd) or wanted is AFFINE:
            return False
        base = term.args[0]
        return base.dcp_curvature is AFFINE and self.facts.is_at_least(
            -base if wanted is CONCAVE else base
        )

    def _convex_form(self, polynomial: Expression, wanted: Curvature) -> tuple[Expression, str]:
        if (self.degree(polynomial) or 0) > MAX_DEGREE:
            raise TooLarge(f"its degree is above {MAX_DEGREE}")
        lowered = Lowered(polynomial)

        def certificate(in_slots: bool) -> PolynomialProof:
            expansion = lowered.in_slots() if in_slots else lowered.in_forms()
            if wanted is CONCAVE:
                expansion.terms = expansion.terms.scaled(-1.0)
            return PolynomialProof(Unknowns(expansion, self.facts))

        try:
            found = certificate(in_slots=False)
        except (NotConvex, TooLarge) as error:
            if getattr(error, "dent", None) is not None or lowered.has_plain_arguments:
                raise
            found = certificate(in_slots=True)
        if wanted is AFFINE and found.methods:
            raise NotConvex("its terms of degree two and more do not cancel")
        result = found.total.expression(polynomial.shape)
        why = ", and ".join(found.methods) or "its terms of degree two and more cancel"
        return -result if wanted is CONCAVE else result, f"a polynomial in which {why}"


def _clipped(power: Expression, wanted: Curvature) -> Expression:
    base = power.args[0]
    return -power.with_args(pos(-base)) if wanted is CONCAVE else power.with_args(pos(base))


def _selections(
    needed: set[Expression], degrees: dict[Expression, float]
) -> Iterator[set[Expression]]:
    """Which terms to expand. One that is convex already may make up for the others."""
    large, varying = _costly_nodes(degrees)
    light = {term for term in degrees.keys() - large - varying if not _multiplies_sums(term)}
    highest = max(degrees[term] for term in needed)
    alike = {term for term in light if degrees[term] <= highest}
    selections = [needed | alike, needed | light, needed, set(degrees)]
    if not needed.isdisjoint(large):
        # Each attempt would pay for the matrix, so the likeliest comes first.
        selections.insert(0, set(degrees))
    return (chosen for i, chosen in enumerate(selections) if chosen not in selections[:i])


def _costly_nodes(terms: Iterable[Expression]) -> tuple[set[Expression], set[Expression]]:
    """The nodes whose expansion copies a large matrix, and those that hold a Parameter."""
    large: set[Expression] = set()
    varying: set[Expression] = set()
    for node in postorder(terms, dependencies):
        matrices = (
            (node.args[node.side],) if isinstance(node, MatMul) else node.data if node.args else ()
        )
        if any(m.size > LARGE_ARRAY for m in matrices) or not large.isdisjoint(node.args):
            large.add(node)
        if isinstance(node, Parameter) or not varying.isdisjoint(dependencies(node)):
            varying.add(node)
    return large, varying


def _multiplies_sums(term: Expression) -> bool:
    of_norm = isinstance(term.args[0], Norm2) and isinstance(term, Power) and term.p > 2
    return of_norm or any(arg.dcp_curvature > AFFINE for arg in operands(term) or ())
