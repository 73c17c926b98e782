"""Steppers and the certificate on models that no expression made."""

from itertools import islice

import numpy as np
import pytest
from hand_made import planted_program, program

from apgmodel.engine.certificate import certify
from apgmodel.engine.context import Context
from apgmodel.engine.monitor import Monitor
from apgmodel.engine.points import Estimate
from apgmodel.engine.steps.interior import InteriorMethod, interior_steps
from apgmodel.engine.steps.newton import newton_steps

TOL = 1e-7
STEPPERS = {
    "newton": lambda c: newton_steps(c, c.cold_start(), c.scaling, False),
    "interior": lambda c: interior_steps(c, InteriorMethod(c.model.lifted(False))),
    "careful": lambda c: interior_steps(c, InteriorMethod(c.model.lifted(True))),
}


@pytest.fixture(autouse=True)
def as_in_a_solve():
    with np.errstate(all="ignore"):
        yield


def error_at(model, x, y=None):
    context = Context.of(model, Monitor(), TOL)
    return certify(model, context.complete(Estimate(x, y)), context.standard).error


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("is_quadratic", [False, True])
@pytest.mark.parametrize("stepper", STEPPERS)
def test_stepper_proposes_the_planted_optimum(stepper, is_quadratic, seed):
    model, x, y = planted_program(seed, is_quadratic)
    context = Context.of(model, Monitor(), TOL)
    points = (step.point for step in islice(STEPPERS[stepper](context), 300) if step.point)
    point = next(p for p in points if certify(model, p, context.standard).error <= TOL)
    assert point.x == pytest.approx(x, abs=1e-4)
    # A small gap bounds the distance by its square root only.
    assert point.y == pytest.approx(y, abs=10 * TOL**0.5)
    assert 0 < context.work.newton_steps <= (80 if stepper == "newton" else 20)


@pytest.mark.parametrize("is_quadratic", [False, True])
def test_certificate_passes_the_optimum_and_nothing_near_it(is_quadratic):
    model, x, y = planted_program(0, is_quadratic)
    assert error_at(model, x, y) <= TOL
    assert error_at(model, x + 1e-3 * (x > 0), y) > TOL
    assert error_at(model, x, 1.01 * y) > TOL


def test_certificate_is_a_pure_function():
    model, x, y = planted_program(0, True)
    context = Context.of(model, Monitor(), TOL)
    near, best = (context.complete(Estimate(point, y)) for point in (1.001 * x, x))
    before = [array.copy() for array in (near.x, near.y, near.residual)]
    counted = context.work.gradient_evaluations
    errors = [certify(model, point, context.standard).error for point in (near, best, near, best)]
    assert errors[:2] == errors[2:]
    assert all(map(np.array_equal, before, (near.x, near.y, near.residual)))
    assert (near.residuals, context.work.gradient_evaluations) == (None, counted)


@pytest.mark.parametrize("origin", [1e5, 1e7, 1.7e9])
def test_certificate_sees_the_gain_along_a_flat_direction(origin):
    """A level line through a rising series leaves each entry of the gradient tiny."""
    times = np.linspace(-1, 1, 40)
    model = program(np.zeros(2), (np.c_[np.ones(40), origin + times], 20 + times))
    assert error_at(model, np.array([20.0, 0.0])) > TOL


@pytest.mark.parametrize("size", [1e8, 1e12, 1e17])
def test_cancelling_multipliers_of_dependent_rows_hide_no_descent(size):
    """The cost falls along (1, 1, -2), which keeps all three equalities."""
    rows = np.array([[1.0, 1, 1], [1, -1, 0], [2, 0, 1]])
    model = program(np.array([1.0, 0, 1]), None, (rows, [3, 0, 3]), 3)
    assert error_at(model, np.ones(3), size * np.array([1.0, 1, -1])) > TOL
