"""A problem's solver for each mode, and which other mode a refused model would fit."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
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

REFUSALS = (DCPError, DGPError, DQCPError)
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

    def solve(self, options: Options) -> tuple[Result, SolverStats]:
        self.solved = self._derivatives = None
        solver = self.solver(options.mode)
        try:
            found = solver.solve(options)
        except REFUSALS as error:
            self._add_advice(error, options.mode)
            raise
        if isinstance(solver, Solver):
            self.solved = solver._compilation.model if solver._compilation else None
        elif solver.model.level_set is not None:
            # They would be the multipliers of the last step, and not of the user's objective.
            for variable in found[0]._values:
                variable.save_reduced_cost(None)
        return found

    def derivatives(self, mode: Mode, caller: str) -> Derivatives:
        """Those at the last solve, which was optimal."""
        from ..derivatives import Derivatives

        solver = self.solver(mode)
        if not isinstance(solver, Solver):
            raise ValueError(f"{caller} cannot differentiate the bisection of qcp=True.")
        if self.solved is None or solver._warm.answer is None:
            raise ValueError(f"{caller} needs a solve of this very Problem: solve it again.")
        if (compilation := solver.compilation()).model is not self.solved:
            raise ValueError(
                f"a Parameter has changed since the last solve: solve again before {caller}."
            )
        if self._derivatives is None:
            self._derivatives = Derivatives(compilation, solver._warm.answer, solver._warm.systems)
        return self._derivatives

    def compilation(self, mode: Mode) -> Compilation:
        try:
            return self.solver(mode).compilation()
        except REFUSALS as error:
            self._add_advice(error, mode)
            raise

    def explain(self, mode: Mode, result: Result | None) -> Explanation:
        explanation, solver = explain(self.compilation(mode), result), self.solver(mode)
        return explanation if isinstance(solver, Solver) else solver.explained(explanation)

    def _add_advice(self, error: Exception, mode: Mode) -> None:
        if other := self.first_that_fits(each for each in ADVICE if each != mode):
            error.args = (f"{error}\n{ADVICE[other]}",)
