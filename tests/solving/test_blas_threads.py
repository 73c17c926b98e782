"""A solve keeps BLAS on one thread while its calls are short, and leaves it as it was."""

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import apgmodel as am
from apgmodel.engine import costs, driver


def threads():
    """The fewest, since SciPy's own BLAS is limited only while steps factor."""
    return min(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")


@pytest.fixture
def two_threads():
    import scipy.linalg  # noqa: F401  (so that no BLAS is loaded in the middle of a test)

    with threadpool_limits(2, "blas"):
        if threads() < 2:
            pytest.skip("this BLAS has no threads")
        yield


def threads_in_a_solve():
    A, x, seen = np.random.default_rng(0).normal(size=(300, 40)), am.Variable(40), set()
    problem = am.Problem(am.Minimize(am.norm1(A @ x - 1)))
    problem.solve(callback=lambda record: seen.add(threads()))
    assert problem.status == "optimal" and threads() == 2
    return seen


def test_short_calls_take_one_thread(two_threads):
    assert threads_in_a_solve() == {1}


def test_long_products_keep_the_users_threads(two_threads, monkeypatch):
    monkeypatch.setattr(costs, "LONG_PRODUCTS", 1)
    assert threads_in_a_solve() == {2}


def test_long_steps_get_them_back(two_threads, monkeypatch):
    monkeypatch.setattr(driver, "SMALL_COST", 0)
    monkeypatch.setattr(driver, "LONG_STEP", 1)
    assert 2 in threads_in_a_solve()


def test_an_error_leaves_the_threads_as_they_were(two_threads):
    x = am.Variable(3)
    with pytest.raises(ZeroDivisionError):
        am.Problem(am.Minimize(am.norm1(x - 1) + am.sum_squares(x))).solve(callback=lambda _: 1 / 0)
    assert threads() == 2
