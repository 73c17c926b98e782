"""The report of a cross-check, and how its verdict follows from the measurements."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..report.wording import formatted

# The KKT residual also holds the multipliers' error, which is larger than the objective's.
KKT_SLACK = 10.0
# A violation this small is too little to buy a better objective with.
NEGLIGIBLE_VIOLATION = 1e-8


@dataclass(frozen=True, kw_only=True)
class Side:
    """One solver's answer, measured on the user's model. What could not be measured is NaN.

    Attributes:
        solver: "apgmodel", or "CVXPY/" and the name of its solver.
        status: A CVXPY status, or "solver_error".
        objective: At the returned point; infinite for an infeasible or unbounded problem.
        violation: The worst of any constraint, attribute or domain, over the size of its terms.
        kkt_residual: The worst of the relative violation, stationarity, complementarity and dual
            infeasibility.
        seconds: Of compiling and solving.
        error: What the solver said, if it failed.
    """

    solver: str
    status: str
    objective: float = math.nan
    violation: float = math.nan
    kkt_residual: float = math.nan
    seconds: float = math.nan
    error: str | None = None


@dataclass(frozen=True, kw_only=True, repr=False)
class CrossCheck:
    """Two answers to one problem. It prints as a table, and is true if they agree.

    Attributes:
        apgmodel: Our answer.
        cvxpy: That of CVXPY's solver.
        agrees: Whether the statuses match and, at an optimum, both points are feasible and have the
            same objective.
        holds_up: "both", "apgmodel", "cvxpy", or None if the measurements do not decide.
        verdict: The reason, in a sentence.
        tolerance: What the objectives' difference and the violations are held to.
        objective_difference: Relative to the objective's size.
        primal_difference: Of the points, relative to their largest entry. It may be large at two
            equally good optima.
        dual_difference: Of the multipliers, likewise.
    """

    apgmodel: Side
    cvxpy: Side
    agrees: bool
    holds_up: str | None
    verdict: str
    tolerance: float
    objective_difference: float
    primal_difference: float
    dual_difference: float

    def __bool__(self) -> bool:
        return self.agrees

    def __repr__(self) -> str:
        sides = (self.apgmodel, self.cvxpy)
        rows = [
            ("", *(side.solver for side in sides), "difference"),
            ("status", *(side.status for side in sides), ""),
            (
                "objective",
                *(formatted(side.objective, ".9g") for side in sides),
                formatted(self.objective_difference),
            ),
            ("violation", *(formatted(side.violation) for side in sides), ""),
            ("KKT residual", *(formatted(side.kkt_residual) for side in sides), ""),
            ("seconds", *(formatted(side.seconds, ".3g") for side in sides), ""),
            ("primal values", "", "", formatted(self.primal_difference)),
            ("dual values", "", "", formatted(self.dual_difference)),
        ]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        errors = [f"{side.solver}: {side.error}" for side in sides if side.error]
        return "\n".join([*lines, *errors, self.verdict])


def _claim(side: Side) -> str:
    return side.status.removesuffix("_inaccurate")


def judge(
    ours: Side, theirs: Side, difference: float, sense: float, tolerance: float
) -> tuple[str | None, str]:
    """Who holds up, and why. `sense` is 1 for a minimization and −1 for a maximization."""
    if _claim(ours) == _claim(theirs):
        if _claim(ours) in ("infeasible", "unbounded"):
            return "both", f"They agree: the problem is {_claim(ours)}."
        feasible = ours.violation <= tolerance and theirs.violation <= tolerance
        if _claim(ours) == "optimal" and feasible and difference <= tolerance:
            return "both", "They agree: both points are feasible and have the same objective."
    for name, side, other in (("apgmodel", ours, theirs), ("cvxpy", theirs, ours)):
        if reason := _case_for(side, other, difference, sense, tolerance):
            return name, f"They disagree, and {side.solver} holds up: {reason}."
    return None, (
        "They disagree, and the measurements do not show which is right. Try a smaller tol, or "
        "another solver."
    )


def _case_for(
    side: Side, other: Side, difference: float, sense: float, tolerance: float
) -> str | None:
    """The evidence that one answer stands and the other does not."""
    if _claim(side) == "infeasible" and _claim(other) == "optimal" and other.violation > tolerance:
        return f"the point that {other.solver} calls optimal is not feasible"
    if not side.violation <= tolerance:
        return None
    if _claim(other) == "infeasible":
        return "it found a feasible point"
    is_unmeasured = math.isnan(side.kkt_residual) and math.isnan(other.kkt_residual)
    is_better = sense * side.objective < sense * other.objective and difference > tolerance
    # Without multipliers, as in a quasiconvex program, only a better point is evidence.
    if is_unmeasured and is_better and side.violation <= other.violation + NEGLIGIBLE_VIOLATION:
        return (
            f"its point is feasible, and that of {other.solver} is worse by {100 * difference:.2g}%"
        )
    if _claim(side) != "optimal" or not side.kkt_residual <= KKT_SLACK * tolerance:
        return None
    met = "its answer meets the KKT conditions"
    if other.violation > tolerance:
        return f"{met}, and the point of {other.solver} is not feasible"
    if _claim(other) != "optimal":
        return f"{met}, and {other.solver} ended with {other.status}"
    if sense * side.objective < sense * other.objective:
        return f"{met}, and the objective of {other.solver} is worse by {100 * difference:.2g}%"
    # A better objective can be bought with a violation inside the tolerance.
    if other.kkt_residual > KKT_SLACK * tolerance:
        return f"{met}, and that of {other.solver} does not"
    return None
