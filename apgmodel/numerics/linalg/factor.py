"""What all routes share: products with the true matrix and conjugate gradients."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..operators.base import Array
from .terms import Term


class Factor:
    """M = diag(diagonal) + Σ terms, ready to be solved with."""

    # The terms whose rows are unknowns of their own, so that no huge weight multiplies them.
    kept: frozenset[int] = frozenset()
    most_products = 10

    def __init__(self, diagonal: Array, terms: Sequence[Term]) -> None:
        self.diagonal, self.terms = diagonal, terms
        self.products = 0
        # The relative residual of the last solve.
        self.error = 0.0

    def substitute(self, b: Array, targets: dict[int, Array]) -> tuple[Array, dict[int, Array]]:
        """`solve_split` for the kept terms alone. A missing target is zero."""
        raise NotImplementedError

    def is_exact(self) -> bool:
        """Whether conjugate gradients could add nothing to one substitution."""
        return False

    def apply(self, x: Array) -> Array:
        self.products += 1
        result = self.diagonal * x
        for term in self.terms:
            result += term.apply(x)
        return result

    def solve(self, b: Array, accuracy: float, should_stop: Callable[[], bool]) -> Array:
        """M⁻¹b, by conjugate gradients with `substitute` as the preconditioner."""
        z = self.substitute(b, {})[0]
        if self.is_exact():
            return z
        x, residual, direction = np.zeros(len(b)), b, z
        first = energy = float(b @ z)
        for _ in range(self.most_products):
            product = self.apply(direction)
            curvature = float(direction @ product)
            if not curvature > 0 or energy == 0:
                break
            x += (energy / curvature) * direction
            residual = residual - (energy / curvature) * product
            z = self.substitute(residual, {})[0]
            last, energy = energy, float(residual @ z)
            self.error = abs(energy / first) ** 0.5
            if self.error <= accuracy or should_stop():
                break
            direction = z + (energy / last) * direction
        return x

    def solve_split(self, b: Array, targets: Sequence[Array | None]) -> tuple[Array, list[Array]]:
        """x, and z = W(Ax − target) for each term that has a target, with M·x − ΣAᵀW·target = b."""
        own = {}
        for number, (term, target) in enumerate(zip(self.terms, targets, strict=True)):
            if target is not None and number in self.kept:
                own[number] = target
            elif target is not None:
                b = b + term.map.adjoint(term.weigh(target))
        x, found = self.substitute(b, own)
        return x, [
            found[number] if number in own else term.weigh(term.map.apply(x) - target)
            for number, (term, target) in enumerate(zip(self.terms, targets, strict=True))
            if target is not None
        ]


class Iterative(Factor):
    """No factorization: the diagonal preconditions."""

    def __init__(self, diagonal: Array, terms: Sequence[Term], most_products: int) -> None:
        super().__init__(diagonal, terms)
        self.most_products = most_products
        self._inverse = 1 / (diagonal + sum(term.diagonal() for term in terms))

    def substitute(self, b: Array, targets: dict[int, Array]) -> tuple[Array, dict[int, Array]]:
        return self._inverse * b, {}
