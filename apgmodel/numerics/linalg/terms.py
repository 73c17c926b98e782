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
    # The same at every step, so that its product is worth keeping.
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
    """The terms, with the dense quadratic forms of the whole of x added into one."""
    forms = [
        (term, term.weight)
        for term in terms
        if isinstance(term.weight, Whole)
        and isinstance(term.weight.matrix, np.ndarray)
        and getattr(term.map, "is_identity", False)
    ]
    if len(forms) < 2:
        return terms
    total, scaled = np.zeros((2, *forms[0][1].matrix.shape))
    for _, form in forms:
        if form.weight:
            total += np.multiply(form.matrix, form.weight, out=scaled)
    summed = {id(term) for term, _ in forms}
    first = forms[0][0]
    return [
        Term(first.map, Whole(total, 1.0), first.shape),
        *(t for t in terms if id(t) not in summed),
    ]
