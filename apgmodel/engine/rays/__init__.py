"""Checks whether a direction proves that there is no feasible point, or no lower bound."""

from .descent import descent_ray
from .exactness import NoRay
from .farkas import Farkas, farkas_ray

__all__ = ["Farkas", "NoRay", "descent_ray", "farkas_ray"]
