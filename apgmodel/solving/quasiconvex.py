"""What a quasiconvex program keeps between solves: its convex model, compiled once."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..compiler.compilation import Compilation
from ..compiler.quasiconvex.model import QuasiconvexModel
from ..expressions import Constraint, Objective, Variable, leaves
from ..expressions.data import dense_value
from ..report.explain import Explanation
from .bisection import Bisection
from .options import Options
from .result import Result, SolverStats
from .solver import Solver
from .solver_names import APGMODEL

BISECTION = (
    "Bisection on the level of the quasiconvex objective. Each step solves the convex problem "
    "above, from the best point so far, and the rest of this page is about one step. "
)


class QuasiconvexSolver:
    def __init__(self, objective: Objective, constraints: Sequence[Constraint]) -> None:
        self.objective, self.constraints = objective, tuple(constraints)
        self._model: QuasiconvexModel | None = None
        roots = [objective.expr, *(arg for rule in constraints for arg in rule.args)]
        self._variables = leaves(roots, Variable)

    @property
    def model(self) -> QuasiconvexModel:
        if self._model is None:
            self._model = found = QuasiconvexModel(self.objective, self.constraints)
            # A step has many answers, and at a vertex of them a denominator is often zero.
            is_search = found.level_set is not None
            self._solver = Solver(found.objective, found.constraints, avoids_vertices=is_search)
        return self._model

    def compilation(self) -> Compilation:
        """That of the convex problem, at the last level that was tested."""
        if self.model.level_set is not None and self.model.level.value == np.inf:
            self.model.set_level(self.model.side)
        return self._solver.compilation()

    def solve(self, options: Options) -> tuple[Result, SolverStats]:
        started, model = time.perf_counter(), self.model
        setup_time = time.perf_counter() - started
        if model.level_set is None:
            if options.time_limit is not None:
                options = replace(options, time_limit=max(options.time_limit - setup_time, 0.0))
            result, stats = self._solver.solve(options)
            setup_time += stats.setup_time
        else:
            search = Bisection(
                self.objective.expr, self._variables, model, self._solver, options, started
            )
            result = search.run()
            setup_time += search.setup_time
            for rule in self.constraints:
                # They are the multipliers of the last step's slack, not of the user's objective.
                rule.save_dual(None)
        result = self._in_users_terms(result)
        seconds = time.perf_counter() - started - setup_time
        return result, SolverStats(APGMODEL, seconds, setup_time, result.iterations, result)

    def explained(self, convex: Explanation) -> Explanation:
        """The explanation of the convex problem, made into one of the user's."""
        model = self.model
        parts = {}
        for part in convex.parts:
            subject = model.origins.get(id(part.subject), part.subject)
            parts[id(subject), part.role, part.reason] = replace(part, subject=subject)
        return replace(
            convex,
            parts=tuple(parts.values()),
            rewritings=(*model.notes, *convex.rewritings),
            algorithm=convex.algorithm if model.level_set is None else BISECTION + convex.algorithm,
        )

    def _in_users_terms(self, result: Result) -> Result:
        origins = [self.model.origins.get(id(rule)) for rule in result.conflicts]
        conflicts = {id(rule): rule for rule in origins if rule is not None}
        values = {variable: variable.compute() for variable in self._variables}
        return replace(
            result,
            conflicts=tuple(conflicts.values()),
            _values={
                key: None if value is None else np.array(dense_value(value))
                for key, value in values.items()
            },
            _model=(self.objective, self.constraints),
        )
