"""A problem's solver for each mode, and which other mode a refused model would fit."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from .._support.errors import DCPError, DGPError, DQCPError, ParameterError
from ..compiler.compilation import Compilation
from ..compiler.reductions import Statement
from ..compiler.reductions.complex import require_convexity
from ..expressions import Constraint, Maximize, Objective
from ..report.explain import Explanation, explain
from .options import Mode, Options
from .result import Result, SolverStats
from .solver import Solver

if TYPE_CHECKING:
    from ..derivatives import Derivatives
    from ..model.model import SplitModel
    from .quasiconvex import QuasiconvexSolver

ADVICE: dict[Mode, str] = {
    "convex": "The problem is convex, though: solve it without gp=True or qcp=True.",
    "gp": "The problem is a geometric program, though: call solve(gp=True).",
    "qcp": "The problem is quasiconvex, though: call solve(qcp=True).",
}


class Modes:
    """Each mode keeps its own compilation and warm start, and is loaded when first used."""

    def __init__(self, objective: Objective, constraints: Sequence[Constraint]) -> None:
        self.convex = Solver(objective, constraints)
        self.objective, self.constraints = objective, self.convex.constraints
        self._solvers: dict[Mode, Solver | QuasiconvexSolver] = {"convex": self.convex}
        # The model of the last solve. A compilation has another once a Parameter has changed.
        self.solved: SplitModel | None = None
        self._derivatives: Derivatives | None = None
        # What `solve_batch` compiled last. Its class is in a higher layer.
        self.batch_solver: Any = None

    def solver(self, mode: Mode) -> Solver | QuasiconvexSolver:
        if mode not in self._solvers:
            if mode == "gp":
                self._solvers[mode] = Solver(self.objective, self.constraints, is_log_log=True)
            else:
                from .quasiconvex import QuasiconvexSolver

                self._solvers[mode] = QuasiconvexSolver(self.objective, self.constraints)
        return self._solvers[mode]

    def fits(self, mode: Mode) -> bool:
        if mode == "gp":
            from ..compiler.reductions.geometric.model import is_geometric

            return is_geometric(self.objective, self.constraints)
        if mode == "qcp":
            from ..compiler.quasiconvex.model import is_quasiconvex

            return is_quasiconvex(self.objective, self.constraints)
        maximize = isinstance(self.objective, Maximize)
        try:
            require_convexity(Statement(self.objective.expr, maximize, tuple(self.constraints)))
        except DCPError:
            return False
        return True

    def first_that_fits(self, modes: Iterable[Mode] = ADVICE) -> Mode | None:
        try:
            return next(filter(self.fits, modes), None)
        except ParameterError:
            return None

    def solve(self, options: Options) -> tuple[Result, SolverStats, bool]:
        self.solved = self._derivatives = None
        solver = self.solver(options.mode)
        with self._advising(options.mode):
            found = solver.solve(options)
        if isinstance(solver, Solver) and solver._compilation is not None:
            self.solved = solver._compilation.model
        return found

    def derivatives(self, mode: Mode, caller: str) -> Derivatives:
        """Those at the last solve, which was optimal."""
        from ..derivatives import Derivatives

        solver = self.solver(mode)
        if not isinstance(solver, Solver):
            raise ValueError(f"{caller} cannot differentiate the bisection of qcp=True.")
        if self.solved is None or solver._last is None:
            raise ValueError(f"{caller} needs a solve of this very Problem: solve it again.")
        if (compilation := solver.compilation()).model is not self.solved:
            raise ValueError(
                f"a Parameter has changed since the last solve: solve again before {caller}."
            )
        if self._derivatives is None:
            self._derivatives = Derivatives(compilation, solver._last)
        return self._derivatives

    def compilation(self, mode: Mode) -> Compilation:
        with self._advising(mode):
            return self.solver(mode).compilation()

    def explain(self, mode: Mode, result: Result | None) -> Explanation:
        explanation, solver = explain(self.compilation(mode), result), self.solver(mode)
        return explanation if isinstance(solver, Solver) else solver.explained(explanation)

    @contextmanager
    def _advising(self, mode: Mode) -> Iterator[None]:
        try:
            yield
        except (DCPError, DGPError, DQCPError) as error:
            if other := self.first_that_fits(each for each in ADVICE if each != mode):
                error.args = (f"{error}\n{ADVICE[other]}",)
            raise
