"""The first iterate of interior steps takes its scale from the data."""

import numpy as np

import apgmodel as am


def test_dust_in_a_right_side_does_not_set_the_scale_of_the_start():
    """With a start of the dust's size, the iterates needed forty more steps just to grow."""
    rng, n, steps = np.random.default_rng(0), 400, []
    A = rng.standard_normal((150, n)) * (rng.random((150, n)) < 0.03)
    gain, upper = rng.random(n), 1e5 * (1 + rng.random(n))
    for dust in (0.0, 1e-15):
        x = am.Variable(n)
        problem = am.Problem(am.Maximize(gain @ x), [A @ x == dust, x >= 0, x <= upper])
        problem.solve()
        assert (problem.status, problem.result.steps) == ("optimal", ("interior",))
        steps.append(problem.result.iterations)
    assert steps[1] <= steps[0] + 2
