"""A solution that a small weight lets come near the edge of a domain still follows that weight."""

import numpy as np
import pytest

import apgmodel as am

# Each is x + m·barrier(x) for x in (−1, 1) or below 1, with dx/dm at its maximum.
BARRIERS = {
    "two logs": (lambda x: am.log(1 - x) + am.log(1 + x), lambda m: m / np.hypot(m, 1) - 1),
    "one log": (lambda x: am.log(1 - x), lambda m: -1.0),
    "log of a square": (lambda x: am.log(1 - am.square(x)), lambda m: m / np.hypot(m, 1) - 1),
    "log_det": (
        lambda x: am.log_det(am.bmat([[1, x], [x, 1]])),
        lambda m: m / np.hypot(m, 1) - 1,
    ),
    "inverse": (lambda x: -am.inv_pos(1 - x), lambda m: -0.5 * m**-0.5),
}


@pytest.mark.parametrize("weight", [1e-2, 1e-6, 1e-10])
@pytest.mark.parametrize("name", BARRIERS)
def test_the_derivative_in_a_barriers_weight(name, weight):
    barrier, slope = BARRIERS[name]
    x, m = am.Variable(), am.Parameter(nonneg=True, value=weight)
    problem = am.Problem(am.Maximize(x + m * barrier(x)))
    problem.solve(requires_grad=True)
    problem.backward()
    assert m.gradient == pytest.approx(slope(weight), rel=1e-3)
