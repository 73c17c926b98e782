"""A new Parameter value changes what depends on it, and nothing else."""

import numpy as np
import pytest
import scipy.sparse as sp
from program_checks import check, lowered, valued

import apgmodel.atoms as am
from apgmodel._support.errors import ParameterError
from apgmodel.compiler.lowering import Lowering, cells
from apgmodel.expressions import Parameter, PowCone3D, Variable


def numbers(program):
    found = {"lower": program.lower, "upper": program.upper, "objective": program.objective.vals}
    found |= {"==": program.equalities.input.vals, "<=": program.inequalities.input.vals}
    for i, node in enumerate(program.linear):
        found |= {f"operator{i}": node.operator, f"linear{i}": node.input.vals}
    for group in program.atoms:
        name = group.sources[0][0].function_name
        found |= {f"{name} kernel": group.kernel, f"{name} input": group.input.vals}
    for group in program.cones:
        found |= {"cone": group.cone, "cone input": group.input.vals}
    return found


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("b", set()),
        ("weight", {"objective"}),
        ("price", {"objective"}),
        ("A", {"operator0"}),
        ("row", {"<="}),
        ("M", {"huber kernel"}),
        ("cap", {"upper"}),
        ("alpha", {"cone"}),
    ],
)
def test_only_what_depends_on_the_parameter_changes_identity(name, expected):
    rng = np.random.default_rng(0)
    shapes = {"A": (70, 60), "b": 70, "price": 60, "row": 60}
    p = {key: valued(rng, shape, Parameter) for key, shape in shapes.items()}
    p |= {key: Parameter(nonneg=True, value=0.8) for key in ("weight", "M", "cap", "alpha")}
    x = Variable(60, bounds=[None, p["cap"]], value=-rng.random(60))
    objective = am.sum(am.huber(p["A"] @ x - p["b"], p["M"])) + p["weight"] * am.norm1(x)
    objective += p["price"] @ x
    constraints = [p["row"] @ x <= 1, am.sum(x) == p["b"][0], PowCone3D(x, x, x, p["alpha"])]
    lowering = lowered(objective, constraints)
    first = lowering.program
    p[name].value = p[name].value
    assert lowering.refresh() is first
    p[name].value = p[name].value / 2
    second = lowering.refresh()
    check(second, objective, constraints)
    before, after = numbers(first), numbers(second)
    assert {key for key in before if before[key] is not after[key]} == expected
    assert lowering.refresh() is second


def test_zeros_of_a_parameter_stay_in_the_pattern():
    rng = np.random.default_rng(0)
    for n in (3, 80):
        x, P = valued(rng, n), Parameter((n, n), value=sp.csr_array((n, n)))
        constraints = [P @ x == 0, am.multiply(P[0], x) <= 0]
        lowering = lowered(constraints=constraints)
        for value in (rng.random((n, n)), sp.eye_array(n)):
            P.value = value
            check(lowering.refresh(), 0 * x[0], constraints)


def test_kernels_that_are_equal_only_today_stay_apart():
    x, M = Variable(2, value=[3, -4]), Parameter(nonneg=True, value=1)
    objective = am.sum(am.huber(x, M) + am.huber(x, 1))
    lowering = lowered(objective)
    M.value = 2
    check(lowering.refresh(), objective, [])


def test_an_edit_in_place_is_seen():
    x, b = Variable(2, value=[3, -4]), Parameter(2, value=[1, 2])
    lowering = lowered(am.sum(x - b))
    b.value[0] = 5
    assert lowering.refresh().objective.offset == -7
    b.value += 1
    assert lowering.refresh().objective.offset == -9


def test_a_control_loop_refreshes_in_a_few_steps(monkeypatch):
    rng = np.random.default_rng(0)
    A, B = rng.standard_normal((4, 4)), rng.standard_normal((4, 2))
    x, u, start = valued(rng, (4, 101)), valued(rng, (2, 100)), valued(rng, 4, Parameter)
    constraints = [x[:, t + 1] == A @ x[:, t] + B @ u[:, t] for t in range(100)]
    constraints.append(x[:, 0] == start)
    objective = sum(am.sum_squares(x[:, t] - start) for t in range(100))
    lowering = lowered(objective, constraints)
    updates = []

    def counted(plan):
        # The cells that only put arrays together as a Program do no arithmetic.
        updates.extend(cell for cell in plan if isinstance(cell.value, np.ndarray))
        cells.update(plan)

    monkeypatch.setattr("apgmodel.compiler.lowering.lowering.update", counted)
    start.value = np.ones(4)
    check(lowering.refresh(), objective, constraints)
    assert 0 < len(updates) <= 12


def test_a_bad_value_is_named_and_can_be_mended():
    x, p = Variable(value=1), Parameter(name="rate")
    with pytest.raises(ParameterError, match="rate has no value"):
        Lowering(x / p, [])
    p.value = 2
    lowering = lowered(x / p)
    for value, error in ((None, ParameterError), (0, ValueError)):
        p.value = value
        for _ in range(2):
            with pytest.raises(error, match="rate"):
                lowering.refresh()
    p.value = 4
    assert lowering.refresh().objective.vals == 0.25


def test_a_new_matrix_in_a_smooth_term_keeps_the_rest_of_the_split():
    rng = np.random.default_rng(0)
    x, factors, b = am.Variable(5), am.Parameter((7, 5)), rng.standard_normal(7)

    def problem_of(matrix):
        cost = am.sum_squares(matrix @ x - b) + am.norm1(x)
        return am.Problem(am.Minimize(cost), [am.sum(x) == 1, x[0] + x[1] <= 0.2])

    problem, kinks = problem_of(factors), []
    for density in (1.0, 0.2, 0.0, 1.0):
        factors.value = rng.standard_normal((7, 5)) * (rng.random((7, 5)) < density)
        assert problem.solve() == pytest.approx(problem_of(factors.value).solve(), rel=1e-6)
        kinks.append(problem._modes.compilation("convex").split.kinks)
    assert all(each is kinks[0] for each in kinks)
