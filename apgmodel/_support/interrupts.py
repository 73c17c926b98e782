"""Keeps Ctrl-C out of imports, and leaves the process's signal handlers as they were.

Libraries are loaded when first needed, which may be in the middle of a solve. An exception there
leaves a package half loaded, and breaks every later use of it in the process.

A signal has two handlers: the native one that the operating system calls, and the Python function
that the interpreter's native handler then schedules. Libraries such as Polars chain their own
native handler in front of the interpreter's, and `signal.signal` would drop it. So we replace only
the Python function.
"""

from __future__ import annotations

import ctypes
import sys

# The wrappers in `signal` convert to and from enums, which takes most of the time of a call.
from _signal import SIGINT, default_int_handler, getsignal, signal
from collections.abc import Callable
from threading import get_ident
from types import FrameType
from typing import Any

if sys.platform == "win32":

    def _set_python_handler(handler: Callable[..., Any]) -> None:
        address = ctypes.c_void_p
        read = ctypes.PYFUNCTYPE(address, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
        write = ctypes.PYFUNCTYPE(address, ctypes.c_int, address)(("PyOS_setsig", ctypes.pythonapi))
        native = read(SIGINT)
        try:
            signal(SIGINT, handler)
        finally:
            write(SIGINT, native)

else:
    _sigaction = ctypes.PyDLL(None).sigaction
    # Room for a `struct sigaction`, which is only copied. That of Linux has 152 bytes.
    _Action = ctypes.c_uint64 * 64

    def _set_python_handler(handler: Callable[..., Any]) -> None:
        native = _Action()
        _sigaction(SIGINT, None, native)
        try:
            signal(SIGINT, handler)
        finally:
            _sigaction(SIGINT, native, None)


class whole_imports:
    """A block that defers Ctrl-C during an import until `raise_if_deferred`, or until it ends.

    The block itself is the Python handler while it is open. It does nothing if the program has a
    handler of its own, or in a thread or an interpreter that gets no signals.
    """

    def __init__(self) -> None:
        self.is_pending = False
        self.thread = get_ident()
        # The frame that opened the block, which may itself be running as part of an import.
        self._opener: FrameType | None = None

    def __enter__(self) -> None:
        if getsignal(SIGINT) is default_int_handler:
            self._opener = sys._getframe(1)
            try:
                _set_python_handler(self)
            except ValueError:
                self._opener = None

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.is_pending = self._opener is not None and _is_importing(frame, self._opener)
        if not self.is_pending:
            raise KeyboardInterrupt

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._opener = None
        if getsignal(SIGINT) is self:
            _set_python_handler(default_int_handler)
        if self.is_pending and kind is None:
            raise KeyboardInterrupt


def raise_if_deferred() -> None:
    """Raises the KeyboardInterrupt that came during an import, if one did."""
    block = getsignal(SIGINT)
    if type(block) is whole_imports and block.is_pending and block.thread == get_ident():
        block.is_pending = False
        raise KeyboardInterrupt


def _is_importing(frame: FrameType | None, opener: FrameType) -> bool:
    """Whether an import is under way between the opener and the frame that it led to."""
    while frame is not None and frame is not opener:
        if frame.f_code.co_name == "_find_and_load":
            return True
        frame = frame.f_back
    return False
