"""One primal-dual step, for a quadratic f and affine rows g = Kx + b.

With ∇f(x) = c + Dx + Qx, where D is diagonal, the step T takes z = (x, y, w) to

    y⁺ = prox_{ρh*}(y + ρ(Kx + b)),    w⁺ = (w + σx)/(1 + σ),
    x⁺ = prox_P(x − (c + Dx + Q(2w⁺ − w) + Kᵀ(2y⁺ − y))/(M + D)).

This is Chambolle and Pock's method. It treats Q as one more block of rows, whose multiplier Qw is
the gradient at a point w that trails x. For diagonal penalties ρ and a diagonal M ⪰ KᵀρK + σQ, T is
a proximal point step in some norm. So z ← Tz converges, and the reflection z ← 2Tz − z, which goes
twice as far, does not expand distances.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np

from ....model.protocols import DualBlock, Model
from ....numerics.operators.base import Array
from ....numerics.operators.matrices import Sparse
from ...context import Context
from ..accelerated import SMALL_COST

# This many Lanczos steps find a largest eigenvalue to within the margin. If they do not, the
# iterates soon show it, and the bound is raised.
LANCZOS_STEPS, MARGIN = 12, 1.03
# Reusing one product with Q for p steps adds p²σQ to M. The period p is limited so that this is at
# most this share of what the rows add. Without the reuse, a large blur takes a third more steps.
HELD_SHARE = 0.2


class PrimalDual:
    """Holds z, and updates it in place."""

    def __init__(
        self,
        context: Context,
        model: Model,
        units: Array,
        x: Array,
        y: Array,
        pool: Executor | None,
    ) -> None:
        """`model` is the context's or a part of it, and `units` are the natural sizes of x."""
        self.model, self._work, self._pool = model, context.work, pool
        self._form = form = model.saddle_form()
        self._has_ridge, self._is_coupled = form.ridge.any(), form.coupled_diagonal.any()
        self.z = np.concatenate([x, y, x if self._is_coupled else x[:0]])
        self._x, self._y, self._w = np.split(self.z, [model.size, model.size + model.rows])
        self._scale(context.scaling.omega, units)
        self.penalty, self._source = np.empty(model.rows), np.empty(model.size)
        self._rows = [_Rows(block, self._y, self.penalty) for block in form.duals]
        self._aside = _second_threads_share(self._rows, model.map_cost) if pool else []
        self._here = [rows for rows in self._rows if rows not in self._aside]
        # c + Q(2w⁺ − w).
        self._smooth_gradient = form.linear
        # Tz.
        self.x, self._next_w = x, self._w.copy()

    def _scale(self, omega: float, units: Array) -> None:
        """The penalties that give every row the same length, and the diagonals that bound them."""
        model, form = self.model, self._form
        maps = [block.map for block in form.duals]
        squares = model.row_squares(maps, units * units)
        penalty = omega / np.where(squares > 0, squares, squares.mean() or 1.0)
        diagonal = model.column_squares(maps, penalty)
        diagonal = model.simple.conform(np.where(diagonal > 0, diagonal, omega / units**2))

        def rows_product(x: Array) -> Array:
            parts = (b.map.adjoint(penalty[b.span] * b.map.apply(x)) for b in form.duals)
            return sum(parts, np.zeros(len(x)))

        # Splitting the norm between ρ and M keeps their balance when the set of rows changes.
        norm = math.sqrt(self._largest_eigenvalue(rows_product, diagonal)) or 1.0
        self._unit_penalty, self._rows_bound = penalty / norm, diagonal * norm
        self._work.gradient_evaluations += LANCZOS_STEPS
        self._coupled_bound = bound = form.coupled_diagonal
        if self._is_coupled:
            bound = np.where(bound > 0, bound, 1.0)
            self._coupled_bound = form.coupled_diagonal * self._largest_eigenvalue(
                form.coupled_product, bound
            )

    def _largest_eigenvalue(self, product: Callable[[Array], Array], diagonal: Array) -> float:
        """That of diagonal⁻¹·A, with a margin. `product` multiplies by the semidefinite A."""
        scale = diagonal**-0.5
        v = np.random.default_rng(0).random(len(scale)) - 0.5
        v, last, beta = v / math.sqrt(v @ v), np.zeros(len(v)), 0.0
        tridiagonal = np.zeros((LANCZOS_STEPS + 1,) * 2)
        for k in range(LANCZOS_STEPS):
            u = scale * product(scale * v) - beta * last
            tridiagonal[k, k] = alpha = v @ u
            u -= alpha * v
            tridiagonal[k + 1, k] = beta = math.sqrt(u @ u)
            if not beta > 1e-8 * alpha:
                break
            v, last = u / beta, v
        return MARGIN * float(np.linalg.eigvalsh(tridiagonal[:-1, :-1])[-1])

    def set_weight(self, weight: float, most_sigma: float = 1.0, most_period: int = 1) -> None:
        """The primal weight multiplies ρ and M: a larger one moves y faster, and x more slowly.

        Where x moves slowly, Q's product is taken only once in a period of several steps.
        """
        np.multiply(self._unit_penalty, weight, out=self.penalty)
        self.weight, self._bound = weight, weight * self._rows_bound
        if self._is_coupled:
            # Q takes no more of M than the rows do.
            ratio = self._bound.sum() / self._coupled_bound.sum()
            self._sigma = min(most_sigma, ratio)
            longest = min(most_period, math.sqrt(HELD_SHARE * ratio / self._sigma))
            self._period, self._age = max(1, int(longest)), 0
            self._bound += self._period**2 * self._sigma * self._coupled_bound
        metric = self._bound + self._form.ridge if self._has_ridge else self._bound
        if not self.model.simple.is_separable:
            conformed = self.model.simple.conform(metric)
            metric = conformed * (metric / conformed).max()
            self._bound = metric - self._form.ridge
        self._steps = 1 / metric
        self._retained = self._bound * self._steps if self._has_ridge else None

    def step(self, reflects: bool) -> None:
        """z ← 2Tz − z if it reflects, and otherwise z ← Tz."""
        self._work.iterations += 1
        self._work.gradient_evaluations += 1
        x, source = self._x, self._source
        pool = self._pool if self._aside else None
        pending = pool.submit(_steps, self._aside, x, reflects) if pool else None
        gradients = [rows.step(x, reflects) for rows in self._here]
        if self._is_coupled:
            self._trail(reflects)
        gradients += pending.result() if pending else []
        np.add(self._smooth_gradient, gradients.pop(), out=source)
        for gradient in gradients:
            source += gradient
        source *= self._steps
        np.subtract(x if self._retained is None else self._retained * x, source, out=source)
        self.x = self.model.simple.prox(source, self._steps)
        _advance(x, self.x, reflects)

    def _trail(self, reflects: bool) -> None:
        """The step of w, which makes a whole period's move at once."""
        if self._age % self._period == 0:
            sigma = self._period * self._sigma
            self._next_w = self._w + sigma / (1 + sigma) * (self._x - self._w)
            reflection = _advance(self._w, self._next_w, reflects)
            self._smooth_gradient = self._form.linear + self._form.coupled_product(reflection)
        self._age += 1

    @property
    def y(self) -> Array:
        return np.concatenate([rows.next_y for rows in self._rows])

    def output(self) -> Array:
        """Tz, of the last step."""
        return np.concatenate([self.x, *(rows.next_y for rows in self._rows), self._next_w])

    def slack(self) -> Array:
        """A point s with y ∈ ∂h(s)."""
        return np.concatenate([rows.slack() for rows in self._rows])

    def subgradient(self) -> Array:
        """An element of ∂P(x)."""
        return (self._source - self.x) / self._steps

    def squared_lengths(self, change: Array) -> tuple[float, float, float]:
        """The parts of the squared length of a change of z, in T's norm: primal, dual and mixed.

        A bound on KᵀρK or Q that fails along the change is raised. Any mode that it misses grows,
        and so soon dominates the changes.
        """
        dx, dy, dw = np.split(change, [self.model.size, self.model.size + self.model.rows])
        dg = np.concatenate([rows.block.map.apply(dx) for rows in self._rows])
        primal, dual, mixed = dx @ (self._bound * dx), dy @ (dy / self.penalty), 2 * dy @ dg
        curvature = dg @ (self.penalty * dg)
        if self._is_coupled:
            of_dx, of_dw = self._form.coupled_product(dx), self._form.coupled_product(dw)
            dual, mixed = dual + dw @ of_dw / self._sigma, mixed + 2 * dx @ of_dw
            curvature += self._sigma * dx @ of_dx
        if curvature > primal > 0:
            subgradient = self.subgradient()
            self._rows_bound *= MARGIN * curvature / primal
            self._coupled_bound = self._coupled_bound * (MARGIN * curvature / primal)
            self.set_weight(self.weight, self._sigma if self._is_coupled else 1.0)
            # The last step's output may yet be judged, and its ν must not change with the steps.
            self._source = self.x + self._steps * subgradient
        return float(primal), float(dual), float(mixed)


class _Rows:
    """The step of one block's multipliers."""

    def __init__(self, block: DualBlock, y: Array, penalty: Array) -> None:
        self.block, self._y, self._penalty = block, y[block.span], penalty[block.span]
        self.next_y, self._source = self._y.copy(), np.empty(len(self._y))
        self._has_offset = block.offset.any()

    def step(self, x: Array, reflects: bool) -> Array:
        """Advances y, and returns Kᵀ(2y⁺ − y)."""
        block, source = self.block, self._source
        g = block.map.apply(x)
        if self._has_offset:
            g = np.add(g, block.offset, out=source)
        np.multiply(g, self._penalty, out=source)
        source += self._y
        self.next_y = block.conjugate_prox(source, self._penalty)
        return block.map.adjoint(_advance(self._y, self.next_y, reflects))

    def slack(self) -> Array:
        return self.block.slack(self._source, self.next_y, self._penalty)


def _second_threads_share(all_rows: list[_Rows], total_cost: float) -> list[_Rows]:
    """Sparse blocks with up to about half the cost. The user's own code stays on its thread."""
    share, cost = [], 0.0
    for rows in sorted(all_rows, key=lambda rows: -rows.block.map.cost):
        if isinstance(rows.block.map, Sparse) and 2 * cost + rows.block.map.cost < total_cost:
            share.append(rows)
            cost += rows.block.map.cost
    # NumPy's overhead holds the interpreter's lock, so small products gain nothing from a thread.
    return share if cost >= SMALL_COST else []


def _steps(all_rows: list[_Rows], x: Array, reflects: bool) -> list[Array]:
    # NumPy's error state belongs to the thread.
    with np.errstate(all="ignore"):
        return [rows.step(x, reflects) for rows in all_rows]


def _advance(old: Array, new: Array, reflects: bool) -> Array:
    """Returns the reflection 2·new − old, and overwrites `old` with it or with `new`."""
    np.subtract(new, old, out=old)
    if reflects:
        old += new
        return old
    reflection = old + new
    old[:] = new
    return reflection
