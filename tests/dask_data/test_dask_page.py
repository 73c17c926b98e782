import re
from pathlib import Path

import dask_overhead


def test_the_code_on_the_page_runs(capsys):
    page = (Path(__file__).parents[2] / "docs" / "dask.md").read_text(encoding="utf-8")
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    assert "must be nonnegative" in capsys.readouterr().out


def test_the_benchmark_solves_one_model_both_ways():
    data = dask_overhead.lazy_data(0.1, 8, 128, 2)
    ours, theirs = dask_overhead.on_threads(*data), dask_overhead.in_memory(*data)
    assert abs(ours.value - theirs.value) < 1e-6
