"""`find_conflict` on models with one known conflict, and on random ones that HiGHS judges."""

import itertools
import re

import numpy as np
import pytest
from scipy.optimize import linprog

import apgmodel as am
from apgmodel.diagnosis import search


def one_hot(shape, at, value):
    array = np.zeros(shape)
    array[at] = value
    return array


def balls():
    x, centres = am.Variable(2), np.array([[0, 0], [-1, 0], [0, 0.5], [2.5, 0], [0.5, 0]])
    near = am.norm(x[None, :] - centres, axis=1) <= 1.5
    return [near, x >= -5], {near: [1, 3]}


def second_order_cones():
    x, t = am.Variable((3, 20)), am.Variable(20, bounds=[None, 1])
    cones, low = am.SOC(t, x), x >= one_hot((3, 20), (1, 7), 2)
    return [cones, low], {cones: [7], low: [27], t: [7]}


def exponential_cones():
    x, z = am.Variable(9), am.Variable(9)
    rules = [am.ExpCone(x, np.ones(9), z), z <= 5, x >= one_hot(9, 4, 3)]
    return rules, {rule: [4] for rule in rules}


def power_cones():
    x, y, z = (am.Variable(5) for _ in range(3))
    rules = [am.PowCone3D(x, y, z, 0.3), x <= 2, y <= 2, z >= one_hot(5, 2, 3)]
    return rules, {rule: [2] for rule in rules}


def correlations():
    X = am.Variable((4, 4), PSD=True)
    rules = [am.diag(X) == 1, X[0, 1] >= 0.9, X[1, 2] >= 0.9, X[0, 2] <= 0, X[2, 3] == 0.3]
    return rules, {rules[0]: [0, 1, 2], X: list(range(16))} | {rule: [0] for rule in rules[1:4]}


def a_rows_own_domain():
    x = am.Variable(6)
    rules = [am.log(x) >= -5, x <= 1 - one_hot(6, 4, 2)]
    return rules, {rule: [4] for rule in rules}


def entropy():
    p = am.Variable(30)
    rules = [am.sum(am.entr(p)) >= 2.5, am.sum(p) == 1, p >= one_hot(30, 4, 0.9)]
    return rules, {rules[0]: [0], rules[1]: [0], rules[2]: [4]}


def complex_entries():
    z = am.Variable(4, complex=True)
    rules = [am.abs(z) <= 1, z[2:] == np.array([0, 2 + 1j])]
    return rules, {rules[0]: [3], rules[1]: [1]}


def running_sums():
    charge = am.Variable(50, bounds=[-1, 1])
    rules = [am.cumsum(charge) <= 10, am.cumsum(charge) >= one_hot(50, 30, 11)]
    return rules, {rule: [30] for rule in rules}


def crossed_bounds():
    x = am.Variable(3, bounds=[am.Parameter(3, value=[0, 3, 0]), 2])
    return [am.sum(x) <= 10], {x: [1]}


def constants_alone():
    rules = [am.Variable() >= 0, am.Parameter(3, value=[1, 2, 3]) <= 2.5]
    return rules, {rules[1]: [2]}


def a_geometric_program():
    h, w, d = (am.Variable(pos=True) for _ in range(3))
    rules = [h * w + h * d <= 50, w * d <= 10, h * w * d >= 500, d / w <= 2]
    return rules, {rule: [0] for rule in rules[:3]}


def a_quasiconvex_program():
    x, y = am.Variable(nonneg=True), am.Variable(pos=True)
    rules = [x / y <= 1, am.ceil(y) <= 2, x >= 3, x <= 10]
    return rules, {rule: [0] for rule in rules[:3]}


def parity():
    k = am.Variable(3, integer=True, bounds=[0, 5])
    rules = [2 * k[0] + 2 * k[1] == 3, k[2] >= 1]
    return rules, {rules[0]: [0]}


KINDS = [
    *(balls, second_order_cones, exponential_cones, power_cones, correlations, a_rows_own_domain),
    *(entropy, complex_entries, running_sums, crossed_bounds, constants_alone, parity),
    *(a_geometric_program, a_quasiconvex_program),
]


def positions(conflict):
    return {item: np.flatnonzero(mask).tolist() for item, mask in conflict.items()}


@pytest.mark.parametrize("build", KINDS)
def test_the_only_conflict_is_found(build):
    rules, expected = build()
    conflict = am.Problem(am.Minimize(1), rules).find_conflict()
    assert conflict.is_irreducible and positions(conflict) == expected


@pytest.mark.parametrize("seed", range(4))
def test_a_linear_conflict_is_irreducible_by_highs(seed):
    rng = np.random.default_rng(seed)
    A = (
        rng.normal(size=(60, 8))
        * (rng.random((60, 8)) < 0.5)
        * 10.0 ** rng.integers(-2, 3, (60, 1))
    )
    b, x = np.abs(A).sum(axis=1) * rng.normal(0.3, 0.4, 60), am.Variable(8)
    rule = A @ x <= b
    rows = np.flatnonzero(am.Problem(am.Minimize(0), [rule]).find_conflict()[rule])

    def is_feasible(kept):
        return linprog(np.zeros(8), A[kept], b[kept], bounds=(None, None)).success

    assert not is_feasible(rows)
    assert all(is_feasible(np.delete(rows, i)) for i in range(len(rows)))


def dispatch(hours=48):
    size, demand = np.array([100.0, 300, 200]), np.full(hours, 300.0)
    demand[30] = 400
    power = am.Variable((hours, 3), name="power", nonneg=True)
    rules = [
        (am.sum(power, axis=1) == demand).set_label("balance"),
        (power <= size).set_label("capacity"),
        (am.diff(power, axis=0) <= 0.1 * size).set_label("ramp"),
    ]
    return am.Problem(am.Minimize(am.sum(power @ [10, 20, 30])), rules)


def test_the_message_and_the_conflict_name_labels_and_indices(capsys):
    problem = dispatch()
    problem.solve()
    named = set(re.findall(r"(?:balance|ramp)\[(\d+)", problem.result.message))
    assert named == {"29", "30"} and "find_conflict()" in problem.result.message
    assert str(problem.find_conflict(verbose=True)).splitlines()[1:] == [
        "  balance[29], balance[30]",
        "  ramp[29, 0], ramp[29, 1], ramp[29, 2]",
    ]
    solves = capsys.readouterr().out.splitlines()
    assert 1 <= len(solves) <= 6 and solves[0].endswith("infeasible")


def test_the_search_leaves_the_last_solve_alone():
    problem = dispatch()
    problem.solve()
    result, duals = problem.result, [rule.dual_value.copy() for rule in problem.constraints]
    assert problem.find_conflict()
    assert problem.result is result and problem.variables()[0].value is None
    assert all(map(np.array_equal, duals, [rule.dual_value for rule in problem.constraints]))


def test_the_objectives_domain_takes_part():
    x = am.Variable(4, name="x")
    rule = x <= [1, 1, -1, 1]
    conflict = am.Problem(am.Maximize(am.sum(am.log(x))), [rule]).find_conflict()
    assert list(positions(conflict).values()) == [[2], [2]]
    assert "the objective's domain" in str(conflict)


def test_the_present_values_of_the_parameters_decide():
    x, top = am.Variable(2, nonneg=True), am.Parameter(value=1.0)
    rule = x[1] <= top
    problem = am.Problem(am.Minimize(am.sum(x)), [rule])
    assert not problem.find_conflict() and problem.status == "optimal"
    top.value = -1.0
    assert positions(problem.find_conflict()) == {rule: [0], x: [1]}
    problem.solve()
    top.value = 1.0
    assert not problem.find_conflict()


def test_a_search_that_is_out_of_time_says_so():
    problem = dispatch()
    problem.solve()
    with pytest.warns(am.ConvergenceWarning, match="time limit"):
        conflict = problem.find_conflict(time_limit=0)
    assert not conflict.is_irreducible and conflict[problem.constraints[0]].all()


def test_a_search_that_is_cut_short_keeps_what_it_has_proved(monkeypatch):
    problem, ticks = dispatch(), itertools.chain([0.0], itertools.repeat(1e9))
    problem.solve()
    monkeypatch.setattr(search.Search, "_seconds", lambda _: next(ticks))
    with pytest.warns(am.ConvergenceWarning, match="some may not be needed"):
        conflict = problem.find_conflict(time_limit=1e6)
    assert conflict[problem.constraints[0]][29:31].all()
    assert not conflict[problem.constraints[2]].all()


def test_an_unbounded_model_names_what_runs_away():
    x, y = am.Variable(3, name="x", bounds=[0, [1, np.inf, 1]]), am.Variable(name="y")
    problem = am.Problem(am.Maximize(am.sum(x)), [y == -x[1]])
    problem.solve()
    assert "x[1] upward" in problem.result.message and "y downward" in problem.result.message
    assert "x[0]" not in problem.result.message


def test_a_weakly_infeasible_status_for_other_parameter_values_is_not_trusted(capsys):
    s, top = am.Variable(), am.Parameter(value=0.0)
    problem = am.Problem(am.Minimize(0), [am.exp(s) <= top])
    with pytest.warns(am.ConvergenceWarning, match="weakly"):
        problem.solve()
    top.value = 1.0
    assert not problem.find_conflict(verbose=True)
    # A search that still took the problem for weakly infeasible would doubt a violation of zero.
    assert "undecided" not in capsys.readouterr().out
