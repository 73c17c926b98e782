"""Every built-in atom has a Hessian, a barrier or a graph form, and it is the right one."""

from functools import cache
from itertools import product

import pytest
from atom_cases import ALL_CASES, CASES
from one_stage import keep_stages
from referee import reference
from test_atoms_in_models import CURVED, OURS, placed

import apgmodel as am
from apgmodel import atoms

USERS_OWN = ("smooth_function", "prox_function", "assume_convex")
BY_NAME = {case.name: case for case in ALL_CASES}
BUILT_IN = [case.name for case in CURVED + OURS if not case.name.startswith(USERS_OWN)]
# An atom's first case goes to each place by each lifting, and its other spellings take turns.
# All of log_sum_exp's go everywhere: its nearly flat rows are the hardest for a Hessian.
WAYS = list(product(("objective", "constraint"), ("interior", "careful interior")))
PLACED = [
    (name, *way)
    for number, name in enumerate(BUILT_IN)
    for way in (
        WAYS if name.endswith("-0") or name.startswith("log_sum_exp") else [WAYS[number % 4]]
    )
]


@cache
def right_value(name, place):
    """For an atom that CVXPY lacks, by first-order steps, which use no lifting."""
    build = placed(BY_NAME[name], place, 0)
    return build(am).solve(method="apg") if BY_NAME[name].differs else reference(build).value


@pytest.mark.parametrize("name, place, stage", PLACED)
def test_interior_steps_solve_the_atom(name, place, stage, monkeypatch):
    best, problem = right_value(name, place), placed(BY_NAME[name], place, 0)(am)
    keep_stages(monkeypatch, stage, "polishing")
    problem.solve(max_iter=200)
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(best, rel=1e-5, abs=1e-5)
    # Polishing must not hide a wrong graph form.
    reached = [record.objective for record in problem.result.history if record.kind == "interior"]
    assert reached[-1] == pytest.approx(best, rel=1e-4, abs=1e-4)


def test_every_curved_atom_with_cases_is_covered():
    curved = {
        name
        for name, cases in CASES.items()
        if any(c.expression().dcp_curvature.name in ("CONVEX", "CONCAVE") for c in cases)
    }
    assert curved - {name.rpartition("-")[0] for name in BUILT_IN} == set(USERS_OWN)
    assert curved <= set(atoms.__all__)
