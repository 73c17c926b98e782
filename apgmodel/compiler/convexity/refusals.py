"""Finds the smallest subexpression that keeps a model from being convex, and words the reason."""

from __future__ import annotations

import numpy as np

from ...atoms.elementwise.log import Log, Log1p
from ...atoms.elementwise.power import Power
from ...atoms.elementwise.xexp import Xexp
from ...expressions import Expression, Product, Reciprocal
from ...expressions.atom import Atom
from ...expressions.constant import MOST_PRINTED
from ...expressions.traits import (
    AFFINE,
    CONCAVE,
    CONVEX,
    OPPOSITE_CURVATURE,
    UNKNOWN,
    Curvature,
    Monotonicity,
    passed_through,
    satisfies,
)
from ...numerics.operators.base import Array
from .certificate import Dent
from .patterns import bare, denominator, peeled
from .polynomials import Failure, Prover, Region

VOUCH = {
    CONVEX: "If you know that it is convex, write assume_convex(expression).",
    CONCAVE: "If you know that it is concave, write -assume_convex(-expression).",
}


def needed_of_argument(node: Atom, index: int) -> Curvature | None:
    """The curvature of an argument that an atom keeps its own with; None if its sign decides."""
    trend, own = node.monotonicity(index), node.atom_curvature
    if own not in (CONVEX, CONCAVE) or trend is Monotonicity.GROWS_WITH_MAGNITUDE:
        return None
    if trend is Monotonicity.NONE:
        return AFFINE
    return own if trend is Monotonicity.INCREASING else OPPOSITE_CURVATURE[own]


def _word(curvature: Curvature) -> str:
    return (
        "neither convex nor concave by the rules"
        if curvature is UNKNOWN
        else curvature.name.lower()
    )


class RefusalReasons:
    def __init__(self, prover: Prover, written: dict[Expression, Expression]) -> None:
        self._prover, self._written = prover, written

    def _name(self, expr: Expression) -> str:
        return str(self._written.get(expr, expr))

    def of(self, expr: Expression, wanted: Curvature) -> str:
        while True:
            terms = Region(expr, wanted).terms
            faulty = [term for term, want in terms.items() if not satisfies(term, want)]
            others = [term for term in faulty if not self._prover.degree(term)]
            if not others:
                failure = self._prover.certified(expr, wanted)
                if isinstance(failure, Failure):
                    return self._polynomial(expr, wanted, failure, faulty)
                return f"{self._name(expr)} is not certified to be {_word(wanted)}."
            term = others[0]
            if term.dcp_curvature is not UNKNOWN:
                return self._misplaced(term, terms[term], expr, wanted)
            assert isinstance(term, Atom)
            if isinstance(term, Product):
                return self._product(term)
            if term.atom_curvature is UNKNOWN:
                return self._unsigned(term)
            index = next(i for i in range(len(term.args)) if not _fits(term, i))
            expr, needed = term.args[index], needed_of_argument(term, index)
            if expr.dcp_curvature is not UNKNOWN:
                return self._composition(term, index, expr.dcp_curvature)
            for curvature in (CONVEX, CONCAVE):
                if isinstance(self._prover.certified(expr, curvature), tuple):
                    return self._composition(term, index, curvature)
            wanted = CONVEX if needed is None else needed

    def _misplaced(
        self, term: Expression, needed: Curvature, whole: Expression, wanted: Curvature
    ) -> str:
        start = f"{self._name(term)} is {_word(term.dcp_curvature)}"
        if needed is wanted:
            return f"{start}, but must be {_word(needed)} here."
        if needed is AFFINE:
            return (
                f"{start}, but in {self._name(whole)} it has weights of both signs or of unknown "
                "sign. If a Parameter weighs it, declare that with nonneg=True or nonpos=True."
            )
        return (
            f"{start} and enters with a negative sign, so {self._name(whole)} is not "
            f"{_word(wanted)} by the rules."
        )

    def _composition(self, node: Atom, index: int, found: Curvature) -> str:
        arg, trend = node.args[index], node.monotonicity(index)
        name = node.function_name if not isinstance(node, Reciprocal) else "1/x"
        if trend is Monotonicity.GROWS_WITH_MAGNITUDE:
            rule = (
                "so its argument must be affine, convex and nonnegative, or concave and nonpositive"
            )
            rule, sign = f"and grows with the magnitude of its argument, {rule}", arg.dcp_sign.name
            state = f"{_word(found)} and " + (
                "of unknown sign" if sign == "UNKNOWN" else sign.lower()
            )
            hint = " To count only its positive part, wrap it in pos()." * (found is CONVEX)
        else:
            how = "not monotone" if trend is Monotonicity.NONE else trend.name.lower()
            needed = _word(needed_of_argument(node, index) or AFFINE)
            rule, state, hint = f"and {how}, so its argument must be {needed}", _word(found), ""
        if isinstance(node, Power) and node.p == 0.5:
            hint = " A square root is also accepted of a quadratic that is never negative: norm(u)."
        elif isinstance(node, Log | Log1p):
            hint = (
                " A logarithm is also accepted of exponentials added with positive weights: "
                "logistic(u) or log_sum_exp(u)."
            )
        return (
            f"{self._name(node)} breaks the composition rule: {name} is "
            f"{_word(node.atom_curvature)} {rule}, but {self._name(arg)} is {state}.{hint}"
        )

    def _unsigned(self, node: Atom) -> str:
        x = self._name(node.args[0])
        start = f"{self._name(node)} is convex only where {x} is not negative, which is not known."
        declare = (
            "Declare the variable with nonneg=True or bounds, or add a constraint such as x >= 0"
        )
        if isinstance(node, Reciprocal):
            return f"{start} {declare}; or write inv_pos({x}), which implies it."
        if isinstance(node, Power):
            return f"{start} Write power(pos({x}), {node.p:g}) or power(abs({x}), {node.p:g})."
        if isinstance(node, Xexp):
            return f"{start} {declare}."
        if type(node).kernel is Atom.kernel and node.expand() is None:
            # Only another mode can solve it, so vouching for it would not help.
            return f"{self._name(node)} is neither convex nor concave."
        return f"{self._name(node)} is {_word(UNKNOWN)}. {VOUCH[CONVEX]}"

    def _product(self, node: Product) -> str:
        a, b = (peeled(arg)[1] for arg in node.args)
        divisors = [y for y in map(denominator, (a, b)) if y is not None]
        if divisors:
            y = self._name(divisors[0])
            return (
                f"{self._name(node)} divides by an expression that is not constant. That is convex "
                f"for a constant or a sum of squares over a positive concave denominator: write "
                f"inv_pos({y}) or quad_over_lin(u, {y}), or declare the variable with nonneg=True."
            )
        logs = any(isinstance(each, Log | Log1p) for each in (a, b))
        hint = " x·log x is -entr(x), and x·log(x/y) is rel_entr(x, y)." * logs
        return (
            f"{self._name(node)} is not certified: it multiplies two expressions that are not "
            f"constant, and is not a polynomial.{hint} {VOUCH[CONVEX]}"
        )

    def _polynomial(
        self, whole: Expression, wanted: Curvature, failure: Failure, faulty: list[Expression]
    ) -> str:
        alone = failure.rest is None or failure.rest.dcp_curvature <= AFFINE
        name = self._name(failure.polynomial if whole not in self._written or not alone else whole)
        if wanted is AFFINE:
            return f"{name} is not affine: it has terms of degree two or more."
        dent = failure.dent
        if dent is None:
            return f"{name} is not certified to be {_word(wanted)}: {failure.why}. {VOUCH[wanted]}"
        if whole.size > 1:
            name = f"entry {list(map(int, np.unravel_index(dent.entry, whole.shape)))} of {name}"
        way = "downward" if wanted is CONVEX else "upward"
        text = f"{name} is not {_word(wanted)}: it curves {way} {self._place(dent)}."
        odd = [term for term in map(bare, faulty) if isinstance(term, Power) and term.is_odd]
        if odd and wanted is CONVEX:
            x, p = self._name(odd[0].args[0]), f"{odd[0].p:g}"
            text += (
                " An odd power is convex where its base is not negative: declare the variable with "
                f"nonneg=True or bounds, or write power(pos({x}), {p}) or power(abs({x}), {p})."
            )
        if any(isinstance(term, Product) and term.is_nonneg() for term in faulty):
            text += (
                " To keep a product of nonnegative factors large, use geo_mean or a sum of logs."
            )
        if not alone:
            vouch = VOUCH[wanted].replace(" it ", " the whole sum ")
            text += f" The other terms of the sum are not counted toward it. {vouch}"
        return text

    def _place(self, dent: Dent) -> str:
        """The point and the direction, in the user's variables."""
        point = np.clip(0.0, *self._prover.facts.bounds(dent.flat))
        point[dent.slots] = np.where(np.isnan(dent.point), point[dent.slots], dent.point)
        direction = np.zeros(len(point))
        direction[dent.slots] = dent.direction / dent.direction[np.abs(dent.direction).argmax()]
        direction[np.abs(direction) < 1e-12] = 0.0
        names, values = [], []
        involved = np.zeros(len(point), bool)
        involved[dent.slots] = True
        shown = [(v, slice(at, at + v.free_size)) for v, at in dent.flat.program.variables]
        shown = [(variable, span) for variable, span in shown if involved[span].any()]
        whole = sum(variable.size for variable, _ in shown) <= MOST_PRINTED
        for variable, span in shown:
            pair = variable.unpack(point[span]), variable.unpack(direction[span])
            if whole:
                names.append(str(variable))
                values.append(pair)
                continue
            for index in np.argwhere(variable.unpack(involved[span]))[: MOST_PRINTED + 1]:
                names.append(f"{variable}{index.tolist() if len(index) else ''}")
                values.append((pair[0][tuple(index)], pair[1][tuple(index)]))
            if len(names) > MOST_PRINTED:
                break
        at, along = ([_numbers(pair[i]) for pair in values] for i in (0, 1))
        return f"at {_listed(names)} = {_listed(at)} along {_listed(along)}"


def _fits(node: Atom, index: int) -> bool:
    arg = node.args[index]
    added = passed_through(arg.dcp_curvature, arg.dcp_sign, node.monotonicity(index))
    return added | node.atom_curvature | AFFINE != UNKNOWN


def _numbers(array: Array) -> str:
    if not np.ndim(array):
        return f"{array + 0.0:.6g}"
    return f"[{', '.join(map(_numbers, array))}]"


def _listed(items: list[str]) -> str:
    shown = items[:MOST_PRINTED] + ["..."] * (len(items) > MOST_PRINTED)
    return shown[0] if len(shown) == 1 else f"({', '.join(shown)})"
