import pytest

from apgmodel.batch.solver import BatchSolver


@pytest.fixture
def alone(monkeypatch):
    """The numbers of the instances that went to the ordinary solve."""
    numbers, solve_alone = [], BatchSolver._solve_alone

    def recorded(self, stacks, number, *others):
        numbers.append(number)
        return solve_alone(self, stacks, number, *others)

    monkeypatch.setattr(BatchSolver, "_solve_alone", recorded)
    return numbers
