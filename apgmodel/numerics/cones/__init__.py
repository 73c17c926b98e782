"""Convex cones as indicator kernels: each with its projection, and its barrier beside it."""

from .base import Cone
from .exponential import ExponentialCone
from .power import PowerCone
from .second_order import SecondOrderCone
from .semidefinite import SemidefiniteCone

__all__ = ["Cone", "ExponentialCone", "PowerCone", "SecondOrderCone", "SemidefiniteCone"]
