"""The running maximum as a prefix scan."""

import numpy as np
import pytest

import apgmodel as am
from apgmodel.expressions import postorder
from apgmodel.expressions.atom import Atom


@pytest.mark.parametrize("shape", [(1,), (2,), (3,), (101,), (6, 7), (2, 5, 4)])
def test_the_scan_has_the_value_and_linear_size(shape):
    x = am.Variable(shape, value=np.random.default_rng(0).standard_normal(shape))
    for axis in range(len(shape)):
        scan = am.cummax(x, axis).expand()
        np.testing.assert_array_equal(scan.value, np.maximum.accumulate(x.value, axis))
        assert sum(node.size for node in postorder([scan]) if isinstance(node, Atom)) < 2 * x.size
