"""The arguments of `Problem.solve`, checked before any work is done."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal, TypeAlias

from .._support.errors import SolverError
from ..engine import Record, Settings
from ..expressions.shapes import warn
from .solver_names import APGMODEL, OTHER_SOLVERS

Mode: TypeAlias = Literal["convex", "gp", "qcp"]

DEFAULT_TOL = 1e-6
METHODS = ("auto", "apg", "paper")
# CVXPY's and its solvers' names for the same things.
COUNTERPARTS = {
    **dict.fromkeys(("eps", "eps_abs", "eps_rel", "abstol", "reltol", "feastol"), "tol"),
    **dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), "tol"),
    "max_iters": "max_iter",
    "time_limit_secs": "time_limit",
}
# CVXPY's switches that change nothing here, and those that ask for what we do not do.
HARMLESS = ("ignore_dpp", "enforce_dpp", "canon_backend", "solver_verbose", "bibtex")
UNSUPPORTED = {"nlp": "local solver for nonconvex programs"}
# Arguments that are not for the engine, and that ask for nothing unless they are set.
OFF_BY_DEFAULT = ("solver_path", "requires_grad")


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
    mode: Mode = "convex"
    # The user's guesses at a quasiconvex program's optimal value, from below and from above.
    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.method, str) or self.method not in METHODS:
            raise ValueError(
                f"method must be one of {METHODS} or the name of a solver, not {self.method!r}."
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
        for name, end in (("low", self.low), ("high", self.high)):
            if end is not None:
                _check_number(name, end, Real, "a number", lambda end: not math.isnan(end))
        if self.low is not None and self.high is not None and self.low > self.high:
            raise ValueError(f"low={self.low} must not be above high={self.high}.")


def _check_number(
    name: str, value: Any, kind: type, wanted: str, is_legal: Callable[[Any], bool]
) -> None:
    if isinstance(value, bool) or not isinstance(value, kind):
        raise TypeError(f"{name} must be {wanted}, not {value!r}.")
    if not is_legal(value):
        raise ValueError(f"{name} must be {wanted}, not {value!r}.")


def read_options(
    method: Any,
    tol: float,
    max_iter: int | None,
    time_limit: float | None,
    warm_start: bool,
    verbose: bool,
    callback: Callable[[Record], object] | None,
    settings: Settings | None,
    *,
    solver: Any = None,
    gp: bool = False,
    qcp: bool = False,
    low: float | None = None,
    high: float | None = None,
    **others: Any,
) -> Options:
    """Takes the arguments of `Problem.solve`. Warns if they name another solver."""
    mode = read_mode(gp, qcp)
    if not qcp and (low is not None or high is not None):
        raise TypeError("low= and high= bound a quasiconvex program's value: add qcp=True.")
    # CVXPY's first positional argument is the solver.
    if method is None or _name_of(method) in (*OTHER_SOLVERS, APGMODEL):
        method, solver = "auto", solver or method
        # Its next two are warm_start and verbose.
        if isinstance(tol, bool):
            warm_start, tol = tol, DEFAULT_TOL
            if isinstance(max_iter, bool):
                verbose, max_iter = max_iter, None
    others = {
        name: value
        for name, value in others.items()
        if name not in HARMLESS and (value or name not in (*UNSUPPORTED, *OFF_BY_DEFAULT))
    }
    if unsupported := sorted(others.keys() & UNSUPPORTED):
        name = unsupported[0]
        raise TypeError(f"solve() takes no {name}=, as apgmodel has no {UNSUPPORTED[name]}.")
    named = _other_solver(solver) or ("solver_path" in others and "the solvers in solver_path")
    ignored = [name for name in others if name != "solver_path"]
    if named and max_iter is not None:
        max_iter, ignored = None, [*ignored, "max_iter"]
    if ignored and not named:
        hint = f": use {COUNTERPARTS[ignored[0]]}=" if ignored[0] in COUNTERPARTS else ""
        raise TypeError(f"solve() got an unexpected argument {ignored[0]!r}{hint}.")
    limits = tol, max_iter, time_limit
    options = Options(method, *limits, warm_start, verbose, callback, settings, mode, low, high)
    if named:
        listed = f" ({', '.join(ignored)})" if ignored else ""
        warn(
            f"apgmodel solves this with its own engine, not with {named}, whose options are "
            f"ignored{listed}. Drop the solver's name, and set the accuracy with tol=."
        )
    return options


def read_mode(gp: bool | None, qcp: bool | None) -> Mode:
    if gp and qcp:
        raise ValueError("at most one of gp and qcp can be True.")
    return "gp" if gp else "qcp" if qcp else "convex"


def _name_of(solver: Any) -> str | None:
    """Of a string, or of one of CVXPY's solver objects."""
    name = solver.name() if callable(getattr(solver, "name", None)) else solver
    return name.upper() if isinstance(name, str) else None


def _other_solver(solver: Any) -> str | None:
    name = _name_of(solver)
    if solver is None or name == APGMODEL:
        return None
    if name is None or (isinstance(solver, str) and name not in OTHER_SOLVERS):
        raise SolverError(
            f"{solver!r} is not the name of a solver. apgmodel has its own engine, so solver= can "
            "be left out."
        )
    return name
