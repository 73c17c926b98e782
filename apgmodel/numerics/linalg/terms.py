"""One term AᵀWA of a Newton matrix."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..operators.algebra import Selection
from ..operators.base import Array, LinearMap
from ..operators.blocks import BlockMatrix, Diagonal, Whole


@dataclass(slots=True)
class Term:
    map: LinearMap
    weight: BlockMatrix
    # The (d, k) that the weight acts on.
    shape: tuple[int, int]
    # Whether the weight is the same at every step, so that AᵀWA is worth keeping.
    fixed: bool = False

    @property
    def is_selection(self) -> bool:
        return type(self.map) is Selection

    @property
    def is_diagonal(self) -> bool:
        return self.is_selection and type(self.weight) is Diagonal

    def weigh(self, u: Array) -> Array:
        return self.weight.apply(u.reshape(self.shape)).ravel()

    def apply(self, x: Array) -> Array:
        return self.map.adjoint(self.weigh(self.map.apply(x)))

    def diagonal(self) -> Array:
        return self.map.column_squares(np.maximum(self.weight.diagonal().ravel(), 0.0))


def summed_forms(terms: list[Term]) -> list[Term]:
    """The terms, with the dense quadratic forms that read the same entries of x added up."""
    forms = [
        (term, term.map, term.weight)
        for term in terms
        if isinstance(term.weight, Whole)
        and isinstance(term.weight.matrix, np.ndarray)
        and isinstance(term.map, Selection)
        and term.map.span
    ]
    if len(forms) < 2:
        return terms
    first, selection, _ = forms[0]
    total, scaled, summed = *np.zeros((2, *forms[0][2].matrix.shape)), set()
    for term, entries, form in forms:
        if entries.span == selection.span and np.array_equal(entries.scale, selection.scale):
            summed.add(id(term))
            if form.weight:
                total += np.multiply(form.matrix, form.weight, out=scaled)
    others = [term for term in terms if id(term) not in summed]
    return [Term(selection, Whole(total, 1.0), first.shape), *others]
