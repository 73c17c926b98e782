"""The reduction of a geometric program to a convex one, by x = exp(u) and F(u) = log f(exp(u)).

`logarithms` walks the model. Each atom gives its own logarithm, and `operators` gives those of sums
and products. The rules of geometric programs are then the DCP rules on the result. `posynomials`
makes each sum one log_sum_exp.
"""

from __future__ import annotations

from ..base import Reduced, Statement


def log_log_to_convex(statement: Statement) -> Reduced | None:
    if not statement.is_log_log:
        return None
    from .model import in_logarithms

    return in_logarithms(statement)
