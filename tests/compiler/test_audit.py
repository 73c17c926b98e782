"""The audit holds a point to the user's own expressions."""

import numpy as np
import pytest

import apgmodel as am
from apgmodel.compiler.audit import auditor
from apgmodel.compiler.compilation import Compilation


@pytest.mark.parametrize("excess", [0.0, 0.5])
def test_a_limit_on_a_stock_is_judged_by_the_limit_and_not_by_the_flows(excess):
    outflow = am.Variable(3)
    stock = np.tril(np.ones((3, 3))) @ (1e7 - outflow)
    audit = auditor(Compilation(am.Minimize(am.sum(outflow)), (stock <= 100,), False))
    assert audit(1e7 - np.array([50, 50, excess]), 0.0) == pytest.approx(excess / (100 + excess))
