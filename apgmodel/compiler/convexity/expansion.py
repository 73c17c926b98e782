"""Expands a polynomial expression into terms, by way of lowering, which vectorizes loops."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._support import lazy_sparse as sp
from ...atoms.elementwise.hinge import ABS, Hinge
from ...atoms.elementwise.power import Power
from ...atoms.elementwise.power_kernels import IntegerPowerKernel
from ...atoms.vector.norm2 import Norm2
from ...atoms.vector.quad_form import QuadForm
from ...atoms.vector.quad_over_lin import QuadOverLin
from ...atoms.vector.sum_squares import SumSquares
from ...expressions import Affine, Equality, Expression, Product, ProductKernel, Sum, fold
from ...expressions.atom import ElementwiseAtom
from ...expressions.substitution import rebuilt
from ...expressions.traits import AFFINE
from ...numerics.kernels.base import Kernel
from ...numerics.operators.base import Array, Matrix
from ...numerics.operators.entries import Entries
from ..program import stacked_forms, zero_form
from .flat import Flat
from .terms import Terms, joined, without_noise


def operands(node: Expression) -> tuple[Expression, ...] | None:
    """What a node is a polynomial in, or None if it is not one. Affine ones have no operands."""
    if node.dcp_curvature <= AFFINE:
        return ()
    if isinstance(node, Affine | Product | QuadForm):
        return node.args
    if isinstance(node, QuadOverLin):
        return node.args if node.args[1].is_constant() else None
    base = node.args[0]
    if isinstance(node, SumSquares) or (isinstance(node, Power) and node.is_even):
        signless = isinstance(base, Norm2) or (isinstance(base, Hinge) and base.slopes == ABS)
        return base.args if signless else node.args
    return node.args if isinstance(node, Power) and node.is_odd else None


class Raised(ElementwiseAtom):
    """An integer power that lowering leaves as it is."""

    function_name = "power"

    def __init__(self, x: Expression, p: float) -> None:
        self.p = p
        super().__init__(x)

    def kernel(self) -> Kernel:
        return IntegerPowerKernel(self.p)


def _plain(node: Expression, args: list[Expression]) -> Expression:
    """The node in terms of Product and Raised alone."""
    if not args or isinstance(node, Affine | Product):
        return rebuilt(node, args) if args else node
    u, base = args[0], node.args[0]
    if isinstance(node, QuadForm):
        u = u.flatten("C")
        return Sum(Product(node.data[0] @ u, u))
    if isinstance(node, QuadOverLin):
        return Sum(Raised(u, 2.0), node.axis, node.keepdims) / Sum(args[1])
    p = node.p if isinstance(node, Power) else 2.0
    if isinstance(base, Norm2) and not p % 2:
        u, p = Sum(Raised(u, 2.0), base.axis, base.keepdims), p / 2
    result = u if p == 1 else Raised(u, p)
    return Sum(result, node.axis, node.keepdims) if isinstance(node, SumSquares) else result


@dataclass
class Expansion:
    """A polynomial in the unknowns t = forms @ x + offset, x being the slots of `flat`."""

    terms: Terms
    forms: Matrix
    offset: Array
    flat: Flat

    @property
    def is_direct(self) -> bool:
        """Whether each unknown is one slot, shifted, so that they vary independently."""
        return bool((np.diff(self.forms.indptr) == 1).all())


class Lowered:
    """A polynomial expression, ready to be expanded in either of two sets of unknowns."""

    def __init__(self, expr: Expression) -> None:
        plain = fold(expr, _plain, lambda node: operands(node) or ())
        self.flat = flat = Flat([Equality(plain, 0.0)])
        groups = flat.program.atoms
        # Any other atom stands under a weight of zero, and so may as well be zero itself.
        inputs = [
            group.input
            if isinstance(group.kernel, IntegerPowerKernel | ProductKernel)
            else zero_form(len(group.slots))
            for group in groups
        ] + [flat.program.equalities.input]
        whole = stacked_forms(inputs)
        matrix, self._offset = flat.matrix(whole), whole.offset
        self._affine, self._nested = matrix[:, : flat.size], Entries.of(matrix[:, flat.size :])
        self._sizes = [form.size for form in inputs]
        # The power that each row is raised to; 1 for a factor of a product and 0 for the result.
        self._powers = [_power_of(group.kernel) for group in groups] + [0]

    @property
    def has_plain_arguments(self) -> bool:
        """Whether `in_slots` has the same unknowns as `in_forms`, but for their centers."""
        return bool((np.diff(self._affine.indptr) <= 1).all())

    def in_slots(self) -> Expansion:
        size = self.flat.size
        terms = self._expanded(Entries.of(self._affine), self._offset)
        return Expansion(terms, sp.eye_array(size, format="csr"), np.zeros(size), self.flat)

    def in_forms(self) -> Expansion:
        """The unknowns are the distinct affine arguments, so that (A @ x − b)**4 stays one term."""
        lengths = np.diff(self._affine.indptr)
        used = np.flatnonzero(lengths)
        rows, lengths = self._affine[used], lengths[used]
        rows.sort_indices()
        leading, offset = rows.data[rows.indptr[:-1]], self._offset[used]
        # An unknown is centered as in its highest power, whose expansion would cancel the worst.
        order = np.lexsort((np.abs(offset), -np.repeat(self._powers, self._sizes)[used]))
        keys = rows.indices if self.has_plain_arguments else _directions(rows, leading)
        _, first, which = np.unique(keys[order], return_index=True, return_inverse=True)
        model, unknown = order[first], np.empty(len(used), int)
        unknown[order] = which
        # A single slot keeps its own units.
        stretch = np.where(lengths[model] == 1, leading[model], 1.0)
        forms, centers = rows[model], offset[model] / stretch
        forms.data = forms.data / np.repeat(stretch, lengths[model])
        ratios, shifts = leading / (leading[model] / stretch)[unknown], self._offset.copy()
        shifts[used] = without_noise(offset - ratios * centers[unknown], np.abs(offset))
        linear = Entries(len(shifts), used, unknown, ratios)
        return Expansion(self._expanded(linear, shifts), forms, centers, self.flat)

    def _expanded(self, linear: Entries, offset: Array) -> Terms:
        # The polynomials of the atoms' values, of which the first `done` are filled in.
        known, done, start = Terms.zeros(self.flat.width - self.flat.size), 0, 0
        for size, power in zip(self._sizes, self._powers, strict=True):
            stop = start + size
            own = Terms.linear(_rows(linear, start, stop), offset[start:stop])
            nested = known.mapped(_rows(self._nested, start, stop))
            terms, start = joined(size, [own, nested]).collected(), stop
            if power == 1:
                terms = terms.entries(0, size // 2).times(terms.entries(size // 2, size))
            elif power:
                terms = terms.power(int(power))
            else:
                break
            terms.rows = terms.rows + done
            known, done = joined(known.size, [known, terms]), done + terms.size
        return terms


def _rows(entries: Entries, start: int, stop: int) -> Entries:
    span = slice(*np.searchsorted(entries.rows, (start, stop)))
    return Entries(stop - start, entries.rows[span] - start, entries.cols[span], entries.vals[span])


def _power_of(kernel: Kernel) -> float:
    if isinstance(kernel, IntegerPowerKernel):
        return kernel.p
    return 1 if isinstance(kernel, ProductKernel) else 2


def _directions(rows: Matrix, leading: Array) -> Array:
    """Equal for proportional rows: two random projections of each, scaled to start with 1."""
    unit = rows.copy()
    unit.data /= np.repeat(leading, np.diff(rows.indptr))
    return unit @ np.random.default_rng(0).uniform(1, 2, (rows.shape[1], 2)) @ [1, 1j]
