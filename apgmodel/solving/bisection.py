"""The search for a quasiconvex program's optimal level, by convex solves of one compiled model.

A *step* here is one such solve, which asks whether some feasible point reaches a level.
"""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._support import statuses
from .._support.machine import ROUNDING
from ..compiler.quasiconvex.model import SLACK_OFFSET, QuasiconvexModel
from ..engine import Record
from ..engine.progress import NEAR
from ..expressions import Expression, Variable
from ..expressions.data import dense_value
from .bracket import Bracket
from .messages import LIMITS
from .options import DEFAULT_TOL, Options
from .result import Result
from .runaway import TREND, falls_without_end
from .solver import Solver

# The search gives up after this many steps that decided nothing.
MOST_UNDECIDED = 6
# A step's own tolerance, as a share of the search's. It falls by this factor again after each step
# that met it and still decided nothing.
STEP_ACCURACY = 0.1
# A denominator below this many tolerances of an earlier one may be lost in a step's errors.
COLLAPSE = 100.0
# A level is searched again so many times, in the units of a point whose rows have nearly vanished.
MOST_ZOOMS = 2
# While the cost has no lower bound, a step need only find a better point, which first-order steps
# do long before they are done. It gets this many iterations more than the longest step so far.
LEAP_ITERATIONS = 100
COUNTS = (
    "iterations",
    "gradient_evaluations",
    "function_evaluations",
    "newton_steps",
    "factorizations",
)


class Bisection:
    """One search. `high` is always the cost of a point, and `low` is raised only by a proof."""

    def __init__(
        self,
        expr: Expression,
        variables: Sequence[Variable],
        model: QuasiconvexModel,
        solver: Solver,
        options: Options,
        started: float,
    ) -> None:
        self.expr, self.variables, self.model, self.solver = expr, variables, model, solver
        self.options, self.started = options, started
        side = model.side
        has_sign = expr.is_nonneg() if side > 0 else expr.is_nonpos()
        hints = sorted(side * end for end in (options.low, options.high) if end is not None)
        self.bracket = Bracket(0.0 if has_sign else -math.inf, options.tol, hints)
        self.counts = dict.fromkeys(COUNTS, 0)
        self.kinds: dict[str, None] = {}
        self.history: list[Record] = []
        self.solves, self.setup_time = 0, 0.0
        self._longest_step, self._step_tol = 0, STEP_ACCURACY * options.tol
        self.best: Result | None = None
        self.limit: str | None = None
        self._denominators: np.ndarray | None = None
        # The largest denominators of all the best points so far.
        self._widest = np.zeros(0)
        self._is_unbounded, self._zooms = False, 0

    def run(self) -> Result:
        bracket = self.bracket
        self.model.reset()
        # At an infinite level the step only looks for a feasible point.
        first = self._step(math.inf)
        if first.status.startswith(statuses.INFEASIBLE):
            return replace(first, value=self.model.side * math.inf)
        while not (self.limit or bracket.is_closed or self._is_unbounded):
            if bracket.has_no_finite_cost:
                message = "The problem is infeasible: the objective is finite at no feasible point."
                return self._result(statuses.INFEASIBLE, math.inf, message)
            if bracket.undecided >= MOST_UNDECIDED or bracket.is_out_of_range:
                self.limit = "precision"
            else:
                self._step(level := bracket.next_level())
                while self._zooms and not self.limit:
                    self._step(level)
        if bracket.is_closed and not self._is_unbounded and self._has_cancelled_denominator():
            self._distrust_levels()
        return self._conclusion()

    def _step(self, level: float) -> Result:
        try:
            if not self._zooms:
                self._restore(self.best)
            self.model.set_level(level, bool(self._zooms))
            result, stats = self.solver.solve(self._step_options())
        except KeyboardInterrupt:
            self.limit = "interrupt"
            return Result(status=statuses.USER_LIMIT, value=None, message=LIMITS["interrupt"])
        self.solves, self.setup_time = self.solves + 1, self.setup_time + stats.setup_time
        for name in COUNTS:
            self.counts[name] += getattr(result, name)
        self._longest_step = max(self._longest_step, result.iterations)
        self.kinds.update(dict.fromkeys(result.steps))
        self._judge(level, result)
        self.history += [self._as_users(record) for record in result.history[-1:]]
        self._check_limits(result)
        if self.options.verbose:
            low, high = self._ends()
            at = self.model.side * level
            print(f"{self.solves:3}  level {at:<14.8g} optimum in [{low:.8g}, {high:.8g}]")
        return result

    def _step_options(self) -> Options:
        options = self.options
        seconds, iterations = options.time_limit, options.max_iter
        iterations = None if iterations is None else iterations - self.counts["iterations"]
        if self.bracket.is_leaping:
            budget = LEAP_ITERATIONS + self._longest_step
            iterations = budget if iterations is None else min(iterations, budget)
        return replace(
            options,
            tol=self._step_tol,
            time_limit=None if seconds is None else max(seconds - self._seconds(), 0.0),
            max_iter=iterations,
            warm_start=options.warm_start or self.solves > 0,
            verbose=False,
            callback=options.callback and self._tell,
        )

    def _judge(self, level: float, result: Result) -> None:
        tol, is_solved = self.options.tol, result.status == statuses.OPTIMAL
        found = result.certificate
        is_feasible = is_solved or (found is not None and found.relative_feasibility <= tol)
        slack = float(self.model.slack.value) if is_feasible else math.inf
        zooms, self._zooms = self._zooms, 0
        cost = self._cost() if is_feasible and not self._is_near_zero_over_zero() else math.inf
        # A positive slack is a proof in any units. One near zero is not, if the rows have vanished.
        is_hidden = slack <= SLACK_OFFSET * self._step_tol and self.model.has_vanishing_rows()
        if cost < self.bracket.high:
            self._improve(result, cost)
        if cost < self.bracket.low - NEAR * abs(self.bracket.low) and self.bracket.low:
            self._distrust_levels()
        if is_feasible and cost <= level:
            self.bracket.update(cost)
        elif is_solved and self._rules_out(slack) and is_hidden and zooms < MOST_ZOOMS:
            self._zooms = zooms + 1
            self.bracket.high = min(self.bracket.high, cost)
        elif (
            zooms or result.status == statuses.INFEASIBLE or (is_solved and self._rules_out(slack))
        ):
            self.bracket.update(cost, out_of_reach=level)
        else:
            self.bracket.update(cost, is_decided=False)
            if is_solved:
                self._step_tol = min(self._step_tol, max(STEP_ACCURACY * self._step_tol, ROUNDING))

    def _improve(self, result: Result, cost: float) -> None:
        """Takes a new best point. After a leap, it may show the way to −∞."""
        earlier, self._is_unbounded = self.best, cost == -math.inf
        if self.bracket.is_leaping and earlier and earlier.x is not None and result.x is not None:
            with np.errstate(all="ignore"):
                self._is_unbounded |= falls_without_end(
                    self.solver.compilation(),
                    earlier.x,
                    result.x,
                    self._cost,
                    self.model.violation,
                )
            self._restore(result)
        self.best = self._shrunk(result, cost)
        self._denominators = now = self.model.denominators()
        self._widest = np.maximum(now, self._widest if earlier else 0.0)

    def _shrunk(self, result: Result, cost: float) -> Result:
        """The same answer at the last best point's scale, if the ratio does not depend on that.

        Over a cone each step goes further out, until the next can no longer be solved accurately.
        """
        before = self._denominators
        if before is None or not (before.size and before.all() and math.isfinite(cost)):
            return result
        if not (growth := (self.model.denominators() / before).min()) > TREND:
            return result
        violation = self.model.violation()
        # A power of two scales without rounding.
        factor, values = 2.0 ** -round(math.log2(growth)), [(v, result[v]) for v in result._values]
        shrunk = replace(result, _values={v: x if x is None else factor * x for v, x in values})
        self._restore(shrunk)
        is_inside = all(
            v.value is None or np.array_equal(v.project(v.value), v.value) for v in self.variables
        )
        if is_inside and self.model.violation() <= factor * violation and self._cost() <= cost:
            return shrunk
        self._restore(result)
        return result

    def _rules_out(self, slack: float) -> bool:
        """Whether an optimal slack, at a point that misses the level, shows that all points do."""
        assert self.model.level_set is not None
        return bool(self.model.level_set.rows) and slack > -self.options.tol

    def _cost(self) -> float:
        """At the variables' values; ∞ if they say nothing about the optimum."""
        assert self.model.level_set is not None
        cost = self.model.side * float(dense_value(self.expr.value).item())
        if math.isnan(cost) or (cost == -math.inf and not self.model.level_set.is_within_domain):
            return math.inf
        return cost

    def _is_near_zero_over_zero(self) -> bool:
        """Whether a ratio is so near 0/0 that the constraints' violation may account for it."""
        if self.best is None:
            return False
        least, before = COLLAPSE * self.options.tol, self._widest
        shrinking = (self.model.denominators()[before > 0] / before[before > 0]).min(initial=1.0)
        return bool(shrinking < least and self.model.violation() > least * shrinking)

    def _has_cancelled_denominator(self) -> bool:
        """Whether an error of the usual tolerance in the best point could double a denominator.

        A ratio that is unbounded along the null space of its denominator ends at such a point.
        """
        if self._denominators is None or not self._denominators.size:
            return False
        self._restore(self.best)
        rng = np.random.default_rng(0)
        for x in self.variables:
            if x.value is not None:
                x.assign(dense_value(x.value) * (1 + DEFAULT_TOL * rng.standard_normal(x.shape)))
        before = self._denominators
        return bool(((self.model.denominators() > 2 * before) & (before > 0)).any())

    def _distrust_levels(self) -> None:
        """Ends the search with no lower bound, since the steps have lost their accuracy."""
        self.bracket.low, self.limit = -math.inf, "precision"

    def _check_limits(self, result: Result) -> None:
        seconds, iterations = self.options.time_limit, self.options.max_iter
        if result._limit in ("interrupt", "time_limit"):
            self.limit = result._limit
        elif seconds is not None and self._seconds() >= seconds:
            self.limit = "time_limit"
        elif iterations is not None and self.counts["iterations"] >= iterations:
            self.limit = "max_iter"

    def _seconds(self) -> float:
        return time.perf_counter() - self.started

    def _as_users(self, record: Record, iterations: int = 0, gradients: int = 0) -> Record:
        """With the best cost so far, and the counts of the finished steps added to those given."""
        return replace(
            record,
            iteration=self.counts["iterations"] + iterations,
            gradient_evaluations=self.counts["gradient_evaluations"] + gradients,
            seconds=self._seconds(),
            objective=self.model.side * self.bracket.high,
            x=None,
            multipliers=None,
        )

    def _tell(self, record: Record) -> bool:
        assert self.options.callback is not None
        record = self._as_users(record, record.iteration, record.gradient_evaluations)
        answer = self.options.callback(record)
        if answer is True or answer is np.True_:
            self.limit = "callback"
        return self.limit is not None

    def _restore(self, result: Result | None) -> None:
        if result is not None:
            for variable in self.variables:
                if variable in result._values and (value := result[variable]) is not None:
                    variable.save_value(variable.pack(value))

    def _ends(self) -> list[float]:
        return sorted(self.model.side * end + 0.0 for end in (self.bracket.low, self.bracket.high))

    def _conclusion(self) -> Result:
        bracket, (low, high) = self.bracket, self._ends()
        if self._is_unbounded:
            message = (
                "The problem is unbounded: the objective improves without end on a feasible path."
            )
            return self._result(statuses.UNBOUNDED, -math.inf, message)
        where = f"the optimal value lies in [{low:.9g}, {high:.9g}]"
        if bracket.is_closed:
            message = (
                f"The point is optimal to tol={self.options.tol:g}: after {self.solves} convex "
                f"solves, {where}."
            )
            return self._result(statuses.OPTIMAL, bracket.high, message)
        assert self.limit is not None
        if self.best is None:
            message = f"{LIMITS[self.limit]} before a feasible point was found."
            return self._result(statuses.USER_LIMIT, None, message)
        is_near = self.limit == "precision" and bracket.error <= NEAR
        status = statuses.OPTIMAL_INACCURATE if is_near else statuses.USER_LIMIT
        message = f"{LIMITS[self.limit]}. The best point is kept, and {where}."
        return self._result(status, bracket.high, message)

    def _result(self, status: str, cost: float | None, message: str) -> Result:
        best = self.best if cost is not None and math.isfinite(cost) else None
        for variable in self.variables:
            variable.save_value(None)
        certificate = None
        if best is not None:
            certificate = best.certificate
            self._restore(self.best)
        is_short = status in (statuses.USER_LIMIT, statuses.OPTIMAL_INACCURATE)
        return Result(
            status=status,
            value=None if cost is None else self.model.side * cost + 0.0,
            message=message,
            certificate=certificate and replace(certificate, relative_gap=self.bracket.error),
            steps=tuple(self.kinds),
            history=self.history,
            _limit=self.limit if is_short else None,
            **self.counts,  # type: ignore[arg-type]
        )
