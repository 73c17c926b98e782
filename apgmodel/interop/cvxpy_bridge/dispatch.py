"""Decides which of CVXPY's solves come to us: those that name us, and all inside `as_default`.

CVXPY hands a custom solver a cone form, and we need the expression tree. So we stand in for
`Problem._solve`, which `Problem.solve` calls when it is given no `method`.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import wraps
from numbers import Real
from threading import Lock
from types import ModuleType
from typing import Any

import cvxpy as cp
from cvxpy.reductions.solvers import defines
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

from ...solving.solver_names import APGMODEL
from .refusal import UnsupportedProblem
from .solve_method import is_our_name, solve

# The arguments of `Problem._solve`, in order.
POSITIONAL = (
    *("solver", "warm_start", "verbose", "bibtex", "gp", "qcp", "requires_grad"),
    *("enforce_dpp", "ignore_dpp", "canon_backend", "nlp"),
)
# The options that mean the same for every solver.
COMMON_OPTIONS = ("warm_start", "verbose", "gp", "qcp", "low", "high", "requires_grad")
# Beside another solver's name, an option of one of these names is that solver's. A `max_iter`
# always is: CVXPY's default solvers take one, and their iterations are not ours.
OWN_OPTIONS = ("algorithm", "tol", "callback", "settings")

_is_reserved: ContextVar[bool] = ContextVar("reserved for CVXPY", default=False)


class _Hook:
    """Our stand-in for `Problem._solve`, in place while we are registered or a block is open."""

    def __init__(self) -> None:
        self.is_registered, self.open_blocks = False, 0
        self._lock = Lock()
        self._stand_in: Any = None

    def change(self, blocks: int = 0, register: bool = False) -> None:
        with self._lock:
            self.open_blocks += blocks
            self.is_registered |= register
            is_needed = self.is_registered or self.open_blocks > 0
            is_on_top = cp.Problem._solve is self._stand_in
            if is_needed and not is_on_top:
                self._stand_in = _dispatching(cp.Problem._solve)
                cp.Problem._solve = self._stand_in  # type: ignore[method-assign]
            elif is_on_top and not is_needed:
                cp.Problem._solve = self._stand_in.__wrapped__  # type: ignore[method-assign]


_hook = _Hook()


def _dispatching(original: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(original)
    def _solve(problem: Any, *args: Any, **kwargs: Any) -> Any:
        options = dict(zip(POSITIONAL, args, strict=False), **kwargs)
        if is_our_name(options.get("solver")):
            return solve(problem, **options)
        if _hook.open_blocks and not _is_reserved.get() and _is_of_our_kind(problem, options):
            with suppress(UnsupportedProblem):
                return solve(problem, **_meant_for_us(options))
        with reserved_for_cvxpy():
            return original(problem, *args, **kwargs)

    return _solve


def _solve_method(problem: Any, *args: Any, **kwargs: Any) -> Any:
    """What `solve(method="apgmodel")` calls, with the other arguments as the user gave them."""
    return solve(problem, **dict(zip(POSITIONAL, args, strict=False)), **kwargs)


def _is_of_our_kind(problem: Any, options: dict[str, Any]) -> bool:
    return not (options.get("nlp") or problem.is_mixed_integer())


def _meant_for_us(options: dict[str, Any]) -> dict[str, Any]:
    """Code that was written for another solver may pass options that only it knows."""
    names = COMMON_OPTIONS + (OWN_OPTIONS if options.get("solver") is None else ())
    kept = {name: options[name] for name in names if name in options}
    # Several solvers take this one in seconds, and some of them read 0 as no limit.
    if isinstance(limit := options.get("time_limit"), Real) and float(limit) > 0:
        kept["time_limit"] = limit
    return kept


@contextmanager
def reserved_for_cvxpy() -> Iterator[None]:
    """This thread's solves, with any that they start, run on the solvers that they name."""
    token = _is_reserved.set(True)
    try:
        yield
    finally:
        _is_reserved.reset(token)


@contextmanager
def as_default() -> Iterator[None]:
    _hook.change(blocks=1)
    try:
        yield
    finally:
        _hook.change(blocks=-1)


class _Listing(ConicSolver):
    """What `installed_solvers` finds. It takes no cone, so CVXPY never picks it for a cone form."""

    SUPPORTED_CONSTRAINTS: Any = ()

    def name(self) -> str:
        return APGMODEL

    def import_solver(self) -> None:
        """It is this package."""

    def can_solve(self, problem_form: Any) -> bool:
        return False

    def cite(self, data: Any) -> str:
        return ""

    def solve_via_data(self, *args: Any, **kwargs: Any) -> Any:
        raise cp.SolverError('APGMODEL takes no cone form: call problem.solve(solver="APGMODEL").')


def register() -> None:
    cp.Problem.register_solve("apgmodel", _solve_method)
    _hook.change(register=True)
    if APGMODEL in defines.SOLVER_MAP_CONIC:
        return
    before = cp.installed_solvers()
    defines.SOLVER_MAP_CONIC[APGMODEL] = _Listing()
    # CVXPY and skfolio keep the list from when they were imported, and refuse a name not in it.
    for module in list(sys.modules.values()):
        kept = vars(module).get("INSTALLED_SOLVERS") if type(module) is ModuleType else None
        if isinstance(kept, list) and kept == before:
            kept.append(APGMODEL)
