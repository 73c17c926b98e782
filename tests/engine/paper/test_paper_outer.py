"""Algorithms 4 and 5, judged by residuals that the engine did not compute."""

import math
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.linalg import norm
from paper_qcqp import generate

from apgmodel.engine import (
    Settings,
    proximal_al,
    proximal_al_steps,
    proximal_point,
    proximal_point_steps,
)
from apgmodel.engine.monitor import Monitor
from apgmodel.engine.paper import run

TARGET = np.array([3.0, -0.5, 0.2, -2])
DISTANCE = (lambda x: (x - TARGET) @ (x - TARGET) / 2, lambda x: x - TARGET, np.zeros(4))
IDENTITY = {"g": lambda x: x, "grad_g": lambda x, lam: lam}


def arguments(qcqp):
    options = {"g": qcqp.g, "grad_g": qcqp.grad_g, "project_dual": lambda v: np.maximum(v, 0)}
    if qcqp.box:
        options |= {"prox_P": lambda v, step: np.clip(v, -1, 1)}
    return (qcqp.f, qcqp.grad_f, np.zeros_like(qcqp.x)), options


@pytest.mark.parametrize("box", [True, False])
@pytest.mark.parametrize("rule", ["carry", "grow"])
def test_algorithm_5_finds_a_kkt_point_of_the_qcqp(box, rule):
    qcqp = generate(40, box, 0)
    problem, options = arguments(qcqp)
    result = proximal_al(*problem, tol=1e-2, settings=Settings(step_rule=rule), **options)
    assert (result.status, result.algorithm) == ("optimal", 5)
    error = qcqp.kkt_error(result.x, result.multipliers)
    assert error - 1e-12 <= max(result.stationarity, result.feasibility) <= 1e-2
    assert qcqp.f(result.x) == pytest.approx(qcqp.f(qcqp.x), rel=1e-4)
    assert result.gradient_evaluations <= 8000


def test_the_outer_loop_keeps_the_papers_schedule_and_bounds():
    qcqp, tol = generate(10, True, 1), 5e-2
    problem, options = arguments(qcqp)
    settings = Settings(rho0=3, eta0=0.5, zeta=2, sigma=0.4, step_rule="restart")
    r0, theta = math.hypot(norm(qcqp.x), norm(qcqp.lam)), 3 * 0.5 / (1 - 0.8)
    x, lam = problem[2], np.zeros(1)
    for k, state in enumerate(proximal_al_steps(*problem, settings=settings, **options)):
        assert (state.k, state.rho, state.eta) == pytest.approx((k, 3 * 2**k, 0.5 * 0.4**k))
        assert state.multipliers == pytest.approx(np.maximum(lam + state.rho * qcqp.g(state.x), 0))
        gradient = qcqp.grad_f(state.x) + qcqp.grad_g(state.x, state.multipliers)
        gradient += (state.x - x) / state.rho
        gradient[(np.abs(state.x) == 1) & (gradient * state.x < 0)] = 0
        assert norm(gradient) <= state.eta
        assert math.hypot(norm(state.x - qcqp.x), norm(state.multipliers - qcqp.lam)) <= r0 + theta
        movement = math.hypot(norm(state.x - x), norm(state.multipliers - lam)) / state.rho
        assert state.movement == pytest.approx(movement)
        x, lam = state.x, state.multipliers
        if max(movement, state.eta) <= tol / 2:
            break
    assert k <= math.ceil(max(math.log2(2 * (r0 + theta) / 3 / tol), math.log(1 / tol, 2.5)))
    result = proximal_al(*problem, tol=tol, settings=settings, **options)
    assert result.outer_iterations == k + 1
    assert np.array_equal(result.x, x)


def test_algorithm_4_solves_a_quartic_from_far_away():
    A = np.random.default_rng(0).normal(size=(12, 4))
    problem = (
        lambda x: np.sum((A @ x - 1) ** 4),
        lambda x: 4 * A.T @ (A @ x - 1) ** 3,
        TARGET * 50,
    )
    result = proximal_point(*problem, tol=1e-8)
    assert (result.status, result.algorithm, result.feasibility) == ("optimal", 4, 0)
    assert norm(problem[1](result.x)) <= 1e-8
    assert result.objective == problem[0](result.x)
    assert result.gradient_evaluations <= 2500
    *_, last = islice(proximal_point_steps(*problem), result.outer_iterations)
    assert np.array_equal(last.x, result.x)


def test_a_second_order_cone():
    def project(v):
        height = max((v[0] + norm(v[1:])) / 2, 0)
        return v if norm(v[1:]) <= v[0] else height * np.append(1, v[1:] / (norm(v[1:]) or 1))

    cone = {"g": lambda x: -np.append(1, x), "grad_g": lambda x, lam: -lam[1:]}
    result = proximal_al(*DISTANCE, mu=1, project_dual=project, **cone)
    assert result.x == pytest.approx(TARGET / norm(TARGET), abs=1e-6)
    assert result.multipliers[0] == pytest.approx(norm(TARGET) - 1, abs=1e-5)


def test_a_norm_through_its_envelope():
    options = {"project_dual": lambda v, rho: np.clip(v, -1, 1), "h": lambda s: np.abs(s).sum()}
    result = proximal_al(*DISTANCE, **IDENTITY, **options)
    assert result.x == pytest.approx([2, 0, 0, -1], abs=1e-6)
    assert result.multipliers == pytest.approx([1, -0.5, 0.2, -1], abs=1e-6)
    assert np.array_equal(np.sign(result.slack), [1, 0, 0, -1])
    assert result.objective == pytest.approx(1.145 + 3, abs=1e-5)


def test_a_set_that_is_no_cone_uses_the_penalty_in_its_multiplier_step():
    def project_dual(v, rho=1.0):
        return v - rho * np.clip(v / rho, -1, 1)

    result = proximal_al(*DISTANCE, **IDENTITY, project_dual=project_dual)
    assert result.x == pytest.approx([1, -0.5, 0.2, -1], abs=1e-6)


def oracles(mu):
    """The distance to TARGET over x ≥ 0, with the row Σx = 1."""
    return SimpleNamespace(
        size=4,
        mu=mu,
        f=DISTANCE[0],
        grad_f=DISTANCE[1],
        P=lambda x: 0.0,
        prox_P=lambda v, step: np.maximum(v, 0),
        g=lambda x: np.array([x.sum() - 1]),
        grad_g=lambda x, lam: np.full(4, lam[0]),
        project_dual=lambda v, rho: v,
        h=lambda s: 0.0,
    )


@pytest.mark.parametrize(("mu", "rows", "algorithm"), [(0, 0, 4), (1, 0, 2), (0, 1, 5), (1, 1, 5)])
@pytest.mark.parametrize("max_iter", [None, 0, 1])
def test_run_picks_the_algorithm_and_hands_over_the_certificate(mu, rows, algorithm, max_iter):
    model = oracles(mu)
    result = run(model, -np.ones(4), np.zeros(rows), 1e-7, None, Monitor(max_iter))
    assert result.algorithm == algorithm
    x, subgradient = result.x, result.subgradient
    assert (x >= 0).all() and (subgradient <= 0).all() and x @ subgradient == 0
    gradient = model.grad_f(x) + subgradient + result.multipliers.sum()
    assert result.stationarity == pytest.approx(norm(gradient), abs=1e-14)
    assert result.feasibility == pytest.approx(norm(model.g(x) - result.slack) if rows else 0)
    if max_iter is None:
        assert (result.status, result.limit) == ("optimal", None)
        assert x == pytest.approx([1, 0, 0, 0] if rows else [3, 0, 0.2, 0], abs=1e-6)
    else:
        assert (result.status, result.limit) == ("user_limit", "max_iter")


def test_a_problem_without_a_solution_is_never_optimal():
    contradiction = {"g": lambda x: x[0] - np.array([0, 1]), "project_dual": lambda v: v}
    infeasible = proximal_al(
        lambda x: 0,
        np.zeros_like,
        [0.0],
        grad_g=lambda x, lam: lam.sum(),
        max_iter=2000,
        **contradiction,
    )
    assert infeasible.status == "user_limit"
    assert infeasible.feasibility >= 0.7
    unbounded = proximal_point(np.sum, np.ones_like, [0.0], max_iter=2000)
    assert (unbounded.status, unbounded.stationarity) == ("user_limit", 1)
