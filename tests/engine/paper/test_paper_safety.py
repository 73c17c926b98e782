"""Rounding, overflow, limits and mistakes of the caller."""

import math
from itertools import islice

import numpy as np
import pytest
from numpy.linalg import norm

from apgmodel._support.errors import SolverError
from apgmodel.engine import Settings, apg, apg_steps, certified_apg, proximal_al, proximal_point

WEIGHTS = np.array([1.0, 7, 50])
ORIGIN = np.zeros(3)


def f(x):
    return WEIGHTS @ (x - 1) ** 2 / 2


def grad_f(x):
    return WEIGHTS * (x - 1)


@pytest.mark.parametrize("rule", ["restart", "carry", "grow"])
@pytest.mark.parametrize(
    "noisy",
    [
        lambda x: f(x) + 1e12,
        lambda x: (f(x) + 1e8) - 1e8,
        lambda x: WEIGHTS @ x**2 / 2 - WEIGHTS @ x + 29,
        lambda x: np.float32(f(x) + 1),
    ],
    ids=["offset", "hidden offset", "expanded", "single precision"],
)
@pytest.mark.parametrize("start", [0.0, 1 + 1e-7])
def test_values_lost_in_rounding_do_not_collapse_the_step(noisy, rule, start):
    settings = Settings(step_rule=rule)
    result = certified_apg(noisy, grad_f, ORIGIN + start, mu=1, tol=1e-11, settings=settings)
    assert result.status == "optimal"
    assert norm(grad_f(result.x)) <= 1e-11
    assert result.history[-1].step >= 0.25 / 50
    assert result.iterations <= 400


@pytest.mark.parametrize("exp", [np.exp, lambda x: math.exp(x[0])], ids=["inf", "OverflowError"])
def test_overflow_is_a_failed_trial(exp):
    result = proximal_point(lambda x: exp(x) - 1e4 * x, lambda x: exp(x) - 1e4, [0.0])
    assert result.status == "optimal"
    assert result.x == pytest.approx(math.log(1e4))


def test_nan_is_a_failed_trial():
    result = proximal_point(lambda x: 5 * x - np.log(x), lambda x: 5 - 1 / x, [0.3])
    assert result.x == pytest.approx(0.2)


def test_the_largest_legal_step_solves_an_isotropic_quadratic_at_once():
    state = next(apg_steps(lambda x: 2 * x @ x, lambda x: 4 * x, [1.0, 2], mu=4))
    assert (state.gamma, state.alpha, state.beta) == (0.25, 1, 1)
    assert np.array_equal(state.x, [0, 0])


def test_iterates_never_leave_the_domain():
    def inside(x):
        assert x.min() >= 0.1 and x.max() <= 0.7
        return f(x)

    box = {"prox_P": lambda v, step: np.clip(v, 0.1, 0.7)}
    assert np.array_equal(proximal_point(inside, grad_f, ORIGIN + 0.1, **box).x, ORIGIN + 0.7)


def test_a_tolerance_below_rounding_ends_without_a_claim():
    problem = (lambda x: f(x) + x.sum() / 3, lambda x: grad_f(x) + 1 / 3, ORIGIN)
    for result in certified_apg(*problem, mu=1, tol=1e-30), proximal_point(*problem, tol=1e-30):
        assert (result.status, result.limit) == ("user_limit", "precision")
        assert result.stationarity <= 1e-12


def test_a_step_too_short_to_move_the_point_certifies_nothing():
    result = certified_apg(f, grad_f, ORIGIN + 2, mu=1, settings=Settings(gamma0=1e-30))
    assert (result.limit, result.stationarity) == ("precision", pytest.approx(norm(WEIGHTS)))


def test_negative_curvature_is_an_error_beyond_the_tolerance():
    def solve(curvature):
        weights = np.array([1, curvature])
        return apg(lambda x: weights @ x**2 / 2, lambda x: weights * x, [1.0, 1], max_iter=50)

    with pytest.raises(SolverError, match=r"not convex.*curvature -0\.01"):
        solve(-0.01)
    assert solve(-1e-7).iterations == 50


@pytest.mark.parametrize("wrong", [lambda x: -grad_f(x), lambda x: 5 * grad_f(x)])
def test_a_wrong_gradient_is_named(wrong):
    with pytest.raises(SolverError, match="Check grad_f against f"):
        proximal_point(f, wrong, ORIGIN)


def test_a_function_that_is_finite_only_at_the_start():
    with pytest.raises(SolverError, match="No step passes"):
        apg(lambda x: math.nan if x.any() else 0.0, grad_f, ORIGIN)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"f": 3.0}, TypeError, r"f\(x\) must be a function"),
        ({"f": lambda x: x}, ValueError, "must return one number"),
        ({"f": lambda x: None}, TypeError, "returned None"),
        ({"f": lambda x: math.inf}, ValueError, "value is not finite at the start"),
        ({"grad_f": lambda x: x / 0}, ValueError, "gradient is not finite at the start"),
        ({"grad_f": lambda x: x[:, None]}, ValueError, r"shape \(3,\), not shape \(3, 1\)"),
        ({"grad_g": lambda x, lam: lam}, ValueError, r"grad_g\(x, lam\) must return"),
        ({"g": lambda x: x[:2] / 0}, ValueError, r"g\(x0\) is not finite"),
        ({"project_dual": None}, TypeError, "project_dual"),
        ({"x0": [0, math.nan, 0]}, ValueError, r"nan at \[1\]"),
        ({"x0": ORIGIN + 1j}, TypeError, "x0 must be an array of real"),
        ({"prox_P": lambda v, step: np.maximum(v, 1)}, ValueError, "outside the domain of P"),
        ({"P": np.sum}, TypeError, "without prox_P"),
        ({"lam0": ORIGIN}, ValueError, r"lam0 must have the shape \(2,\)"),
        ({"mu": -1}, ValueError, "mu must lie in"),
        ({"tol": 0}, ValueError, "tol must lie in"),
        ({"max_iter": 1.5}, TypeError, "max_iter"),
        ({"time_limit": math.nan}, ValueError, "time_limit"),
        ({"callback": 1}, TypeError, "callback"),
        ({"settings": {"M": 3}}, TypeError, "Settings"),
    ],
)
def test_bad_arguments(change, error, message):
    rows = {"g": lambda x: x[:2], "grad_g": lambda x, lam: np.append(lam, 0)}
    good = {"f": f, "grad_f": grad_f, "x0": ORIGIN, "project_dual": np.positive, **rows}
    with pytest.raises(error, match=message):
        proximal_al(**good | change)


def test_an_algorithm_that_does_not_apply_points_to_the_way_out():
    with pytest.raises(ValueError, match="call proximal_point"):
        certified_apg(f, grad_f, ORIGIN, mu=0)
    with pytest.raises(ValueError, match="never stops"):
        apg(f, grad_f, ORIGIN, max_iter=None)


def test_matrices_and_functions_that_work_in_place():
    target, start, buffer = np.array([[1.0, -2], [3, 4]]), np.ones((2, 2)), np.empty((2, 2))
    result = proximal_point(
        lambda x: np.square(np.subtract(x, target, out=x)).sum() / 2,
        lambda x: np.subtract(x, target, out=buffer),
        start,
        prox_P=lambda v, step: np.maximum(v, 0, out=v),
    )
    assert result.x == pytest.approx(np.maximum(target, 0), abs=1e-6)
    assert (start == 1).all()


def test_editing_a_state_does_not_change_the_run():
    steps = apg_steps(f, grad_f, ORIGIN)
    next(steps).x[:] = 9
    assert np.array_equal(next(steps).x, list(islice(apg_steps(f, grad_f, ORIGIN), 2))[1].x)


def test_algorithm_1_returns_its_lowest_iterate_and_true_counts():
    values, gradients = [], []
    result = apg(
        lambda x: values.append(x) or f(x),
        lambda x: gradients.append(x) or grad_f(x),
        ORIGIN,
        max_iter=40,
    )
    assert (result.status, result.limit, result.iterations) == ("user_limit", "max_iter", 40)
    assert result.function_evaluations == len(values)
    assert result.gradient_evaluations == len(gradients)
    objectives = [record.objective for record in result.history]
    assert f(result.x) == result.objective == min(objectives) < objectives[-1]


def test_limits_keep_the_best_point():
    calls = []

    def interrupted(x):
        calls.append(x)
        if len(calls) >= 60:
            raise KeyboardInterrupt
        return grad_f(x)

    results = {
        "max_iter": proximal_point(f, grad_f, ORIGIN, max_iter=35),
        "time_limit": proximal_point(f, grad_f, ORIGIN, time_limit=0),
        "callback": proximal_point(f, grad_f, ORIGIN, callback=lambda r: r.iteration >= 30),
        "interrupt": proximal_point(f, interrupted, ORIGIN),
    }
    for limit, result in results.items():
        assert (result.status, result.limit) == ("user_limit", limit)
        assert result.stationarity == pytest.approx(norm(grad_f(result.x)))
        assert all(result.stationarity <= record.stationarity for record in result.history)
    assert results["callback"].iterations == 30
