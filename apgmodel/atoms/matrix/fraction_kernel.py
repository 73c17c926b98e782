"""The numerics of tr(XᵀP⁻¹X), jointly in X and P.

At the prox of (X₀, P₀) with step s, the quotient Y = P⁻¹X determines the rest:

    X = X₀ − 2sY = PY,    P = Π(P₀ + sYYᵀ),

Π being the projection on the semidefinite cone. The equation (P + 2s)Y = X₀ says that Y minimizes
the strongly convex ‖Π(P₀ + sYYᵀ)‖²/4s + s‖Y‖² − ⟨X₀, Y⟩, which Newton's method does.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...kernels.base import Kernel, Step
from ...kernels.memo import Memo
from ...kernels.roots import EPSILON
from ...kernels.spectra import SpectrumChange, eigen_decomposition, symmetric_part
from ...operators.base import Array
from ...operators.blocks import Diagonal, Implicit

# Newton's systems with more unknowns than this are solved by conjugate gradients.
DENSE_UNKNOWNS = 200
MAX_NEWTON_STEPS = 200
# The relative size up to which an asymmetry or a negative eigenvalue is taken for rounding.
ROUNDING = 1e-9


@dataclass(frozen=True)
class MatrixFractionKernel(Kernel):
    """The closure of tr(XᵀP⁻¹X) on symmetric positive definite P. X, n × m, comes first."""

    n: int
    m: int
    quotients: Memo[list[_Quotient]] = field(
        default_factory=Memo, init=False, compare=False, repr=False
    )

    proximable = True
    restricted = True
    flattens = True
    degree = 1.0
    effort = 2000.0

    def _split(self, column: Array) -> tuple[Array, Array]:
        stack, n, m = column.shape[:-1], self.n, self.m
        x, p = column[..., : n * m], column[..., n * m :]
        return x.reshape(*stack, n, m), symmetric_part(p.reshape(*stack, n, n))

    @staticmethod
    def _join(x: Array, p: Array) -> Array:
        stack = x.shape[:-2]
        return np.concatenate([x.reshape(*stack, -1), p.reshape(*stack, -1)], axis=-1)

    def value(self, u: Array) -> Array:
        x, p = self._split(u.T)
        values, vectors = eigen_decomposition(p)
        squares = ((vectors.mT @ x) ** 2).sum(axis=2)
        largest = np.abs(values).max(axis=1, keepdims=True)
        # An eigenvalue lost in rounding may stand for any small positive number.
        terms = np.where(squares > 0, squares / np.maximum(values, EPSILON * largest), 0.0)
        off_range = (values <= 0) & (squares > ROUNDING**2 * squares.sum(axis=1, keepdims=True))
        outside = off_range | (values < -ROUNDING * largest)
        return np.where(outside.any(axis=1), np.inf, terms.sum(axis=1))

    def project_domain(self, u: Array) -> Array:
        x, p = self._split(u.T)
        values, vectors = eigen_decomposition(p)
        if not (values >= 0).all():
            p = symmetric_part((vectors * np.maximum(values, 0.0)[:, None]) @ vectors.mT)
        return self._join(x, p).T

    def recession(self, direction: Array) -> tuple[Array, Array]:
        x, p = self._split(direction.T)
        values, vectors = eigen_decomposition(p)
        # X may grow only within the range of P.
        vectors = vectors * (values > ROUNDING * values[:, -1:])[:, None]
        p = symmetric_part((vectors * values[:, None]) @ vectors.mT)
        nearest = self._join(vectors @ (vectors.mT @ x), p).T
        return nearest, self.value(nearest)

    def _solve(self, v: Array, step: Step) -> list[_Quotient]:
        steps = np.broadcast_to(step, v.shape[1:])
        return self.quotients.get(
            np.vstack([v, steps]),
            lambda: [_best_quotient(*self._split(c), s) for c, s in zip(v.T, steps, strict=True)],
        )

    def prox(self, v: Array, step: Step) -> Array:
        if not np.isfinite(v).all():
            return np.full(v.shape, np.nan)
        return np.stack([self._join(*each.point()) for each in self._solve(v, step)], axis=1)

    def prox_jacobian(self, v: Array, step: Step, point: Array) -> Implicit:
        quotients = self._solve(v, step)

        def product(moves: Array) -> Array:
            columns = [
                self._join(*each.derivative(*self._split(moves[..., j])))
                for j, each in enumerate(quotients)
            ]
            return np.stack(columns, axis=-1)

        return Implicit(product, np.stack([self._join(*q.estimate()) for q in quotients], axis=1))


class _Quotient:
    """A trial Y, and what Newton's method needs there, in the eigenvectors of P₀ + sYYᵀ."""

    def __init__(self, x0: Array, p0: Array, step: float, y: Array) -> None:
        self.step, self.y = step, y
        self.raw, self.basis = eigen_decomposition(p0 + step * (y @ y.T))
        self.values = np.maximum(self.raw, 0.0)
        self.turned = self.basis.T @ y
        self.shifted = self.values[:, None] + 2 * step
        self.gradient = self.shifted * self.turned - self.basis.T @ x0
        self.merit = self.values @ self.values / (4 * step) + np.vdot(y, step * y - x0)
        self._differences: Array | None = None
        self._hessian: Array | None = None

    @property
    def differences(self) -> Array:
        if self._differences is None:
            slopes = Diagonal((self.raw[:, None] > 0).astype(float))
            change = SpectrumChange(self.raw[None], self.values[None], slopes)
            self._differences = change.differences[0]
        return self._differences

    def point(self) -> tuple[Array, Array]:
        # X = PY keeps X in the range of P.
        weighted = self.basis * self.values
        return weighted @ self.turned, symmetric_part(weighted @ self.basis.T)

    def _lift(self, dy: Array) -> Array:
        return 2 * self.step * symmetric_part(dy @ self.turned.T)

    def _curve(self, dy: Array) -> Array:
        return self.shifted * dy + (self.differences * self._lift(dy)) @ self.turned

    def solve(self, rhs: Array) -> Array:
        """The Hessian's inverse, applied to a stack of n × m matrices."""
        size = self.y.size
        if size > DENSE_UNKNOWNS:
            return self._conjugate_gradients(rhs)
        if self._hessian is None:
            units = np.eye(size).reshape(size, *self.y.shape)
            self._hessian = self._curve(units).reshape(size, size)
            self._hessian.flat[:: size + 1] *= 1 + 4 * EPSILON  # never singular by rounding
        return np.linalg.solve(self._hessian, rhs.reshape(-1, size).T).T.reshape(rhs.shape)

    def _conjugate_gradients(self, rhs: Array) -> Array:
        def inner(a: Array, b: Array) -> Array:
            return (a * b).sum(axis=(-2, -1), keepdims=True)

        diagonal = self.shifted + self.step * (self.differences @ self.turned**2)
        solution, residual, direction = np.zeros_like(rhs), rhs, rhs / diagonal
        energy = first = inner(residual, direction)
        for _ in range(2 * self.y.size):
            going = energy > 1e-24 * first
            if not going.any():
                break
            curved = self._curve(direction)
            length = np.where(going, energy / inner(direction, curved), 0.0)
            solution, residual = solution + length * direction, residual - length * curved
            last, energy = energy, inner(residual, residual / diagonal)
            direction = residual / diagonal + np.where(going, energy / last, 0.0) * direction
        return solution

    def derivative(self, dx0: Array, dp0: Array) -> tuple[Array, Array]:
        basis = self.basis
        dp0 = basis.T @ dp0 @ basis
        dy = self.solve(basis.T @ dx0 - (self.differences * dp0) @ self.turned)
        dp = self.differences * (dp0 + self._lift(dy))
        return dx0 - 2 * self.step * (basis @ dy), basis @ dp @ basis.T

    def estimate(self) -> tuple[Array, Array]:
        squares = self.basis**2
        diagonal = self.shifted + self.step * (self.differences @ self.turned**2)
        halves = 0.5 + 0.5 * np.eye(len(squares))
        on_x = squares @ (1 - 2 * self.step / diagonal)
        return on_x, halves * (squares @ self.differences @ squares.T)


def _best_quotient(x0: Array, p0: Array, step: float) -> _Quotient:
    values, basis = eigen_decomposition(p0)
    size = float(np.linalg.norm(x0))
    # Where P₀ is small, P is about sYYᵀ, so that s‖Y‖³ is about ‖X₀‖.
    damping = 2 * step + np.cbrt(step) * np.cbrt(size) ** 2
    start = basis @ (basis.T @ x0 / (np.maximum(values, 0.0)[:, None] + damping))
    current = _Quotient(x0, p0, step, start)
    for _ in range(MAX_NEWTON_STEPS):
        residual = np.linalg.norm(current.gradient)
        terms = size + np.abs(values).max() * np.linalg.norm(current.y)
        if not residual > 8 * EPSILON * terms:
            break
        move = current.solve(current.gradient)
        descent, move = np.vdot(move, current.gradient), current.basis @ move
        noise = 64 * EPSILON * terms * np.linalg.norm(current.y)
        length = 1.0
        while True:
            trial = _Quotient(x0, p0, step, current.y - length * move)
            if trial.merit <= current.merit - 1e-4 * length * descent + noise:
                break
            length *= 0.25
            if length < 1e-30:
                return current
        if (
            descent < noise
            and residual < 1e-12 * terms
            and np.linalg.norm(trial.gradient) > residual / 2
        ):
            break
        current = trial
    return current
