"""How a solve ended."""

from __future__ import annotations

from dataclasses import dataclass

from ..numerics.operators.base import Array
from .points import Point
from .rays import Farkas


@dataclass
class Outcome:
    status: str
    # Why the run ended undecided: a limit's name, "interrupt", "precision", "unattained" or
    # "still_falling".
    limit: str | None = None
    # The proof of "infeasible" or of "unbounded".
    ray: Farkas | Array | None = None
    # The best point, which has been measured, and a metric that P's prox can take.
    point: Point | None = None
    metric: Array | None = None
