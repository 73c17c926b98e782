"""The user's own pieces: smooth_function, prox_function and assume_convex."""

from .assumption import assume_convex
from .functions import prox_function, smooth_function

__all__ = ["assume_convex", "prox_function", "smooth_function"]
