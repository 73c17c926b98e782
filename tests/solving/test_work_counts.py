"""Ceilings on oracle calls and factorizations, which guard the benchmarks' speed."""

import awkward_models
import numpy as np
import pytest
import resolves
import scipy.sparse as sp
import speed_models
from one_stage import keep_stages

import apgmodel as am
from apgmodel.numerics.linalg.ldl import SparseLdl

# The most gradients and factorizations, about half as many again as are needed.
CEILINGS = {
    "qcqp_free": (45, 22),
    "lasso_dense": (100, 0),
    "nonneg_least_squares": (60, 0),
    "logistic_l1": (70, 0),
    "softmax_ridge": (35, 0),
    "polynomial_fit": (45, 0),
    "portfolio_factor": (110, 0),
    "svm_hinge": (35, 22),
    "nearest_correlation": (120, 0),
    "matrix_completion": (85, 0),
    "max_entropy": (30, 12),
    "group_lasso": (120, 0),
    "control_loop": (25, 18),
    "transport_lp": (1000, 40),
    "trend_filter": (35, 28),
    "max_cut": (30, 18),
    "least_absolute": (45, 30),
}


@pytest.mark.parametrize("name", CEILINGS)
def test_benchmark_models_stay_cheap(name):
    problem = (speed_models.SUITE | awkward_models.SUITE)[name](np.random.default_rng(0))(am)
    problem.solve()
    gradients, factorizations = CEILINGS[name]
    assert problem.status == "optimal"
    assert problem.result.gradient_evaluations <= gradients
    assert problem.result.factorizations <= factorizations


@pytest.mark.parametrize(
    "run, most", [(resolves.lasso_path, 2000), (resolves.control_loop, 900)], ids=["path", "loop"]
)
def test_warm_starts_keep_sequences_short(run, most):
    solves = []

    def note(record):
        if not solves or record.iteration < solves[-1]:
            solves.append(0)
        solves[-1] = record.iteration

    assert np.isfinite(run(am, callback=note)).all()
    assert 0 < sum(solves) <= most


def test_a_sparse_answer_needs_few_products_with_the_whole_matrix():
    problem = speed_models.lasso_dense(np.random.default_rng(0))(am)
    problem.solve()
    assert len(problem.result.history) <= 6
    by_all_columns = speed_models.lasso_dense(np.random.default_rng(0))(am)
    by_all_columns.solve("paper", tol=1e-3)
    assert problem.value == pytest.approx(by_all_columns.value, rel=1e-8)


def test_newton_steps_on_a_simplex_share_one_ordering(monkeypatch):
    orderings, plan = [], SparseLdl.__init__
    monkeypatch.setattr(SparseLdl, "__init__", lambda *a: orderings.append(plan(*a)))
    keep_stages(monkeypatch, "newton")
    returns = np.random.default_rng(0).normal(0.01, 0.1, (600, 15))
    w, excess = am.Variable(15, nonneg=True), am.Variable(600, nonneg=True)
    rules = [am.sum(w) == 1, returns @ w + excess >= 0]
    problem = am.Problem(am.Minimize(am.sum_squares(excess) + w[0]), rules)
    problem.solve()
    assert problem.result.factorizations > 3 and len(orderings) == 1


def test_a_graph_without_separators_is_not_ordered(monkeypatch):
    """Its minimum degree ordering takes many seconds, and cannot be interrupted."""
    monkeypatch.setattr(sp.linalg, "spilu", lambda *_, **__: pytest.fail("it was ordered"))
    rng = np.random.default_rng(0)
    A = sp.random_array((5000, 10000), density=8e-4, random_state=rng, format="csr")
    x = am.Variable(10000, nonneg=True)
    problem = am.Problem(am.Minimize(rng.random(10000) @ x), [A @ x == A @ rng.random(10000)])
    with pytest.warns(am.ConvergenceWarning):
        problem.solve(max_iter=5)
    assert problem.result.factorizations == 0
