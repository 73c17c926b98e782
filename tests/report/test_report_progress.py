import contextlib
import io
import math

import numpy as np
import pytest

import apgmodel as am
from apgmodel.engine import Record
from apgmodel.report.progress import ProgressDisplay


class Terminal(io.StringIO):
    def isatty(self):
        return True


def record(iteration, seconds=0.0, kind="apg"):
    return Record(iteration, iteration, seconds, kind, 1.5, 0.1, 0.0, 1.0, math.nan, None)


def shown(records, stream):
    with contextlib.redirect_stdout(stream), ProgressDisplay("auto", 1e-6) as progress:
        for each in records:
            progress.update(each)
        progress.finish(am.Result(status="optimal", value=1.5, message="Done."))
    return stream.getvalue()


def iterations_in(text):
    return [int(line.split()[0]) for line in text.splitlines()[2:-2]]


@pytest.mark.parametrize("method", ["auto", "apg", "paper"])
def test_a_log_has_plain_rows_and_ends_with_the_message(method, capsys):
    x = am.Variable(3)
    problem = am.Problem(am.Maximize(-am.sum_squares(x - np.arange(3))), [am.sum(x) <= 1])
    problem.solve(method=method, verbose=True)
    out, err = capsys.readouterr()
    lines = out.splitlines()
    assert not err and "\r" not in out and "nan" not in out
    assert f"method={method}" in lines[0] and lines[-1] == problem.result.message
    assert float(lines[-3].split()[2]) == pytest.approx(-4 / 3, rel=1e-5)


def test_a_long_run_prints_few_rows():
    rows = iterations_in(shown(map(record, range(1, 20_001)), io.StringIO()))
    assert (rows[0], rows[-1]) == (1, 20_000) and len(rows) < 30


def test_a_new_kind_of_step_or_a_long_wait_prints_a_row():
    records = [record(100), record(101), record(102, kind="newton"), record(103, 1, "newton")]
    records += [record(104, 60, "newton"), record(105, 61, "newton")]
    assert iterations_in(shown(records, io.StringIO())) == [100, 102, 104, 105]


def test_a_terminal_gets_a_live_line_that_is_erased(monkeypatch):
    ticks = iter(range(10**6))
    monkeypatch.setattr("tqdm.std.time", lambda: next(ticks))
    records = [record(100), record(101), record(102)]
    text = shown(records, Terminal())
    assert "\r    101          apg" in text
    left_on_screen = [line.rsplit("\r", 1)[-1] for line in text.split("\n")]
    assert left_on_screen == shown(records, io.StringIO()).split("\n")


def test_conflicts_are_named_on_a_stream_that_cannot_encode_them():
    x = am.Variable(name="β")
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    with contextlib.redirect_stdout(stream):
        am.Problem(am.Minimize(x), [x >= 2, x <= 1, x <= 5]).solve(verbose=True)
    text = stream.buffer.getvalue().decode()
    assert r"2 <= \u03b2" in text and r"\u03b2 <= 1" in text and "<= 5" not in text


def test_an_error_in_the_callback_passes_through():
    x = am.Variable(2)
    with contextlib.redirect_stdout(Terminal()), pytest.raises(ZeroDivisionError):
        am.Problem(am.Minimize(am.sum_squares(x - 1))).solve(verbose=True, callback=lambda _: 1 / 0)
