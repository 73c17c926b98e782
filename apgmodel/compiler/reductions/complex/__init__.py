"""The reduction of a complex model to a real one."""

from __future__ import annotations

from ..base import Reduced, Statement


def complex_to_real(statement: Statement) -> Reduced | None:
    return None
