"""Problem: an objective and its constraints, and all that can be asked of them."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ._support.errors import ConvergenceWarning, DCPError
from .compiler.compiled_problem import CompiledProblem
from .compiler.convexity import convex_model
from .engine import Record, Settings
from .expressions import (
    Constant,
    Constraint,
    Expression,
    Maximize,
    Objective,
    Parameter,
    Variable,
    leaves,
)
from .report.explain import Explanation, explain
from .report.latex import problem_latex
from .solving.options import Options, refuse_foreign
from .solving.result import Result, SolverStats
from .solving.solver import Solver

if TYPE_CHECKING:
    from .interop import CrossCheck


class Problem:
    """A convex problem. Its objective and constraints are fixed; Parameters change its data."""

    def __init__(self, objective: Objective, constraints: Iterable[Constraint] | None = None):
        if not isinstance(objective, Objective):
            raise TypeError(
                f"a Problem's objective must be Minimize(...) or Maximize(...), not {objective!r}."
            )
        self._solver = Solver(objective, _checked(constraints))
        self._result: Result | None = None
        self._stats: SolverStats | None = None

    @property
    def objective(self) -> Objective:
        return self._solver.objective

    @property
    def constraints(self) -> list[Constraint]:
        return list(self._solver.constraints)

    @property
    def result(self) -> Result | None:
        """The last solve's answer, certificate and history."""
        return self._result

    @property
    def status(self) -> str | None:
        return self._result.status if self._result else None

    @property
    def value(self) -> float | None:
        return self._result.value if self._result else None

    @property
    def solver_stats(self) -> SolverStats | None:
        return self._stats

    @property
    def compilation_time(self) -> float | None:
        return self._stats.setup_time if self._stats else None

    def solve(
        self,
        method: str = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        time_limit: float | None = None,
        warm_start: bool = True,
        verbose: bool = False,
        callback: Callable[[Record], object] | None = None,
        settings: Settings | None = None,
        **cvxpy_options: Any,
    ) -> float | None:
        """Sets the status and the variables' and duals' values, and returns the optimal value.

        method: "auto" for every kind of step, "apg" for tuned first-order steps alone, or "paper"
            for Lu and Mei's algorithms as published.
        tol: the relative accuracy; for "paper", the absolute ε.
        max_iter, time_limit: on reaching one, the status is "user_limit" and the best point is
            kept. The time is in seconds and includes compiling.
        warm_start: start from the variables' values and the last solve's multipliers.
        verbose: show progress.
        callback: gets a `Record` at each check, and stops the solve by returning True.
        settings: the paper's parameters.
        """
        refuse_foreign(cvxpy_options)
        options = Options(
            method, tol, max_iter, time_limit, warm_start, verbose, callback, settings
        )
        self._result, self._stats, is_doubtful = self._solver.solve(options)
        if is_doubtful:
            warnings.warn(self._result.message, ConvergenceWarning, stacklevel=2)
        return self._result.value

    def compile(self) -> CompiledProblem:
        """The oracles f, ∇f, P, prox_P, g, ∇g·λ and Π_K*, on flat arrays in the user's units."""
        return CompiledProblem(self._solver.compilation())

    def explain(self) -> Explanation:
        """What each term became and why, the algorithm, and the guarantee that applies."""
        return explain(self._solver.compilation(), self._result)

    def cross_check(
        self,
        solver: str | None = None,
        *,
        solver_options: dict[str, Any] | None = None,
        **options: Any,
    ) -> CrossCheck:
        """Solves this problem and a CVXPY copy, and compares them. No value is changed.

        `solver_options` go to CVXPY's solve, and the other options to ours.
        """
        from .interop import cross_check

        return cross_check(self, solver, solver_options=solver_options, **options)

    def is_dcp(self, dpp: bool = False) -> bool:
        """Whether convexity can be certified, by the DCP rules or beyond them."""
        objective = self.objective
        try:
            convex_model(objective.expr, self.constraints, maximize=isinstance(objective, Maximize))
        except DCPError:
            return False
        return True

    def is_dpp(self, context: str = "dcp") -> bool:
        """A new Parameter value never needs CVXPY's DPP rules, so this is `is_dcp`."""
        return context.lower() == "dcp" and self.is_dcp()

    def is_mixed_integer(self) -> bool:
        return False

    def _roots(self) -> list[Expression]:
        return [self.objective.expr, *(arg for rule in self.constraints for arg in rule.args)]

    def variables(self) -> list[Variable]:
        return leaves(self._roots(), Variable)

    def parameters(self) -> list[Parameter]:
        found = self.objective.parameters()
        found += [parameter for rule in self.constraints for parameter in rule.parameters()]
        return list(dict.fromkeys(found))

    def constants(self) -> list[Constant]:
        return leaves(self._roots(), Constant)

    @property
    def var_dict(self) -> dict[str, Variable]:
        return {variable.name(): variable for variable in self.variables()}

    @property
    def param_dict(self) -> dict[str, Parameter]:
        return {parameter.name(): parameter for parameter in self.parameters()}

    def __add__(self, other: Any) -> Problem:
        if not isinstance(other, Problem):
            return self if isinstance(other, int) and other == 0 else NotImplemented
        rules = dict.fromkeys(self.constraints + other.constraints)
        return Problem(self.objective + other.objective, rules)

    __radd__ = __add__

    def __neg__(self) -> Problem:
        return Problem(-self.objective, self.constraints)

    def __sub__(self, other: Problem) -> Problem:
        return self + -other

    def __mul__(self, factor: float) -> Problem:
        return Problem(self.objective * factor, self.constraints)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Problem:
        return Problem(self.objective / divisor, self.constraints)

    def __str__(self) -> str:
        lines = [str(self.objective)]
        for number, constraint in enumerate(self.constraints):
            lines.append(f"{'' if number else 'subject to':10} {constraint}")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"Problem({self.objective!r}, {self.constraints!r})"

    def _repr_latex_(self) -> str:
        return f"$${problem_latex(self.objective, self.constraints)}$$"

    def __getstate__(self) -> dict[str, Any]:
        """The compilation is left out, and made again when it is next needed."""
        return self.__dict__ | {"_solver": Solver(self.objective, self.constraints)}


def _checked(constraints: Iterable[Constraint] | None) -> list[Constraint]:
    if isinstance(constraints, Constraint | Expression):
        raise TypeError(f"a Problem takes a list of constraints: write [{constraints}].")
    rules = []
    for number, rule in enumerate(() if constraints is None else constraints):
        if isinstance(rule, bool | np.bool_):
            # A comparison of plain numbers has already been decided.
            rule = Constant(0.0 if rule else 1.0) <= 0.0
        elif not isinstance(rule, Constraint):
            hint = (
                "Add a list of constraints with +=."
                if isinstance(rule, list)
                else ("Constraints are made with ==, <=, >=, >> and <<.")
            )
            raise TypeError(f"constraints[{number}] is {rule!r}, not a constraint. {hint}")
        rules.append(rule)
    return rules
