"""Stands for `scipy.sparse`, which is slow to import and which small dense models never need."""

import importlib
import sys
from typing import Any


def issparse(value: object) -> bool:
    if "scipy.sparse" not in sys.modules:
        return False
    # The import waits, if another thread is still in the middle of it.
    import scipy.sparse

    return bool(scipy.sparse.issparse(value))


def __getattr__(name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    found = globals()[name] = getattr(importlib.import_module("scipy.sparse"), name)
    return found
