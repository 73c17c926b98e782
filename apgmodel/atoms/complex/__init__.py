"""The atoms on complex arguments. Importing this registers their real forms."""

from . import magnitudes, matrices
from .matrices import quad_form

__all__ = ["magnitudes", "matrices", "quad_form"]
