"""The proximal method of multipliers on a lifted linear or quadratic program.

Each subproblem is solved exactly by pivoting, from the last active set. Its proximal weights are
tiny, so the first step solves a slightly perturbed program, and the second corrects that. The
factorization is kept for as long as the program's matrices stay the same, so a control loop factors
once. These steps prove no ray: they end, and leave that to the next stage.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from ....model.protocols import ConicForm, LiftedModel, Linearization, Model
from ....numerics.linalg.terms import Term
from ....numerics.operators.base import Array
from ....numerics.operators.entries import CANCELLED
from ...context import Context
from ...points import Estimate, Step, proposing, with_cancelling_subgradient
from ...scaling import max_norm, typical
from ..interior import InteriorMethod
from .pivots import DualActiveSet
from .range_space import LARGEST_DENSE, ActiveSetState, RangeSpace

# The most variables and rows together, since the Schur complement has a number for each two rows.
LARGEST = 4000
# So many pivots take about as long as a cold solve by interior steps, or two warm ones.
MOST_PIVOTS = 75
# If so many subproblems do not settle x, the program has no solution, or is too flat for pivots.
MOST_SUBPROBLEMS = 5
# The steps have converged once x changes by no more than this share of its size. The multipliers of
# dependent rows are not unique, and may drift without end.
CONVERGED = 1e-4


def suits_pivots(context: Context, answer: Estimate | None) -> bool:
    """For a linear or quadratic program. `answer` is that of the last solve, in a warm start."""
    model = context.model
    # A sparse factorization repays its work only in a loop, and only in place of interior steps.
    is_loop = answer is not None and context.warm.interior is not None
    largest = LARGEST if is_loop else LARGEST_DENSE
    if not model.is_quadratic or model.size > largest or context.lifted is None:
        return False
    form = context.lifted.program
    if form.barriers or not form.is_quadratic or form.size + form.rows > largest:
        return False
    if answer is not None:
        # A pivot factors a dense matrix with a row for each active constraint.
        is_small = form.size + form.rows <= LARGEST_DENSE
        return is_small or _active_rows(model, answer) <= LARGEST_DENSE / 2
    # A cold start pivots a few times on each row that may be active.
    hinges = len(form.low)
    return 3 * (hinges + min(form.rows - form.equalities - hinges, form.size)) <= MOST_PIVOTS


def _active_rows(model: Model, answer: Estimate) -> int:
    """About how many bounds, and rows that are not equalities, have a multiplier."""
    if answer.y is None or answer.subgradient is None:
        return model.size
    rows = (np.count_nonzero(answer.y[b.span] * b.has_interior()) for b in model.blocks)
    return int(np.count_nonzero(answer.subgradient) + sum(rows))


def pivot_steps(context: Context) -> Iterator[Step]:
    lifted, warm, work = context.lifted, context.warm, context.work
    assert lifted is not None
    form, last, warm.active_set = lifted.program, warm.active_set, None
    n, count = form.size, form.equalities
    low, high = _multiplier_ranges(form)
    if last is not None and lifted.has_pattern_of(last.lifted):
        x, y = last.x, last.y.copy()
    elif (found := _from_interior_steps(warm.interior, lifted)) is not None:
        x, y = found
    else:
        x, y = np.zeros(n), np.zeros(form.rows)
        y[count:][: len(form.low)] = _hinge_slopes(form, form.linearize(x, y))
    y[count:] = np.minimum(np.maximum(y[count:], low), high)
    at = form.linearize(x, y)
    hessian = form.hessian(at)
    if last is not None and last.system.has_matrices(form, hessian):
        system, sizes = last.system, last.sizes
    else:
        sizes = _natural_sizes(form, hessian)
        try:
            system = RangeSpace(form, hessian, sizes[1] / sizes[0])
        except np.linalg.LinAlgError:
            return
        work.factorizations += 1
    dual = DualActiveSet(system, low, high, y[count:])
    last_iteration = work.iterations + MOST_PIVOTS // (1 if warm.interior is None else 2)
    for _ in range(MOST_SUBPROBLEMS):
        work.newton_steps += 1
        work.gradient_evaluations += 1
        side = -np.concatenate([at.residual, at.g[:count]])
        free_step = system.solve(side)[:n]
        values = at.g[count:] + system.inequalities.apply(free_step)
        # The values are only as exact as the step that ignores the inequalities.
        tolerance = CANCELLED * (sizes[0] + 0.01 * max_norm(free_step))
        waiting = Step(partial(_estimate, lifted, x, y), summary=_summary(form, at, y))
        for _ in dual.pivots(values, tolerance):
            work.iterations += 1
            yield waiting
            if work.iterations > last_iteration:
                return
        side[:n] -= system.inequalities.adjoint(dual.multipliers - y[count:])
        step = system.solve(side)
        x, y = x + step[:n], np.concatenate([y[:count] + step[n:], dual.multipliers])
        if dual.has_failed:
            return
        if max_norm(step[:n]) <= CONVERGED * (max_norm(x) + CONVERGED * sizes[0]):
            guess = with_cancelling_subgradient(context.model, _estimate(lifted, x, y))
            point = context.complete(guess)
            # A point that does not pass is not proposed, so that the next stage begins afresh.
            if context.measure(point).error <= context.tol:
                warm.active_set = ActiveSetState(lifted, x, y, system, sizes)
                yield proposing(point, 1.0)
        at = form.linearize(x, y)


def _from_interior_steps(
    method: InteriorMethod | None, lifted: LiftedModel
) -> tuple[Array, Array] | None:
    """Their last solution, with the multiplier of each row that is not active put on its bound."""
    if method is None or method.last_run is None or not lifted.has_pattern_of(method.lifted):
        return None
    form, pairs, vector = lifted.program, method.pairs, method.last_run.vector
    x, y, z, s = vector[pairs.x], vector[pairs.y].copy(), vector[pairs.z], vector[pairs.s]
    is_slack, hinges = s * max_norm(z) > z * max_norm(s), pairs.hinges
    y[form.equalities :][is_slack[hinges:]] = 0.0
    slopes = np.where(is_slack[:hinges], form.low, y[pairs.hinge_rows])
    y[pairs.hinge_rows] = np.where(is_slack[hinges : 2 * hinges], form.high, slopes)
    return x, y


def _multiplier_ranges(form: ConicForm) -> tuple[Array, Array]:
    """For each hinge and then each inequality."""
    low, high = np.zeros((2, form.rows - form.equalities))
    low[: len(form.low)], low[len(form.low) :], high[: len(form.low)] = form.low, -np.inf, form.high
    return low, high


def _hinge_slopes(form: ConicForm, at: Linearization) -> Array:
    values = at.g[form.equalities :][: len(form.low)]
    return np.where(values > 0, form.high, form.low) * (values != 0)


def _natural_sizes(form: ConicForm, hessian: list[Term]) -> tuple[float, float]:
    """Guesses at the sizes of x and y, from the equilibrated data."""
    at = form.linearize(np.zeros(form.size), np.zeros(form.rows))
    slope = typical(np.abs(np.concatenate([at.residual, form.high - form.low])))
    curvature = typical(sum((term.diagonal() for term in hessian), np.zeros(form.size)))
    # Data that come from an earlier answer, such as holdings, may be mostly its rounding errors.
    length = max(typical(np.abs(at.g)), max_norm(_violations(form, at)))
    length = length or (curvature and slope / curvature) or 1.0
    return length, slope or curvature * length or 1.0


def _summary(form: ConicForm, at: Linearization, y: Array) -> tuple[float, float, float]:
    """The objective, with the hinges' multipliers as slopes, and the residuals' lengths."""
    hinges = slice(form.equalities, form.equalities + len(form.low))
    misses, value = _violations(form, at), at.objective + y[hinges].dot(at.g[hinges])
    return value, at.residual.dot(at.residual) ** 0.5, misses.dot(misses) ** 0.5


def _violations(form: ConicForm, at: Linearization) -> Array:
    inequalities = at.g[form.equalities + len(form.low) :]
    return np.concatenate([at.g[: form.equalities], np.minimum(inequalities, 0.0)])


def _estimate(lifted: LiftedModel, x: Array, y: Array) -> Estimate:
    return Estimate(*lifted.restore(x, y))
