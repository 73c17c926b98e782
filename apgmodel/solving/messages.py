"""A solve's status in a sentence."""

from __future__ import annotations

import math

import numpy as np

from ..compiler.compilation import Compilation
from ..expressions import Expression, Variable
from ..expressions.data import dense_value
from ..expressions.traversal import value_given
from ..numerics.operators.base import Array
from ..report.entries import dual_sizes, named_entries
from .answer import Answer
from .options import Options
from .result import Certificate

# A message names at most this many constraints or variables, and this many entries of each.
MOST_NAMED, MOST_ENTRIES = 8, 3
# A ray from interior steps has small entries everywhere. An entry is named if it has this share of
# the largest in its constraint or variable, and a variable if it has this share of the whole ray's.
LEAST_ENTRY_SHARE, LEAST_VARIABLE_SHARE = 0.1, 1e-3
LIMITS = {
    "max_iter": "The iteration limit was reached",
    "time_limit": "The time limit was reached",
    "callback": "The callback stopped the solve",
    "interrupt": "The solve was interrupted",
    "precision": "The solve could make no more progress",
    "stepper_ended": "The stepper ended before any of its points passed the certificate",
    "stalled": "The stepper stopped getting nearer to a solution (set max_iter to let it go on)",
    "diverged": "The stepper yielded NaN or a huge point, as a step that is too long does",
}


def describe(answer: Answer, options: Options, compilation: Compilation | None = None) -> str:
    """The sentence on an answer whose duals have been written back."""
    if answer.status == "infeasible":
        return _conflict(answer)
    if answer.status == "unbounded":
        return _runaway(answer.direction, compilation)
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
    elif options.method == "paper" or callable(options.method):
        advice = _advice_without_rays(answer.limit, found, options)
    elif answer.limit == "precision":
        advice = (
            " The model may be ill-conditioned, barely feasible, or have no attained optimum. "
            "State the variables in units near their size, centre the data, or raise tol."
        )
    return (
        f"{LIMITS[answer.limit]}. The best point is kept; it has {reached}, "
        f"against tol={options.tol:g}.{advice}"
    )


def _advice_without_rays(limit: str, found: Certificate, options: Options) -> str:
    """The paper's algorithms and steppers do not look for a proof of infeasibility."""
    is_paper = options.method == "paper"
    violation = found.feasibility if is_paper else found.relative_feasibility
    if violation > options.tol and limit not in ("callback", "interrupt"):
        return (
            " The constraints are not met. This method cannot tell whether the problem is "
            'infeasible; method="auto" can.'
        )
    if limit == "precision":
        return ' Here tol is absolute, and rounding is above it: raise tol, or use method="auto".'
    return ""


def _conflict(answer: Answer) -> str:
    advice = "Call find_conflict() for a least set of entries, or find_repair() for a way out."
    if not answer.conflicts:
        return (
            "The problem is infeasible: the variables' bounds and the functions' domains conflict. "
            + advice
        )
    rays = [(rule, dual_sizes(rule)) for rule in answer.conflicts]
    sized = [(rule, np.ones(1) if sizes is None else sizes) for rule, sizes in rays]
    sized.sort(key=lambda pair: -pair[1].max())
    names = [named_entries(rule, _largest(y), MOST_ENTRIES) for rule, y in sized[:MOST_NAMED]]
    if len(sized) > MOST_NAMED:
        names.append(f"and {len(sized) - MOST_NAMED:,} more constraints, in result.conflicts")
    return (
        "The problem is infeasible. Within the variables' bounds and the functions' domains, the "
        f"proof rests most on: {'; '.join(names)}. {advice}"
    )


def _largest(sizes: Array) -> list[int]:
    """The positions of the entries that are worth naming, from the largest down."""
    order = np.argsort(-sizes, kind="stable")
    return order[sizes[order] >= LEAST_ENTRY_SHARE * sizes.max()].tolist()


def _runaway(ray: Array | None, compilation: Compilation | None) -> str:
    opening = "The problem is unbounded: the objective improves without end"
    moves = {} if ray is None or compilation is None else _moves(ray, compilation)
    peaks = {x: np.abs(move).max(initial=0.0) for x, move in moves.items()}
    least = LEAST_VARIABLE_SHARE * max(peaks.values(), default=0.0)
    running = sorted((x for x in moves if peaks[x] > least), key=lambda x: -peaks[x])
    if not running:
        return f"{opening} along a feasible ray."
    names = []
    for x in running[:MOST_NAMED]:
        move = moves[x].ravel()
        entries = np.array(_largest(np.abs(move)))
        ways = np.where(move[entries].real < 0, "downward", "upward")
        for way in dict.fromkeys(ways):
            name = named_entries(x, entries[ways == way].tolist(), MOST_ENTRIES)
            names.append(name if x.is_complex() else f"{name} {way}")
    if len(running) > MOST_NAMED:
        names.append(f"and {len(running) - MOST_NAMED:,} more variables")
    return (
        f"{opening} as these run away together, the fastest first: {'; '.join(names)}. Bound "
        "them, or look for a missing constraint or a wrong sign in the objective."
    )


def _moves(ray: Array, compilation: Compilation) -> dict[Variable, Array]:
    """How each of the user's variables changes over one unit step along the ray."""
    unit = ray / np.abs(ray).max()
    moves = {x: x.unpack(unit[at : at + x.free_size]) for x, at in compilation.program.variables}
    for reduced in reversed(compilation.reductions):
        for x, definition in reduced.definitions().items():
            origin: dict[Expression, Array] = {
                new: np.zeros(new.shape) for new in definition.variables()
            }
            moved = origin | {new: move for new, move in moves.items() if new in origin}
            start, end = (dense_value(value_given(definition, at)) for at in (origin, moved))
            moves[x] = end - start
    return {x: moves[x] for x in compilation.saved_values() if x in moves}
