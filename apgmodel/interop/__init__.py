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
    """Translates a problem into a `cvxpy.Problem`, with the present values of its leaves.

    Args:
        problem: One of ours.

    Returns:
        The translation. Its method `twin(item)` leads from a variable, parameter or constraint of
        either problem to that of the other.

    Raises:
        ImportError: CVXPY is not installed.
        ValueError: CVXPY cannot state a term, which the message names.

    Example:
        >>> x = am.Variable(nonneg=True)
        >>> copy = am.interop.to_cvxpy(am.Problem(am.Minimize((x - 2) ** 2)))
        >>> _ = copy.solve(solver="CLARABEL")
        >>> print(f"{copy.twin(x).value:.3f}")
        2.000
    """
    _require_cvxpy("to_cvxpy")
    from .cvxpy_bridge.outbound import mode_of, translate_out

    return translate_out(problem, mode_of(problem))


def from_cvxpy(problem: cvxpy.Problem) -> ProblemFromCvxpy:
    """Translates a `cvxpy.Problem` into one of ours, with the present values of its leaves.

    Args:
        problem: A continuous problem that follows CVXPY's DCP, DGP or DQCP rules.

    Returns:
        The translation. Its method `twin(item)` leads from a variable, parameter or constraint of
        either problem to that of the other.

    Raises:
        DCPError: The problem follows none of those rules.
        TypeError: It is not a `cvxpy.Problem`.
        ValueError: It has integer variables or a `FiniteSet`.
    """
    _require_cvxpy("from_cvxpy")
    from .cvxpy_bridge.inbound import translate_in

    return translate_in(problem)


def register() -> None:
    """Enables `cvxpy_problem.solve(solver="APGMODEL", **options)`, or `method="apgmodel"`.

    The options are those of `Problem.solve`. CVXPY keeps `method` for itself, so ours is passed as
    `algorithm`. `cvxpy.installed_solvers()` then lists "APGMODEL".

    Raises:
        ImportError: CVXPY is not installed.
    """
    _require_cvxpy("register")
    from .cvxpy_bridge import dispatch

    dispatch.register()


def as_default() -> AbstractContextManager[None]:
    """Makes CVXPY's solves run on our engine inside a `with` block, whatever solver they name.

    The block covers all threads of this process. A problem that we do not take, such as a
    mixed-integer one, goes to CVXPY as before.

    Returns:
        A context manager. Leaving it leaves CVXPY as it was.

    Raises:
        ImportError: CVXPY is not installed.

    Example:
        >>> import cvxpy as cp
        >>> problem = cp.Problem(cp.Minimize(cp.abs(cp.Variable() - 1)))
        >>> with am.interop.as_default():
        ...     _ = problem.solve(solver="SCS")
        >>> problem.solver_stats.solver_name
        'APGMODEL'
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
    """Solves a problem and a CVXPY copy from scratch, and compares the answers.

    No value, dual or status changes.

    Args:
        problem: One of ours.
        solver: The name of one of CVXPY's solvers; Clarabel by default.
        solver_options: Passed to CVXPY's `solve`.
        **solve_options: Passed to ours.

    Returns:
        A `CrossCheck`, which prints as a table and is true if the answers agree.

    Raises:
        ImportError: CVXPY is not installed.
        ValueError: CVXPY cannot state the model, the solver is not installed, or the problem has
            integer variables.
    """
    _require_cvxpy("cross_check")
    from .cvxpy_bridge.checking import check

    return check(problem, solver, solver_options or {}, solve_options)


def _solve_mixed_integer(problem: Problem, options: Options) -> tuple[Result, SolverStats]:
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
