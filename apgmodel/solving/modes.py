"""A problem's solver for each mode, and which other mode a refused model would fit."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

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
        with self._advising(options.mode):
            return self.solver(options.mode).solve(options)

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
