"""What a problem keeps from one solve to the next: its compilation and its last good point."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from .._support.interrupts import whole_imports
from ..compiler.compilation import Compilation
from ..engine import Record
from ..engine.monitor import Monitor
from ..engine.points import Estimate
from ..engine.warm_state import WarmState
from ..expressions import Constraint, Objective, Variable
from ..expressions.data import dense_value
from ..report.guarantee import Run
from .answer import Answer, find_answer
from .messages import describe
from .options import Options
from .own_stepper import method_name
from .result import Result, SolverStats
from .solver_names import APGMODEL


class Solver:
    def __init__(
        self,
        objective: Objective,
        constraints: Sequence[Constraint],
        is_log_log: bool = False,
        avoids_vertices: bool = False,
    ) -> None:
        self.is_log_log, self.avoids_vertices = is_log_log, avoids_vertices
        self.objective, self.constraints = objective, tuple(constraints)
        self._compilation: Compilation | None = None
        self._warm = WarmState()

    def compilation(self) -> Compilation:
        """Up to date with the Parameters."""
        # A refresh that is interrupted leaves a mixture of old and new, which must not be kept.
        compilation, self._compilation = self._compilation, None
        if compilation is None:
            compilation = Compilation(self.objective, self.constraints, self.is_log_log)
        else:
            try:
                compilation.refresh()
            except Exception:
                # An error comes between two updates, and the next refresh does them all again.
                self._compilation = compilation
                raise
        self._compilation = compilation
        return compilation

    def solve(self, options: Options) -> tuple[Result, SolverStats]:
        with whole_imports():
            return self._solve(options)

    def _solve(self, options: Options) -> tuple[Result, SolverStats]:
        monitor = Monitor(options.max_iter, options.time_limit, None, options.keep_iterates)
        compilation = self.compilation()
        setup_time, stretch = monitor.seconds, compilation.model.simple.stretch
        warm = self._warm = self._warm.fitted_to(compilation.model, options.warm_start)
        start = self._start(compilation) if options.warm_start else None
        scale = None if options.method == "paper" else stretch
        with _observer(options, compilation, scale) as (monitor.callback, finish):
            with np.errstate(all="ignore"):
                answer = find_answer(
                    compilation, start, options, monitor, warm, self.avoids_vertices
                )
                value = self._write_back(compilation, answer)
            if answer.limit == "interrupt":
                # The caches of its maps and factorizations may be half written.
                self._compilation, self._warm = None, WarmState(warm.answer)
            point = answer.point
            result = Result(
                status=answer.status,
                value=value,
                message=describe(answer, options, compilation),
                certificate=answer.certificate,
                conflicts=answer.conflicts,
                steps=answer.steps,
                iterations=monitor.iterations,
                gradient_evaluations=monitor.gradient_evaluations,
                function_evaluations=monitor.function_evaluations,
                newton_steps=monitor.newton_steps,
                factorizations=monitor.factorizations,
                history=_in_users_terms(monitor.history, compilation, scale),
                x=None if point is None else point.x * stretch,
                multipliers=None if point is None or point.y is None else point.y.copy(),
                _limit=answer.limit,
                _values=compilation.saved_values(),
                _model=(self.objective, self.constraints),
                _run=Run(callable(options.method), options.tol, options.settings),
            )
            if options.keep_iterates:
                from ..report.multipliers import multiplier_paths

                paths = multiplier_paths(result.history, compilation)
                result = replace(result, _multiplier_paths=paths)
            finish(result)
        solve_time = time.perf_counter() - monitor.started - setup_time
        return result, SolverStats(APGMODEL, solve_time, setup_time, monitor.iterations, result)

    def _start(self, compilation: Compilation) -> Estimate | None:
        model, last = compilation.model, self._warm.answer
        if last is None or len(last.x) != model.size:
            x = compilation.starting_point(np.zeros(model.size))
            return None if x is None else Estimate(x)
        x = compilation.starting_point(last.x)
        y = last.y if last.y is not None and len(last.y) == model.rows else None
        if x is None or np.array_equal(x, last.x):
            return Estimate(last.x, y, last.subgradient)
        return Estimate(x, y)

    def _write_back(self, compilation: Compilation, answer: Answer) -> float | None:
        point = answer.point
        compilation.save_values(None if point is None else point.x)
        if answer.duals is None:
            for constraint in self.constraints:
                constraint.save_dual(None)
        else:
            answer.duals.save()
        if answer.status.startswith("optimal") or (point is not None and self._warm.answer is None):
            self._warm.answer = point
        if answer.objective is None:
            return None
        if point is not None and compilation.model.size > compilation.program.size:
            # An epigraph variable is only near the term that it stands for.
            value = dense_value(compilation.objective.value).item()
            if math.isfinite(value):
                return compilation.restore_objective(compilation.sense * value)
        return compilation.restore_objective(answer.objective)


@contextmanager
def values_restored(
    variables: Sequence[Variable], constraints: Sequence[Constraint]
) -> Iterator[None]:
    """A block whose solves leave the values, the reduced costs and the duals as they were."""
    values = [(x, x.held_value(), x._reduced_cost) for x in variables]
    duals = [(rule, rule.dual_value) for rule in constraints]
    try:
        yield
    finally:
        for x, value, reduced_cost in values:
            x.assign(value)
            x.save_reduced_cost(reduced_cost)
        for rule, dual in duals:
            rule.save_dual_value(dual)


def _in_users_terms(
    records: list[Record], compilation: Compilation, scale: np.ndarray | None
) -> list[Record]:
    is_unscaled = scale is None or (scale == 1).all()
    if is_unscaled and compilation.sense > 0 and not compilation.reductions:
        return records
    restored = []
    for record in records:
        x = record.x if record.x is None or scale is None else record.x * scale
        objective = compilation.restore_objective(record.objective)
        # This is `dataclasses.replace` at a fifth of its cost, which counts in a loop of solves.
        fields: dict[str, Any] = {**vars(record), "objective": objective, "x": x}
        restored.append(Record(**fields))
    return restored


@contextmanager
def _observer(
    options: Options, compilation: Compilation, scale: np.ndarray | None
) -> Iterator[tuple[Callable[[Record], object] | None, Callable[[Result], None]]]:
    """What to call with each record and with the result."""
    callback, errors = options.callback, np.geterr()

    def tell(record: Record) -> object:
        record = _in_users_terms([record], compilation, scale)[0]
        if options.verbose:
            progress.update(record)
        with np.errstate(**errors):  # type: ignore[arg-type]
            return callback and callback(record)

    if not options.verbose:
        yield (None if callback is None else tell), lambda _: None
        return
    from ..report.progress import ProgressDisplay

    with ProgressDisplay(method_name(options.method), options.tol) as progress:
        yield tell, progress.finish
