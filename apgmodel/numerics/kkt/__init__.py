"""The one solver of KKT systems: analyse a pattern once, then factor, solve and refine."""

from .dense import pivoted_factor
from .factor import Factor
from .iterative import decrement, diagonal_factor
from .matrix import ConstraintRows, KktMatrix
from .regularization import Regularization
from .system import KktSystem, SystemCache

__all__ = [
    "ConstraintRows",
    "Factor",
    "KktMatrix",
    "KktSystem",
    "Regularization",
    "SystemCache",
    "decrement",
    "diagonal_factor",
    "pivoted_factor",
]
