"""A solve leaves the signal handlers and the console of its process as they were."""

import io
import signal
import subprocess
import sys
import textwrap

import pytest

import apgmodel as am


def last_line(script, folder):
    """Of what the script prints in a process of its own."""
    command = [sys.executable, "-c", textwrap.dedent(script)]
    return subprocess.check_output(command, text=True, cwd=folder).splitlines()[-1]


def lasso():
    x = am.Variable(3, name="β")
    return am.Problem(am.Minimize(am.sum_squares(x - 1) + am.norm1(x)), [am.sum(x) <= 1])


@pytest.mark.skipif(sys.platform == "win32", reason="needs faulthandler.register")
def test_a_native_handler_of_ctrl_c_is_kept(tmp_path):
    """`signal.getsignal` does not see a handler that is chained in C, as that of Polars is."""
    script = """
        import faulthandler, os, signal
        import apgmodel as am
        signal.signal(signal.SIGINT, signal.default_int_handler)
        faulthandler.register(signal.SIGINT, log := open("log", "w"), chain=True)
        am.Problem(am.Minimize((am.Variable() - 1) ** 2)).solve()
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            print(os.path.getsize("log") > 0)
    """
    assert last_line(script, tmp_path) == "True"


def test_a_thread_that_only_seems_to_be_the_main_one_can_solve(tmp_path):
    """In an embedded interpreter, `threading` may first be imported by another thread."""
    script = """
        import _thread, os
        def job():
            try:
                import apgmodel as am
                print(am.Problem(am.Minimize(1 + (am.Variable() - 1) ** 2)).solve(), flush=True)
            finally:
                os._exit(0)
        _thread.start_new_thread(job, ())
        (lock := _thread.allocate_lock()).acquire()
        lock.acquire()
    """
    assert float(last_line(script, tmp_path)) == pytest.approx(1)


def test_a_handler_that_is_set_during_a_solve_is_kept():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        lasso().solve(callback=lambda _: signal.signal(signal.SIGINT, print) and None)
        assert signal.getsignal(signal.SIGINT) is print
    finally:
        signal.signal(signal.SIGINT, before)


def test_reports_print_on_a_console_without_greek_letters(monkeypatch):
    problem = lasso()
    (x,), stream = problem.variables(), io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    impossible = am.Problem(problem.objective, [*problem.constraints, x >= 1])
    monkeypatch.setattr(sys, "stdout", stream)
    problem.solve(verbose=True)
    print(problem.explain(), impossible.find_conflict(verbose=True), impossible.find_repair())
    stream.flush()
    assert b"Algorithm" in stream.buffer.getvalue() and b"repair" in stream.buffer.getvalue()
