"""What all routes share: products with the true matrix, refinement and conjugate gradients."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..operators.base import Array
from .terms import Term

MOST_REFINEMENTS = 5


class Factor:
    """M = diag(diagonal) + Σ terms, ready to be solved with."""

    # The terms whose rows are unknowns of their own, so that no huge weight multiplies them.
    kept: frozenset[int] = frozenset()
    # Those among the rest whose forces `substitute` gives too, with nothing left to refine.
    exact: frozenset[int] = frozenset()
    # Whether a substitution is backward stable, so that its residual is small.
    is_stable = False
    most_products = 10

    def __init__(self, diagonal: Array, terms: Sequence[Term]) -> None:
        self.diagonal, self.terms = diagonal, terms
        self.products = 0
        # The relative residual of the last solve.
        self.error = 0.0

    def substitute(self, b: Array, targets: dict[int, Array]) -> tuple[Array, dict[int, Array]]:
        """One pass of `solve_split` over the kept terms. A missing target is zero."""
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

    def solve(self, b: Array, accuracy: float, poll: Callable[[], None]) -> Array:
        """M⁻¹b, by conjugate gradients with `substitute` as the preconditioner."""
        z = self.substitute(b, {})[0]
        if self.is_exact():
            return z
        x, residual, direction = np.zeros(len(b)), b, z
        first = energy = float(b @ z)
        for _ in range(self.most_products):
            poll()
            product = self.apply(direction)
            curvature = float(direction @ product)
            if not curvature > 0 or energy == 0:
                break
            x += (energy / curvature) * direction
            residual = residual - (energy / curvature) * product
            z = self.substitute(residual, {})[0]
            last, energy = energy, float(residual @ z)
            self.error = abs(energy / first) ** 0.5
            if self.error <= accuracy:
                break
            direction = z + (energy / last) * direction
        return x

    def solve_split(
        self, b: Array, targets: Sequence[Array | None], scale: Array, accuracy: float
    ) -> tuple[Array, list[Array]]:
        """x and the z = W(Ax − target) of each term, with diagonal·x + Σ Aᵀz = b.

        The residual is refined until it is `accuracy` times the sum's terms, in the units `scale`.
        With an accuracy of 1 it is not, and a term without a target may get an empty z.
        """
        x, z = self._split_pass(b, targets, accuracy < 1)
        self.error = np.inf if accuracy < 1 else 0.0
        best = x, z
        for _ in range(MOST_REFINEMENTS if accuracy < 1 else 0):
            residual, size = b - self.diagonal * x, np.abs(b)
            for term, part in zip(self.terms, z, strict=True):
                pull = term.map.adjoint(part)
                residual, size = residual - pull, size + np.abs(pull)
            error = float((np.abs(residual) * scale).max() / ((size * scale).max() + 1e-300))
            misses: list[Array | None] = [None] * len(z)
            for number in self.kept:
                miss, share = self._row_miss(self.terms[number], x, z[number], targets[number])
                misses[number], error = miss, max(error, share)
            if not error < self.error:
                break
            slow = error > 0.3 * self.error
            best, self.error = (x, z), error
            if error <= accuracy or slow:
                break
            dx, dz = self._split_pass(residual, misses, True)
            x, z = x + dx, [part + change for part, change in zip(z, dz, strict=True)]
        return best

    @staticmethod
    def _row_miss(term: Term, x: Array, z: Array, target: Array | None) -> tuple[Array, float]:
        weights, rows = term.weight.diagonal().ravel(), term.map.apply(x)
        wanted = z / np.where(weights > 0, weights, np.inf) + (0.0 if target is None else target)
        miss = np.where(weights > 0, wanted - rows, 0.0)
        return miss, float(
            np.abs(miss).max() / (np.abs(rows).max() + np.abs(wanted).max() + 1e-300)
        )

    def _split_pass(
        self, b: Array, targets: Sequence[Array | None], wants_all: bool
    ) -> tuple[Array, list[Array]]:
        own = {}
        for number, (term, target) in enumerate(zip(self.terms, targets, strict=True)):
            if target is not None and (number in self.kept or number in self.exact):
                own[number] = target
            elif target is not None:
                b = b + term.map.adjoint(term.weigh(target))
        x, found = self.substitute(b, own)
        z = []
        for number, (term, target) in enumerate(zip(self.terms, targets, strict=True)):
            if number in found:
                z.append(found[number])
            elif target is None and not wants_all:
                z.append(x[:0])
            else:
                rows = term.map.apply(x)
                z.append(term.weigh(rows if target is None else rows - target))
        return x, z


class Iterative(Factor):
    """No factorization: the diagonal preconditions."""

    def __init__(self, diagonal: Array, terms: Sequence[Term], most_products: int) -> None:
        super().__init__(diagonal, terms)
        self.most_products = most_products
        self._inverse = 1 / (diagonal + sum(term.diagonal() for term in terms))

    def substitute(self, b: Array, targets: dict[int, Array]) -> tuple[Array, dict[int, Array]]:
        return self._inverse * b, {}
