"""Working with CVXPY: translation both ways, cross-checking, and our engine under its `solve`.

CVXPY is imported by the first call that needs it, and not before.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

from .comparison import CrossCheck, Side

if TYPE_CHECKING:
    import cvxpy

    from ..problem import Problem
    from ..solving.options import Options
    from ..solving.result import Result, SolverStats
    from .cvxpy_bridge.inbound import ProblemFromCvxpy
    from .cvxpy_bridge.outbound import CvxpyProblem

__all__ = ["CrossCheck", "Side", "as_default", "cross_check", "from_cvxpy", "register", "to_cvxpy"]


def to_cvxpy(problem: Problem) -> CvxpyProblem:
    """The same model as a `cvxpy.Problem`, with the current values of its leaves.

    Its method `twin(item)` leads from a variable, parameter or constraint of either problem to
    that of the other. A term that CVXPY cannot state raises a ValueError that names it.
    """
    _require_cvxpy("to_cvxpy")
    from .cvxpy_bridge.outbound import mode_of, translate_out

    return translate_out(problem, mode_of(problem))


def from_cvxpy(problem: cvxpy.Problem) -> ProblemFromCvxpy:
    """A continuous DCP, DGP or DQCP problem as a `Problem`, with its leaves' current values.

    Its method `twin(item)` leads from a variable, parameter or constraint of either problem to
    that of the other.
    """
    _require_cvxpy("from_cvxpy")
    from .cvxpy_bridge.inbound import translate_in

    return translate_in(problem)


def register() -> None:
    """Enables `cvxpy_problem.solve(solver="APGMODEL", **options)`, or `method="apgmodel"`.

    The options are those of `Problem.solve`. CVXPY keeps `method` for itself, so ours is passed as
    `algorithm`. `cvxpy.installed_solvers()` then lists "APGMODEL".
    """
    _require_cvxpy("register")
    from .cvxpy_bridge import dispatch

    dispatch.register()


def as_default() -> AbstractContextManager[None]:
    """Inside this block CVXPY's solves run on our engine, whatever solver they name.

    It covers all threads of this process. A problem that we do not take, such as a mixed-integer
    one, goes to CVXPY as before. Leaving the block leaves CVXPY as it was.
    """
    _require_cvxpy("as_default")
    from .cvxpy_bridge import dispatch

    return dispatch.as_default()


def cross_check(
    problem: Problem,
    solver: str | None = None,
    *,
    solver_options: Mapping[str, Any] | None = None,
    **solve_options: Any,
) -> CrossCheck:
    """Solves the problem and a CVXPY copy from scratch, and compares them. No value is changed.

    solver: the name of one of CVXPY's solvers; Clarabel by default.
    solver_options: passed to CVXPY's `solve`.
    solve_options: passed to ours.
    """
    _require_cvxpy("cross_check")
    from .cvxpy_bridge.checking import check

    return check(problem, solver, solver_options or {}, solve_options)


def _solve_mixed_integer(problem: Problem, options: Options) -> tuple[Result, SolverStats, bool]:
    _require_cvxpy("A problem with integer or boolean variables")
    from .mixed_integer import solve_mixed_integer

    return solve_mixed_integer(problem, options)


def _require_cvxpy(caller: str) -> None:
    try:
        import cvxpy  # noqa: F401
    except ImportError as error:
        raise ImportError(
            f"{caller} needs CVXPY, which comes with the extra: pip install 'apgmodel[cvxpy]'."
        ) from error
