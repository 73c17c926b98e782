"""The four laws of docs/certificate.md, on every cone and in every mode."""

import zlib

import numpy as np
import pytest
from plane_sets import CASES, SPELLINGS, planted
from referee import quietly

import apgmodel as am

DEFINITE = ("optimal", "infeasible", "unbounded")
each_case = pytest.mark.parametrize(("shape", "spelling", "truth"), CASES)
each_mode = pytest.mark.parametrize("mode", ["gp", "qcp"])


@pytest.fixture
def rng(request):
    return np.random.default_rng(zlib.crc32(request.node.name.encode()))


def solved(cost, rules, max_iter=400, **options):
    problem = am.Problem(am.Minimize(cost), rules)
    with quietly():
        problem.solve(max_iter=max_iter, **options)
    return problem


def assert_truth(problem, model, truth):
    assert problem.status == truth
    if truth == "optimal":
        # The terms of the cost add up to about 10, and the point is off by the root of its error.
        assert model.slopes @ (model.pair.value - model.best) == pytest.approx(0, abs=2e-5)
        assert model.pair.value == pytest.approx(model.best, abs=1e-2)


@each_case
def test_equivalent_forms(rng, shape, spelling, truth):
    model = planted(rng, shape, spelling, truth)
    assert_truth(solved(model.cost, model.rules), model, truth)


@each_case
def test_units_of_the_variables_and_the_objective(rng, shape, spelling, truth):
    model = planted(rng, shape, spelling, truth, columns=10 ** rng.uniform(-6, 6, 2))
    assert_truth(solved(10 ** rng.uniform(-6, 6) * model.cost, model.rules), model, truth)


@each_case
def test_units_of_the_cone(rng, shape, spelling, truth):
    model = planted(rng, shape, spelling, truth, k=10 ** rng.uniform(-2, 2))
    assert_truth(solved(model.cost, model.rules), model, truth)


@each_case
def test_extreme_units_of_the_cone_make_no_status_false(rng, shape, spelling, truth):
    model = planted(rng, shape, spelling, truth, k=10 ** (rng.choice([-1, 1]) * rng.uniform(4, 7)))
    problem = solved(model.cost, model.rules, max_iter=40)
    if problem.status in DEFINITE:
        assert_truth(problem, model, truth)


@each_case
def test_unrelated_terms(rng, shape, spelling, truth):
    model, block = planted(rng, shape, spelling, truth), am.Variable(2, nonneg=True)
    constant, weight, size = 10 ** rng.uniform([6, 3, 0], [12, 6, 3])
    cost = model.cost + constant + weight * (block[0] + 2 * block[1])
    assert_truth(solved(cost, [*model.rules, am.sum(block) >= size]), model, truth)


@pytest.mark.parametrize(("shape", "spelling", "truth"), [c for c in CASES if c[2] == "optimal"])
def test_a_penalty_that_is_zero_is_unrelated(rng, shape, spelling, truth):
    model, excess = planted(rng, shape, spelling, truth), am.Variable(2, nonneg=True)
    cost = model.cost + 10 ** rng.uniform(6, 9) * am.sum(excess) + 1e9
    assert_truth(solved(cost, [*model.rules, model.pair <= 5 + excess]), model, truth)


@pytest.mark.parametrize("weight", [1e-8, 1e8])
def test_units_of_an_earlier_solve_do_not_matter(weight):
    x, unit = am.Variable(2, nonneg=True), am.Parameter(pos=True, value=weight)
    rules = [unit * x[0] + x[1] >= 2, unit * x[0] - x[1] <= 1]
    problem = solved(unit * x[0] + 3 * x[1], rules)
    unit.value = 1 / weight
    assert problem.solve() == pytest.approx(3, rel=1e-5)


@pytest.mark.parametrize("is_linked", [False, True])
@pytest.mark.parametrize("far", [1e3, 1e9])
def test_a_far_row_hides_no_contradiction(far, is_linked):
    x, z = am.Variable(2), am.Variable(2)
    rules = [am.sum(x) >= 2e-7, am.sum(x) <= 1e-7, am.sum(z) + is_linked * x[0] >= far]
    assert solved(am.sum(z) + am.norm1(x), rules).status == "infeasible"


@pytest.mark.parametrize(("small", "far"), [(1e-5, 1e6), (1e-9, 1e6), (1e-5, 1e10)])
def test_a_far_row_spoils_no_small_optimum(small, far):
    x = am.Variable(3, nonneg=True)
    rules = [x[0] + x[1] >= 2 * small, x[0] - x[1] <= small, x[2] + x[0] >= far]
    problem = solved(x[0] + 3 * x[1], rules)
    assert (problem.status, problem.value) == ("optimal", pytest.approx(3 * small, rel=1e-4, abs=0))


@pytest.mark.parametrize("spelling", SPELLINGS["parabola"])
def test_proof_is_not_a_direction_that_a_parabola_nearly_holds(rng, spelling):
    u, v, price = am.Variable(), am.Variable(), 10 ** rng.uniform(-9, -5)
    problem = solved(price * v - u, SPELLINGS["parabola"][spelling](u, v, 1.0), max_iter=60)
    if problem.status in DEFINITE:
        assert (problem.status, problem.value) == ("optimal", pytest.approx(-0.25 / price, 1e-4))


@pytest.mark.parametrize(
    ("shape", "spelling"), [(s, each) for s in ("parabola", "exponential") for each in SPELLINGS[s]]
)
def test_proof_is_not_that_all_feasible_points_are_far(rng, shape, spelling):
    u, v, least = am.Variable(), am.Variable(), rng.uniform(25, 40)
    start = least if shape == "exponential" else np.exp(least / 2)
    problem = solved(v, [*SPELLINGS[shape][spelling](u, v, 1.0), u >= start], max_iter=40)
    if problem.status in DEFINITE:
        assert (problem.status, problem.value) == ("optimal", pytest.approx(np.exp(least), 1e-4))


@pytest.mark.parametrize("gap", [1e-5, 1e-7, 1e-9])
def test_proof_is_not_a_matrix_that_is_nearly_singular(gap):
    t = am.Variable()
    problem = solved(t, [t * np.array([[1, 1 - gap], [1 - gap, 1]]) >> np.eye(2)], max_iter=60)
    if problem.status in DEFINITE:
        assert (problem.status, problem.value) == ("optimal", pytest.approx(1 / gap, 1e-4))


def worse_ratio(mode, gain, watt, budget=1.0):
    """Of two radios that share a band. Its least value is 1/0.31595 in any units."""
    p = am.Variable(2, pos=True)
    noise = gain * watt * 1e-3
    ratios = [(k * gain * p[1 - i] + noise) / (gain * p[i]) for i, k in enumerate((1, 10))]
    return am.maximum(*ratios), [am.sum(p) <= budget * watt], {mode: True}


@each_mode
@pytest.mark.parametrize("seed", range(4))
def test_units_in_the_other_modes(rng, mode, seed):
    cost, rules, options = worse_ratio(mode, 10 ** rng.uniform(-20, 6), 10 ** rng.uniform(-6, 6))
    problem = solved(cost, rules, **options)
    assert (problem.status, 1 / problem.value) == ("optimal", pytest.approx(0.31595, 1e-4))


@each_mode
@pytest.mark.parametrize("seed", range(2))
def test_unrelated_terms_in_the_other_modes(rng, mode, seed):
    (cost, rules, options), block = worse_ratio(mode, 1.0, 1.0), am.Variable(2, pos=True)
    size = 10 ** rng.uniform(6, 12)
    problem = solved(cost, [*rules, am.sum(block) <= size, block[0] >= size / 3], **options)
    assert (problem.status, 1 / problem.value) == ("optimal", pytest.approx(0.31595, 1e-4))


@each_mode
@pytest.mark.parametrize(
    ("top", "bottom"), [(1e16, 1), (1, 1e-30), (1e-14, 1), (np.inf, 1), (1, 0)]
)
def test_proof_in_the_other_modes(mode, top, bottom):
    x, y = am.Variable(pos=True), am.Variable(pos=True)
    problem = am.Problem(
        am.Maximize(x / y), [x <= top][: top < np.inf] + [y >= bottom][: bottom > 0]
    )
    problem.solve(**{mode: True})
    if bottom and top < np.inf:
        assert (problem.status, problem.value) == ("optimal", pytest.approx(top / bottom, 1e-5, 0))
    else:
        assert problem.status == "unbounded"


@pytest.mark.parametrize("small", [1e-6, 1e-9, 1e-13])
def test_bisection_finds_a_better_ratio_of_tiny_terms(small):
    x = am.Variable(2, nonneg=True)
    ratio = (am.sum(x) + 2 * small) / (am.sum(x) + small)
    problem = solved(-ratio, [x[0] + 2 * x[1] <= 1, am.sum(x) >= small], qcp=True)
    assert (problem.status, problem.value) == ("optimal", pytest.approx(-1.5, 1e-5))
