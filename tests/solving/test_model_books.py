"""Models as people write them agree with CVXPY, by every method."""

from functools import cache

import application_book
import everyday_book
import numpy as np
import pytest
import textbook_book
from referee import assert_agrees, reference

MODELS = everyday_book.MODELS | textbook_book.MODELS | application_book.MODELS
# Only "auto" promises the models that are degenerate or ill-conditioned.
FIRST_ORDER = [
    *list(everyday_book.MODELS)[:20],
    *textbook_book.MODELS,
    "basis_pursuit",
    "isotonic",
    "explicit_soc",
    "explicit_exp_cone",
    "quartic_constraint",
    "water_filling",
    "graphical_lasso",
    "robust_pca",
]
SLOW_AS_PUBLISHED = ["quartic_constraint", "basis_pursuit"]
ONLY_TUNED = ["tiny_units", "mixed_units", "infeasible_ball", "infeasible_lp", "unbounded_lp"]


def seeded(model, seed=0):
    return lambda module: model(module, np.random.default_rng(seed))


@cache
def expected(name):
    return reference(seeded(getattr(MODELS[name], "twin", MODELS[name])))


@pytest.mark.parametrize("name", MODELS)
def test_auto(name):
    assert_agrees(seeded(MODELS[name]), expected(name), duals=True)


@pytest.mark.parametrize("name", FIRST_ORDER + ONLY_TUNED)
def test_apg(name):
    result = assert_agrees(seeded(MODELS[name]), expected(name), method="apg").result
    assert result.factorizations == result.newton_steps == 0


@pytest.mark.parametrize("name", [name for name in FIRST_ORDER if name not in SLOW_AS_PUBLISHED])
def test_paper(name):
    problem = assert_agrees(seeded(MODELS[name]), expected(name), 1e-2, method="paper", tol=1e-2)
    certificate = problem.result.certificate
    assert max(certificate.stationarity, certificate.feasibility) <= 1e-2
