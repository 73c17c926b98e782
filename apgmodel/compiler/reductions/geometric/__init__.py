"""The reduction of a geometric program to a convex one."""

from __future__ import annotations

from ..base import Reduced, Statement


def log_log_to_convex(statement: Statement) -> Reduced | None:
    if statement.is_log_log:
        raise NotImplementedError
    return None
