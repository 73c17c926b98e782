"""A solve keeps BLAS on one thread while its calls are short, and leaves it as it was."""

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

import apgmodel as am
from apgmodel.engine import driver, traits


@pytest.fixture
def threads():
    """Gives each BLAS two threads, and yields a function for the fewest that one then has."""
    import scipy.linalg  # noqa: F401  (so that no BLAS is loaded in the middle of a test)

    libraries = ThreadpoolController().select(user_api="blas")
    with libraries.limit(limits=2):
        # SCS brings a BLAS that is built without threads.
        threaded = [each for each in libraries.lib_controllers if each.num_threads == 2]
        if not threaded:
            pytest.skip("no BLAS has threads")
        yield lambda: min(each.num_threads for each in threaded)


def threads_in_a_solve(threads):
    A, x, seen = np.random.default_rng(0).normal(size=(300, 40)), am.Variable(40), set()
    problem = am.Problem(am.Minimize(am.norm1(A @ x - 1)))
    problem.solve(callback=lambda record: seen.add(threads()))
    assert problem.status == "optimal" and threads() == 2
    return seen


def test_short_calls_take_one_thread(threads):
    assert threads_in_a_solve(threads) == {1}


def test_long_products_keep_the_users_threads(threads, monkeypatch):
    monkeypatch.setattr(traits, "LONG_PRODUCTS", 1)
    assert threads_in_a_solve(threads) == {2}


def test_long_steps_get_them_back(threads, monkeypatch):
    monkeypatch.setattr(traits, "SMALL_COST", 0)
    monkeypatch.setattr(driver, "COSTLY_STEP", 1)
    assert 2 in threads_in_a_solve(threads)


def test_an_error_leaves_the_threads_as_they_were(threads):
    x = am.Variable(3)
    with pytest.raises(ZeroDivisionError):
        am.Problem(am.Minimize(am.norm1(x - 1) + am.sum_squares(x))).solve(callback=lambda _: 1 / 0)
    assert threads() == 2


def test_long_steps_stay_within_the_users_limit(threads, monkeypatch):
    monkeypatch.setattr(traits, "SMALL_COST", 0)
    monkeypatch.setattr(driver, "COSTLY_STEP", 0)
    A, x, seen = np.random.default_rng(0).normal(size=(600, 100)), am.Variable(100), set()
    libraries = ThreadpoolController().select(user_api="blas")
    with libraries.limit(limits=1):
        am.Problem(am.Minimize(am.norm1(A @ x - 1))).solve(
            callback=lambda _: seen.update(each.num_threads for each in libraries.lib_controllers)
        )
    assert seen == {1}
