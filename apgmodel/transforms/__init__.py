"""Functions that make expressions and objectives out of constraints, problems and objectives."""

from . import scalarize
from .indicator import indicator
from .linearize import linearize
from .partial_optimize import partial_optimize
from .scalarize import log_sum_exp, max, targets_and_priorities, weighted_sum
from .suppfunc import suppfunc

__all__ = [
    "indicator",
    "linearize",
    "log_sum_exp",
    "max",
    "partial_optimize",
    "scalarize",
    "suppfunc",
    "targets_and_priorities",
    "weighted_sum",
]
