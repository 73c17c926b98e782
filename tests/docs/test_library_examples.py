"""The examples of docs/libraries.md. Each runs only where its library is installed."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cvxpy.reductions.solvers.solving_chain import SolvingChain

import apgmodel as am

PAGE = Path(__file__).parents[2] / "docs" / "libraries.md"
SETUP, *EXAMPLES = re.findall(r"^```py\n(.*?)^```", PAGE.read_text("utf-8"), re.S | re.M)
LIBRARIES = ["skfolio", "pypfopt", "riskfolio", "cvxportfolio"]


def test_each_example_imports_its_library_and_is_valid_python():
    for library, example in zip(LIBRARIES, EXAMPLES, strict=True):
        assert library in compile(example, str(PAGE), "exec").co_names


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("library", LIBRARIES)
def test_a_library_runs_both_ways_on_our_engine_alone(library, monkeypatch):
    pytest.importorskip(library)
    statuses, solve = [], am.Problem.solve

    def recorded(problem, *args, **options):
        value = solve(problem, *args, **options)
        statuses.append(problem.status)
        return value

    monkeypatch.setattr(am.Problem, "solve", recorded)
    monkeypatch.setattr(SolvingChain, "solve_via_data", lambda *_, **__: pytest.fail("CVXPY ran"))
    names = {}
    exec(SETUP + EXAMPLES[LIBRARIES.index(library)], names)
    assert len(statuses) >= 2 and set(statuses) == {"optimal"}
    named, by_default = (
        pd.DataFrame(pd.Series(found) if isinstance(found, dict) else found)
        for found in (names["named"], names["by_default"])
    )
    np.testing.assert_allclose(named, by_default, atol=1e-4)
