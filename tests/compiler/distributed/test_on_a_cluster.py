"""The same models on two worker processes on the loopback interface."""

import os
import signal

import dask
import dask.array as da
import numpy as np
import pytest
from chunked_models import (
    CHUNKS,
    COLUMNS,
    FileData,
    chunked,
    least_squares,
    numpy_data,
    regularized,
)
from distributed import Client, LocalCluster, futures_of, get_task_stream, wait

import apgmodel as am
from apgmodel.interop.dask_passes import TASK_NAME

DATA = numpy_data()


def running_cluster():
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    # Even with no dashboard, each process serves its health over HTTP.
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


client = pytest.fixture(running_cluster, scope="module", name="client")
# A cluster that is replacing a killed worker cannot be relied on by the next test.
own_client = pytest.fixture(running_cluster, name="own_client")


def assert_solves(problem, x, name, **options):
    reference, z = regularized(name, DATA)
    assert problem.solve(**options) == pytest.approx(reference.solve(tol=1e-8), rel=1e-5)
    assert problem.status == "optimal"
    assert x.value == pytest.approx(z.value, abs=1e-3)


@pytest.mark.parametrize(("name", "kind"), [("least squares", "mixed"), ("poisson", "sparse")])
def test_a_model_runs_unchanged(client, name, kind):
    assert_solves(*regularized(name, chunked(DATA, kind)), name)


def test_each_pass_is_one_task_a_chunk_where_the_chunk_is(client):
    # A chunk of 6 MB is worth leaving where it is.
    A = da.random.default_rng(0).normal(size=(60_000, 50), chunks=(15_000, -1)).persist()
    wait(A)
    holders = client.who_has(futures_of(A))
    assert len({workers[0] for workers in holders.values()}) == 2
    x, b = am.Variable(50), np.random.default_rng(0).normal(size=60_000)
    oracles = am.Problem(am.Minimize(am.sum(am.huber(A @ x - b)))).compile()
    oracles.f(np.zeros(50))
    with get_task_stream(client) as stream:
        for level in (0.1, 0.2, 0.3):
            oracles.f(np.full(50, level)), oracles.grad_f(np.full(50, level))
    tasks = [task for task in stream.data if str(task["key"]).startswith(TASK_NAME)]
    assert len(tasks) == len(stream.data) == 3 * 4
    assert max(task["nbytes"] for task in tasks) < 5000
    assert client.who_has(futures_of(A)) == holders


def test_a_flaw_is_located(client):
    A = DATA.A.copy()
    A[200, 2] = np.nan
    with pytest.raises(ValueError, match=r"NaN at \[200, 2\]"):
        da.from_array(A, chunks=(50, -1)) @ am.Variable(COLUMNS)


def test_a_sweep_runs_on_the_clusters_executor(client):
    x, level = am.Variable(3), am.Parameter(nonneg=True)
    distance = am.smooth_function(lambda u: np.sum((u - 1) ** 2), lambda u: 2 * (u - 1))
    problem = am.Problem(am.Minimize(distance(x)), [x <= level])
    levels = [0.0, 0.25, -1.0, 0.5, 0.75, 2.0]
    results = am.sweep(problem, level, levels, client.get_executor())
    assert results.pop(2).status == "solver_error"
    assert [result[x][0] for result in results] == pytest.approx([0, 0.25, 0.5, 0.75, 1], abs=1e-5)


def test_a_model_has_the_rows_that_a_file_held_when_it_was_built(client, tmp_path):
    data = FileData(tmp_path, DATA.A, DATA.b)
    first = data.model()
    data.write(DATA.A[::-1], DATA.b + 1)
    second = data.model()
    assert second.solve() == pytest.approx(least_squares(DATA.A[::-1], DATA.b + 1))
    assert first.solve() == pytest.approx(least_squares(DATA.A, DATA.b))


def test_a_worker_lost_in_mid_solve_costs_only_time(own_client):
    client = own_client
    data = chunked(DATA, "mixed")
    data.A = data.A.persist()
    wait(data.A)
    assert len(futures_of(data.A)) == CHUNKS
    address = next(iter(client.who_has(futures_of(data.A)).values()))[0]
    (nanny,) = [each for each in client.cluster.workers.values() if each.worker_address == address]
    checks = []

    def lose_worker(record):
        checks.append(record)
        if len(checks) == 2:
            os.kill(nanny.pid, signal.SIGKILL)

    assert_solves(*regularized("logistic", data), "logistic", callback=lose_worker)
    assert len(checks) > 2
    assert address not in client.nthreads()


def test_a_restart_loses_only_what_cannot_be_read_again(client, tmp_path):
    steady = FileData(tmp_path / "steady", DATA.A, DATA.b)
    changing = FileData(tmp_path / "changing", DATA.A, DATA.b)
    persisted = (steady.A + 1).persist()
    old, outdated = steady.model(), changing.model()
    gone = am.Problem(am.Minimize(am.sum_squares(persisted @ am.Variable(COLUMNS) - 1)))
    old.compile()
    client.restart()
    changing.write(DATA.A, 2 * DATA.b)
    expected = least_squares(DATA.A, DATA.b)
    assert steady.model().solve() == pytest.approx(expected)
    assert old.solve() == pytest.approx(expected)
    assert changing.model().solve() == pytest.approx(4 * expected)
    with pytest.raises(am.SolverError, match="Build the model again"):
        outdated.solve()
    with pytest.raises(am.SolverError, match="restart"):
        gone.solve()


def test_chunks_that_arrive_in_another_memory_order_have_not_changed(client):
    """Row slices of a transpose are strided, and a worker gets them laid out anew."""
    rng = np.random.default_rng(0)
    A, b, x = rng.normal(size=(400, 5)), rng.normal(size=400), am.Variable(5)
    rows = da.from_array(A.T.copy(), chunks=-1).T.rechunk((250, 5)).persist(scheduler="sync")
    with dask.config.set(scheduler="sync"):
        problem = am.Problem(am.Minimize(am.sum_squares(rows @ x - b)))
    problem.solve()
    assert x.value == pytest.approx(np.linalg.lstsq(A, b)[0], abs=1e-5)
