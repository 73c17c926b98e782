"""Keeps Ctrl-C out of imports.

Libraries are loaded when first needed, which may be in the middle of a solve. An exception there
leaves a package half loaded, and breaks every later use of it in the process.
"""

from __future__ import annotations

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_deferred: list[bool] = []


def is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def raise_if_deferred() -> None:
    """Raises the KeyboardInterrupt that came during an import, if one did."""
    if _deferred and is_main_thread():
        _deferred.clear()
        raise KeyboardInterrupt


def _import_depth(frame: FrameType | None) -> int:
    depth = 0
    while frame is not None:
        depth += frame.f_code.co_name == "_find_and_load"
        frame = frame.f_back
    return depth


@contextmanager
def whole_imports() -> Iterator[None]:
    """Defers Ctrl-C during an import until `raise_if_deferred`, or until the block ends.

    A program that has its own handler keeps it. Only the main thread gets signals.
    """
    if not is_main_thread() or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    # The caller may itself be running as part of an import.
    outer = sys._getframe(2)

    def handle(number: int, frame: FrameType | None) -> None:
        if _import_depth(frame) <= _import_depth(outer):
            _deferred.clear()
            raise KeyboardInterrupt
        _deferred.append(True)

    try:
        signal.signal(signal.SIGINT, handle)
        yield
        raise_if_deferred()
    finally:
        _deferred.clear()
        signal.signal(signal.SIGINT, signal.default_int_handler)
