"""Keeps BLAS on one thread while its calls are short.

Threads gain little on such calls, and if another program holds a core, each call waits a time slice
for them: a solve can then take 10 to 50 times as long. The setting is as a rule the whole
process's, so only the main thread changes it.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy  # noqa: F401  (its BLAS must be loaded to be found)
from threadpoolctl import ThreadpoolController

from .interrupts import is_main_thread

# NumPy's BLAS. Seeking the libraries takes milliseconds, so it is not done for each solve.
_NUMPYS = ThreadpoolController().select(user_api="blas")
# While a limit is in force, the user's own number of threads.
_users_threads: list[int] = []


@cache
def _with_scipys() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    count = max((library.num_threads or 1 for library in _NUMPYS.lib_controllers), default=1)
    if count == 1 or not is_main_thread():
        yield
        return
    outer = _users_threads[:]
    try:
        _users_threads[:] = [count]
        with _NUMPYS.limit(limits=1):
            yield
    finally:
        _users_threads[:] = outer


@contextmanager
def threads_for_factoring(is_long: bool) -> Iterator[None]:
    """Within `one_blas_thread`: lifts it for long calls, or else extends it to SciPy's own BLAS."""
    if not (_users_threads and is_main_thread()):
        yield
        return
    libraries = _with_scipys() if "scipy.linalg" in sys.modules else _NUMPYS
    with libraries.limit(limits=_users_threads[0] if is_long else 1):
        yield
