"""No change of units or coordinates makes a status false. benchmarks/statuses.py runs longer."""

import cvxpy
import pytest
from planted_units import disguised, grade, model

# Each of the 6 families meets each of the 7 plants once in 42 seeds.
ROUND = 42


def test_no_status_is_false_and_nearly_all_are_found():
    grades = {seed: grade(disguised(seed)) for seed in range(3 * ROUND)}
    assert {seed: why for seed, (word, why) in grades.items() if word == "false"} == {}
    misses = {seed: why for seed, (word, why) in grades.items() if word == "miss"}
    assert len(misses) <= 0.04 * len(grades), misses


@pytest.mark.parametrize("seed", range(ROUND))
def test_clarabel_finds_the_planted_truth_in_mild_units(seed):
    case = disguised(seed, cvxpy, decades=1)
    assert grade(case, solver="CLARABEL") == ("solved", case.status)
    assert case.problem.value == pytest.approx(case.value, rel=1e-6)


def test_a_wrong_value_or_point_is_graded_false():
    case = disguised(0, cvxpy, decades=1)
    case.value *= 1.01
    assert grade(case, solver="CLARABEL")[0] == "false"
    case = disguised(0, cvxpy, decades=1)
    case.point = lambda: case.original.x - 0.1 * case.original.c
    assert grade(case, solver="CLARABEL") == ("false", "optimal at an infeasible point")


def test_a_seed_always_gives_the_same_model():
    assert model(7)[1:] == model(7)[1:] != model(8)[1:]


@pytest.mark.parametrize("seed", [187, 2296, 3237, 3639])
def test_models_that_tempt_a_false_status_or_overflow_at_the_origin(seed):
    assert grade(disguised(seed))[0] == "solved"
