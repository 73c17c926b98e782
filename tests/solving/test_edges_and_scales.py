"""Terms with a domain: fixed at its edge, far from their own unit, or in graded matrices."""

import numpy as np
import pytest
from referee import reference

import apgmodel as am

UTILITIES = {
    "log": (am.log, np.log, lambda w: w),
    "sqrt": (am.sqrt, np.sqrt, lambda w: w**2),
    "inv_pos": (lambda x: -am.inv_pos(x), lambda x: -1 / x, np.sqrt),
}


@pytest.mark.parametrize("capacity", [1e-6, 1e8, 1e11])
@pytest.mark.parametrize("name", UTILITIES)
@pytest.mark.parametrize("by_epigraph", [False, True])
def test_utilities_share_capacities_in_any_unit(name, capacity, by_epigraph):
    utility, plain, share = UTILITIES[name]
    weights = np.random.default_rng(0).uniform(1, 3, (3, 20))
    capacities, x = capacity * np.array([1, 10, 100]), am.Variable((3, 20))
    rules, values = [am.sum(x, axis=1) <= capacities], utility(x)
    if by_epigraph:
        values = am.Variable((3, 20))
        rules.append(values <= utility(x))
    problem = am.Problem(am.Maximize(am.sum(am.multiply(weights, values))), rules)
    problem.solve(max_iter=400)
    best = share(weights) * (capacities / share(weights).sum(axis=1))[:, None]
    assert problem.status == "optimal"
    # An optimal value near zero is accurate in absolute terms only.
    assert problem.value == pytest.approx((weights * plain(best)).sum(), rel=1e-5, abs=1e-6)


def test_speed_profile_that_starts_and_ends_at_rest():
    def build(cp, n=200):
        bends, squares = 0.02 * np.sin(np.arange(n) / 20), cp.Variable(n + 1)
        along, across = cp.diff(squares) / 4, cp.multiply(bends, squares[1:])
        times = 4 * cp.inv_pos(cp.sqrt(squares[1:]) + cp.sqrt(squares[:-1]))
        grip = cp.norm(cp.vstack([along, across]), axis=0) <= 12
        return cp.Problem(cp.Minimize(cp.sum(times)), [squares[[0, n]] == 0, along <= 5, grip])

    problem = build(am)
    assert problem.solve() == pytest.approx(reference(build).value, rel=1e-4)
    assert problem.status == "optimal" and problem.result.iterations <= 40


def test_argument_fixed_outside_its_domain_is_infeasible():
    x = am.Variable(300)
    problem = am.Problem(am.Maximize(am.sum(am.sqrt(am.diff(x)))), [x[0] == 1, x[1] == 0, x <= 5])
    problem.solve()
    assert problem.status == "infeasible"


def test_experiment_design_in_raw_units():
    def design(levels):
        rows, w = np.vander(levels, 3), am.Variable(len(levels), nonneg=True)
        problem = am.Problem(am.Maximize(am.log_det(rows.T @ am.diag(w) @ rows)), [am.sum(w) == 1])
        problem.solve(max_iter=300)
        return problem.status, w.value

    status, weights = design(np.linspace(300, 400, 41))
    assert status == "optimal"
    assert weights[[0, 20, 40]] == pytest.approx(np.full(3, 1 / 3), abs=5e-3)


def test_rounding_in_a_symmetric_matrix_is_no_constraint():
    A = np.random.default_rng(0).normal(size=(8, 8))
    A -= (np.linalg.eigvals(A).real.max() + 1) * np.eye(8)
    P = am.Variable((8, 8), symmetric=True)
    rate = am.gen_lambda_max(A.T @ P + P @ A, P)
    problem = am.Problem(am.Minimize(rate), [P >> np.eye(8), P << 100 * np.eye(8)])
    assert problem.solve(qcp=True) == pytest.approx(-2, rel=1e-5)


def test_long_and_like_conflicts_are_named_briefly():
    parts = [[am.Variable(nonneg=True) for _ in range(80)] for _ in range(2)]
    rules = [sum(parts[0]) + sum(parts[1]) <= 1, sum(parts[0]) >= 2]
    problem = am.Problem(am.Minimize(0), rules)
    problem.solve()
    assert problem.status == "infeasible" and len(problem.result.message) < 500
    assert ">= 2" in problem.result.message or "2 <=" in problem.result.message


def test_transport_between_densities_with_long_tails():
    n, steps = 40, 16
    grid = np.linspace(0, 1, n)
    first, last = (np.exp(-(((grid - centre) / 0.08) ** 2)) for centre in (0.25, 0.75))
    density, flow = am.Variable((steps + 1, n), nonneg=True), am.Variable((steps, n + 1))
    mass = am.vec(density[1:] + density[:-1], order="C") / 2
    momentum, energy = am.vec(flow[:, 1:] + flow[:, :-1], order="C") / 2, am.Variable(steps * n)
    rules = [density[0] == first, density[steps] == last, flow[:, [0, n]] == 0]
    rules.append(steps * am.diff(density, axis=0) + n * am.diff(flow, axis=1) == 0)
    rules.append(am.SOC(energy + mass, am.vstack([2 * momentum, energy - mass])))
    problem = am.Problem(am.Minimize(am.sum(energy) / steps / first.sum()), rules)
    problem.solve(max_iter=150)
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(0.5**2, rel=0.1)


def test_market_impact_takes_as_many_steps_in_dollars_as_in_weights():
    def solved(value, n=150):
        rng, held, gain, rules = np.random.default_rng(0), np.full(n, value / n), 0, []
        for _ in range(3):
            trades = am.Variable(n)
            held = held + trades
            impact = rng.uniform(0.005, 0.02, n) @ am.power(am.abs(trades), 1.5) / value**0.5
            gain += rng.normal(0, 6e-4, n) @ held - impact - 3e-4 * am.norm1(trades)
            rules += [am.sum(trades) == 0, am.abs(held) <= 0.03 * value]
        problem = am.Problem(am.Maximize(gain), rules)
        return problem.solve() / value, problem.result.iterations

    (in_weights, few), (in_dollars, many) = solved(1.0), solved(1e8)
    assert in_dollars == pytest.approx(in_weights, rel=1e-5)
    assert many <= 2 * few
