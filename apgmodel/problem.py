"""Problem: an objective and its constraints, and all that can be asked of them."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ._support.errors import ConvergenceWarning, SolverError
from .compiler.compiled_problem import CompiledProblem
from .engine import Record, Settings
from .expressions import (
    Constant,
    Constraint,
    Equality,
    Expression,
    Inequality,
    Objective,
    Parameter,
    Variable,
    leaves,
    postorder,
)
from .expressions.modes import ParameterRules
from .expressions.pandas_labels import warn_of_reordered_labels
from .report.comparison import Comparison
from .report.explain import Explanation
from .report.latex import problem_latex
from .report.sizes import SizeMetrics, size_metrics
from .solving.modes import Modes
from .solving.options import DEFAULT_TOL, Mode, Options, read_mode, read_options
from .solving.own_stepper import Stepper
from .solving.result import Result, SolverStats
from .solving.solution import Solution, solution_of
from .solving.solver import Solver

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from .batch import BatchResult
    from .derivatives import Derivatives
    from .diagnosis.conflict import Conflict
    from .interop import CrossCheck

# A repair puts the constraints just within reach, so it needs more digits than a solve.
REPAIR_TOL = 1e-9


class Problem(ParameterRules):
    """An objective and its constraints, which are fixed. Parameters change the data.

    The first solve compiles the model. Later ones reuse that work, and start from the last answer.

    Args:
        objective: `Minimize(...)` or `Maximize(...)`.
        constraints: A list of constraints. `True` and `False` count as ones that hold and fail.

    Raises:
        TypeError: The objective, or one of the constraints, is something else.

    Example:
        >>> x = am.Variable(2, nonneg=True)
        >>> budget = am.sum(x) <= 1
        >>> problem = am.Problem(am.Minimize(am.sum_squares(x - [2, -1])), [budget])
        >>> print(f"{problem.solve():.3f}", problem.status)
        2.000 optimal
        >>> print(x.value.round(3), f"{budget.dual_value:.3f}")
        [1. 0.] 2.000
    """

    def __init__(self, objective: Objective, constraints: Iterable[Constraint] | None = None):
        if not isinstance(objective, Objective):
            raise TypeError(
                f"a Problem's objective must be Minimize(...) or Maximize(...), not {objective!r}."
            )
        self._modes = Modes(objective, _checked(constraints))
        # That of the last solve.
        self._mode: Mode | None = None
        self._requires_grad = False
        self._result: Result | None = None
        self._stats: SolverStats | None = None

    @property
    def _solver(self) -> Solver:
        return self._modes.convex

    @property
    def objective(self) -> Objective:
        """The `Minimize` or `Maximize` that it was built from."""
        return self._modes.objective

    @property
    def constraints(self) -> list[Constraint]:
        """A new list of its constraints, in the order given."""
        return list(self._modes.constraints)

    @property
    def result(self) -> Result | None:
        """The last solve's answer, certificate and history."""
        return self._result

    @property
    def status(self) -> str | None:
        """That of the last solve, such as "optimal" or "infeasible"; None before the first."""
        return self._result.status if self._result else None

    @property
    def value(self) -> float | None:
        """The last solve's objective, as a NumPy float; None before the first solve."""
        value = self._result.value if self._result else None
        return None if value is None else np.float64(value)

    @property
    def solution(self) -> Solution | None:
        """The last solve's answer, in CVXPY's form."""
        if self._result is None or self._stats is None:
            return None
        return solution_of(self._result, self._stats, self.constraints)

    @property
    def solver_stats(self) -> SolverStats | None:
        """The last solve's solver, times and iterations, under CVXPY's names."""
        return self._stats

    @property
    def compilation_time(self) -> float | None:
        """The seconds that the last solve spent on compiling, or on reading new Parameters."""
        return self._stats.setup_time if self._stats else None

    def solve(
        self,
        method: str | Stepper = "auto",
        tol: float = DEFAULT_TOL,
        max_iter: int | None = None,
        time_limit: float | None = None,
        warm_start: bool = True,
        verbose: bool = False,
        callback: Callable[[Record], object] | None = None,
        settings: Settings | None = None,
        *,
        solver: Any = None,
        gp: bool = False,
        qcp: bool = False,
        low: float | None = None,
        high: float | None = None,
        requires_grad: bool = False,
        keep_iterates: bool = False,
        **cvxpy_options: Any,
    ) -> float | None:
        """Solves the problem, and sets its status and the values of its variables and duals.

        Args:
            method: "auto" for every kind of step, "apg" for tuned first-order steps alone, or
                "paper" for Lu and Mei's algorithms. It may also be a stepper: a generator function
                `stepper(oracles, x)` that yields `x` or `(x, multipliers)`.
            tol: The bound on the certificate's relative errors. For "paper", the absolute ε.
            max_iter: The most iterations. At a limit the status is "user_limit", and the best point
                is kept.
            time_limit: The most seconds, compiling included.
            warm_start: Start from the variables' values and the last solve's multipliers.
            verbose: Show progress.
            callback: Gets a `Record` at each check, and stops the solve by returning True.
            settings: The parameters of the paper's algorithms, as an `engine.Settings`.
            solver: One of CVXPY's solvers, whose name may also come first. It finds the integers
                of a mixed-integer problem. Otherwise it is ignored with a warning, and so are its
                options and `max_iter`.
            gp: Solve it as a geometric program, in the logarithms of its positive variables.
            qcp: Solve it as a quasiconvex program, by bisection. The limits cover the whole search.
            low: With `qcp`, a guess below the optimal value, which is tested first.
            high: With `qcp`, a guess above the optimal value.
            requires_grad: Allow `backward` and `derivative` afterwards. The solve costs no more.
            keep_iterates: Keep x and the multipliers in the history, as
                `result.plot_multipliers()` needs.
            **cvxpy_options: Those of `solver`, or of the solvers that CVXPY picks by default.

        Returns:
            The objective's value. For a minimization it is `inf` if the problem is infeasible and
            `-inf` if it is unbounded. It is None if a limit ended the solve before it had a point.

        Raises:
            DCPError: The model is not certified convex. With `gp` or `qcp` the error is a
                `DGPError` or a `DQCPError`.
            ParameterError: A Parameter has no value.
            SolverError: `solver` is not a solver's name, or the solve cannot go on.
            TypeError: An option is unknown, or has the wrong type.
            ValueError: An option is out of its range.

        Warns:
            ConvergenceWarning: The status is "user_limit", or one of the inaccurate ones.
        """
        ours = method, tol, max_iter, time_limit, warm_start, verbose, callback, settings
        options = read_options(
            *ours,
            solver=solver,
            gp=gp,
            qcp=qcp,
            low=low,
            high=high,
            requires_grad=requires_grad,
            keep_iterates=keep_iterates,
            has_integers=self._has_integers,
            **cvxpy_options,
        )
        if self._result is None and "pandas" in sys.modules:
            warn_of_reordered_labels(leaf.stored for leaf in self._data)
        result = self._solve(options)
        self._requires_grad = bool(requires_grad)
        if result._limit:
            warnings.warn(result.message, ConvergenceWarning, stacklevel=2)
        return None if result.value is None else np.float64(result.value)

    def _solve(self, options: Options) -> Result:
        """As `solve`, but it never warns."""
        if self._has_integers:
            from .interop import _solve_mixed_integer

            self._result, self._stats = _solve_mixed_integer(self, options)
        else:
            self._result, self._stats = self._modes.solve(options)
        self._mode, self._requires_grad = options.mode, False
        return self._result

    def find_conflict(
        self, *, time_limit: float | None = None, verbose: bool = False, **options: Any
    ) -> Conflict:
        """Finds single rows, bounds and cones that cannot hold together, of which each is needed.

        It solves the problem first if it has never been solved. Otherwise no value, dual or status
        changes. A problem may have several conflicts, and this is one of them.

        Args:
            time_limit: Seconds for the whole search. Ctrl-C also ends it early.
            verbose: Print a line for each solve of the search.
            **options: Those of `solve`, for each solve of the search. The mode, `gp` or `qcp`, is
                by default that of the last solve, or else the first whose rules hold.

        Returns:
            A `Conflict`, which is empty if the problem is feasible.

        Raises:
            DCPError: The model is not certified convex.
            ParameterError: A Parameter has no value.

        Warns:
            ConvergenceWarning: The search could not finish, and `is_irreducible` is False.

        Example:
            >>> x = am.Variable(3, name="x", bounds=[0, 1])
            >>> need = (x >= [0, 2, 1]).set_label("need")
            >>> am.Problem(am.Minimize(0), [need]).find_conflict()
            These 2 entries cannot hold together, and each is needed:
              need[1]
              the upper bound of x[1]
        """
        from .diagnosis.search import find_conflict

        found = find_conflict(
            self, self._options(time_limit=time_limit, verbose=verbose, **options)
        )
        if not found.is_irreducible:
            warnings.warn(found.message, ConvergenceWarning, stacklevel=2)
        return found

    def find_repair(
        self,
        constraints: Iterable[Constraint | Variable] | None = None,
        weights: Any = None,
        **options: Any,
    ) -> dict[Constraint | Variable, Any]:
        """Finds the least change of some right sides that makes the problem feasible.

        The change is least in the weighted 1-norm. No value, dual or status changes.

        Args:
            constraints: Those that may change; by default all. A Variable stands for its bounds.
            weights: The cost of a unit of change: a mapping from some of `constraints`, or a list
                with an item for each. An item is a positive number, or an array for the entries,
                where `inf` forbids a change. The default is 1.
            **options: Those of `solve`. Here `tol` is by default 1e-9.

        Returns:
            For each of `constraints`, what to add to the right side of each entry, which is exactly
            zero where nothing has to change. It prints the nonzero entries.

        Raises:
            ValueError: No change of these constraints is enough, one of them is not the problem's,
                or a weight is not positive or has the wrong shape.
            SolverError: A limit ended the solve.

        Example:
            >>> x = am.Variable(3, bounds=[0, 1])
            >>> need = x >= [0, 2, 1]
            >>> am.Problem(am.Minimize(0), [need]).find_repair()[need].round(6)
            array([ 0., -1.,  0.])
        """
        from .diagnosis.repair import find_repair

        chosen = self._options(**{"tol": REPAIR_TOL, **options})
        repair, doubt = find_repair(self, constraints, weights, chosen)
        if doubt is not None:
            warnings.warn(doubt, ConvergenceWarning, stacklevel=2)
        return repair

    def _options(self, **given: Any) -> Options:
        """As `solve` reads them, but with the mode by default as for `explain`."""
        if given.keys().isdisjoint(("gp", "qcp")):
            mode = self._mode or self._modes.first_that_fits()
            given |= {"gp": mode == "gp", "qcp": mode == "qcp"}
        return read_options(**given, has_integers=self._has_integers)

    def solve_batch(
        self,
        values: Mapping[Parameter, Any],
        *,
        executor: Executor | None = None,
        batch_size: int | None = None,
        verbose: bool = False,
        **options: Any,
    ) -> BatchResult:
        """Solves one instance for each value of some Parameters.

        The problem and its leaves are left as they are. Nothing warns, so read the statuses. Ctrl-C
        returns the instances that are finished, and gives the others "user_limit".

        Args:
            values: For each Parameter that varies, an array with a leading axis, a list, or a data
                frame with a row for each instance. The other Parameters keep their `value`.
            executor: Any `concurrent.futures.Executor`, such as Dask's `client.get_executor()`.
            batch_size: How many instances a worker gets at a time. By default it gets two shares.
            verbose: Show progress.
            **options: Those of `solve`, for each instance.

        Returns:
            A `BatchResult`, whose arrays have one leading entry for each instance.

        Raises:
            ValueError: A value does not fit its Parameter. The error names the Parameter and the
                instance, and comes before any solve.
            TypeError: A key is not a Parameter, or a value is not numeric.

        Example:
            >>> x, target = am.Variable(nonneg=True), am.Parameter()
            >>> problem = am.Problem(am.Minimize((x - target) ** 2))
            >>> problem.solve_batch({target: [-1, 2, 3]})[x].round(3)
            array([0., 2., 3.])
        """
        from .batch import solve_batch

        return solve_batch(self, values, executor, batch_size, verbose, options)

    def backward(self) -> None:
        """Sets each Parameter's `gradient` to that of a loss, through the solution.

        Each Variable's `gradient` is that of the loss in it; None stands for ones.

        Raises:
            ValueError: The last solve did not have `requires_grad=True`, or a Parameter has changed
                since.
            SolverError: The last solve was not optimal.
        """
        self._derivatives("backward()", self._requires_grad).backward()

    def derivative(self) -> None:
        """Sets each Variable's `delta` to the first-order change of the solution.

        Each Parameter's `delta` is its own change; None stands for zeros.

        Raises:
            ValueError: The last solve did not have `requires_grad=True` or was not optimal, or a
                Parameter has changed since.
        """
        self._derivatives("derivative()", self._requires_grad).derivative()

    def sensitivity(self, parameter: Parameter) -> Any:
        """Gives the gradient of the optimal value in a Parameter, after any optimal solve.

        Args:
            parameter: One of the problem's Parameters.

        Returns:
            An array of the Parameter's shape.

        Raises:
            ValueError: The last solve was not optimal, or a Parameter has changed since.

        Example:
            >>> x, least = am.Variable(), am.Parameter(value=3.0)
            >>> problem = am.Problem(am.Minimize(x**2), [x >= least])
            >>> _ = problem.solve()
            >>> print(f"{problem.sensitivity(least):.3f}")
            6.000
        """
        if not isinstance(parameter, Parameter):
            raise TypeError(f"sensitivity() takes one Parameter, not {parameter!r}.")
        derivatives = self._derivatives("sensitivity()", True)
        assert self.value is not None
        return derivatives.sensitivity(parameter, self.value)

    def _derivatives(self, caller: str, is_allowed: bool) -> Derivatives:
        if self._mode is None or not is_allowed:
            option = "" if is_allowed else "requires_grad=True"
            raise ValueError(f"{caller} can only be called after solve({option}).")
        if self._has_integers:
            raise ValueError(f"{caller} cannot differentiate a problem with integer variables.")
        if self.status != "optimal":
            # CVXPY raises these two types.
            raise (SolverError if caller == "backward()" else ValueError)(
                f"{caller} needs an optimal solution, and the last solve was not optimal: its "
                f"status is {self.status}."
            )
        return self._modes.derivatives(self._mode, caller)

    def _mode_of(self, gp: bool | None, qcp: bool | None) -> Mode | None:
        """The mode that is asked for, or else that of the last solve."""
        return self._mode if gp is None and qcp is None else read_mode(gp, qcp)

    def compile(self, *, gp: bool | None = None, qcp: bool | None = None) -> CompiledProblem:
        """Gives the oracles f, ∇f, P, prox_P, g, ∇g·λ and Π_K*, on flat arrays.

        Args:
            gp: Take it as a geometric program, whose oracles are in logarithms.
            qcp: Take it as a quasiconvex program, whose oracles are those of one step of the
                bisection. Without either, the mode is that of the last solve.

        Returns:
            A `CompiledProblem`, in the user's units and at the Parameters' present values.

        Raises:
            DCPError: The model is not certified convex.
            ParameterError: A Parameter has no value.
            ValueError: The problem has integer variables.
        """
        return CompiledProblem(self._modes.compilation(self._mode_of(gp, qcp) or "convex"))

    def explain(self, *, gp: bool | None = None, qcp: bool | None = None) -> Explanation:
        """Says what each term became and why, which steps run, and which guarantee applies.

        Args:
            gp: Take it as a geometric program.
            qcp: Take it as a quasiconvex program. Without either, the mode is that of the last
                solve, or else the first whose rules hold.

        Returns:
            An `Explanation`, which prints as text and renders in a notebook.

        Raises:
            DCPError: The model is not certified convex.
            ParameterError: A Parameter has no value.
            ValueError: The problem has integer variables.
        """
        mode = self._mode_of(gp, qcp) or self._modes.first_that_fits() or "convex"
        return self._modes.explain(mode, self._result if mode == self._mode else None)

    def compare(self, methods: Iterable[Any] | Mapping[str, Any], **options: Any) -> Comparison:
        """Solves the problem once by each method, from a cold start. No value or status changes.

        Args:
            methods: A list, or a dict from names of your choice. Each method is "auto", "apg",
                "paper", a stepper, or a dict of its own options for `solve`.
            **options: Those of `solve`, for every method. The mode, `gp` or `qcp`, is by default
                that of the last solve, or else the first whose rules hold.

        Returns:
            A sequence of Results that prints as a table and has `plot()`. A run that stops short
            shows in its status, and does not warn. Ctrl-C returns the runs so far.

        Raises:
            ValueError: There is no method, one is unknown, or the problem has integer variables.

        Example:
            >>> x = am.Variable(2)
            >>> problem = am.Problem(am.Minimize(am.sum_squares(x - [3, 0.2]) + am.norm1(x)))
            >>> runs = problem.compare(["auto", am.engine.fista])
            >>> runs.names, runs["fista"].status
            (('auto', 'fista'), 'optimal')
        """
        from .solving.compare import compare

        if self._has_integers:
            raise ValueError("compare() is for continuous problems, and this one has integers.")
        model = self.objective, self.constraints, self.variables()
        return compare(*model, methods, self._options, options)

    def cross_check(
        self,
        solver: str | None = None,
        *,
        solver_options: dict[str, Any] | None = None,
        **options: Any,
    ) -> CrossCheck:
        """Solves this problem and a CVXPY copy from scratch, and compares the answers.

        No value, dual or status changes.

        Args:
            solver: The name of one of CVXPY's solvers; Clarabel by default.
            solver_options: Passed to CVXPY's `solve`.
            **options: Passed to ours. The mode, `gp` or `qcp`, is by default the last solve's.

        Returns:
            A `CrossCheck`, which prints as a table and is true if the answers agree.

        Raises:
            ImportError: CVXPY is not installed.
            ValueError: CVXPY cannot state the model, the solver is not installed, or the problem
                has integer variables.
        """
        from .interop import cross_check

        if self._mode in ("gp", "qcp") and options.keys().isdisjoint(("gp", "qcp")):
            options[self._mode] = True
        return cross_check(self, solver, solver_options=solver_options, **options)

    def is_dcp(self, dpp: bool = False) -> bool:
        """Says whether convexity can be certified, by the DCP rules or beyond them.

        Args:
            dpp: Has no effect, since Parameters need not follow CVXPY's DPP rules here.

        Returns:
            Whether `solve()` takes the problem.
        """
        return self._modes.fits("convex")

    def is_dgp(self, dpp: bool = False) -> bool:
        """Says whether it is a geometric program.

        Args:
            dpp: Has no effect, since Parameters need not follow CVXPY's DPP rules here.

        Returns:
            Whether `solve(gp=True)` takes the problem.
        """
        return self._modes.fits("gp")

    def is_dqcp(self) -> bool:
        """Whether `solve(qcp=True)` takes it."""
        return self._modes.fits("qcp")

    def is_qp(self) -> bool:
        """Whether it minimizes convex quadratic and piecewise linear terms over a polyhedron."""
        return self.objective.expr.is_qpwa() and self._is_over_polyhedron()

    def is_lp(self) -> bool:
        """Whether it minimizes a convex piecewise linear function over a polyhedron."""
        return self.objective.expr.is_pwl() and self._is_over_polyhedron()

    def _is_over_polyhedron(self) -> bool:
        return (
            all(isinstance(c, Equality | Inequality) and c.expr.is_pwl() for c in self.constraints)
            and all(x.flags.isdisjoint(("PSD", "NSD", "hermitian")) for x in self.variables())
            and self.is_dcp()
        )

    def is_mixed_integer(self) -> bool:
        """Whether a variable has integer or boolean entries, so that `solve` calls CVXPY."""
        return self._has_integers

    @cached_property
    def _leaves(self) -> list[Expression]:
        return leaves(self._roots(), Expression)

    @cached_property
    def _has_integers(self) -> bool:
        return any(isinstance(leaf, Variable) and leaf.discrete for leaf in self._leaves)

    @property
    def _data(self) -> list[Constant | Parameter]:
        """Those that are in memory, and not a Dask vector or a callback's."""
        return [leaf for leaf in self._leaves if type(leaf) in (Constant, Parameter)]  # type: ignore[misc]

    def _roots(self) -> list[Expression]:
        return [self.objective.expr, *(arg for rule in self.constraints for arg in rule.args)]

    def variables(self) -> list[Variable]:
        """Its Variables, each once."""
        return [leaf for leaf in self._leaves if isinstance(leaf, Variable)]

    def parameters(self) -> list[Parameter]:
        """Its Parameters, each once."""
        found = self.objective.parameters()
        found += [parameter for rule in self.constraints for parameter in rule.parameters()]
        return list(dict.fromkeys(found))

    def constants(self) -> list[Constant]:
        """Its Constants, each once."""
        return [leaf for leaf in self._leaves if isinstance(leaf, Constant)]

    def atoms(self) -> list[type[Expression]]:
        """The classes of its operations and functions, each once."""
        return list(dict.fromkeys(type(node) for node in postorder(self._roots()) if node.args))

    @property
    def size_metrics(self) -> SizeMetrics:
        """The numbers of scalar variables, data and constraints, under CVXPY's names."""
        data = [*self.constants(), *self.parameters()]
        return size_metrics(self.variables(), data, self.constraints)

    @property
    def var_dict(self) -> dict[str, Variable]:
        """Its Variables by name."""
        return {variable.name(): variable for variable in self.variables()}

    @property
    def param_dict(self) -> dict[str, Parameter]:
        """Its Parameters by name."""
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
        """The compilations are left out, and made again when they are next needed."""
        return self.__dict__ | {"_modes": Modes(self.objective, self.constraints)}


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
