"""The arguments of `Problem.solve`, checked before any work is done."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from ..engine import Record, Settings

METHODS = ("auto", "apg", "paper")
# CVXPY's and its solvers' names for the same things.
COUNTERPARTS = {
    **dict.fromkeys(("eps", "eps_abs", "eps_rel", "abstol", "reltol", "feastol"), "tol"),
    **dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), "tol"),
    "max_iters": "max_iter",
    "time_limit_secs": "time_limit",
}
# CVXPY's switches that change nothing here, and those that ask for what we do not do.
HARMLESS = ("ignore_dpp", "enforce_dpp", "canon_backend")
UNSUPPORTED = {
    "gp": "geometric programs (DGP): substitute x = exp(u) and use log_sum_exp",
    "qcp": "quasiconvex programs (DQCP): bisect on a Parameter instead",
    "requires_grad": "derivatives of the solution",
}


@dataclass(frozen=True)
class Options:
    method: str
    tol: float
    max_iter: int | None
    time_limit: float | None
    warm_start: bool
    verbose: bool
    callback: Callable[[Record], object] | None
    settings: Settings | None

    def __post_init__(self) -> None:
        if not isinstance(self.method, str) or self.method not in METHODS:
            raise ValueError(
                f"method must be one of {METHODS}, not {self.method!r}. apgmodel has its own "
                "engine, so a solver's name can be left out."
            )
        _check_number("tol", self.tol, Real, "a positive number", lambda tol: 0 < tol < 1e300)
        if self.max_iter is not None:
            _check_number("max_iter", self.max_iter, Integral, "an integer ≥ 0", lambda n: n >= 0)
        if self.time_limit is not None:
            _check_number("time_limit", self.time_limit, Real, "seconds ≥ 0", lambda t: t >= 0)
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function of one Record, not {self.callback!r}.")
        if self.settings is not None and not isinstance(self.settings, Settings):
            raise TypeError(f"settings must be an engine.Settings, not {self.settings!r}.")


def _check_number(
    name: str, value: Any, kind: type, wanted: str, is_legal: Callable[[Any], bool]
) -> None:
    if isinstance(value, bool) or not isinstance(value, kind):
        raise TypeError(f"{name} must be {wanted}, not {value!r}.")
    if not is_legal(value):
        raise ValueError(f"{name} must be {wanted}, not {value!r}.")


def refuse_foreign(arguments: Mapping[str, Any]) -> None:
    for name, value in arguments.items():
        if name in HARMLESS or (name in UNSUPPORTED and not value):
            continue
        if name == "solver":
            raise TypeError(
                "solve() takes no solver=, as apgmodel has its own engine: drop the argument. "
                "To compare with one of CVXPY's solvers, call problem.cross_check(solver=...)."
            )
        if name in UNSUPPORTED:
            raise TypeError(f"solve() takes no {name}=, as apgmodel has no {UNSUPPORTED[name]}.")
        hint = f": use {COUNTERPARTS[name]}=" if name in COUNTERPARTS else ""
        raise TypeError(f"solve() got an unexpected argument {name!r}{hint}.")
