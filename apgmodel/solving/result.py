"""What a solve reports."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ..engine import Record
from ..expressions import Constraint, Objective, Variable
from ..expressions.deferred import written
from ..numerics.operators.base import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..report.guarantee import Run
    from ..report.multipliers import Paths


@dataclass(frozen=True, kw_only=True)
class Certificate:
    """How far the answer is from the KKT conditions. A figure that was not measured is NaN.

    `tol` bounds the relative stationarity, feasibility and gap. With `method="paper"` it bounds the
    two absolute figures.

    Attributes:
        stationarity: A bound on dist(0, ∇f + ∂P + ∇g·λ), as a 2-norm in the user's units.
        feasibility: A bound on dist(g, ∂h*(λ)), likewise.
        relative_stationarity: The worst entry of the first residual, over the size of its terms.
        relative_feasibility: The worst entry of the second residual, over the size of its terms.
        relative_gap: The estimated error of the objective, over the objective's size.
        relative_rounding: What rounding in the objective's own evaluation may add to the gap. `tol`
            does not bound it.
    """

    stationarity: float
    feasibility: float
    relative_stationarity: float
    relative_feasibility: float
    relative_gap: float
    relative_rounding: float = 0.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """The answer of one solve, which later solves do not change.

    `result[variable]` is that variable's value, or None.

    Attributes:
        status: As `problem.status`.
        value: The objective at the point; infinite or None without a point.
        message: The status in a sentence: what was reached, which limit ended the run, which
            entries conflict, or which run away.
        certificate: The point's residuals, or None without a point.
        conflicts: If the status is "infeasible", the constraints that carry the Farkas ray.
        steps: The kinds of step taken, in order: "active-set", "primal-dual", "quasi-newton",
            "apg", "newton", "interior", "paper", or a stepper's name.
        iterations: Of all kinds together. A pivot of the active-set steps is one.
        gradient_evaluations: Of the smooth part.
        function_evaluations: Of the smooth part, without its gradient.
        newton_steps: The steps that solved a linear system, interior ones included.
        factorizations: Of those systems' matrices.
        history: A `Record` for each check.
        x: The point, as the oracles of `problem.compile()` take it.
        multipliers: λ, as those oracles take it.
    """

    status: str
    value: float | None
    message: str
    certificate: Certificate | None = None
    conflicts: tuple[Constraint, ...] = ()
    steps: tuple[str, ...] = ()
    iterations: int = 0
    gradient_evaluations: int = 0
    function_evaluations: int = 0
    newton_steps: int = 0
    factorizations: int = 0
    history: list[Record] = field(default_factory=list, repr=False)
    x: Array | None = field(default=None, repr=False)
    multipliers: Array | None = field(default=None, repr=False)
    # Why the run ended short of a proof, such as "time_limit". `solve` then warns with the message.
    _limit: str | None = field(default=None, repr=False)
    _values: dict[Variable, Array | None] = field(default_factory=dict, repr=False)
    _model: tuple[Objective, tuple[Constraint, ...]] | None = field(default=None, repr=False)
    _run: Run | None = field(default=None, repr=False)
    _multiplier_paths: Paths | None = field(default=None, repr=False)

    def __getitem__(self, variable: Variable) -> Array | None:
        if variable not in self._values:
            raise KeyError(f"{variable} is not a variable of the problem that was solved.")
        self._values[variable] = written(self._values[variable])
        return self._values[variable]

    def plot(self) -> Figure:
        """Draws the run: residuals, objective, step and penalty, and for two variables the path.

        Returns:
            A new pyplot figure, which is neither shown nor saved.

        Raises:
            ImportError: matplotlib is not installed.
        """
        from ..report.path import plot_result

        return plot_result(self)

    def plot_multipliers(self, constraints: Sequence[Constraint] | None = None) -> Figure:
        """Draws the multipliers against the iteration, in a panel for each constraint.

        Bounds and other constraints that the prox of P enforces have no multipliers until the end.

        Args:
            constraints: Those to draw. By default, up to twelve with the largest multipliers.

        Returns:
            A new pyplot figure, which is neither shown nor saved.

        Raises:
            ValueError: The solve did not have `keep_iterates=True`, or there is nothing to draw.
            ImportError: matplotlib is not installed.
        """
        from ..report.multipliers import plot_paths

        wanted = [constraints] if isinstance(constraints, Constraint) else constraints
        return plot_paths(self._multiplier_paths, wanted)


@dataclass(frozen=True)
class SolverStats:
    """What CVXPY reports of a solve, under its names.

    Attributes:
        solver_name: "APGMODEL", or the solver that found the integers of a mixed-integer problem.
        solve_time: The seconds after compiling.
        setup_time: The seconds of compiling.
        num_iters: The iterations.
        extra_stats: Our `Result`, or what the integer solver reports.
    """

    solver_name: str
    solve_time: float
    setup_time: float
    num_iters: int
    extra_stats: Any = None
