"""The unknowns of an array of polynomials, and the convex pieces that are built from them."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._support import lazy_sparse as sp
from ...expressions import Constant, Expression
from ...expressions.arithmetic import total
from ...expressions.rearrange import shaped
from ...numerics.operators.base import Array, Matrix
from .expansion import Expansion
from .facts import Facts
from .patterns import weighted
from .terms import NO_FACTOR, Terms


class Unknowns:
    """Each entry of the array gets its own copy of the unknowns that it uses.

    The entries are thus one polynomial in separate groups of unknowns, convex if each entry is.
    """

    def __init__(self, expansion: Expansion, facts: Facts) -> None:
        terms, self.flat, self.facts = expansion.terms, expansion.flat, facts
        self.entries, self.is_direct = terms.size, expansion.is_direct
        used, count = terms.factors != NO_FACTOR, max(len(expansion.offset), 1)
        pairs = (terms.rows[:, None] * count + terms.factors)[used]
        pairs, numbers = np.unique(pairs, return_inverse=True)
        factors = np.full((len(used), max(used.shape[1], 2)), NO_FACTOR)
        factors[:, : used.shape[1]][used] = numbers
        self.terms = Terms(terms.size, terms.rows, factors, terms.coefficients)
        # The entry that each belongs to, and its value forms @ x + offset.
        self.owners, originals = np.divmod(pairs, count)
        self.forms, self.offset = expansion.forms[originals], expansion.offset[originals]
        self.count = len(pairs)

    @cached_property
    def ranges(self) -> tuple[Array, Array]:
        return self.facts.ranges(self.flat, self.forms, self.offset)

    def expression(
        self, chosen: Array, shift: Array | float = 0.0, sign: float = 1.0
    ) -> Expression:
        """sign·(t[chosen] − shift)."""
        return self.flat.expression(sign * self.forms[chosen], sign * (self.offset[chosen] - shift))

    def in_slots(self) -> tuple[Matrix, Array, Array]:
        """The forms over each entry's own copy of the slots, and each copy's entry and slot."""
        forms, size = self.forms, self.flat.size
        pairs = np.repeat(self.owners, np.diff(forms.indptr)) * size + forms.indices
        pairs, columns = np.unique(pairs, return_inverse=True)
        matrix = sp.csr_array((forms.data, columns, forms.indptr), (self.count, len(pairs)))
        return matrix, *np.divmod(pairs, size)


class Total:
    """A flat array that is added up from convex pieces and an affine part."""

    def __init__(self, unknowns: Unknowns) -> None:
        self.unknowns = unknowns
        self.slopes, self.constants = np.zeros(unknowns.count), np.zeros(unknowns.entries)
        self._pieces: list[Expression] = []

    def add(self, piece: Expression, owners: Array, weights: Array | None = None) -> None:
        """Adds each entry of a vector, times its weight, to the entry that owns it."""
        entries = self.unknowns.entries
        if entries == 1:
            if weights is not None and (weights != weights[0]).any():
                self._pieces.append(Constant(weights) @ piece)
            else:
                whole = piece.sum() if piece.shape else piece
                self._pieces.append(whole if weights is None else weighted(weights[0], whole))
        else:
            weights = np.ones(len(owners)) if weights is None else weights
            places = (owners, np.arange(len(owners)))
            matrix = sp.csr_array((weights, places), shape=(entries, len(owners)))
            self._pieces.append(Constant(matrix) @ piece)

    def add_affine(self, chosen: Array, constants: Array, slopes: Array) -> None:
        self.slopes[chosen] += slopes
        np.add.at(self.constants, self.unknowns.owners[chosen], constants)

    def expression(self, shape: tuple[int, ...]) -> Expression:
        unknowns, pieces = self.unknowns, list(self._pieces)
        places = (unknowns.owners, np.arange(unknowns.count))
        slopes = sp.csr_array((self.slopes, places), shape=(unknowns.entries, unknowns.count))
        matrix, constants = slopes @ unknowns.forms, self.constants + slopes @ unknowns.offset
        flat_shape = () if unknowns.entries == 1 else (unknowns.entries,)
        if matrix.count_nonzero():
            linear = unknowns.flat.expression(matrix, np.zeros(unknowns.entries))
            pieces.append(linear if flat_shape else linear[0])
        if constants.any() or not pieces:
            pieces.append(Constant(constants.reshape(flat_shape)))
        return shaped(total(pieces), shape)
