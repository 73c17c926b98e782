"""Keeps BLAS on one thread while its calls are short.

Threads gain little on such calls, and if another program holds a core, each call waits a time slice
for them: a solve can then take 10 to 50 times as long. The setting is as a rule the whole
process's, so only the main thread changes it.
"""

from __future__ import annotations

import sys
import threading
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_open_block: ContextVar[one_blas_thread | None] = ContextVar("one BLAS thread", default=None)


@cache
def _libraries(has_scipy: bool) -> ThreadpoolController:
    """The loaded BLAS libraries that have threads.

    Seeking them takes milliseconds, so it is done at most twice: before and after SciPy's own copy
    is loaded.
    """
    found = ThreadpoolController().select(user_api="blas")
    # SCS, for one, brings a BLAS that is built without threads.
    threaded = [each for each in found.info() if each.get("threading_layer") != "disabled"]
    return found.select(filepath=[each["filepath"] for each in threaded])


class one_blas_thread:
    """A block in which every BLAS has one thread. Each gets its own number back at the end."""

    def __init__(self) -> None:
        # The fewest threads that the user allows any library, which long calls may use.
        self.allowed = sys.maxsize
        self.has_scipy = False
        self._limits: list[Any] = []

    def __enter__(self) -> None:
        is_outermost = _open_block.get() is None
        self._is_open = is_outermost and threading.get_ident() == threading.main_thread().ident
        if self._is_open:
            self.limit_loaded_libraries()
            _open_block.set(self)

    def limit_loaded_libraries(self) -> None:
        self.has_scipy = "scipy.linalg" in sys.modules
        libraries = _libraries(self.has_scipy)
        counts = [each.get_num_threads() or 1 for each in libraries.lib_controllers] or [1]
        # On a second call, NumPy's BLAS is at one thread by our own limit.
        self.allowed = min(self.allowed, max(counts) if self._limits else min(counts))
        if max(counts) > 1:
            self._limits.append(libraries.limit(limits=1).__enter__())

    def __exit__(self, *exception: Any) -> None:
        if self._is_open:
            _open_block.set(None)
            while self._limits:
                self._limits.pop().__exit__(*exception)


def threads_for_factoring(is_long: bool) -> AbstractContextManager[Any]:
    """For steps that factor, within `one_blas_thread`: gives long calls the user's threads.

    It first loads SciPy's BLAS, which would otherwise start in the middle of a step, unlimited.
    """
    block = _open_block.get()
    if block is None or threading.get_ident() != threading.main_thread().ident:
        return nullcontext()
    if not block.has_scipy:
        import scipy.linalg  # noqa: F401

        block.limit_loaded_libraries()
    return _libraries(True).limit(limits=block.allowed) if is_long else nullcontext()


def allowed_threads() -> int:
    """How many threads the user allows BLAS, which is also the limit on threads of our own."""
    if threading.get_ident() != threading.main_thread().ident:
        return 1
    if (block := _open_block.get()) is not None:
        return block.allowed
    libraries = _libraries("scipy.linalg" in sys.modules).lib_controllers
    return min((each.get_num_threads() or 1 for each in libraries), default=1)
