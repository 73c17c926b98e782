"""The reduction of a complex model to a real one."""

from .reduction import ComplexReduced, complex_to_real, require_convexity

__all__ = ["ComplexReduced", "complex_to_real", "require_convexity"]
