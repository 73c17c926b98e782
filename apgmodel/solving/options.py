"""The arguments of `Problem.solve`, checked before any work is done."""

from __future__ import annotations

import math
from collections.abc import Callable, Container
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal, TypeAlias

from .._support.errors import SolverError
from ..engine import Record, Settings
from ..engine.certificate import DEFAULT_TOL
from ..expressions.user_warnings import warn
from .foreign_options import COUNTERPARTS, DEFAULT_SOLVERS_OPTIONS, DIFFCP_OPTIONS
from .own_stepper import Stepper, require_stepper
from .solver_names import APGMODEL, DIFFCP, OTHER_SOLVERS

Mode: TypeAlias = Literal["convex", "gp", "qcp"]

METHODS = ("auto", "apg", "paper")
# CVXPY's switches that change nothing here, and those that ask for what we do not do.
HARMLESS = ("ignore_dpp", "enforce_dpp", "canon_backend", "solver_verbose", "bibtex")
UNSUPPORTED = {"nlp": "local solver for nonconvex programs"}


@dataclass(frozen=True)
class Options:
    method: str | Stepper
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
    # For a problem with integer variables: CVXPY's solver, and that solver's options by name.
    solver: Any = None
    solver_options: tuple[tuple[str, Any], ...] = ()
    keep_iterates: bool = False

    def __post_init__(self) -> None:
        if callable(self.method):
            require_stepper(self.method)
        elif not isinstance(self.method, str) or self.method not in METHODS:
            raise ValueError(
                f"method must be one of {METHODS}, a stepper or the name of a solver, not "
                f"{self.method!r}."
            )
        if self.tol is not DEFAULT_TOL:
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
    method: Any = "auto",
    tol: float = DEFAULT_TOL,
    max_iter: int | None = None,
    time_limit: float | None = None,
    warm_start: bool = True,
    verbose: bool = False,
    callback: Callable[[Record], object] | None = None,
    settings: Settings | None = None,
    *,
    solver: Any = None,
    gp: bool = False,
    qcp: bool = False,
    low: float | None = None,
    high: float | None = None,
    requires_grad: bool = False,
    keep_iterates: bool = False,
    has_integers: bool = False,
    **others: Any,
) -> Options:
    """Takes the arguments of `Problem.solve`. Warns if it ignores another solver or its options."""
    mode = read_mode(gp, qcp)
    if not qcp and (low is not None or high is not None):
        raise TypeError("low= and high= bound a quasiconvex program's value: add qcp=True.")
    if requires_grad and qcp:
        raise ValueError("requires_grad=True cannot differentiate the bisection of qcp=True.")
    # CVXPY's first positional argument is the solver.
    is_ours = type(method) is str and method in METHODS
    if not is_ours and (method is None or _name_of(method) in (*OTHER_SOLVERS, APGMODEL)):
        method, solver = "auto", solver or method
        # Its next two are warm_start and verbose.
        if isinstance(tol, bool):
            warm_start, tol = tol, DEFAULT_TOL
            if isinstance(max_iter, bool):
                verbose, max_iter = max_iter, None
    named, theirs = _other_solver(solver), _foreign_options(others)
    if requires_grad and solver is None and not DIFFCP_OPTIONS.isdisjoint(theirs):
        named = DIFFCP
    if not (named or has_integers or "solver_path" in theirs):
        _refuse_unknown(theirs, DEFAULT_SOLVERS_OPTIONS if solver is None else ())
    # Beside another solver's name or options, the iteration limit is that solver's too.
    if (named or theirs) and max_iter is not None:
        theirs["max_iter"], max_iter = max_iter, None
    ours = method, tol, max_iter, time_limit, warm_start, verbose, callback, settings
    handed = (solver if named else None, tuple(theirs.items())) if has_integers else (None, ())
    options = Options(*ours, mode, low, high, *handed, keep_iterates)
    if (named or theirs) and not has_integers:
        _warn_of_ignored(named, list(theirs))
    return options


def _foreign_options(given: dict[str, Any]) -> dict[str, Any]:
    """Those that ask something of one of CVXPY's solvers."""
    if unsupported := [name for name in UNSUPPORTED if given.get(name)]:
        name = unsupported[0]
        raise TypeError(f"solve() takes no {name}=, as apgmodel has no {UNSUPPORTED[name]}.")
    idle = {*HARMLESS, *UNSUPPORTED, *(() if given.get("solver_path") else ("solver_path",))}
    return {name: value for name, value in given.items() if name not in idle}


def _refuse_unknown(given: dict[str, Any], known: Container[str]) -> None:
    for name in given:
        if name not in known:
            from difflib import get_close_matches

            ours = ("method", "tol", "max_iter", "time_limit", "warm_start", "verbose", "callback")
            close = get_close_matches(
                COUNTERPARTS.get(name, "tol" if "tol" in name else name), ours
            )
            hint = f": use {close[0]}=" if close else ""
            raise TypeError(f"solve() got an unexpected argument {name!r}{hint}.")


def _warn_of_ignored(solver: str | None, given: list[str]) -> None:
    names = [name for name in given if name != "solver_path"]
    listed = f" ({', '.join(names)})" if names else ""
    if solver is not None or "solver_path" in given:
        solver = solver or "the solvers in solver_path"
        advice = "Drop the solver's name, and set the accuracy with tol=."
    else:
        solver = "CVXPY's default solver"
        ours = dict.fromkeys(COUNTERPARTS.get(name, "tol") for name in names)
        advice = f"In their place, use {' and '.join(f'{name}=' for name in ours)}."
    warn(
        f"apgmodel solves this with its own engine, not with {solver}, whose options are "
        f"ignored{listed}. {advice}"
    )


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
