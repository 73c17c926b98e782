import json
from types import SimpleNamespace

import numpy as np
import paper_growth
import paper_tables
import pytest
from paper_fpal import lipschitz_bound
from paper_methods import measure, measure_on_oracles
from paper_qcqp import PlainOracles, generate


@pytest.mark.parametrize("box", [True, False])
def test_the_kkt_test_accepts_the_planted_point_only(box):
    qcqp = generate(60, box, 0)
    assert qcqp.kkt_error(qcqp.x, qcqp.lam) <= 1e-10
    assert qcqp.kkt_error(0.99 * qcqp.x, qcqp.lam) > 1e-2
    assert qcqp.kkt_error(qcqp.x, qcqp.lam + 1) > 1e-2


def test_fpals_bound_exceeds_the_curvature_at_corners_of_the_box():
    qcqp, rho = generate(40, True, 0), 1e5
    for x in np.random.default_rng(0).choice([-1.0, 1.0], (10, 40)):
        weights, slopes = np.maximum(qcqp.lam + rho * qcqp.g(x), 0), qcqp.B @ x + qcqp.c
        hessian = qcqp.A + np.tensordot(weights, qcqp.B, 1) + rho * slopes.T @ slopes
        assert np.linalg.norm(hessian, 2) <= lipschitz_bound(qcqp, qcqp.lam, rho)


def test_plain_oracles_agree_with_the_data_on_and_off_a_line():
    qcqp = generate(40, True, 0)
    oracles, (a, b, c) = PlainOracles(qcqp), np.random.default_rng(0).standard_normal((3, 40))
    for x in (a, b, b + 0.7 * (b - a), b + 0.7 * (b - a) + 1e-9 * c, c):
        assert oracles.f(x) == pytest.approx(qcqp.f(x), rel=1e-12)
        assert oracles.grad_g(x, qcqp.lam) == pytest.approx(qcqp.grad_g(x, qcqp.lam), abs=1e-14)


@pytest.mark.parametrize("box", [True, False])
def test_tuned_steps_need_at_most_600_gradients(box):
    runs = [measure("apg", generate(200, box, seed), np.inf) for seed in range(3)]
    assert all(run["solved"] for run in runs)
    assert np.mean([run["gradients"] for run in runs]) <= 600


def measure_on_the_data(method, qcqp, limit, plain):
    bound = 1 if qcqp.box else np.inf
    oracles = SimpleNamespace(
        size=len(qcqp.x),
        prox_P=lambda v, step: np.clip(v, -bound, bound),
        project_dual=lambda v, rho: np.maximum(v, 0),
        **{name: getattr(qcqp, name) for name in ("f", "grad_f", "g", "grad_g")},
    )
    return measure_on_oracles(method, oracles, qcqp, limit)


def test_the_methods_solve_a_tiny_instance_and_the_command_resumes(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(paper_tables, "measure", measure_on_the_data)
    methods = ["restart", "carry", "defaults", "fpal", "frbs", "mfbs", "mfbs-restart"]
    results = tmp_path / "runs.jsonl"
    arguments = ["--quick", "--sizes", "3", "--results", str(results), "--methods", *methods]
    paper_tables.main(arguments)
    table, lines = capsys.readouterr().out, results.read_text().splitlines()
    assert len(lines) == 10
    assert all(json.loads(line)["solved"] for line in lines)
    paper_tables.main(arguments)
    assert capsys.readouterr().out == table
    assert results.read_text().splitlines() == lines


def test_an_unfinished_run_is_marked_and_larger_sizes_are_skipped():
    run = {"method": "frbs", "box": False, "n": 200, "seed": 0, "solved": False}
    runs = [run | {"gradients": 1234, "values": 0, "seconds": 5.0}]
    assert "| 200 | > 1,234 (1) | 5,010 | 138,000 | 136,000 |" in paper_tables.markdown(runs)
    assert not paper_tables.is_due("frbs", False, 300, 0, runs, limit=5)
    assert paper_tables.is_due("frbs", False, 100, 0, runs, limit=5)


@pytest.mark.parametrize("case", paper_growth.CASES[1:], ids=lambda case: case[0])
def test_counts_grow_no_faster_than_predicted(case):
    _, solve, _, power, digits = case
    first, second = (solve(10.0**-digit).gradient_evaluations for digit in digits[:2])
    assert first < second <= 2 * first * 10**power * digits[1] / digits[0]
