"""Dual values have CVXPY's signs and shapes, and infeasibility comes with its proof."""

import numpy as np
import pytest
from referee import assert_agrees, reference

import apgmodel as am

_rng = np.random.default_rng(0)
A, TARGET = _rng.standard_normal((3, 9)), 2 * _rng.standard_normal(9)
WEIGHTS = _rng.uniform(0.5, 2, 9)


def symmetric(X):
    return (X + X.T) / 2


# Each takes the module, a vector of nine entries and the same as a matrix. The duals are unique.
RULES = {
    "equality": lambda m, x, X: [A @ x == 1],
    "equality reversed": lambda m, x, X: [m.Constant(np.ones(3)) == A @ x],
    "inequalities": lambda m, x, X: [A @ x <= -1, A[0, ::-1] @ x >= 3],
    "matrix rows": lambda m, x, X: [A[:2, :3] @ X <= -0.5],
    "broadcast": lambda m, x, X: [X[:2] <= x[6:]],
    "NonNeg and Zero": lambda m, x, X: [m.NonNeg(A @ x - 4), m.Zero(m.sum(x) - 1)],
    "bounds": lambda m, x, X: [x >= -0.5, m.multiply(WEIGHTS, x) <= 0.7],
    "looser bounds": lambda m, x, X: [x >= -1, x >= -0.5, X.T <= 1],
    "fixed entries": lambda m, x, X: [-2 * x[:3] == 1],
    "simplex": lambda m, x, X: [x >= 0, m.sum(x) == 3],
    "weighted simplices": lambda m, x, X: [X >= 0, X @ WEIGHTS[:3] == 2],
    "abs": lambda m, x, X: [2 * m.abs(x - 0.1) <= 1],
    "ball": lambda m, x, X: [3 * m.norm(2 * x - 1) <= 2],
    "ball and sign": lambda m, x, X: [m.norm(x) <= 1, x >= 0],
    "l1 ball": lambda m, x, X: [m.norm1(x) <= 3],
    "max ball": lambda m, x, X: [m.norm_inf(x) / 2 <= 0.5],
    "row balls": lambda m, x, X: [m.norm(X, 2, axis=1) <= WEIGHTS[:3]],
    "ball of a map": lambda m, x, X: [m.norm(A @ x - 1) <= 0.5],
    "nuclear ball": lambda m, x, X: [m.normNuc(X) <= 2],
    "epigraph": lambda m, x, X: [2 * m.norm(x[1:]) <= x[0] + 1],
    "epigraph of a map": lambda m, x, X: [m.norm1(A @ x) <= m.sum(x) - 5],
    "hypograph": lambda m, x, X: [m.log(x[:4]) >= x[4:8]],
    "two terms": lambda m, x, X: [m.norm(x) + m.max(x) <= 1],
    "smooth": lambda m, x, X: [m.sum_squares(x) <= 2, m.exp(x[:2]) <= 0.8],
    "SOC": lambda m, x, X: [m.SOC(x[0], x[1:])],
    "SOC of a map": lambda m, x, X: [m.SOC(m.sum(x) - 4, A @ x)],
    "SOC columns": lambda m, x, X: [m.SOC(X[0], X[1:], axis=0)],
    "SOC rows": lambda m, x, X: [m.SOC(X[:, 0], X[:, 1:], axis=1)],
    "PSD": lambda m, x, X: [X >> 0],
    "PSD of a map": lambda m, x, X: [symmetric(A[:, :3] @ X) << -np.eye(3)],
    "ExpCone": lambda m, x, X: [m.ExpCone(X[0], X[1], X[2])],
    "PowCone3D": lambda m, x, X: [m.PowCone3D(X[0], X[1], X[2], [0.3, 0.5, 0.8])],
    "PowConeND": lambda m, x, X: [m.PowConeND(x[:3], x[6], np.array([0.2, 0.3, 0.5]))],
}


def assert_same_duals(build, method):
    expected = reference(build, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    ours = assert_agrees(build, expected, method=method, tol=1e-8)
    for mine, theirs in zip(ours.constraints, expected.constraints, strict=True):
        pair = mine.dual_value, theirs.dual_value
        for found, wanted in zip(*pair, strict=True) if isinstance(pair[1], list) else [pair]:
            assert np.shape(found) == np.shape(wanted) or np.size(found) == np.size(wanted) == 1
            np.testing.assert_allclose(found, wanted, atol=1e-3)


@pytest.mark.parametrize("method, sense", [("auto", 1), ("apg", -1)])
@pytest.mark.parametrize("name", RULES)
def test_duals(name, method, sense):
    def build(m):
        x = m.Variable(9)
        cost = m.sum_squares(x - TARGET)
        rules = RULES[name](m, x, m.reshape(x, (3, 3), order="C"))
        return m.Problem(m.Minimize(cost) if sense > 0 else m.Maximize(-cost), rules)

    assert_same_duals(build, method)


@pytest.mark.parametrize("term", ["norm1", "norm2", "entr"])
def test_a_bound_gets_only_its_share_of_a_fused_prox(term):
    def build(m):
        x = m.Variable(9)
        penalty = -m.sum(m.entr(x)) if term == "entr" else getattr(m, term)(x)
        rules = [x >= 0] if term == "norm2" else [x >= 0.2, x <= 0.9]
        return m.Problem(m.Minimize(m.sum_squares(x - TARGET) + penalty), rules)

    assert_same_duals(build, "auto")


@pytest.mark.parametrize("method", ["auto", "apg"])
def test_dual_of_a_symmetric_variable(method):
    def build(m):
        X = m.Variable((3, 3), symmetric=True)
        cost = m.sum_squares(X - TARGET.reshape(3, 3))
        return m.Problem(m.Minimize(cost), [2 * X >> np.eye(3), m.trace(X) == 3])

    assert_same_duals(build, method)


@pytest.mark.parametrize("method", ["auto", "apg"])
@pytest.mark.parametrize("seed", range(3))
def test_farkas_ray_is_in_the_dual_values(method, seed):
    rng, x = np.random.default_rng(seed), am.Variable(5)
    G, E = rng.random((4, 5)), rng.random((2, 5))
    rules = [G @ x <= 1, E @ x == 50, x >= -1]
    problem = am.Problem(am.Maximize(am.sum(x)), rules)
    assert problem.solve(method) == -np.inf
    assert (problem.status, x.value) == ("infeasible", None)
    lam, nu, low = (rule.dual_value for rule in rules)
    assert min(lam.min(), low.min()) >= 0
    gap = -lam.sum() - 50 * nu.sum() - low.sum()
    assert np.abs(G.T @ lam + E.T @ nu - low).max() < 1e-6 * gap


CONFLICTS = {
    "bounds": lambda x: [x[0] >= 1, x <= 0],
    "fixed twice": lambda x: [x[0] == 1, x[0] == 2],
    "constant": lambda x: [am.Constant(2) <= 1],
    "cancelled": lambda x: [x[0] - x[0] >= 1],
    "infinite": lambda x: [x[0] + x[1] >= np.inf],
    "simplex": lambda x: [x >= 1, am.sum(x) == 1],
    "rows": lambda x: [x[0] + x[1] <= 1, x[1] + x[2] >= 3, x[2] <= x[0]],
    "balls": lambda x: [am.norm(x) <= 1, am.norm(x - 2) <= 1],
    "negative radius": lambda x: [am.norm(x) <= -1],
    "smooth": lambda x: [am.sum_squares(x) <= 1, am.sum(x) >= 2],
    "domain": lambda x: [am.log(x[0] + x[1]) >= 0, x <= -1],
    "PSD": lambda x: [am.bmat([[x[0], x[1]], [x[1], x[2]]]) >> 0, x[0] + x[2] <= -1],
    "ExpCone": lambda x: [am.ExpCone(x[0], x[1], x[2]), x[1] + x[2] <= -1],
}


@pytest.mark.parametrize("name", CONFLICTS)
def test_only_the_conflicting_constraints_are_named(name):
    x, y = am.Variable(3), am.Variable(2)
    guilty = CONFLICTS[name](x)
    rules = [y >= 0, *guilty, y[0] - 2 * y[1] <= 1]
    problem = am.Problem(am.Minimize(am.sum_squares(x) + am.sum(y)), rules)
    assert problem.solve() == np.inf
    assert [rule.id for rule in problem.result.conflicts] == [rule.id for rule in guilty]
    assert all(str(rule) in problem.result.message for rule in guilty)
    if name in ("bounds", "fixed twice", "constant", "infinite", "simplex"):
        assert problem.result.iterations == 0


@pytest.mark.parametrize("method", ["auto", "apg"])
def test_bounds_that_exclude_the_objectives_domain(method):
    x = am.Variable(2)
    problem = am.Problem(am.Minimize(-am.log(x[0] + x[1])), [x <= -1])
    assert (problem.solve(method), problem.status) == (np.inf, "infeasible")


UNBOUNDED = {
    "linear": lambda x: (x[0], []),
    "kink": lambda x: (am.norm1(x) - 2 * x[0], []),
    "cone": lambda x: (x[1] - x[0] / 2, [am.norm(x[1:]) <= x[0]]),
    "smooth": lambda x: (am.exp(x[0]) + x[0] + am.square(x[1]), []),
    "edge": lambda x: (-am.sqrt(x[0]) - x[1], [x[1] <= x[0]]),
}


@pytest.mark.parametrize("name", UNBOUNDED)
def test_unbounded(name):
    cost, rules = UNBOUNDED[name](x := am.Variable(3))
    problem = am.Problem(am.Maximize(-cost), rules)
    assert (problem.solve(), problem.status, x.value) == (np.inf, "unbounded", None)


def test_a_ray_of_descent_does_not_hide_infeasibility():
    x = am.Variable(3)
    problem = am.Problem(am.Minimize(x[2]), [x[0] + x[1] >= 1, x[0] + x[1] <= 0])
    assert (problem.solve(), problem.status) == (np.inf, "infeasible")
