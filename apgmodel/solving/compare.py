"""`problem.compare()`: one cold solve by each method, which leaves the model's values alone."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ..compiler.compiled_problem import CompiledProblem
from ..engine import Settings
from ..engine.paper.bound import gap_bounds
from ..expressions import Constraint, Objective, Variable
from ..numerics.operators.base import Array
from ..report.comparison import Comparison
from .modes import Modes
from .options import METHODS, Options
from .own_stepper import method_name
from .result import Result
from .solver import values_restored


def compare(
    objective: Objective,
    constraints: Sequence[Constraint],
    variables: Sequence[Variable],
    methods: Iterable[Any] | Mapping[str, Any],
    read: Callable[..., Options],
    given: dict[str, Any],
) -> Comparison:
    """`read` turns the keyword arguments of `solve` into Options."""
    if refused := {"method", "warm_start"} & given.keys():
        raise TypeError(f"compare() takes no {refused.pop()}=: each of `methods` starts cold.")
    runs = [(name, read(**given | own, warm_start=False)) for name, own in _named(methods)]
    mode, results, seconds = runs[0][1].mode, [], []
    # A solver of its own, so that the problem keeps its warm start and its derivatives.
    modes = Modes(objective, constraints)
    with values_restored(variables, constraints):
        compilation = modes.compilation(mode)
        for _, options in runs:
            result, stats = modes.solve(options)
            history = [replace(r, seconds=r.seconds - stats.setup_time) for r in result.history]
            results.append(replace(result, history=history))
            seconds.append(stats.solve_time)
            if result._limit == "interrupt":
                break
    found = [r for r in results if r.value is not None and math.isfinite(r.value)]
    if any(result.status in ("infeasible", "unbounded") for result in results):
        best = None
    elif any(block.is_constraint for block in compilation.model.blocks):
        best = min(found, key=_distance_from_kkt, default=None)
    else:
        sense = 1 if objective.NAME == "minimize" else -1
        best = min(found, key=lambda result: sense * (result.value or 0.0), default=None)
    bound = None
    if mode == "convex" and compilation.model.size and not compilation.model.rows:
        bound = partial(_bound, CompiledProblem(compilation), runs[0][1].settings)
    return Comparison([name for name, _ in runs][: len(results)], results, seconds, best, bound)


def _named(methods: Iterable[Any] | Mapping[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """Each method's name, and its own options for `solve`."""
    if isinstance(methods, str) or not isinstance(methods, Iterable):
        raise TypeError(f"compare() takes a list or a dict of methods: write [{methods!r}].")
    pairs = methods.items() if isinstance(methods, Mapping) else [(None, m) for m in methods]
    named: dict[str, dict[str, Any]] = {}
    for name, method in pairs:
        own = dict(method) if isinstance(method, Mapping) else {"method": method}
        method = own.setdefault("method", "auto")
        if not (callable(method) or (isinstance(method, str) and method in METHODS)):
            raise ValueError(f"each method must be one of {METHODS} or a stepper, not {method!r}.")
        name = method_name(method) if name is None else str(name)
        named[f"{name} ({len(named) + 1})" if name in named else name] = own
    if not named:
        raise ValueError('compare() needs at least one method, such as ["auto", am.engine.fista].')
    return list(named.items())


def _distance_from_kkt(result: Result) -> tuple[bool, float]:
    """Optimal results come first. The absolute residuals are the ones that every method has."""
    found = result.certificate
    error = math.inf if found is None else found.stationarity + found.feasibility
    return result.status != "optimal", math.inf if math.isnan(error) else error


def _bound(
    oracles: CompiledProblem, settings: Settings | None, best: Result, iterations: int
) -> tuple[Array, Array]:
    assert best.x is not None
    return gap_bounds(oracles, best.x, settings, iterations)
