"""The one interface to sparse factorization."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...operators.base import Array, Matrix
from .planning import Planner
from .simplicial import Simplicial
from .supernodal import Supernodal


class SparseLdl:
    """`upper` is the upper triangle in canonical CSC form, with every diagonal entry stored.

    With `signs`, the matrices are quasi-definite and each pivot should have its row's sign, ±1.
    A pivot that rounding gives the other sign is kept or replaced, so the caller must refine.
    """

    def __init__(self, upper: Matrix, signs: Array | None = None) -> None:
        self._upper, self._signs = upper.copy(), signs
        # qdldl would write out of bounds for an entry below the diagonal.
        diagonal = upper.indices[upper.indptr[1:] - 1] == np.arange(upper.shape[0])
        if not (self._upper.has_canonical_format and diagonal.all()):
            raise ValueError("the pattern must be a sorted upper triangle with its whole diagonal")
        self._planner = Planner(self._upper)
        self._solver: Simplicial | Supernodal | None = None

    def cost(self, rival: float) -> float:
        """The work of one factorization and a few solves, in the units of `prices`.

        It is infinite if the factor would not fit in memory. `rival` is the cost of the caller's
        other way, and the estimate is made no more carefully than that comparison needs.
        """
        bound = self._planner.least_cost
        return bound if bound > 0 and bound >= rival else self._planner.plan.cost

    def factor(self, values: Array) -> bool:
        """Takes the values in the pattern's order. After False, `solve` must not be called."""
        if len(values) != self._upper.nnz:
            raise ValueError(f"the pattern has {self._upper.nnz} entries, not {len(values)}")
        if self._solver is None:
            if self.cost(np.inf) == np.inf:
                return False
            nodes = self._planner.plan.nodes
            if nodes is None:
                self._solver = self._planner.simplicial
            else:
                self._solver = Supernodal(self._upper, nodes, self._signs)
        return bool(np.isfinite(values).all()) and self._solver.factor(values)

    def solver(self, values: Array, is_checked: bool) -> Callable[[Array], Array] | None:
        """Factors, and returns `solve` or None. Unchecked, a breakdown may give wrong solves."""
        if not is_checked and isinstance(self._solver, Simplicial):
            return self._solver.unchecked_solver(values)
        return self.solve if self.factor(values) else None

    def solve(self, b: Array) -> Array:
        assert self._solver is not None
        return self._solver.solve(b)
