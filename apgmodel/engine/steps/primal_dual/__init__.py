"""Primal-dual steps, for large models with a quadratic f and affine rows.

`iteration` has the step. `restarts` runs it on linear, quadratic and cone programs, with the
`working_set` of entries and rows that still move, and a `finish` that factors that set. `sweeps`
runs it on pictures. `structure` tells these kinds of model apart.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from ...._support.blas_threads import allowed_threads
from ...context import Context
from ...points import Estimate, Step
from .finish import TRIAL, USUAL_ITERATIONS, Price
from .restarts import restarted_steps
from .structure import LEAST_SIZE, Pattern, is_picture, suits_primal_dual
from .sweeps import swept_steps

__all__ = [
    "LEAST_SIZE",
    "TRIAL",
    "USUAL_ITERATIONS",
    "Pattern",
    "Price",
    "is_picture",
    "primal_dual_steps",
    "suits_primal_dual",
]


def primal_dual_steps(
    context: Context, start: Estimate, price: Price = lambda: math.inf
) -> Iterator[Step]:
    """Ends if the error stops falling, or if interior steps at this price should finish sooner."""
    steps = swept_steps if is_picture(context) else restarted_steps
    # The pool starts its thread only when it is first given work.
    with ThreadPoolExecutor(1) as pool:
        yield from steps(context, start, price, pool if allowed_threads() > 1 else None)
