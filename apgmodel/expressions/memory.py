"""Refuses what cannot fit in memory before any of it is allocated."""

from __future__ import annotations

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

# An entry of a compiled model has a row, a column and a value, and is copied at least once.
BYTES_PER_ENTRY = 48
# This many entries are taken to fit without asking for the machine's memory.
ALWAYS_FITS = 10**6


@cache
def memory_limit() -> float:
    """The bytes of the machine, or of its container if those are fewer."""
    limit = 2.0**40
    with suppress(AttributeError, OSError, ValueError):
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(OSError, ValueError):
        limit = min(limit, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return limit


def fits_in_memory(entries: float) -> bool:
    return entries <= ALWAYS_FITS or entries * BYTES_PER_ENTRY <= memory_limit()


def require_memory(entries: float, what: object) -> None:
    """`what` is a phrase, or the expression that has the entries."""
    if not fits_in_memory(entries):
        if hasattr(what, "shape"):
            what = f"{getattr(what, 'title', what)} of shape {what.shape}"
        raise MemoryError(
            f"{what} has {entries:,.0f} entries, which need about "
            f"{entries * BYTES_PER_ENTRY / 1e9:,.0f} GB to compile; there are "
            f"{memory_limit() / 1e9:,.0f} GB. Check for unintended broadcasting, or state the "
            "model with sparse matrices or a LinearOperator."
        )
