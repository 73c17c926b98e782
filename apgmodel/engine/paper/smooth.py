"""The smooth part that Algorithm 1 sees: f itself, or the fₖ of Algorithm 4 or 5."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...numerics.operators.base import Array
from ..monitor import Monitor
from .callables import Composite, CouplingTerm

EMPTY = np.zeros(0)


@dataclass
class Evaluated:
    """What is known of the smooth part at x. The gradients are filled in on demand."""

    x: Array
    value: float
    # The size of the value's terms before they cancel, which sets its rounding error.
    magnitude: float
    # f(x) + h(slack).
    objective: float
    # The multiplier step from x, the s with multipliers ∈ ∂h(s), and g(x) − s.
    multipliers: Array
    slack: Array
    violation: Array
    gradient: Array | None = None
    # ∇f(x) + ∇g(x)·multipliers: the gradient without the proximal term.
    lagrangian_gradient: Array | None = None


@dataclass
class SmoothPart:
    """f, plus ‖x − center‖²/(2ρ) if there is a center, plus the augmented Lagrangian term."""

    problem: Composite
    monitor: Monitor
    center: Array | None = None
    rho: float = math.nan
    coupling: CouplingTerm | None = None
    lam: Array | None = None

    def at(self, x: Array) -> Evaluated:
        self.monitor.function_evaluations += 1
        f = float(self.problem.f(x))
        point = Evaluated(x, f, abs(f), f, EMPTY, EMPTY, EMPTY)
        if self.center is not None:
            shift = x - self.center
            proximal = float(np.vdot(shift, shift)) / (2 * self.rho)
            point.value += proximal
            point.magnitude += proximal
        if self.coupling is not None and self.lam is not None:
            self._add_envelope(point, self.coupling, self.lam)
        return point

    def gradient(self, point: Evaluated) -> Array:
        if point.gradient is None:
            self.monitor.gradient_evaluations += 1
            gradient = self.problem.grad_f(point.x)
            if self.coupling is not None:
                gradient += self.coupling.grad_g(point.x, point.multipliers)
            point.lagrangian_gradient = gradient
            if self.center is not None:
                gradient = gradient + (point.x - self.center) / self.rho
            point.gradient = gradient
        return point.gradient

    def _add_envelope(self, point: Evaluated, coupling: CouplingTerm, lam: Array) -> None:
        g = coupling.g(point.x)
        shifted = lam + self.rho * g
        if not np.isfinite(shifted).all():
            # A projection could hide the overflow, or fail on it.
            point.value = math.nan
            return
        y = point.multipliers = coupling.project_dual(shifted, self.rho)
        point.slack = (shifted - y) / self.rho
        point.violation = g - point.slack
        h = float(coupling.h(point.slack))
        new, old = (float(np.vdot(v, v)) / (2 * self.rho) for v in (y, lam))
        point.objective += h
        point.value += h + (new - old)
        point.magnitude += abs(h) + new + old
