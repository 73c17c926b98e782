import dataclasses
import math
import re

import numpy as np
import pytest

from apgmodel.engine import Settings, certified_apg, proximal_al, proximal_point


def solve(algorithm, mu, settings):
    """Minimizes (μ + 1)‖x − 1‖²/2, with x ≤ 2 for Algorithm 5."""
    problem = (lambda x: (mu + 1) * (x - 1) @ (x - 1) / 2, lambda x: (mu + 1) * (x - 1), [0.0, 0])
    options = {"tol": 1e-3, "settings": settings}
    if algorithm == 2:
        return certified_apg(*problem, mu=mu, **options)
    if algorithm == 4:
        return proximal_point(*problem, **options)
    cone = {"g": lambda x: x - 2, "grad_g": lambda x, lam: lam, "project_dual": lambda v: v.clip(0)}
    return proximal_al(*problem, mu=mu, **cone, **options)


@pytest.mark.parametrize(
    ("name", "values", "interval"),
    [
        ("gamma0", [0, -1, math.inf], "(0, 1/μ]"),
        ("alpha0", [0, 1.01], "(0, 1]"),
        ("delta", [0, 1], "(0, 1)"),
        ("rho0", [1, math.inf], "(1, ∞)"),
        ("eta0", [0, 1.01], "(0, 1]"),
        ("zeta", [1, math.inf], "(1, ∞)"),
        ("sigma", [0, 0.8], "(0, 1/zeta) = (0, 0.8)"),
    ],
)
def test_a_value_out_of_range_is_refused_with_the_range(name, values, interval):
    for value in [*values, math.nan]:
        with pytest.raises(ValueError, match=re.escape(f"{name} must lie in {interval}")):
            Settings(**{name: value})
    for value in ("1", True, 1j):
        with pytest.raises(TypeError, match=name):
            Settings(**{name: value})


def test_period_and_step_rule_are_checked():
    with pytest.raises(ValueError, match=r"M must lie in \[1"):
        Settings(M=0)
    with pytest.raises(TypeError, match="M must be an integer"):
        Settings(M=2.5)
    with pytest.raises(ValueError, match="'restart', 'carry'"):
        Settings(step_rule="armijo")
    assert Settings(M=np.int64(3), delta=np.float32(0.5)) == Settings(M=3, delta=0.5)


def test_settings_are_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        Settings().delta = 2


@pytest.mark.parametrize(
    ("algorithm", "mu", "fields", "message"),
    [
        (2, 4, {"gamma0": 0.26}, "(0, 1/μ] = (0, 0.25]"),
        (2, 4, {"gamma0": 0.01, "alpha0": 0.19}, "= [0.2, 1]"),
        (4, 0, {"gamma0": 5, "rho0": 4}, "(0, rho0] = (0, 4]"),
        (4, 0, {"gamma0": 1, "rho0": 4, "alpha0": 0.49}, "= [0.5, 1]"),
        (5, 1.5, {"rho0": 2}, "= (2, ∞)"),
        (5, 0.75, {"rho0": 4, "alpha0": 0.49}, "= [0.5, 1]"),
    ],
)
def test_ranges_that_depend_on_the_problem(algorithm, mu, fields, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        solve(algorithm, mu, Settings(**fields))


@pytest.mark.parametrize(
    ("algorithm", "mu", "fields"),
    [
        (2, 49, {"gamma0": 1 / 49}),
        (2, 4, {"gamma0": 0.01, "alpha0": 0.2}),
        (2, 1e6, {"alpha0": 0.1}),
        (4, 0, {"gamma0": 4, "rho0": 4}),
        (4, 0, {"gamma0": 500, "alpha0": 0.3}),
        (4, 0, {"alpha0": 0.1}),
        (5, 0.75, {"rho0": 4, "alpha0": 0.5}),
        (5, 1e4, {}),
        (5, 30, {"alpha0": 0.2}),
    ],
)
def test_closed_ends_and_defaults_are_legal(algorithm, mu, fields):
    result = solve(algorithm, mu, Settings(**fields))
    assert result.status == "optimal"
    assert result.x == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(("mu", "alpha0"), [(0, 1), (0, 0.01), (1e4, 1), (30, 0.2)])
def test_the_default_penalty_passes_the_check_of_a_given_one(mu, alpha0):
    rho0 = solve(5, mu, Settings(alpha0=alpha0)).history[0].penalty
    assert solve(5, mu, Settings(alpha0=alpha0, rho0=rho0)).status == "optimal"
