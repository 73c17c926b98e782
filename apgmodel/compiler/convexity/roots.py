"""Roots that are norms, and sums of squares over a positive number."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._support import lazy_sparse as sp
from ...atoms.affine import multiply, vstack
from ...atoms.elementwise.exp import Exp
from ...atoms.elementwise.hinge import abs as magnitude
from ...atoms.elementwise.power import Power, power
from ...atoms.vector.norm2 import Norm2, lengths
from ...atoms.vector.pnorm import pnorm
from ...atoms.vector.quad_form import QuadForm
from ...atoms.vector.quad_over_lin import QuadOverLinKernel, quad_over_lin
from ...atoms.vector.reduction import under_abs
from ...expressions import Constant, Expression, Product, Sum
from ...expressions.atom import Atom
from ...expressions.rearrange import shaped
from ...expressions.traits import AFFINE, CONVEX, NONNEGATIVE, UNKNOWN, Monotonicity
from ...numerics.kernels.base import Kernel, Step
from ...numerics.operators.base import Array
from ...numerics.operators.blocks import LowRank
from . import quadratics
from .expansion import Lowered
from .facts import Facts
from .flat import compact
from .patterns import Spelling, bare, denominator, peeled, scaled, stacked_terms
from .polynomials import Prover
from .products import geometric_mean
from .terms import TooLarge
from .unknowns import Unknowns


@dataclass(frozen=True)
class OffCenterNormKernel(Kernel):
    """‖u‖₂ where a constant entry keeps u away from the kink at zero."""

    smooth = True
    differentiable = True
    degree = 1.0
    effort = 6.0

    def value(self, u: Array) -> Array:
        return lengths(u)

    def gradient(self, u: Array) -> Array:
        return u / lengths(u)

    def value_and_gradient(self, u: Array) -> tuple[Array, Array]:
        radius = lengths(u)
        return radius, u / radius

    def hessian(self, u: Array, weight: Step) -> LowRank:
        radius = lengths(u)[None]
        bend = weight / radius
        return LowRank(np.repeat(bend, len(u), axis=0), (u / radius)[None], -bend)


class OffCenterNorm(Norm2):
    """The norms of columns that each have a constant entry other than zero."""

    def kernel(self) -> Kernel:
        return OffCenterNormKernel()


class SquaresOver(Atom):
    """quad_over_lin of each column of a matrix and the matching entry of a vector."""

    function_name = "quad_over_lin_by_column"
    atom_curvature = CONVEX
    atom_sign = NONNEGATIVE

    def __init__(self, columns: Expression, y: Expression) -> None:
        super().__init__((columns, y), y.shape)

    def monotonicity(self, index: int) -> Monotonicity:
        return Monotonicity.DECREASING if index else Monotonicity.GROWS_WITH_MAGNITUDE

    def kernel(self) -> Kernel:
        return QuadOverLinKernel()

    def layout(self, *arrays: Array) -> Array:
        return np.vstack(arrays)


def root(node: Expression, facts: Facts) -> Spelling:
    assert isinstance(node, Power)
    base, p = node.args[0], node.p
    if isinstance(base, Exp):
        return Exp(p * base.args[0]), "(eᵃ)ᵖ is exp(p·a)"
    if not 0 < p < 1:
        return None
    inner = base.args[0] if isinstance(base, Sum) else base
    if (u := _magnitude_base(inner)) is not None and isinstance(inner, Power):
        exponent = 1.0 if abs(p * inner.p - 1) < 1e-14 else p * inner.p
        if exponent >= 1:
            length = (
                pnorm(u, inner.p, base.axis, base.keepdims)
                if isinstance(base, Sum)
                else magnitude(u)
            )
            return power(length, exponent), "the p-th root of a sum of p-th powers is a norm"
    if p >= 0.5 and (found := _as_squares(base, facts)) is not None:
        length = (OffCenterNorm if found[1] else Norm2)(found[0], 0)
        return power(shaped(length, base.shape), 2 * p), "the root of a sum of squares is a norm"
    factors, core = peeled(base)
    if (
        p == 0.5
        and isinstance(core, Product)
        and all(map(facts.is_at_least, [*core.args, *factors]))
    ):
        mean = scaled([power(factor, 0.5) for factor in factors], geometric_mean(*core.args))
        return mean, "√(x·y) is a geometric mean for x, y ≥ 0"
    return None


def square_over_linear(node: Expression, facts: Facts) -> Spelling:
    for inverse, top in (node.args, node.args[::-1]):
        (left, inverse), (right, top) = peeled(inverse), peeled(top)
        y = denominator(inverse)
        # With the wrong sign of y, its reciprocal is not convex.
        if y is None or inverse.dcp_curvature is not CONVEX:
            continue
        shape = np.broadcast_shapes(top.shape, y.shape)
        if (found := _as_squares(top, facts)) is None:
            continue
        if y.size == 1:
            result = quad_over_lin(found[0], y) if top.size == 1 else quad_over_lin(found[0], y, 0)
        else:
            columns = found[0]
            if top.size != np.prod(shape):
                entries = np.broadcast_to(np.arange(top.size).reshape(top.shape), shape)
                columns = columns[:, entries.ravel()]
            result = SquaresOver(columns, shaped(y, shape).flatten("C"))
        return scaled(left + right, shaped(result, shape)), "x²/y is quad_over_lin(x, y) for y > 0"
    return None


def _magnitude_base(expr: Expression) -> Expression | None:
    """The u of |u|ᵖ with p > 1."""
    if not isinstance(expr, Power) or expr.p <= 1:
        return None
    u = expr.args[0]
    if (signed := under_abs(u)) is not None:
        return signed
    return u if expr.is_even or u.is_nonneg() else None


def _as_squares(expr: Expression, facts: Facts) -> tuple[Expression, bool] | None:
    """A matrix whose columns have expr as their sums of squares, and whether none can vanish."""
    try:
        found = _written_squares(expr, facts)
        if found is None and Prover(facts).degree(expr) == 2:
            found = _completed_squares(expr, facts)
    except TooLarge:
        return None
    if found is None:
        return None
    constant, rows = found
    if any(row.dcp_curvature > AFFINE for row in rows):
        # A norm of convex entries is convex by the rules only if all of them are nonnegative.
        rows = [row if row.is_nonneg() else Norm2(row, 0, keepdims=True) for row in rows]
    rows = [*rows, Constant(np.sqrt(constant)[None])] if constant.any() or not rows else rows
    return vstack(rows) if rows[1:] else rows[0], bool((constant > 1e-280).all())


def _written_squares(expr: Expression, facts: Facts) -> tuple[Array, list[Expression]] | None:
    constant, parts = stacked_terms(expr, facts)
    if (constant < 0).any():
        return None
    rows = []
    for part in parts:
        term = bare(part.term)
        if (part.weights < 0).any() or term.dcp_curvature is UNKNOWN:
            return None
        if (u := _magnitude_base(term)) is not None and isinstance(term, Power) and term.p >= 2:
            if term.p == 2 and isinstance(u, Norm2) and part.positions.size == 1:
                columns = shaped(u.args[0], (u.args[0].size, 1))
            else:
                columns = part.columns(u if term.p == 2 else power(magnitude(u), term.p / 2))
        elif isinstance(term, QuadForm) and term.is_nonneg() and part.positions.size == 1:
            facts.note_reading(*term.data)
            matrix = term.matrix.kernel().matrix
            sparse = sp.issparse(matrix)
            factor = (
                compact(quadratics.square_root(matrix)) if sparse else quadratics.dense_root(matrix)
            )
            columns = shaped(Constant(factor) @ term.args[0].flatten("C"), (factor.shape[0], 1))
        else:
            return None
        rows.append(
            columns if (part.weights == 1).all() else multiply(np.sqrt(part.weights), columns)
        )
    return constant, rows


def _completed_squares(expr: Expression, facts: Facts) -> tuple[Array, list[Expression]] | None:
    """A quadratic is never negative if it is a semidefinite form in (x, 1)."""
    facts.note_reading(expr)
    unknowns = Unknowns(Lowered(expr).in_forms(), facts)
    terms, count, entries = unknowns.terms, unknowns.count, unknowns.entries
    pairs = np.where(terms.factors < 0, count + terms.rows[:, None], terms.factors)
    matrix = quadratics.symmetric_matrix(pairs, terms.coefficients, count + entries)
    copies, owners, slots = unknowns.in_slots()
    shifts = sp.csr_array((unknowns.offset, (np.arange(count), unknowns.owners)), (count, entries))
    lifted = sp.block_array([[copies, shifts], [None, sp.eye_array(entries)]], format="csr")
    matrix, owners = quadratics.pulled_back(matrix, lifted), np.append(owners, np.arange(entries))
    if not quadratics.is_convex(matrix, owners):
        return None
    factor = quadratics.square_root(matrix)
    owners = owners[factor.indices[factor.indptr[:-1]]]
    on_slots = factor[:, : len(slots)] @ sp.eye_array(unknowns.flat.size, format="csr")[slots]
    offset = factor[:, len(slots) :].sum(axis=1)
    varying = np.diff(on_slots.indptr) > 0
    constant = np.bincount(owners[~varying], offset[~varying] ** 2, entries)
    # Each entry's rows go into its own column, from the top.
    order = np.flatnonzero(varying)[np.argsort(owners[varying], kind="stable")]
    depth = np.arange(len(order)) - np.searchsorted(owners[order], owners[order])
    shape = (int(depth.max(initial=0)) + 1, entries)
    places = (depth * entries + owners[order], order)
    placing = sp.csr_array((np.ones(len(order)), places), (shape[0] * entries, len(owners)))
    return constant, [shaped(unknowns.flat.expression(placing @ on_slots, placing @ offset), shape)]
