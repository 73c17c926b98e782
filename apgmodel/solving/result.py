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
    """How far the answer is from the KKT conditions. A figure that was not measured is NaN."""

    # Bounds on dist(0, ∇f + ∂P + ∇g·λ) and dist(g, ∂h*(λ)): 2-norms, in the user's units.
    stationarity: float
    feasibility: float
    # What `tol` bounds, except for method="paper": the worst entry of each residual over the size
    # of its own terms, and the estimated error of the objective over the objective's size.
    relative_stationarity: float
    relative_feasibility: float
    relative_gap: float
    # What rounding in the objective's own evaluation may add to that, which `tol` does not bound.
    relative_rounding: float = 0.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """The answer of one solve. `result[variable]` is that variable's value, or None."""

    status: str
    value: float | None
    # The status in a sentence: what was reached, which limit ended the run, or what conflicts.
    message: str
    certificate: Certificate | None = None
    # The constraints that cannot hold together, if the status is "infeasible".
    conflicts: tuple[Constraint, ...] = ()
    # The kinds of step taken, in order: "apg", "quasi-newton", "active-set", "newton", "interior"
    # or "paper".
    steps: tuple[str, ...] = ()
    iterations: int = 0
    gradient_evaluations: int = 0
    function_evaluations: int = 0
    newton_steps: int = 0
    factorizations: int = 0
    history: list[Record] = field(default_factory=list, repr=False)
    # The point and λ as the oracles of `problem.compile()` take them.
    x: Array | None = field(default=None, repr=False)
    multipliers: Array | None = field(default=None, repr=False)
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
        """Draws the run: residuals, objective, step and penalty, and for two variables the path."""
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
    """CVXPY's fields. Times are in seconds; `setup_time` is that of compiling."""

    solver_name: str
    solve_time: float
    setup_time: float
    num_iters: int
    extra_stats: Any = None
