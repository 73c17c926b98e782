"""No status is ever false, and nearly all are decided."""

import warnings

import pytest
from planted import KINDS, STATUSES, planted

SEEDS = 10


@pytest.mark.parametrize("degenerate, decades", [(False, 0), (True, 0), (False, 4), (True, 4)])
@pytest.mark.parametrize("status", STATUSES)
@pytest.mark.parametrize("kind", KINDS)
def test_planted_status_is_found(kind, status, degenerate, decades):
    decided = 0
    for seed in range(SEEDS):
        case = planted(seed, kind, status, degenerate, decades)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            value = case.problem.solve(max_iter=500)
        assert case.problem.status in (status, "optimal_inaccurate", "user_limit"), seed
        decided += case.problem.status == status
        if case.problem.status == "optimal":
            assert abs(value - case.value) <= 1e-5 * case.size, seed
    assert decided >= SEEDS - degenerate
