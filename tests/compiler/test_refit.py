"""New values of the Parameters give the oracles of a fresh compilation, with no new split."""

import numpy as np
import pytest
import scipy.sparse as sp

import apgmodel as am
from apgmodel.compiler import compilation
from apgmodel.compiler.compilation import Compilation
from apgmodel.compiler.compiled_problem import CompiledProblem

N = 60
_rng = np.random.default_rng(0)
DATA, BAND = _rng.normal(size=(N, N)), sp.diags_array([1.0, 2.0], offsets=[0, 1], shape=(N, N))

# Each takes x, a vector Parameter, a positive one, a small matrix and a large one.
MODELS = {
    "small matrix in a loss": lambda x, v, w, s, m: (am.sum_squares(s @ x[:5] - v[:5]), []),
    "large matrix in a loss": lambda x, v, w, s, m: (am.sum(am.logistic(m @ x)), []),
    "weights of a loss": lambda x, v, w, s, m: (am.sum_squares(am.multiply(v, DATA @ x - 1)), []),
    "weights of kinks": lambda x, v, w, s, m: (am.norm1(am.multiply(v, x) - 1), [x <= w]),
    "scaled bounds": lambda x, v, w, s, m: (v @ x, [am.multiply(v, x) <= 1]),
    "plane": lambda x, v, w, s, m: (am.sum_squares(x), [x >= 0, w @ x == 1]),
    "rows": lambda x, v, w, s, m: (v @ x, [s @ x[:5] <= 1, m @ x == v, BAND @ x <= w]),
    "pieces": lambda x, v, w, s, m: (v @ x, [am.abs(m @ x) <= w, am.max(s @ x[:5]) <= 1]),
    "cone": lambda x, v, w, s, m: (v @ x, [am.norm(m @ x - v) <= w @ x]),
    "ball": lambda x, v, w, s, m: (v @ x, [am.norm(w[0] * x - v) <= w[1]]),
    "chain": lambda x, v, w, s, m: (am.norm(DATA @ (m @ x) - v) + am.norm1(DATA @ x), []),
    "matrix of terms": lambda x, v, w, s, m: (v @ x, [am.abs(m) @ am.square(x) <= w]),
    "edges": lambda x, v, w, s, m: (-am.sum(am.sqrt(am.multiply(v, x) + w)), []),
    "kernel": lambda x, v, w, s, m: (am.sum(am.huber(DATA @ x, w[0])), []),
}


def oracles(compiled):
    problem, rng = CompiledProblem(compiled), np.random.default_rng(1)
    x, y = rng.normal(size=problem.size) / 10, rng.normal(size=problem.rows)
    smooth = [problem.f(x), problem.grad_f(x), problem.prox_P(10 * x, 0.7)]
    return np.hstack([*smooth, problem.g(x), problem.grad_g(x, y), problem.project_dual(y)])


@pytest.fixture
def splits(monkeypatch):
    made, split = [], compilation.Split
    monkeypatch.setattr(compilation, "Split", lambda program: made.append(1) or split(program))
    return made


def assert_fresh(kept, objective, rules):
    kept.refresh()
    np.testing.assert_allclose(oracles(kept), oracles(Compilation(objective, rules)), atol=1e-10)


@pytest.mark.parametrize("name", MODELS)
def test_a_refit_has_the_oracles_of_a_new_compilation(name, splits):
    rng = np.random.default_rng(2)
    parameters = [am.Parameter(N), am.Parameter(N, pos=True), am.Parameter((5, 5))]
    parameters.append(am.Parameter((N, N)))

    def draw(parameter):
        value = rng.normal(size=parameter.shape)
        parameter.value = np.exp(value) if parameter.is_nonneg() else value

    for parameter in parameters:
        draw(parameter)
    cost, rules = MODELS[name](am.Variable(N), *parameters)
    kept = Compilation(am.Minimize(cost), rules)
    for parameter in 2 * parameters:
        draw(parameter)
        splits.clear()
        kept.refresh()
        assert not splits
        assert_fresh(kept, am.Minimize(cost), rules)


def test_the_zeros_in_the_weights_of_a_loss_may_move(splits):
    x, mask = am.Variable(N), am.Parameter(N, value=np.arange(N) % 2)
    objective = am.Minimize(am.sum_squares(am.multiply(mask, DATA @ x - 1)))
    kept = Compilation(objective, [])
    mask.value = 1 - mask.value
    kept.refresh()
    assert len(splits) == 1
    assert_fresh(kept, objective, [])


def test_a_coefficient_that_becomes_zero_is_not_divided_by():
    x, scale = am.Variable(3), am.Parameter(3, value=[1.0, 2.0, 0.0])
    objective, rules = am.Minimize(am.sum_squares(x - 2)), [am.multiply(scale, x) <= 1]
    kept = Compilation(objective, rules)
    scale.value = [0.0, -2.0, 1.0]
    assert_fresh(kept, objective, rules)
    assert kept.model.simple.upper.tolist() == [np.inf, np.inf, 1.0]


def test_the_bounds_in_a_sparse_parameter_stay_exact():
    x, matrix = am.Variable(N), am.Parameter((N, N), value=BAND)
    objective, rules = am.Minimize(am.sum_squares(x - 2)), [matrix @ x <= 1]
    kept = Compilation(objective, rules)
    matrix.value = 4 * BAND
    assert_fresh(kept, objective, rules)
    assert kept.model.simple.upper[-1] == 0.25
