"""Wide linear programs: finished on the variables that are off their bounds, or soon refuted."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import apgmodel as am
from apgmodel.engine.steps.interior import stepper

N = 130
COST = np.random.default_rng(0).random((N, N))
OPTIMUM = COST[linear_sum_assignment(COST)].sum()


@pytest.fixture
def sizes(monkeypatch):
    """Of the programs on which interior steps were planned."""
    found, plan = [], stepper.InteriorMethod.__init__

    def recording(self, lifted, *earlier):
        found.append(lifted.program.size)
        plan(self, lifted, *earlier)

    monkeypatch.setattr(stepper.InteriorMethod, "__init__", recording)
    return found


def assignment(supply=1.0):
    plan = am.Variable((N, N), bounds=[0, 1])
    rules = [am.sum(plan, axis=1) <= supply, am.sum(plan, axis=0) == 1]
    problem = am.Problem(am.Minimize(am.sum(am.multiply(COST, plan))), rules)
    problem.solve()
    return problem, plan


def test_answer_has_exact_zeros_and_prices_every_variable(sizes):
    problem, plan = assignment()
    assert problem.value == pytest.approx(OPTIMUM, rel=1e-6)
    assert sizes[-1] < N * N / 3
    assert np.count_nonzero(plan.value > 1e-6) == N and (plan.value == 0).mean() > 0.95
    rows, columns = (rule.dual_value for rule in problem.constraints)
    reduced = COST + rows[:, None] + columns
    assert reduced[plan.value < 1].min() > -1e-6 and reduced[plan.value > 0].max() < 1e-6
    assert reduced == pytest.approx(plan.reduced_cost, abs=1e-6)


def test_wide_program_can_be_infeasible():
    assert assignment(supply=0.99)[0].status == "infeasible"


def test_totals_that_differ_are_found_in_a_few_interior_steps():
    rng = np.random.default_rng(0)
    supply, demand = rng.uniform(1, 3, 40), rng.uniform(20, 900, 90)
    plan = am.Variable((40, 90), nonneg=True)
    rules = [plan.sum(1) == 0.999 * supply * demand.sum() / supply.sum(), plan.sum(0) == demand]
    problem = am.Problem(am.Minimize(am.sum(am.multiply(COST[:40, :90], plan))), rules)
    problem.solve()
    assert problem.status == "infeasible" and problem.result.iterations <= 3


@pytest.mark.parametrize("seed", range(3))
def test_margins_of_a_table_that_contradict_each_other_are_found_in_a_few_steps(seed):
    rng = np.random.default_rng(seed)
    counts, table = rng.poisson(40, (12, 12, 12)), am.Variable((12, 12, 12), nonneg=True)
    margins = [counts.sum(axis) * 1.0 for axis in range(3)]
    margins[0][0, 0] += 100
    rules = [am.sum(table, axis=axis) == margins[axis] for axis in range(3)]
    problem = am.Problem(am.Minimize(am.sum(am.multiply(rng.random(counts.shape), table))), rules)
    problem.solve(max_iter=10)
    assert problem.status == "infeasible"
