"""Certifies an expanded polynomial convex and rebuilds it from convex atoms.

1. Unknowns that share a term of degree three or more are certified by sums of squares, by group.
2. Each remaining unknown has a polynomial of its own. That is decided alone, or else its least
   curvature is moved to the quadratic terms.
3. The quadratic terms are tested as one matrix.

Where the unknowns vary independently, 2 and 3 are exact: the Hessian is a constant matrix plus a
diagonal whose entries reach their least values independently.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._support import lazy_sparse as sp
from ...atoms.elementwise.power import square
from ...atoms.vector.quad_form import quad_form
from ...expressions import Constant
from ...expressions.definiteness import is_diagonal
from ...numerics.operators.base import Array, Matrix
from ...numerics.operators.entries import CANCELLED
from . import quadratics, univariate
from .flat import Flat, compact
from .monomials import Monomials, find_dent
from .polynomial_atoms import ConvexPolynomial, MultivariateKernel
from .powers import add_univariate
from .sos import is_sos_convex
from .terms import NO_FACTOR, Terms, TooLarge
from .unknowns import Total, Unknowns

# The most groups with different coefficients that one polynomial may send to the test.
MAX_GROUPS = 1000
NO_SPLIT = "its terms could not be split into convex parts"


@dataclass
class Dent:
    """Where one entry curves the wrong way. The point and direction are over the given slots."""

    flat: Flat
    entry: int
    slots: Array
    point: Array
    direction: Array


class NotConvex(Exception):
    """No certificate was found; with a dent, there is none."""

    def __init__(self, why: str, dent: Dent | None = None) -> None:
        super().__init__(why)
        self.dent = dent


class PolynomialProof:
    """Raises NotConvex or TooLarge, or else holds the polynomial in `total`."""

    def __init__(self, unknowns: Unknowns) -> None:
        self.unknowns, self.total = unknowns, Total(unknowns)
        self.methods: list[str] = []
        # Whether a failure of what is left shows that the whole is not convex.
        self._decisive = True
        terms, count = unknowns.terms, unknowns.count
        constant, linear = terms.where(terms.degrees == 0), terms.where(terms.degrees == 1)
        self.total.constants[constant.rows] = constant.coefficients
        self.total.slopes[linear.factors[:, 0]] = linear.coefficients
        terms = self._several_unknowns(terms.where(terms.degrees > 1))
        pairs = terms.where(terms.degrees == 2)
        matrix = quadratics.symmetric_matrix(pairs.factors[:, :2], pairs.coefficients, count)
        # Where each unknown curves the least, or NaN if it curves alike everywhere.
        self._flattest = np.full(count, np.nan)
        if (terms.degrees > 2).any():
            matrix = self._single_unknowns(terms.where(terms.degrees > 2), matrix)
        if matrix.count_nonzero():
            self._quadratic(matrix)

    def _failure(self, chosen: Array, point: Array, direction: Array) -> NotConvex:
        unknowns, dent = self.unknowns, None
        if unknowns.is_direct and self._decisive:
            slots, entry = unknowns.forms.indices[chosen], int(unknowns.owners[chosen[0]])
            dent = Dent(unknowns.flat, entry, slots, point - unknowns.offset[chosen], direction)
        return NotConvex(NO_SPLIT, dent)

    def _several_unknowns(self, terms: Terms) -> Terms:
        """Step 1. Returns the terms that it leaves."""
        others = (terms.factors != terms.factors[:, :1]) & (terms.factors != NO_FACTOR)
        mixed = (terms.degrees > 2) & others.any(axis=1)
        if not mixed.any():
            return terms
        self.methods.append("its Hessian is a sum of squares")
        left, groups = np.ones(len(mixed), bool), _Groups()
        for whole in _coupled(terms, mixed, np.flatnonzero(left)):
            try:
                self._certify_group(terms.where(whole), groups)
                left[whole] = False
            except TooLarge as limit:
                # Without the quadratic terms it may fall into groups that are small enough.
                self._decisive = False
                for part in _coupled(terms, mixed, whole[terms.degrees[whole] > 2]):
                    try:
                        self._certify_group(terms.where(part), groups)
                    except NotConvex:
                        raise limit from None
                    left[part] = False
        for monomials, members in groups.members.values():
            chosen, coefficients = (np.array(each).T for each in zip(*members, strict=True))
            t = self.unknowns.expression(chosen.ravel()).reshape(chosen.shape, "C")
            piece = ConvexPolynomial(t, MultivariateKernel(monomials, coefficients))
            self.total.add(piece, self.unknowns.owners[chosen[0]])
        return terms.where(left)

    def _certify_group(self, terms: Terms, groups: _Groups) -> None:
        factors = terms.factors[:, : terms.degrees.max()]
        chosen = np.unique(factors[factors != NO_FACTOR])
        factors = np.where(factors == NO_FACTOR, NO_FACTOR, np.searchsorted(chosen, factors))
        coefficients, table = terms.coefficients, (factors.shape, factors.tobytes())
        monomials = (
            groups.members[table][0] if table in groups.members else Monomials(len(chosen), factors)
        )
        normalized, verdicts = (
            coefficients / np.abs(coefficients).max(),
            self.unknowns.facts.verdicts,
        )
        groups.tested.add(key := (*table, normalized.tobytes()))
        if len(groups.tested) > MAX_GROUPS:
            raise TooLarge(f"it has more than {MAX_GROUPS} different groups of coupled variables")
        if key not in verdicts:
            verdicts[key] = _verdict(monomials, normalized)
        if (error := verdicts[key]) is None:
            groups.members.setdefault(table, (monomials, []))[1].append((chosen, coefficients))
            return
        if self.unknowns.is_direct and self._decisive:
            lower, upper = (end[chosen] for end in self.unknowns.ranges)
            if found := find_dent(monomials, coefficients, lower, upper):
                raise self._failure(chosen, *found)
        raise error

    def _single_unknowns(self, terms: Terms, matrix: Matrix) -> Matrix:
        """Step 2. Returns the matrix that it leaves for step 3."""
        self.methods.append("its second derivative in each variable is never negative")
        chosen, columns = np.unique(terms.factors[:, 0], return_inverse=True)
        coefficients = np.zeros((terms.degrees.max() + 1, len(chosen)))
        coefficients[terms.degrees, columns] = terms.coefficients
        diagonal = matrix.diagonal()[chosen]
        coefficients[2] = diagonal
        ends = np.array([[-np.inf], [np.inf]]) * np.ones(len(chosen))
        dents = univariate.downward_points(coefficients, *ends)
        if (failed := ~np.isnan(dents)).any():
            ends[:, failed] = np.array(self.unknowns.ranges)[:, chosen[failed]]
            dents[failed] = univariate.downward_points(coefficients[:, failed], *ends[:, failed])
            failed = ~np.isnan(dents)
        if failed.any() and self.unknowns.is_direct:
            first = np.flatnonzero(failed)[:1]
            raise self._failure(chosen[first], dents[first], np.ones(1))
        coupled = np.diff(matrix.indptr)[chosen] > (diagonal != 0)
        if (shared := failed | coupled).any():
            ends[:, shared] = np.array(self.unknowns.ranges)[:, chosen[shared]]
            coefficients[2, shared] = 0.0
            least, points = univariate.least_curvature(coefficients[:, shared], *ends[:, shared])
            coefficients[2, shared], self._flattest[chosen[shared]] = -0.5 * least, points
            if (
                not np.isfinite(least).all()
                or not np.isnan(
                    univariate.downward_points(coefficients[:, shared], *ends[:, shared])
                ).all()
            ):
                raise NotConvex(NO_SPLIT)
        if np.isfinite(ends).any():
            self.methods[-1] += " within its bounds"
        add_univariate(self.total, chosen, coefficients, ends)
        rest = diagonal - coefficients[2]
        rest *= np.abs(rest) > 2 * CANCELLED * np.abs(diagonal)

        def on_diagonal(values: Array) -> Matrix:
            return sp.csr_array((values, (chosen, chosen)), shape=matrix.shape)

        return matrix - on_diagonal(diagonal) + on_diagonal(rest)

    def _quadratic(self, matrix: Matrix) -> None:
        """Step 3."""
        self.methods.append("the matrix of its quadratic terms is semidefinite")
        unknowns = self.unknowns
        forms, offset, owners = unknowns.forms, unknowns.offset, unknowns.owners
        if unknowns.is_direct:
            direction = quadratics.downward_direction(matrix, owners)
            if direction is not None:
                chosen = np.flatnonzero(direction)
                raise self._failure(chosen, self._flattest[chosen], direction[chosen])
        elif not quadratics.is_convex(matrix, owners):
            pull = matrix @ offset
            self.total.add_affine(np.arange(unknowns.count), -pull * offset, 2 * pull)
            copies, owners, slots = unknowns.in_slots()
            matrix = quadratics.pulled_back(matrix, copies)
            direction = quadratics.downward_direction(matrix, owners)
            if direction is not None:
                chosen, dent = np.flatnonzero(direction), None
                if unknowns.terms.degrees.max() == 2:
                    anywhere, entry = np.full(len(chosen), np.nan), int(owners[chosen[0]])
                    dent = Dent(unknowns.flat, entry, slots[chosen], anywhere, direction[chosen])
                raise NotConvex(NO_SPLIT, dent)
            forms, offset = sp.eye_array(unknowns.flat.size, format="csr")[slots], 0.0 * slots
        used = np.flatnonzero(matrix.diagonal() > 0)
        if len(used):
            self._add_squares(matrix[used][:, used], forms[used], offset[used], owners[used])

    def _add_squares(self, matrix: Matrix, forms: Matrix, offset: Array, owners: Array) -> None:
        affine = self.unknowns.flat.expression
        if is_diagonal(matrix):
            self.total.add(square(affine(forms, offset)), owners, matrix.diagonal())
        elif self.unknowns.entries == 1:
            form = quad_form(affine(forms, offset), Constant(compact(matrix)), assume_PSD=True)
            self.total.add(form, owners)
        else:
            root = quadratics.square_root(matrix)
            squares = square(affine(root @ forms, root @ offset))
            self.total.add(squares, owners[root.indices[root.indptr[:-1]]])


class _Groups:
    def __init__(self) -> None:
        self.tested: set[tuple[object, ...]] = set()
        # By table of monomials: the unknowns and the coefficients of each certified group.
        self.members: dict[object, tuple[Monomials, list[tuple[Array, Array]]]] = {}


def _verdict(monomials: Monomials, coefficients: Array) -> Exception | None:
    """None if the polynomial is certified, and otherwise the exception to raise."""
    free = np.full(monomials.n, np.inf)
    if find_dent(monomials, coefficients, -free, free):
        return NotConvex("the test for several variables takes no account of their bounds")
    try:
        if is_sos_convex(monomials, coefficients):
            return None
    except TooLarge as limit:
        return limit
    return NotConvex("its Hessian was not found to be a sum of squares")


def _coupled(terms: Terms, mixed: Array, among: Array) -> list[Array]:
    """The groups of those terms that are linked by unknowns and include a mixed term."""
    from scipy.sparse.csgraph import connected_components

    factors = terms.factors[among]
    rows, places = np.nonzero(factors != NO_FACTOR)
    size = int(factors.max()) + 1
    links = (np.ones(len(rows)), (factors[rows, 0], factors[rows, places]))
    labels = connected_components(sp.csr_array(links, shape=(size, size)), directed=False)[1]
    labels = labels[factors[:, 0]]
    wanted = np.flatnonzero(np.isin(labels, labels[mixed[among]]))
    wanted = wanted[np.argsort(labels[wanted], kind="stable")]
    return np.split(among[wanted], np.flatnonzero(np.diff(labels[wanted])) + 1)
