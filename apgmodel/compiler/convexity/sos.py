"""Certifying that a polynomial is convex by writing yᵀ∇²p(x)y as a sum of squares.

With z the vector of monomials yᵢxᵅ, that is a positive semidefinite Gram matrix G with
zᵀGz = yᵀ∇²p(x)y: the entries of G whose monomials have the same product add up to its coefficient.
The engine's accelerated gradient method finds G. Where every such G is singular, as on the
boundary of convexity, Levenberg–Marquardt steps on a factor of G supply the last digits.
Whatever they propose is accepted only by `Gram.verifies`.
"""

from __future__ import annotations

import numpy as np

from ...expressions.definiteness import TOLERANCE
from ...numerics.cones import SemidefiniteCone
from ...numerics.operators.base import Array
from .monomials import Monomials
from .terms import TooLarge

# Enough for any quartic in 10 variables, sextic in 5 or octic in 3, and for sparser ones in more.
MAX_ORDER = 120
# The most steps of each of the two searches.
MAX_STEPS = 60
# A mismatch below this, the largest coefficient being 1, is worth attempts at so many lower ranks.
# Sextics with terms of several degrees often need them.
SMALL_MISMATCH = 1e-3
RANKS_TRIED = 6
TOO_LARGE = f"its sum-of-squares test needs a Gram matrix of order above {MAX_ORDER}"


def is_sos_convex(monomials: Monomials, coefficients: Array) -> bool:
    from ...engine import apg

    gram = Gram(monomials, coefficients)
    if not gram.possible:
        return False
    order = len(gram.classes)
    cone, g = SemidefiniteCone(order), np.zeros(order * order)
    if gram.verifies(g):
        return True
    g = apg(
        lambda g: 0.5 * float(np.square(gram.excess(g)).sum()),
        gram.excess,
        g,
        prox_P=lambda v, step: cone.prox(v[:, None], step)[:, 0],
        max_iter=MAX_STEPS,
    ).x
    if gram.verifies(g):
        return True
    # A factor of full rank can still grow in every direction.
    g = gram.polished(gram.factor(g, 1e-4 * np.abs(gram.mismatch(g)).max()))
    if gram.verifies(g):
        return True
    if np.abs(gram.mismatch(g)).max() > SMALL_MISMATCH:
        return False
    # The steps crawl where the factor has columns too many. Gaps in its spectrum suggest its rank.
    factor = gram.factor(g, 1e-12)
    lengths = np.linalg.norm(factor, axis=0)
    cuts = 1 + np.argsort(lengths[:-1] / lengths[1:])[:RANKS_TRIED]
    return any(gram.verifies(gram.polished(factor[:, cut:])) for cut in cuts)


class Gram:
    """The linear conditions on G, which is flat. Entries of one class have the same product."""

    def __init__(self, monomials: Monomials, coefficients: Array) -> None:
        n = monomials.n
        if n > MAX_ORDER:
            raise TooLarge(TOO_LARGE)
        source, factors, rows, columns, counts = monomials.second
        # A monomial is its exponents of x, then of y.
        exponents = np.zeros((len(rows), 2 * n), np.int16)
        for column in (*factors.T, n + rows, n + columns):
            exponents[np.flatnonzero(column >= 0), column[column >= 0]] += 1
        basis = np.vstack([_halves(exponents[(rows == i) & (columns == i)]) for i in range(n)])
        order = len(basis)
        if order > MAX_ORDER:
            raise TooLarge(TOO_LARGE)
        products = (basis[:, None] + basis).reshape(-1, 2 * n)
        labels = _labels(np.vstack([products, exponents]))
        self.classes = labels[: order**2].reshape(order, order)
        self.weights = np.outer(*[_root_multinomials(basis[:, :n])] * 2)
        self.sizes = np.bincount(labels[: order**2], self.weights.ravel() ** 2, labels.max() + 1)
        values = counts * coefficients[source] * _balance(exponents, counts * coefficients[source])
        self.target = np.bincount(labels[order**2 :], values, len(self.sizes))
        self.possible = not self.target[self.sizes == 0].any()
        self.sizes = np.maximum(self.sizes, 1)

    def mismatch(self, g: Array) -> Array:
        return (
            np.bincount(self.classes.ravel(), self.weights.ravel() * g.ravel(), len(self.target))
            - self.target
        )

    def excess(self, g: Array) -> Array:
        """g less the nearest matrix that meets the conditions."""
        return (self.weights * (self.mismatch(g) / self.sizes)[self.classes]).ravel()

    def verifies(self, g: Array) -> bool:
        values = np.linalg.eigvalsh((g - self.excess(g)).reshape(self.classes.shape))
        return bool(values[0] >= -TOLERANCE * values[-1])

    def factor(self, g: Array, shift: float) -> Array:
        """An L with LLᵀ = g + shift·I, whose columns are in rising order of length."""
        values, vectors = np.linalg.eigh(g.reshape(self.classes.shape))
        return vectors * np.sqrt(np.maximum(values, 0.0) + shift)

    def polished(self, factor: Array) -> Array:
        residual, damping, history = self.mismatch(factor @ factor.T), 1.0, []
        for step in range(MAX_STEPS):
            history.append(float(np.linalg.norm(residual)))
            stalled = step >= 10 and history[-1] > 0.9 * history[-11]
            if stalled or self.verifies((factor @ factor.T).ravel()):
                break
            multipliers = self._newton(factor @ factor.T, damping * history[-1], residual)
            trial = factor - 2 * (self.weights * multipliers[self.classes]) @ factor
            trial_residual = self.mismatch(trial @ trial.T)
            if np.linalg.norm(trial_residual) < history[-1]:
                factor, residual, damping = trial, trial_residual, damping / 4
            else:
                damping *= 10
        return (factor @ factor.T).ravel()

    def _newton(self, g: Array, damping: float, residual: Array) -> Array:
        normal = np.diag(np.full(len(residual), damping + 1e-14))
        for row, weights in zip(self.classes, self.weights, strict=True):
            normal[row[:, None], row] += 4 * weights[:, None] * g * weights
        return np.linalg.solve(normal, residual)


def _root_multinomials(exponents: Array) -> Array:
    """Weights of the monomials for which a sum of affine forms' powers has the least-norm G."""
    degrees = exponents.sum(axis=1)
    top = degrees.max(initial=0)
    factorials = np.cumsum(np.log(np.maximum(np.arange(top + 1), 1)))
    logs = factorials[top] - factorials[exponents].sum(axis=1) - factorials[top - degrees]
    return np.exp(0.5 * logs)


def _labels(exponents: Array) -> Array:
    rows = np.ascontiguousarray(exponents).view(f"V{exponents.shape[1] * exponents.itemsize}")
    return np.unique(rows.ravel(), return_inverse=True)[1]


def _halves(support: Array) -> Array:
    """The monomials that may appear in a sum of squares with these exponents."""
    basis = np.zeros((min(len(support), 1), support.shape[1]), np.int16)
    if not len(support):
        return basis
    basis += (support.min(axis=0) + 1) // 2
    degrees, tops = support.sum(axis=1), support.max(axis=0) // 2
    for j in np.flatnonzero(tops > basis[0]):
        unit = (np.arange(len(tops)) == j).astype(np.int16)
        basis = np.vstack([basis + k * unit for k in range(tops[j] - basis[0, j] + 1)])
        basis = basis[2 * basis.sum(axis=1) <= degrees.max()]
        if len(basis) > 20 * MAX_ORDER:
            raise TooLarge(TOO_LARGE)
        if not len(basis):
            break
    basis = basis[2 * basis.sum(axis=1) >= degrees.min()]
    if len(basis) > 2 * MAX_ORDER:
        raise TooLarge(TOO_LARGE)
    # A square that is neither wanted nor cancelled by another product forces a zero row of G.
    while len(basis):
        first, second = np.triu_indices(len(basis), 1)
        labels = _labels(np.vstack([2 * basis, basis[first] + basis[second], support]))
        useful = np.isin(labels[: len(basis)], labels[len(basis) :])
        if useful.all():
            break
        basis = basis[useful]
    return basis


def _balance(exponents: Array, values: Array) -> Array:
    """Factors that bring the coefficients nearest to 1 by a change of the units of x and y."""
    logs = np.log(np.abs(values))
    scales = -exponents @ np.linalg.lstsq(exponents.astype(float), logs, rcond=None)[0]
    return np.exp(scales - (scales + logs).max())
