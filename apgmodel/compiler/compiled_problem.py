"""The oracles as plain functions of flat arrays, for users and for the paper's algorithms."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from .._support.machine import SQRT_EPSILON
from ..expressions import Variable
from ..expressions.data import dense_value
from ..model.protocols import Evaluation
from ..numerics.operators.base import Array
from .compilation import Compilation
from .reductions import Reduced


class CompiledProblem:
    """minimize f(x) + P(x) + h(g(x)), at the Parameters' values when it was made.

    x holds the variables in order of creation, each in row-major order, and then any epigraph
    variables; `unpack` reads it. A symmetric variable gives its upper triangle, with √2 on the
    entries off the diagonal where P acts on it as a matrix. A maximization is negated.

    An array of the wrong shape, or a step that is not positive, raises a ValueError.
    """

    def __init__(self, compilation: Compilation) -> None:
        self._model, self._variables = compilation.model, compilation.program.variables
        self._reductions = compilation.reductions
        self._stretch = self._model.simple.stretch
        self._last: tuple[Array, Evaluation] | None = None

    @property
    def size(self) -> int:
        """The length of x."""
        return self._model.size

    @property
    def rows(self) -> int:
        """The length of g(x) and of λ."""
        return self._model.rows

    @cached_property
    def mu(self) -> float:
        """A convexity parameter of f: that of its ridge terms, which may be zero."""
        return float((self._model.ridge / self._stretch**2).min()) if self.size else 0.0

    def _vector(self, name: str, value: Any, size: int) -> Array:
        array = np.asarray(value, dtype=float)
        if array.shape != (size,):
            raise ValueError(f"{name} must have shape ({size},), not {array.shape}.")
        return array

    def _point(self, x: Any) -> Array:
        return self._vector("x", x, self.size) / self._stretch

    def _evaluate(self, x: Any) -> Evaluation:
        x, last = self._point(x), self._last
        if last is None or not np.array_equal(last[0], x):
            last = self._last = x, self._model.evaluate(self._model.image(x))
        return last[1]

    @np.errstate(all="ignore")
    def f(self, x: Array) -> float:
        """The smooth part of the objective, with its constant.

        Args:
            x: A point, of length `size`.

        Returns:
            f(x).
        """
        return self._evaluate(x).f + self._model.constant

    @np.errstate(all="ignore")
    def grad_f(self, x: Array) -> Array:
        """The gradient of the smooth part.

        Args:
            x: A point, of length `size`.

        Returns:
            ∇f(x), of length `size`.
        """
        covector = self._model.covector(self._evaluate(x), np.zeros(self.rows))
        return self._model.pullback(covector) / self._stretch

    @np.errstate(all="ignore")
    def P(self, x: Array) -> float:
        """The proximable part of the objective.

        Args:
            x: A point, of length `size`.

        Returns:
            P(x), which is infinite outside P's sets.
        """
        x, simple = self._point(x), self._model.simple
        nearest = simple.trace(x, self._stretch**-2, domain_only=True).x
        # A projection rounds, and may move a point that is already in the domain.
        slack = SQRT_EPSILON * np.abs(x).max(initial=0.0)
        return simple.value(nearest) if np.abs(nearest - x).max(initial=0.0) <= slack else np.inf

    @np.errstate(all="ignore")
    def prox_P(self, v: Array, step: float) -> Array:
        """The proximal operator of P.

        Args:
            v: A point, of length `size`.
            step: A positive number.

        Returns:
            argmin step·P(x) + ½‖x − v‖².
        """
        if not step > 0:
            raise ValueError(f"step must be positive, not {step}.")
        return self._model.simple.prox(self._point(v), step / self._stretch**2) * self._stretch

    @np.errstate(all="ignore")
    def g(self, x: Array) -> Array:
        """The coupling rows: lhs − rhs of constraints, and the arguments of h's terms.

        Args:
            x: A point, of length `size`.

        Returns:
            g(x), of length `rows`.
        """
        return self._evaluate(x).g.copy()

    @np.errstate(all="ignore")
    def grad_g(self, x: Array, lam: Array) -> Array:
        """The gradient of λᵀg.

        Args:
            x: A point, of length `size`.
            lam: Multipliers, of length `rows`.

        Returns:
            ∇g(x)λ, of length `size`.
        """
        covector = self._model.covector(self._evaluate(x), self._vector("lam", lam, self.rows), 0.0)
        return self._model.pullback(covector) / self._stretch

    @np.errstate(all="ignore")
    def project_dual(self, v: Array, rho: float = 1.0) -> Array:
        """The multiplier step: the prox of ρh*, which for a cone projects on the dual cone.

        Args:
            v: Usually λ + ρg(x), of length `rows`.
            rho: The penalty ρ > 0. It does not matter for a cone.

        Returns:
            The new multipliers. For inequalities they are max(v, 0), and for equalities v.
        """
        v = self._vector("v", v, self.rows)
        if not rho > 0:
            raise ValueError(f"rho must be positive, not {rho}.")
        return self._model.multiplier_step(v / rho, np.full(self.rows, float(rho)))[0]

    @np.errstate(all="ignore")
    def h(self, s: Array) -> float:
        """The objective's terms that act on g. Constraints add nothing, even if violated.

        Args:
            s: Usually g(x), of length `rows`.

        Returns:
            h(s).
        """
        s = self._vector("s", s, self.rows)
        return float(sum(block.value(s[block.span]) for block in self._model.blocks))

    def unpack(self, x: Array) -> dict[Variable, Array]:
        """Reads the variables from a flat point. No variable's value is changed.

        Args:
            x: A point, of length `size`.

        Returns:
            A dictionary from each variable to its value.
        """
        x = self._point(x)
        values = {v: v.unpack(x[start : start + v.free_size]) for v, start in self._variables}
        return _with_replaced(values, self._reductions) if self._reductions else values


def _with_replaced(
    values: dict[Variable, Array], reductions: list[Reduced]
) -> dict[Variable, Array]:
    """Adds the matrices of which x holds only some entries. No variable's value is changed."""
    written = [] if reductions[0].before.is_log_log else reductions[0].before.variables()
    matrices = [x for x in written if x not in values and x.is_real() and x.is_structured()]
    if not matrices:
        return values
    touched = {*values, *(x for reduced in reductions for x in reduced.before.variables())}
    held = {x: x.held_value() for x in touched}
    try:
        for x, value in values.items():
            x.assign(value)
        for reduced in reversed(reductions):
            reduced.restore_values()
        return values | {x: dense_value(x.compute()) for x in matrices}
    finally:
        for x, value in held.items():
            x.assign(value)
