import dask_overhead


def test_the_benchmark_solves_one_model_both_ways():
    data = dask_overhead.lazy_data(0.1, 8, 128, 2)
    ours, theirs = dask_overhead.on_threads(*data), dask_overhead.in_memory(*data)
    assert abs(ours.value - theirs.value) < 1e-6
