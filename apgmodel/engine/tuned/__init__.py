"""The tuned path: one certificate, and three ways of proposing points to it."""

from .driver import Driver, Outcome
from .search import Start

__all__ = ["Driver", "Outcome", "Start"]
