"""Judges a solve by CVXPY alone. A model is a function of the module: ours or CVXPY."""

import warnings
from contextlib import contextmanager

import cvxpy as cp
import numpy as np

import apgmodel as am


@contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def variables_of(problem):
    return sorted(problem.variables(), key=lambda variable: variable.id)


def sense_of(problem):
    return -1 if isinstance(problem.objective, cp.Maximize | am.Maximize) else 1


def reference(build, **options):
    with quietly():
        problem = build(cp)
        problem.solve(solver="CLARABEL", **options)
    return problem


def measure(problem, point):
    """The objective and the worst relative violation of a point, in a CVXPY problem."""
    worst = 0.0
    for variable, value in zip(variables_of(problem), point, strict=True):
        legal = variable.project(value)
        worst = max(worst, abs(legal - value).max() / (1 + abs(value).max()))
        variable.save_value(legal)
    with quietly():
        for rule in problem.constraints:
            size = max(np.max(abs(side.value)) for side in rule.args)
            worst = np.max([worst, np.max(rule.violation()) / (1 + size)])
        return float(problem.objective.value), worst


def dual_bound(problem, point, duals, size):
    """The Lagrangian's minimum near the point: the optimum if the rows' duals are right."""
    lagrangian, cones = sense_of(problem) * problem.objective.expr, []
    for rule, dual in zip(problem.constraints, duals, strict=True):
        if isinstance(rule, cp.constraints.Inequality):
            assert np.min(dual) >= 0
        elif not isinstance(rule, cp.constraints.Equality):
            cones.append(rule)
            continue
        lagrangian += cp.sum(cp.multiply(dual, rule.expr))
    weight = size / (1 + sum((value**2).sum() for value in point))
    for variable, value in zip(variables_of(problem), point, strict=True):
        lagrangian += weight * cp.sum_squares(variable - value)
    for variable in problem.variables():
        # CVXPY's sum_largest fails to compile when its argument has a value.
        variable.value = None
    relaxed = cp.Problem(cp.Minimize(lagrangian), cones)
    with quietly():
        relaxed.solve("CLARABEL")
    return sense_of(problem) * relaxed.solution.opt_val


def assert_agrees(build, expected=None, accuracy=1e-5, duals=False, **options):
    """Solves the model, and checks the status, the value and the point. Returns our problem."""
    expected, ours = expected or reference(build), build(am)
    ours.solve(**{"max_iter": 20_000} | options)
    assert ours.status == expected.status.removesuffix("_inaccurate")
    if ours.status != "optimal":
        assert ours.value == expected.value
        return ours
    point = [variable.value for variable in variables_of(ours)]
    # CVXPY's own point may lie just outside a domain, where its `value` is infinite.
    best = expected.solution.opt_val
    size, (value, violation) = max(1.0, abs(best)), measure(expected, point)
    assert violation <= accuracy
    assert abs(ours.value - best) <= accuracy * size
    assert abs(value - best) <= accuracy * size
    if duals and ours.constraints:
        bound = dual_bound(expected, point, [rule.dual_value for rule in ours.constraints], size)
        assert abs(bound - best) <= 10 * accuracy * size
    return ours
