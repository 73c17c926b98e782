"""The oracles of `problem.compile()`, and the certificate, checked from outside."""

import application_book
import everyday_book
import numpy as np
import pytest
from referee import sense_of

import apgmodel as am

MODELS = everyday_book.MODELS | application_book.MODELS
SOLVABLE = [name for name in MODELS if not name.startswith(("infeasible", "unbounded"))]
each_model = pytest.mark.parametrize("name", SOLVABLE)


def built(name):
    return MODELS[name](am, np.random.default_rng(0))


def assert_slope(function, gradient, x, direction):
    ahead, behind = function(x + 1e-6 * direction), function(x - 1e-6 * direction)
    size = np.abs(gradient) @ np.abs(direction) + 1e-3 * abs(ahead)
    assert abs((ahead - behind) / 2e-6 - gradient @ direction) <= 1e-6 * size


@each_model
def test_gradients_match_finite_differences(name):
    oracles, rng = built(name).compile(), np.random.default_rng(1)
    x, direction = rng.standard_normal((2, oracles.size))
    lam = rng.random(oracles.rows)
    assert_slope(oracles.f, oracles.grad_f(x), x, direction)
    assert_slope(lambda z: lam @ oracles.g(z), oracles.grad_g(x, lam), x, direction)


@each_model
def test_prox_leaves_a_subgradient(name):
    oracles, rng = built(name).compile(), np.random.default_rng(2)
    for step in (0.03, 2.0):
        v = 2 * rng.standard_normal(oracles.size)
        point = oracles.prox_P(v, step)
        height, slope = oracles.P(point), (v - point) / step
        assert np.isfinite(height)
        for spread in (0.01, 0.3, 3):
            other = oracles.prox_P(v + spread * rng.standard_normal(oracles.size), step)
            assert oracles.P(other) >= height + slope @ (other - point) - 1e-8 * (1 + abs(height))


@each_model
def test_multiplier_step_leaves_a_subgradient_of_h(name):
    oracles, rng = built(name).compile(), np.random.default_rng(3)
    for rho in (0.2, 5.0):
        v, w = 2 * rng.standard_normal((2, oracles.rows))
        lam = oracles.project_dual(v, rho)
        slack = (v - lam) / rho
        for share in (0.01, 1):
            near = v + share * w
            other = (near - oracles.project_dual(near, rho)) / rho
            rise = oracles.h(other) - oracles.h(slack)
            assert rise >= lam @ (other - slack) - 1e-8 * (1 + abs(oracles.h(slack)))


@each_model
def test_parts_add_up_to_the_objective(name):
    problem = built(name)
    oracles = problem.compile()
    x = oracles.prox_P(np.random.default_rng(4).random(oracles.size), 0.01)
    values = oracles.unpack(x)
    if oracles.size > sum(variable.free_size for variable in values):
        # An epigraph variable equals its term only at the optimum.
        problem.solve()
        x, values = problem.result.x, oracles.unpack(problem.result.x)
    for variable, value in values.items():
        variable.value = value
    value = sense_of(problem) * problem.objective.value
    total = oracles.f(x) + oracles.P(x) + oracles.h(oracles.g(x))
    assert total == pytest.approx(value, rel=1e-5 if problem.result else 1e-11) or (
        not np.isfinite(value) and not np.isfinite(total)
    )


def test_rows_are_lhs_minus_rhs_and_mu_is_the_ridge():
    rng, x = np.random.default_rng(0), am.Variable(4)
    A, point = rng.standard_normal((3, 4)), rng.standard_normal(4)
    rules = [A @ x == 1, am.sum(am.exp(x)) <= 9]
    cost = am.sum_squares(A @ x) + 1.5 * am.sum_squares(x)
    oracles = am.Problem(am.Minimize(cost), rules).compile()
    np.testing.assert_allclose(oracles.g(point), [*(A @ point - 1), np.exp(point).sum() - 9])
    np.testing.assert_array_equal(oracles.project_dual(-np.ones(4)), [-1, -1, -1, 0])
    assert oracles.mu == 3
    assert am.Problem(am.Minimize(am.sum_squares(A @ x))).compile().mu == 0


@pytest.mark.parametrize("method, tol", [("auto", 1e-6), ("apg", 1e-4), ("paper", 1e-2)])
@pytest.mark.parametrize("seed", range(3))
def test_certificate_bounds_the_residuals_computed_from_the_data(method, tol, seed):
    rng = np.random.default_rng(seed)
    A, b = everyday_book.regression(rng, 30, 10)
    E, G, x = rng.standard_normal((2, 10)), rng.standard_normal((6, 10)), am.Variable(10)
    rules = [E @ x == 1, G @ x <= 1]
    problem = am.Problem(am.Minimize(am.sum_squares(A @ x - b) / 2 + 9 * am.norm1(x)), rules)
    problem.solve(method, tol)
    z, (nu, lam), found = x.value, (r.dual_value for r in rules), problem.result.certificate
    gradient = A.T @ (A @ z - b) + E.T @ nu + G.T @ lam
    residual = np.where(z == 0, np.fmax(abs(gradient) - 9, 0), gradient + 9 * np.sign(z))
    excess = np.where(lam > 0, G @ z - 1, np.fmax(G @ z - 1, 0))
    assert lam.min() >= 0
    assert np.linalg.norm(residual) <= found.stationarity + 1e-11
    assert np.linalg.norm([*(E @ z - 1), *excess]) <= found.feasibility + 1e-11


@each_model
def test_certificate_bounds_the_residuals_computed_from_the_oracles(name):
    problem = built(name)
    problem.solve()
    oracles, result = problem.compile(), problem.result
    x, lam, found = result.x, result.multipliers, result.certificate
    assert max(found.relative_stationarity, found.relative_feasibility, found.relative_gap) <= 1e-6
    terms = oracles.grad_f(x), oracles.grad_g(x, lam)
    # After interior steps the multipliers are ε-subgradients, which move a prox by up to √(2ε).
    epsilon = found.relative_gap * (1 + abs(result.value)) * ("interior" in result.steps)
    allowed = np.sqrt(20 * epsilon) + 1e-9 * (1 + sum(map(np.linalg.norm, (x, lam, *terms))))
    assert np.linalg.norm(x - oracles.prox_P(x - sum(terms), 1.0)) <= found.stationarity + allowed
    moved = lam - oracles.project_dual(lam + oracles.g(x))
    assert np.linalg.norm(moved) <= found.feasibility + allowed
