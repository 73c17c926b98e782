"""The earlier name of `slots`."""

from .slots import FEW_VARIABLES, Slots

__all__ = ["FEW_VARIABLES", "Slots"]
