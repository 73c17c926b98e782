"""Models on which a solver is tempted to give a false status, each with its right answer."""

import numpy as np
import pytest
import scipy.linalg
from referee import quietly, reference

import apgmodel as am


def solved(objective, rules=()):
    problem = am.Problem(objective, list(rules))
    with quietly():
        problem.solve(max_iter=1000)
    return problem


def assert_optimum(problem, value, rel=1e-5):
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(value, rel=rel, abs=0)


@pytest.mark.parametrize("size", [2, 3, 5, 8])
def test_unstable_system_has_no_lyapunov_function(size):
    A = np.random.default_rng(size).standard_normal((size, size))
    A += (0.2 - np.linalg.eigvals(A).real.max()) * np.eye(size)
    P = am.Variable((size, size), symmetric=True)
    rules = [P >> np.eye(size), A.T @ P + P @ A << 0]
    assert solved(am.Minimize(am.trace(P)), rules).status == "infeasible"


@pytest.mark.parametrize("is_rotated", [False, True])
def test_faint_slope_is_never_optimal(is_rotated):
    v = am.Variable(2)
    x = np.array([[0.6, 0.8], [-0.8, 0.6]]) @ v if is_rotated else v
    problem = solved(am.Minimize(x[0] - 1e-9 * x[1]), [x[0] >= 1, x[1] >= 0])
    assert problem.status not in ("optimal", "infeasible")


@pytest.mark.parametrize("cost", [lambda s, t: 0, lambda s, t: s, lambda s, t: t], ids=list("0st"))
@pytest.mark.parametrize(
    "rules",
    [
        lambda s, t: [am.exp(s) <= 0],
        lambda s, t: [am.logistic(s) <= 0],
        lambda s, t: [am.norm(am.hstack([s, 1])) <= -s],
        lambda s, t: [am.bmat([[-s, 1], [1, 0]]) >> 0],
    ],
    ids=["exp", "logistic", "norm", "matrix"],
)
def test_weakly_infeasible_model_says_so(rules, cost):
    s, t = am.Variable(), am.Variable()
    assert solved(am.Minimize(cost(s, t)), rules(s, t)).status == "infeasible_inaccurate"


def test_infeasible_model_with_a_ray_of_descent_is_not_unbounded():
    x = am.Variable(3)
    rules = [x[0] + x[1] >= 1, x[0] + x[1] <= 0.999]
    assert solved(am.Minimize(x[2] - x[0]), rules).status == "infeasible"


@pytest.mark.parametrize(
    "model",
    [
        lambda s, t: (am.exp(s), []),
        lambda s, t: (am.inv_pos(s), []),
        lambda s, t: (am.logistic(s + t) + am.logistic(2 * s - t), []),
        lambda s, t: (t, [am.exp(s) <= t]),
        lambda s, t: (t, [am.bmat([[s, 1], [1, t]]) >> 0]),
        lambda s, t: (am.norm(am.hstack([s, 1])) - s, []),
    ],
    ids=["exp", "inv_pos", "separable", "epigraph", "matrix", "hyperbola"],
)
def test_unattained_infimum_says_so(model):
    cost, rules = model(am.Variable(), am.Variable())
    problem = solved(am.Minimize(1 + cost), rules)
    assert problem.status == "optimal_inaccurate"
    assert problem.value == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    "model",
    [
        lambda s, t: (-am.log(s), []),
        lambda s, t: (-am.log(s), [s >= 1]),
        lambda s, t: (-am.log(s) - 2 * am.log(t), [s <= 3 * t]),
        lambda s, t: (-t, [t <= am.log(s)]),
        lambda s, t: (-am.sqrt(s), []),
        lambda s, t: (-t, [t <= am.sqrt(s)]),
    ],
    ids=["log", "bounded below", "two", "epigraph", "root", "parabola"],
)
def test_objective_that_falls_ever_more_slowly_has_no_optimal_value(model):
    cost, rules = model(am.Variable(), am.Variable())
    assert solved(am.Minimize(cost), rules).status in ("user_limit", "unbounded")


@pytest.mark.parametrize("limit", range(20, 200, 15))
def test_limit_in_the_test_of_weak_infeasibility_leaves_it_open(limit):
    s, t = am.Variable(), am.Variable()
    problem = am.Problem(am.Minimize(t), [am.exp(s) <= 0, t >= 1])
    with quietly():
        problem.solve(max_iter=limit)
    assert problem.status in ("user_limit", "infeasible_inaccurate")


def test_bisection_passes_on_weak_infeasibility():
    s, t = am.Variable(), am.Variable()
    problem = am.Problem(am.Minimize(am.ceil(t)), [am.exp(s) <= 0, t >= 1])
    with quietly():
        problem.solve(qcp=True)
    assert problem.status == "infeasible_inaccurate"


@pytest.mark.parametrize("days", [100, 365])
def test_compound_growth_far_beyond_the_data(days):
    x = am.Variable(days + 1)
    assert_optimum(solved(am.Maximize(x[-1]), [x[0] == 1, x[1:] <= 1.05 * x[:-1]]), 1.05**days)
    assert_optimum(solved(am.Minimize(x[-1]), [x[0] >= 1, x[1:] >= 1.05 * x[:-1]]), 1.05**days)


@pytest.mark.parametrize("power", [10, 20, 25])
@pytest.mark.parametrize("spelling", ["cone", "exp", "log"])
def test_exponential_far_beyond_the_data(spelling, power):
    x, y, z = am.Variable(), am.Variable(), am.Variable()
    rule = {"cone": am.ExpCone(x, y, z), "exp": am.exp(x) <= z, "log": x <= am.log(z)}[spelling]
    assert_optimum(solved(am.Minimize(z), [rule, x >= power, y == 1]), np.exp(power), 1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_real_form_of_a_hermitian_matrix_has_each_eigenvalue_twice(seed):
    root = 5 + np.random.default_rng(seed).standard_normal((3, 2))
    P = root @ root.T + 0.1 * np.eye(3)
    real, imag = am.Variable((3, 3)), am.Variable((3, 3))
    cost = 0.5 * am.lambda_sum_largest(am.bmat([[real, -imag], [imag, real]]), 4)
    problem = solved(am.Minimize(cost), [real == P, imag == 0])
    assert_optimum(problem, np.linalg.eigvalsh(P)[1:].sum())


def test_ripple_that_is_a_millionth_of_the_data():
    grid = np.linspace(0, np.pi, 400)
    grid = grid[(grid <= 0.7) | (grid >= 1.5)]
    cosines, wanted = np.cos(np.outer(grid, np.arange(31))), 1.0 * (grid <= 0.7)
    basis = np.linalg.qr(cosines)[0]
    rest = wanted - basis @ (basis.T @ wanted)
    size = abs(rest).max()
    twin = reference(
        lambda cp: cp.Problem(cp.Minimize(cp.norm_inf(basis @ cp.Variable(31) - rest / size)))
    )
    problem = solved(am.Minimize(am.max(am.abs(cosines @ am.Variable(31) - wanted))))
    assert_optimum(problem, size * twin.value, 1e-4)


@pytest.mark.parametrize("decades", [3, 5, 5.5, 6, 7, 9])
def test_geo_mean_of_goods_in_mixed_units(decades):
    prices, x = np.logspace(-decades, decades - 1, 5), am.Variable(5)
    problem = solved(am.Maximize(am.geo_mean(x)), [prices @ x <= 5])
    assert_optimum(problem, np.exp(-np.log(prices).mean()))


@pytest.mark.parametrize("seed", range(2))
def test_largest_matrix_under_two_whose_eigenvalues_span_decades(seed):
    bases = np.linalg.qr(np.random.default_rng(seed).standard_normal((2, 5, 5)))[0]
    first, second = (bases * np.logspace(-6, 0, 5)) @ bases.mT
    X, ratios = am.Variable((5, 5), symmetric=True), scipy.linalg.eigvalsh(second, first)
    problem = solved(am.Maximize(am.log_det(X)), [X << first, X << second])
    assert_optimum(problem, np.linalg.slogdet(first)[1] + np.log(np.minimum(ratios, 1)).sum())


@pytest.mark.parametrize("seed", range(70))
def test_rows_that_conflict_by_far_less_than_the_tolerance_are_not_infeasible(seed):
    """The holdings add up to 1 + 3e-9, so an exact ray exists, and a point that passes too."""
    rng = np.random.default_rng(seed)
    exposure, forecast = rng.normal(0, 0.01, (40, 30)), rng.normal(5e-4, 1e-3, 30)
    held, dust = np.r_[rng.dirichlet(np.ones(3)), np.zeros(27)], rng.normal(0, 1e-9, 30)
    trade, after = am.Variable(30), am.Variable(30)
    gain = forecast @ after - 3 * am.sum_squares(exposure @ after) - 5e-4 * am.norm1(trade)
    rules = [after == held + dust - dust.mean() + 1e-10 + trade, am.sum(trade) == 0, after >= 0]
    problem = solved(am.Maximize(gain), [*rules, am.norm1(after) <= 1])
    assert problem.status in ("optimal", "optimal_inaccurate")


def test_dust_in_the_holdings_does_not_make_a_model_infeasible():
    rng = np.random.default_rng(1)
    exposure, forecast = rng.normal(0, 0.01, (25, 20)), rng.normal(5e-4, 1e-3, 20)
    held, dust = np.r_[rng.dirichlet(np.ones(3)), np.zeros(17)], rng.normal(0, 1e-9, 20)

    def parts(cp, before, scale):
        trade, after = cp.Variable(20), cp.Variable(20)
        gain = forecast @ after - 3 * cp.sum_squares(exposure @ after) - 5e-4 * cp.norm1(trade)
        rules = [after == before + trade, cp.sum(trade) == 0, after >= 0, cp.norm1(after) <= 1]
        return cp.Maximize(scale * gain), rules

    clean = reference(lambda cp: cp.Problem(*parts(cp, held, 1e4)))
    problem = solved(*parts(am, held + dust - dust.mean() + 1e-10, 1))
    assert_optimum(problem, clean.value / 1e4, 1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_degenerate_norms_of_first_differences(seed):
    c, B = np.random.default_rng(seed).standard_normal(899), np.diff(np.eye(900), axis=0)
    x = am.Variable(900)
    # B is onto, and raising the cap on |Bx| pays until one entry of c is left above it.
    assert_optimum(solved(am.Minimize(am.norm1(B @ x - c) + am.norm_inf(B @ x))), abs(c).max())


def test_inverse_that_must_vanish_is_infeasible():
    s = am.Variable()
    assert solved(am.Minimize(s), [am.inv_pos(-s) <= 0]).status.startswith("infeasible")


@pytest.mark.parametrize("seed", range(4))
def test_cost_cap_just_below_the_optimum_of_a_badly_scaled_program(seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((30, 80)) * (rng.random((30, 80)) < 0.15)
    A *= 10 ** rng.uniform(-2, 2, A.shape)
    best = np.r_[10 ** rng.uniform(0, 5, 30), np.zeros(50)]
    cost = A.T @ rng.standard_normal(30) + (best == 0) * 10 ** rng.uniform(-6, 1, 80)
    x, least = am.Variable(80, nonneg=True), cost @ best
    rules = [A @ x == A @ best, cost @ x <= least - 1e-4 * abs(least)]
    assert solved(am.Minimize(cost @ x), rules).status == "infeasible"


@pytest.mark.parametrize("seed", range(3))
def test_robust_controller_whose_normal_equations_lose_their_digits(seed):
    rng, n, m = np.random.default_rng(seed), 9, 3
    A0, B, E, C = (rng.standard_normal(shape) for shape in ((n, n), (n, m), (n, 2), (3, n)))
    X, Y, gain = am.Variable((n, n), symmetric=True), am.Variable((m, n)), am.Variable()
    rules, out = [X >> 1e-4 * np.eye(n)], am.vstack([C @ X, 0.1 * Y])
    for _ in range(4):
        loop = (A0 / 3 + 0.02 * rng.standard_normal((n, n))) @ X + B @ Y
        border = am.hstack([E, out.T])
        rules.append(am.bmat([[loop + loop.T, border], [border.T, -gain * np.eye(8)]]) << 0)
    problem = solved(am.Minimize(gain), rules)
    assert (problem.status, problem.result.steps) == ("optimal", ("interior",))
    assert problem.result.iterations <= 50
