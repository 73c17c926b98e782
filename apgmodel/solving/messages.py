"""A solve's status in a sentence."""

from __future__ import annotations

import math
from collections import Counter

from ..report.wording import shortened
from .answer import Answer
from .options import Options

# A message names so many conflicting constraints, each in so many characters.
MOST_NAMED, LONGEST_NAME = 8, 140
LIMITS = {
    "max_iter": "The iteration limit was reached",
    "time_limit": "The time limit was reached",
    "callback": "The callback stopped the solve",
    "interrupt": "The solve was interrupted",
    "precision": "The solve could make no more progress",
}


def describe(answer: Answer, options: Options) -> str:
    if answer.status == "infeasible":
        return _conflict(answer)
    if answer.status == "unbounded":
        return "The problem is unbounded: the objective improves without end along a feasible ray."
    if answer.status == "infeasible_inaccurate":
        return (
            "The problem seems to be infeasible, but only weakly: the constraints are met ever "
            "more closely as the variables grow, and never exactly. Bound the variables to get a "
            "proof, or relax a constraint."
        )
    if answer.limit == "unattained":
        return (
            "The optimal value is approached but seems not to be attained: the objective keeps "
            "improving as the variables grow, as logistic regression does on separable data. "
            "The value is accurate, but the point is arbitrary; bound or regularize the variables."
        )
    if answer.limit == "still_falling":
        return (
            "The problem may be unbounded: the objective keeps improving, ever more slowly, as the "
            "variables grow, as -log(x) does. No ray can prove that; bound the variables."
        )
    if answer.limit is None:
        return f"The point is optimal to tol={options.tol:g}."
    found = answer.certificate
    if found is None or math.isnan(found.stationarity):
        return f"{LIMITS[answer.limit]} before any point was checked."
    if options.method == "paper":
        reached = f"stationarity {found.stationarity:.1e} and feasibility {found.feasibility:.1e}"
    else:
        reached = (
            f"relative stationarity {found.relative_stationarity:.1e}, feasibility "
            f"{found.relative_feasibility:.1e} and gap {found.relative_gap:.1e}"
        )
    advice = ""
    if answer.is_flat:
        advice = (
            " The residuals are small, but the objective may still improve along a nearly flat "
            "direction. Centre and scale the data's columns, drop those that nearly repeat others, "
            "or bound or regularize the variables."
        )
    elif answer.limit == "precision":
        advice = (
            " The model may be ill-conditioned, barely feasible, or have no attained optimum. "
            "State the variables in units near their size, centre the data, or raise tol."
        )
    return (
        f"{LIMITS[answer.limit]}. The best point is kept; it has {reached}, "
        f"against tol={options.tol:g}.{advice}"
    )


def _conflict(answer: Answer) -> str:
    if not answer.conflicts:
        return (
            "The problem is infeasible: the variables' bounds and the functions' domains conflict."
        )
    texts = Counter(shortened(str(rule), LONGEST_NAME) for rule in answer.conflicts[:MOST_NAMED])
    names = [
        text if count == 1 else f"{count} of the form {text}, in result.conflicts"
        for text, count in texts.items()
    ]
    if (more := len(answer.conflicts) - MOST_NAMED) > 0:
        names.append(f"and {more} more, in result.conflicts")
    return (
        "The problem is infeasible. Within the variables' bounds and the functions' domains, "
        "no point satisfies all of: " + "; ".join(names) + "."
    )
