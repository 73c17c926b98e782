"""Warnings about how a model is written, which point at the user's own line."""

import sys
import warnings
from types import FrameType

from .._support.switches import warnings_enabled

PACKAGE = __name__.partition(".")[0]


def is_own_frame(frame: FrameType) -> bool:
    return frame.f_globals.get("__name__", "").partition(".")[0] == PACKAGE


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warns at the user's own line."""
    if not warnings_enabled():
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and is_own_frame(frame):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
