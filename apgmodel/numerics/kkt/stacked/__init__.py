"""The KKT systems of many instances that share one pattern. The last axis counts the instances.

`matrices` has the products with a matrix whose entries may differ between instances. `ordering`
chooses, once, the order of elimination. `system` assembles and eliminates in that order, and leaves
the last, banded or dense block to `band`.

The routes for one system cannot serve here. They spend most of a small system's time in calls, and
these calls each act on all instances.
"""

from .matrices import StackedMatrix, StackedPattern
from .system import LEAST_WEIGHT, KktPlan, StackedFactor, StackedKkt

__all__ = [
    "LEAST_WEIGHT",
    "KktPlan",
    "StackedFactor",
    "StackedKkt",
    "StackedMatrix",
    "StackedPattern",
]
