"""Which terms go to f, to P and to h, as the oracles show it."""

import cvxpy as cp
import numpy as np
import pytest

import apgmodel as am

_rng = np.random.default_rng(0)
A, C, V = _rng.standard_normal((4, 6)), _rng.standard_normal(6), 2 * _rng.standard_normal(6)


def square(m, x):
    return m.reshape(x, (2, 3), order="C")


SMOOTH = {
    "squares": lambda m, x: m.sum_squares(A @ x),
    "logistic": lambda m, x: m.sum(m.logistic(A @ x)),
    "power of abs": lambda m, x: m.sum(m.power(m.abs(A @ x), 6)),
    "squared norm": lambda m, x: m.norm(A @ x) ** 2,
    "squared hinge": lambda m, x: m.sum_squares(m.pos(A @ x)),
    "huber of a norm": lambda m, x: m.huber(m.norm(x)),
    "nested": lambda m, x: m.log_sum_exp(m.square(x)),
}
# A term and constraints, all of which P takes.
SIMPLE = {
    "l1": lambda m, x: (m.norm1(x), []),
    "scaled and shifted": lambda m, x: (m.norm1(m.multiply(C, x[::-1]) - 1), []),
    "l1 and box": lambda m, x: (m.norm1(x), [x >= -0.5, 2 * x <= 1]),
    "two kinks": lambda m, x: (m.norm1(x) + m.sum(m.pos(x)), []),
    "entropy and box": lambda m, x: (-m.sum(m.entr(x)), [x <= 0.5]),
    "groups": lambda m, x: (m.norm(x[:3]) + 2 * m.norm(x[3:]), []),
    "l1 and groups": lambda m, x: (m.norm1(x) + m.sum(m.norm(square(m, x), axis=1)), []),
    "sign and group": lambda m, x: (m.norm(x), [x >= 0]),
    "disjoint": lambda m, x: (m.norm_inf(x[:3]), [m.norm(x[3:]) <= 0.5]),
    "simplex": lambda m, x: (0, [x >= 0, m.sum(x) == 1]),
    "box and plane": lambda m, x: (0, [m.abs(x) <= 1, C @ x == 0.3]),
    "row simplices": lambda m, x: (0, [x >= 0, m.sum(square(m, x), axis=1) == 1]),
    "l1 ball": lambda m, x: (0, [m.norm1(x - C) <= 1]),
    "cone": lambda m, x: (0, [m.SOC(x[0], x[1:])]),
    "norm below an entry": lambda m, x: (0, [m.norm(x[1:]) <= x[0]]),
    "nuclear norm": lambda m, x: (m.normNuc(square(m, x)), []),
}
# With the rows of g and the epigraph variables that each needs.
COUPLED = {
    "l1 of a map": (lambda x: (am.norm1(A @ x), []), 4, 0),
    "variation": (lambda x: (am.tv(x) + am.norm1(x), []), 5, 0),
    "overlap": (lambda x: (am.norm(x[:4]) + am.norm(x[2:]), []), 8, 0),
    "rows": (lambda x: (0, [A @ x <= 1, x >= 0]), 4, 0),
    "smooth row": (lambda x: (0, [am.sum(am.exp(x)) <= 9]), 1, 0),
    "ball of a map": (lambda x: (0, [am.norm(A @ x) <= 1]), 4, 0),
    "nested": (lambda x: (am.exp(am.norm(A @ x)), []), 5, 1),
}


def compiled(term, rules=()):
    return am.Problem(am.Minimize(term), rules).compile()


@pytest.mark.parametrize("name", SMOOTH)
def test_smooth_term_is_all_in_f(name):
    x = am.Variable(6, value=V)
    oracles = compiled(term := SMOOTH[name](am, x))
    assert (oracles.size, oracles.rows, oracles.P(V)) == (6, 0, 0)
    assert oracles.f(V) == pytest.approx(term.value)


@pytest.mark.parametrize("name", SIMPLE)
def test_simple_term_is_all_in_the_prox(name):
    oracles = compiled(*SIMPLE[name](am, am.Variable(6)))
    assert (oracles.size, oracles.rows, oracles.f(V)) == (6, 0, 0)
    term, rules = SIMPLE[name](cp, x := cp.Variable(6))
    cp.Problem(cp.Minimize(0.4 * term + cp.sum_squares(x - V) / 2), rules).solve("CLARABEL")
    np.testing.assert_allclose(oracles.prox_P(V, 0.4), x.value, atol=2e-4)


@pytest.mark.parametrize("name", COUPLED)
def test_coupled_term_is_lifted_only_if_it_is_nested(name):
    build, rows, extra = COUPLED[name]
    oracles = compiled(*build(am.Variable(6)))
    assert (oracles.rows, oracles.size) == (rows, 6 + extra)


def test_terms_from_a_loop_merge_into_one():
    x = am.Variable(300)
    cost = sum(am.exp(x[i] - x[i - 1]) + am.abs(x[i]) for i in range(300))
    split = am.Problem(am.Minimize(cost))._solver.compilation().split
    assert (len(split.smooth), len(split.kinks), len(split.coupled)) == (1, 1, 0)
