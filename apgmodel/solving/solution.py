"""`problem.solution`: an answer under the names that scripts written for CVXPY read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..expressions import Constraint
from .result import Result, SolverStats


@dataclass(frozen=True, eq=False)
class Solution:
    status: str
    opt_val: float | None
    # By the ids of the variables and of the constraints. Those without a value are left out.
    primal_vars: dict[int, Any]
    dual_vars: dict[int, Any]
    attr: dict[str, Any]


def solution_of(result: Result, stats: SolverStats, constraints: Sequence[Constraint]) -> Solution:
    return Solution(
        result.status,
        result.value,
        {x.id: result[x] for x, value in result._values.items() if value is not None},
        {rule.id: rule.dual_value for rule in constraints if rule.dual_value is not None},
        {name: getattr(stats, name) for name in ("num_iters", "setup_time", "solve_time")},
    )
