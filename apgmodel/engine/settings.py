"""The paper's parameters, their ranges and their defaults."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal

from .._support.machine import ROUNDING

STEP_RULES = ("restart", "carry", "grow")
DEFAULT_PENALTY = 10.0


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The inputs of Algorithms 1 to 5. Each algorithm reads its own and ignores the others.

    None stands for a default that is legal for the problem at hand.

    Attributes:
        gamma0: γ₀, the longest step. Algorithm 5 takes 1/ρₖ in its place.
        alpha0: α₀, the first momentum weight.
        delta: δ, the factor by which a failed trial shrinks the step.
        M: The number of iterations between two checks of the residual.
        rho0: ρ₀. Subproblem k has the penalty ρ₀ζᵏ.
        eta0: η₀. Subproblem k is solved to the residual η₀σᵏ.
        zeta: ζ, the penalty's growth factor.
        sigma: σ, the factor by which that residual shrinks.
        step_rule: Where the search for a step starts. "restart": at γ₀, as in the paper. "carry":
            at the last step. "grow": at the last step, or at 1/δ times it, up to γ₀, if the last
            test passed by that factor.

    Raises:
        ValueError: A value is outside the paper's range. A range that involves μ or the algorithm
            is checked when a run starts.
    """

    gamma0: float | None = None
    alpha0: float = 1.0
    delta: float = 0.5
    M: int = 10
    rho0: float | None = None
    eta0: float = 1.0
    zeta: float = 1.25
    sigma: float = 0.4
    step_rule: Literal["restart", "carry", "grow"] = "grow"

    def __post_init__(self) -> None:
        for name in ("gamma0", "alpha0", "delta", "rho0", "eta0", "zeta", "sigma"):
            value = getattr(self, name)
            if value is not None or name not in ("gamma0", "rho0"):
                object.__setattr__(self, name, real_number(name, value))
        if isinstance(self.M, bool) or not isinstance(self.M, Integral):
            raise TypeError(f"M must be an integer in [1, ∞), not {self.M!r}.")
        if self.gamma0 is not None:
            _require("gamma0", self.gamma0, 0 < self.gamma0 < math.inf, "(0, 1/μ] and be finite")
        if self.rho0 is not None:
            _require("rho0", self.rho0, 1 < self.rho0 < math.inf, "(1, ∞)")
        _require("alpha0", self.alpha0, 0 < self.alpha0 <= 1, "(0, 1]")
        _require("delta", self.delta, 0 < self.delta < 1, "(0, 1)")
        _require("M", self.M, self.M >= 1, "[1, ∞)")
        _require("eta0", self.eta0, 0 < self.eta0 <= 1, "(0, 1]")
        _require("zeta", self.zeta, 1 < self.zeta < math.inf, "(1, ∞)")
        top = 1 / self.zeta
        _require("sigma", self.sigma, 0 < self.sigma < top, f"(0, 1/zeta) = (0, {top:g})")
        if self.step_rule not in STEP_RULES:
            raise ValueError(f"step_rule must be one of {STEP_RULES}, not {self.step_rule!r}.")


def real_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, not {value!r}.")
    return float(value)


def apg_step(settings: Settings, mu: float) -> float:
    """γ₀ for Algorithms 1 and 2, checked together with α₀."""
    gamma0, alpha0 = settings.gamma0, settings.alpha0
    if mu == 0:
        return 1.0 if gamma0 is None else gamma0
    if gamma0 is None:
        return min(alpha0**2 / mu, 1e100)
    # An end of a range, such as γ₀ = 1/μ, stays legal however the caller rounded it.
    _require("gamma0", gamma0, gamma0 * mu <= 1 + ROUNDING, f"(0, 1/μ] = (0, {1 / mu:g}]")
    _require_momentum(alpha0, mu * gamma0, "√(μ·gamma0)")
    return gamma0


def proximal_point_start(settings: Settings) -> tuple[float, float]:
    """γ₀ and ρ₀ for Algorithm 4, checked together with α₀."""
    gamma0, alpha0, rho0 = settings.gamma0, settings.alpha0, settings.rho0
    if rho0 is None:
        rho0 = max(DEFAULT_PENALTY, (gamma0 or 0.0) / alpha0**2)
    if gamma0 is None:
        gamma0 = alpha0**2 * rho0
    _require("gamma0", gamma0, gamma0 <= rho0, f"(0, rho0] = (0, {rho0:g}]")
    _require_momentum(alpha0, gamma0 / rho0, "√(gamma0/rho0)")
    return gamma0, rho0


def proximal_al_penalty(settings: Settings, mu: float) -> float:
    """ρ₀ for Algorithm 5, checked together with α₀."""
    alpha0, rho0 = settings.alpha0, settings.rho0
    if rho0 is None:
        # The root of (μ + 1/ρ)/ρ = α₀², above which both conditions hold.
        smallest = (mu + math.hypot(mu, 2 * alpha0)) / (2 * alpha0**2)
        return max(DEFAULT_PENALTY, 1.1 * smallest)
    bottom = (mu + math.hypot(mu, 2)) / 2
    _require("rho0", rho0, rho0 > bottom, f"((μ + √(μ² + 4))/2, ∞) = ({bottom:g}, ∞)")
    _require_momentum(alpha0, (mu + 1 / rho0) / rho0, "√((μ + 1/rho0)/rho0)")
    return rho0


def _require_momentum(alpha0: float, square: float, formula: str) -> None:
    bottom = math.sqrt(square)
    is_legal = bottom <= alpha0 * (1 + ROUNDING)
    _require("alpha0", alpha0, is_legal, f"[{formula}, 1] = [{bottom:g}, 1]")


def _require(name: str, value: float, holds: bool, interval: str) -> None:
    if not holds:
        raise ValueError(f"{name} must lie in {interval}, but it is {value:g}.")
