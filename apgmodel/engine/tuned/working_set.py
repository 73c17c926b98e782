"""Solves for a few entries at a time, where most of the answer lies at a kink or a bound."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..monitor import Array
from .certificate import Point
from .search import Search, Start

# Smaller models gain less than each round's set-up costs.
LEAST_SIZE, LEAST_COST = 400, 1e6
FIRST_SIZE, LARGEST_SHARE = 100, 0.4
MOST_ROUNDS = 30
# The copy of the chosen columns may take the memory of this many images.
MOST_VECTORS = 22

# Given the entries, the point and a tolerance, returns those entries' values and any limit met.
SolvePart = Callable[[Array, Point, float], tuple[Array | None, BaseException | None]]


def suits_working_sets(search: Search) -> bool:
    model = search.model
    is_large = model.size >= LEAST_SIZE and model.cost >= LEAST_COST
    return is_large and _largest_size(search) >= FIRST_SIZE and model.tends_to_be_sparse


def _largest_size(search: Search) -> int:
    model = search.model
    entries = sum(node.map.entries for node in model.smooth)
    return int(model.size * min(LARGEST_SHARE, MOST_VECTORS * model.g_start / (entries + 1)))


def run_working_sets(search: Search, start: Start, solve_part: SolvePart) -> Start:
    """Returns where to go on from, if too many entries turn out to move."""
    model, size, last_error = search.model, 0, math.inf
    largest = _largest_size(search)
    point = search.plain_point(start.x)
    for _ in range(MOST_ROUNDS):
        verdict = search.consider(point, "apg", math.nan, math.nan)
        scores = np.abs(point.residual) / np.sqrt(search.scale.stiffness)
        free = model.simple.is_free(point.x)
        violators, support = int(np.count_nonzero(scores[~free])), int(free.sum())
        growth = 1.0 if verdict.error < 0.3 * last_error else 1.5
        size = max(int(growth * size), min(2 * support, support + violators + 20), FIRST_SIZE)
        size = max(size, model.size // 100)
        size = min(size, largest)
        if 1.2 * support + 5 > size or not math.isfinite(verdict.error):
            break
        # Entries that are nearly violators come next, so that few rounds are needed.
        room = model.simple.room(point.x, point.subgradient) / np.sqrt(search.scale.stiffness)
        scores = np.where(free, np.inf, scores - room)
        entries = np.sort(np.argpartition(-scores, size)[:size])
        is_complete = support + violators <= size and violators <= 0.2 * support + 10
        tol = (
            0.5 * search.tol
            if is_complete
            else max(0.5 * search.tol, min(1e-2, 0.01 * verdict.error))
        )
        values, stop = solve_part(entries, point, tol)
        x, last_error = point.x.copy(), verdict.error
        x[entries] = x[entries] if values is None else values
        point = search.plain_point(x)
        if stop is not None:
            search.consider(point, "apg", math.nan, math.nan)
            raise stop
    return Start.at(point)
