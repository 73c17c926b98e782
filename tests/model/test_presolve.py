"""Each presolve reduction shrinks the program, and its way back gives the user's multipliers."""

import numpy as np
import pytest
from hand_made import program

from apgmodel.engine.context import Context
from apgmodel.engine.monitor import Monitor
from apgmodel.engine.steps.interior import InteriorMethod, interior_steps

TARGET = np.array([3.0, -2.0, 1.0, 4.0, -1.0])
U, V, W = np.array([[1.0, 2, 0, 1, -1], [0, 1, -1, 3, 1], [2, 0, 1, 1, 0]])
E = np.eye(5)
# The reduction's first word, the rows Ax ≤ b, and how many of them are equalities.
CASES = {
    "repeated inequality": ("parallel", [U, 2 * U, 3 * U, V], [1, 1, 9, 0], 0),
    "repeated equality": ("parallel", [U, -2 * U, V], [1, -2, 0], 2),
    "inequality beside an equality": ("parallel", [U, 2 * U, V], [1, 2, 0], 1),
    "two sides meet, pressed up": ("parallel", [U, -2 * U, V], [-9, 18, 50], 0),
    "two sides meet, pressed down": ("parallel", [U, -2 * U, V], [9, -18, 50], 0),
    "singleton rows": ("parallel", [E[0], 4 * E[0], V], [2, 4, 0], 0),
    "fixed variable": ("fixed", [2 * E[0], U, V], [1, 1, 0], 2),
    "chain of fixed variables": ("fixed", [E[0], E[0] - 2 * E[1], E[1] + E[2], V], [1, 3, 2, 0], 3),
    "empty rows": ("fixed", [0 * U, U, 0 * U, V], [0, 1, 1, 0], 2),
}


@pytest.mark.parametrize("case", CASES)
@np.errstate(all="ignore")
def test_restored_point_meets_the_original_kkt_conditions(case):
    word, A, b, equalities = CASES[case]
    model = program(np.zeros(5), (E, TARGET), (A, b), equalities)
    lifted = model.lifted(False)
    assert lifted.program.rows < lifted.reductions[0].program.rows
    assert any(word in reduced.name for reduced in lifted.reductions)
    steps = interior_steps(Context.of(model, Monitor(), 1e-9), InteriorMethod(lifted))
    # The last iterate itself, before any prox could mend it.
    found = [step for step in steps if step.summary][-1].estimate()
    rows = np.array(A) @ found.x - b
    assert 2 * (found.x - TARGET) + found.y @ A == pytest.approx(0, abs=1e-6)
    assert rows[:equalities] == pytest.approx(0, abs=1e-7)
    assert (rows <= 1e-7).all() and (found.y[equalities:] >= -1e-9).all()
    assert rows * found.y == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    "A, b, equalities",
    [
        ([U, 2 * U], [1, 2.001], 2),
        ([U, -U], [1, -1.001], 0),
        ([U, V, W, U - 2 * V + W], [1, 2, 0, -3.001], 4),
    ],
)
@np.errstate(all="ignore")
def test_rows_that_contradict_each_other_are_kept(A, b, equalities):
    assert program(np.zeros(5), (E, TARGET), (A, b), equalities).lifted(False).program.rows == len(
        b
    )
