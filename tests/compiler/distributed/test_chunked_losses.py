"""Losses of Dask arrays on the local schedulers, against the same models on NumPy arrays."""

import pickle
import subprocess
import sys

import cvxpy as cp
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from chunked_models import (
    CHUNKS,
    COLUMNS,
    LOSSES,
    ROWS,
    FileData,
    Passes,
    chunked,
    least_squares,
    loss_of,
    numpy_data,
    regularized,
)

import apgmodel as am
from apgmodel.compiler.distributed import localized, tasks
from apgmodel.compiler.distributed import loss as loss_module
from apgmodel.compiler.distributed.loss import ChunkedLoss
from apgmodel.expressions import postorder

DATA = numpy_data()
SHARES = {"value_share", "hessian_share", "recession_share"}


def atom_of(loss):
    expr = localized(am.compiler.convexity.rewrite(loss), [])[0]
    (atom,) = [node for node in postorder([expr]) if isinstance(node, ChunkedLoss)]
    return atom


def assert_same_answer(problem, x, reference, z, **options):
    problem.solve(**options)
    reference.solve(tol=1e-8)
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(reference.value, rel=1e-5)
    assert x.value == pytest.approx(z.value, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "kind"),
    [(name, "dask") for name in LOSSES]
    + [(name, ("mixed", "sparse")[number % 2]) for number, name in enumerate(LOSSES)],
)
def test_a_loss_has_the_optimum_that_it_has_in_memory(name, kind):
    with Passes() as passes:
        problem, x = regularized(name, chunked(DATA, kind))
        passes.functions.clear()
        assert_same_answer(problem, x, *regularized(name, DATA))
    assert set(passes.functions) <= SHARES
    # One pass at most for each evaluation that the engine counts, and a few to look for rays.
    result = problem.result
    counted = result.gradient_evaluations + result.function_evaluations + result.newton_steps
    assert len(passes.functions) <= min(counted + 4, 150)


@pytest.mark.parametrize("name", LOSSES)
def test_derivatives_match_differences(name, monkeypatch):
    with Passes():
        loss = loss_of(name, chunked(DATA))[0]
        kernel = atom_of(loss).kernel()
        monkeypatch.setattr(loss_module, "LARGEST_FORMED", 0)
        by_products = atom_of(loss).kernel()
        size = kernel.tape.size
        u, v = 0.3 * np.random.default_rng(1).normal(size=(2, size, 1))
        ahead, behind = u + 1e-6 * v, u - 1e-6 * v
        slope = (kernel.value(ahead) - kernel.value(behind)) / 2e-6
        assert (kernel.gradient(u) * v).sum() == pytest.approx(slope.item(), rel=1e-6)
        bend = (kernel.gradient(ahead) - kernel.gradient(behind)) / 2e-6
        for each in (kernel, by_products):
            product = each.hessian(u, 2.0).apply(v)
            assert product == pytest.approx(2 * bend, abs=1e-5 * np.abs(bend).max())
        hessian = kernel.hessian(u, 2.0)
        whole = hessian.apply(np.eye(size)[:, :, None])[:, :, 0]
        assert hessian.diagonal()[:, 0] == pytest.approx(whole.diagonal())


def test_the_diagonal_of_big_chunks_follows_the_columns_scales(monkeypatch):
    data = numpy_data()
    data.A = data.A * np.logspace(-4, 4, COLUMNS)
    kernel = atom_of(loss_of("logistic", chunked(data))[0]).kernel()
    u = np.append(0.3 * np.logspace(4, -4, COLUMNS), 0.1)[:, None]
    monkeypatch.setattr(tasks, "TASK_ENTRIES", 0)
    hessian = kernel.hessian(u, 1.0)
    whole = hessian.apply(np.eye(len(u))[:, :, None])[:, :, 0]
    assert hessian.diagonal()[:, 0] == pytest.approx(whole.diagonal(), rel=0.3)


def test_one_point_costs_one_pass_that_returns_nothing_as_long_as_a_chunk():
    kernel = atom_of(loss_of("softmax", chunked(DATA))[0]).kernel()
    u = np.full((kernel.tape.size, 1), 0.1)
    with Passes() as passes:
        kernel.value(u), kernel.value_and_gradient(u), kernel.hessian(u, 1.0).diagonal()
    (shares,) = passes.results
    assert len(shares) == CHUNKS
    for share in shares:
        assert share.gradient.size == sum(part.size for part in share.curvatures) == len(u)


def test_least_squares_forms_its_hessian_once_for_a_whole_path():
    data, x, weight = chunked(DATA), am.Variable(COLUMNS), am.Parameter(nonneg=True)
    objective = am.sum_squares(data.A @ x - data.b) + weight * am.norm1(x)
    problem = am.Problem(am.Minimize(objective), [am.diff(x) <= 0.5])
    z = cp.Variable(COLUMNS)
    with Passes() as passes:
        for weight.value in (100.0, 30.0, 1.0):
            problem.solve()
            loss = cp.sum_squares(DATA.A @ z - DATA.b) + weight.value * cp.norm1(z)
            assert problem.value == pytest.approx(
                cp.Problem(cp.Minimize(loss), [cp.diff(z) <= 0.5]).solve(), rel=1e-6
            )
            assert ((x.value == 0) == (np.abs(z.value) < 1e-6)).all()
    assert passes.functions.count("hessian_share") == 1


@pytest.mark.parametrize("method", ["auto", "apg", "paper"])
def test_every_method_runs_on_the_default_scheduler(method):
    models = regularized("logistic", chunked(DATA)), regularized("logistic", DATA)
    assert_same_answer(*models[0], *models[1], method=method, tol=1e-5)


def test_a_wide_model_never_forms_its_hessian(monkeypatch):
    monkeypatch.setattr(loss_module, "LARGEST_FORMED", 10)
    data = numpy_data(columns=80)
    with Passes() as passes:
        models = regularized("logistic", chunked(data, "sparse")), regularized("logistic", data)
        assert_same_answer(*models[0], *models[1])
    assert "hessian_share" not in passes.functions


def constrained(kind, d):
    x = am.Variable(COLUMNS)
    squares, logistic = am.sum_squares(d.A @ x - d.b), am.logistic(-am.multiply(d.y, d.A @ x))
    objective, constraints = {
        "simplex": (am.Minimize(squares), [x >= 0, am.sum(x) == 1]),
        "rows": (am.Minimize(am.sum(logistic)), [am.diff(x) >= 0, x[0] + x[2] == 0.1]),
        "maximize": (am.Maximize(am.sum(-logistic) - am.norm1(x)), [am.norm(x) <= 0.3]),
        "epigraph": (am.Minimize(squares + am.maximum(am.norm1(x), 0.5) ** 2), []),
        "bounded loss": (am.Minimize(am.norm1(x)), [squares <= 0.9 * DATA.b @ DATA.b]),
        "mean": (am.Minimize(squares + 99 * am.abs(am.sum(d.A @ x) - 5)), [d.w @ (d.A @ x) == 1]),
        "worse loss": (am.Minimize(am.maximum(squares / 2, am.sum(logistic))), []),
    }[kind]
    return am.Problem(objective, constraints), x


@pytest.mark.parametrize(
    "kind", ["simplex", "rows", "maximize", "epigraph", "bounded loss", "mean", "worse loss"]
)
def test_the_rest_of_the_model_is_unrestricted(kind):
    with Passes() as passes:
        (problem, x), (reference, z) = constrained(kind, chunked(DATA)), constrained(kind, DATA)
        passes.functions.clear()
        assert_same_answer(problem, x, reference, z)
    assert set(passes.functions) <= SHARES
    for ours, theirs in zip(problem.constraints, reference.constraints, strict=True):
        assert ours.dual_value == pytest.approx(theirs.dual_value, rel=1e-2, abs=1e-3)


def test_parameters_inside_the_loss_take_effect():
    scale, threshold = am.Parameter(nonneg=True), am.Parameter(nonneg=True)
    target, offset = am.Parameter(ROWS), am.Parameter(COLUMNS)

    def model(A):
        x = am.Variable(COLUMNS)
        loss = am.sum(am.huber(A @ x + am.Constant(A) @ offset - target, threshold))
        return am.Problem(am.Minimize(scale * loss + am.sum_squares(x))), x

    ours, theirs = model(chunked(DATA).A), model(DATA.A)
    with pytest.raises(am.ParameterError):
        ours[0].solve()
    scale.value, threshold.value, target.value, offset.value = 1, 1, DATA.b, np.zeros(COLUMNS)
    changes = ((scale, 0.1), (threshold, 0.2), (target, DATA.y), (offset, np.ones(COLUMNS)))
    for parameter, value in changes:
        parameter.value = value
        assert_same_answer(*ours, *theirs)


def test_unbounded_and_unattained_optima_are_recognized():
    data, x = chunked(DATA), am.Variable(COLUMNS)
    with Passes():
        falling = am.Problem(am.Minimize(am.mean(am.huber(data.A @ x - data.b)) - 5 * x[0]))
        assert falling.solve() == -np.inf
        margins = am.multiply(np.sign(DATA.A.sum(axis=1) + 1e-9), data.A @ x)
        with pytest.warns(am.ConvergenceWarning, match="not to be attained"):
            am.Problem(am.Minimize(am.sum(am.logistic(-margins)))).solve()


def test_a_sweep_over_a_penalty():
    data, x, weight = chunked(DATA), am.Variable(COLUMNS), am.Parameter(nonneg=True)
    loss = am.sum_squares(data.A @ x - data.b)
    problem = am.Problem(am.Minimize(loss + weight * am.sum_squares(x)))
    for ridge, result in zip((1, 50), am.sweep(problem, weight, (1, 50)), strict=True):
        expected = np.linalg.solve(DATA.A.T @ DATA.A + ridge * np.eye(COLUMNS), DATA.A.T @ DATA.b)
        assert result[x] == pytest.approx(expected, abs=1e-5)


def test_values_of_expressions():
    data, x = chunked(DATA), am.Variable(COLUMNS)
    loss = am.sum_squares(data.A @ x - data.b)
    assert loss.value is None
    x.value = np.arange(COLUMNS)
    residual = DATA.A @ x.value - DATA.b
    with Passes() as passes:
        assert loss.value == pytest.approx(residual @ residual)
    assert passes.functions == ["value_share"]
    assert (data.A @ x - data.b).value == pytest.approx(residual)
    assert am.norm1(data.A @ x - data.b).value == pytest.approx(np.abs(residual).sum())
    assert (DATA.y @ am.Constant(data.A)).value == pytest.approx(DATA.y @ DATA.A)


def test_a_dask_vector_works_anywhere():
    data, x = chunked(DATA), am.Variable(COLUMNS)
    means = data.A.mean(axis=0)
    problem = am.Problem(am.Minimize(am.norm1(x - means) + data.b.std()), [x >= 2 * means])
    expected = np.maximum(DATA.A.mean(axis=0), 0).sum() + DATA.b.std()
    assert problem.solve() == pytest.approx(expected)


@pytest.mark.parametrize("chunks", [(ROWS,), (1, 0, ROWS - 1), (6,) * 40])
@pytest.mark.parametrize("name", ["least squares", "matrix on the right"])
def test_any_lengths_of_chunks_and_any_real_type(name, chunks):
    data = numpy_data()
    data.A = np.round(100 * data.A).astype(np.int16)
    lazy = chunked(data, "mixed")
    lazy.A = da.from_array(data.A, chunks=(chunks, -1))
    with Passes():
        assert_same_answer(*regularized(name, lazy), *regularized(name, data))


def test_a_model_survives_pickling_and_edits_of_the_array():
    data = chunked(DATA)
    problem, _ = regularized("logistic", data)
    data.A[0, 0] = 1e3
    expected = regularized("logistic", DATA)[0].solve()
    assert pickle.loads(pickle.dumps(problem)).solve() == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["dask", "sparse"])
@pytest.mark.parametrize(("flaw", "word"), [(np.nan, "NaN"), (-np.inf, "-inf")])
def test_a_flaw_is_located_without_gathering(kind, flaw, word):
    data = numpy_data()
    data.A[151, 4] = data.b[77] = flaw
    data = chunked(data, kind)
    with Passes() as passes, pytest.raises(ValueError, match=rf"has {word} at \[151, 4\]"):
        data.A @ am.Variable(COLUMNS)
    assert passes.functions == ["_summary"]
    with pytest.raises(ValueError, match=rf"has {word} at \[77\]"):
        am.Variable() - data.b


REFUSED = {
    "constraint": (lambda A, x: (am.norm1(x), [A @ x <= 1]), "Penalize the rows"),
    "cone": (lambda A, x: (x[0], [am.SOC(x[0], A @ x)]), "The constraint"),
    "norm": (lambda A, x: (am.norm(A @ x - 1), []), "not smooth"),
    "norm1": (lambda A, x: (am.norm1(A @ x - 1), []), "not smooth"),
    "hinge": (lambda A, x: (am.sum(am.pos(1 - A @ x)), []), "not smooth"),
    "log": (lambda A, x: (-am.sum(am.log(A @ x)), []), "not smooth"),
    "all rows at once": (lambda A, x: (am.log_sum_exp(A @ x), []), "mixes or selects rows"),
    "differences": (lambda A, x: (am.sum_squares(am.diff(A @ x)), []), "mixes or selects rows"),
    "reversed": (lambda A, x: (am.sum_squares((A @ x)[::-1]), []), "mixes or selects rows"),
    "running sum": (lambda A, x: (am.sum_squares(am.cumsum(A @ x)), []), "mixes or selects rows"),
    "centred": (lambda A, x: (am.sum_squares(A @ x - am.mean(A @ x)), []), "other rows"),
    "slacks": (lambda A, x: (am.sum_squares(A @ x - am.Variable(ROWS)), []), "for each row"),
    "curved": (lambda A, x: (am.sum(am.exp(abs(A) @ am.square(x))), []), "must be affine"),
    "transposed": (lambda A, x: (am.sum_squares(A.T @ am.Variable(ROWS)), []), "column chunks"),
    "columns": (lambda A, x: (am.sum_squares(A.rechunk((-1, 2)) @ x), []), "column chunks"),
    "tiles": (lambda A, x: (am.sum_squares(A.rechunk((50, 2)) @ x), []), "column chunks"),
    "elementwise": (lambda A, x: (am.norm1(am.multiply(A, x)), []), r"\.compute\(\)"),
    "three axes": (lambda A, x: (am.sum(A[None] @ x), []), "not a vector or a matrix"),
    "complex": (lambda A, x: (am.sum_squares((1j * A) @ x), []), "real numbers"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_use_that_would_gather_is_refused_with_the_reason(name):
    build, reason = REFUSED[name]
    with Passes() as passes, pytest.raises(TypeError, match=reason):
        objective, constraints = build(chunked(DATA).A, am.Variable(COLUMNS))
        am.Problem(am.Minimize(objective), constraints).solve()
    assert set(passes.functions) <= {"_summary"}


def test_a_lazy_array_is_shared_until_its_file_changes(tmp_path):
    data, x = FileData(tmp_path, DATA.A, np.ones(ROWS)), am.Variable(COLUMNS)
    products = data.A @ x, data.A @ x
    assert products[0].args[0] is products[1].args[0]
    convex = am.multiply(data.b, am.exp(products[0]))
    data.write(DATA.A, -np.ones(ROWS))
    assert convex.is_convex() and am.multiply(data.b, am.exp(products[0])).is_concave()
    data.write(np.full_like(DATA.A, np.nan), DATA.b)
    with pytest.raises(ValueError, match="NaN"):
        data.model()


def test_a_dataframe_is_not_gathered():
    frame = dd.from_pandas(pd.DataFrame(np.c_[DATA.A, DATA.b]), npartitions=CHUNKS)
    features, target = frame[list(range(COLUMNS))], frame[COLUMNS]
    loss = am.sum_squares(am.matmul(features, am.Variable(COLUMNS)) - target)
    assert any(isinstance(node, ChunkedLoss) for node in postorder([localized(loss, [])[0]]))
    assert am.Problem(am.Minimize(loss)).solve() == pytest.approx(least_squares(DATA.A, DATA.b))


def test_unknown_chunk_sizes_and_masked_entries_are_named():
    data, x = chunked(DATA), am.Variable(COLUMNS)
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        am.matmul(data.A[data.y > 0], x)
    with pytest.raises(ValueError, match=r"masked entry at \[3, 1\]"):
        da.ma.masked_equal(data.A, DATA.A[3, 1] or 1.0) @ x


def test_weights_of_both_signs_are_not_convex():
    data, x = chunked(DATA), am.Variable(COLUMNS)
    with pytest.raises(am.DCPError):
        am.Problem(am.Minimize(data.y @ am.exp(data.A @ x))).solve()


def test_importing_the_package_does_not_import_dask():
    script = "import sys, apgmodel; sys.exit('dask' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
