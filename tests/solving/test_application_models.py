"""The application models of the benchmarks solve as written, at a small size."""

import numpy as np
import pytest
from application_models import SUITE
from referee import measure, reference, sense_of, variables_of

import apgmodel as am


@pytest.mark.parametrize("name", SUITE)
def test_answer_is_feasible_and_as_good_as_clarabels(name):
    build = SUITE[name](np.random.default_rng(0), scale=0.1)
    ours, theirs = build(am), reference(build)
    ours.solve(max_iter=2000)
    assert ours.status == "optimal"
    # Clarabel's own figure may lie beyond the optimum, so its point is evaluated where it can be.
    best = theirs.value if np.isfinite(theirs.value) else theirs.solution.opt_val
    value, violation = measure(theirs, [variable.value for variable in variables_of(ours)])
    assert violation <= 1e-5
    assert ours.value == pytest.approx(value, rel=1e-6)
    # On the badly scaled models Clarabel stops short of the optimum, by up to 0.2%.
    assert -5e-3 <= sense_of(ours) * (value - best) / abs(best) <= 1e-5
