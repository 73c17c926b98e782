"""pandas matches entries by label, and a model by position."""

import pandas as pd
import pytest

import apgmodel as am

PRICE = pd.Series([1.0, 2.0, 3.0], ["coal", "gas", "oil"])
MOST = pd.Series([5.0, 6.0, 7.0], ["oil", "gas", "coal"])


def plan(price, most):
    x = am.Variable(3, nonneg=True)
    return am.Problem(am.Maximize(x @ price), [x <= most])


def test_labels_in_different_orders_warn_once():
    problem = plan(PRICE, am.Parameter(3, value=MOST))
    with pytest.warns(UserWarning, match="different orders.*coal.*oil") as said:
        problem.solve()
        problem.solve()
    assert len(said) == 1


def test_a_frames_columns_are_labels_too():
    x, uses = am.Variable(3, nonneg=True), pd.DataFrame([MOST, MOST])
    with pytest.warns(UserWarning, match="different orders"):
        am.Problem(am.Maximize(x @ PRICE), [am.Constant(uses) @ x <= 1]).solve()


@pytest.mark.parametrize("most", [MOST.reindex(PRICE.index), MOST[::-1].reset_index(drop=True)])
def test_aligned_or_unrelated_labels_do_not(most):
    assert plan(PRICE, most).solve() == pytest.approx(34)


def test_a_series_on_the_left_of_a_product_says_what_to_write():
    with pytest.raises(TypeError, match=r"Constant\(data\) @"):
        PRICE @ am.Variable(3)
