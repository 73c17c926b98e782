"""The tuned path: one certificate, and three ways of proposing points to it."""

from .driver import Outcome, Start, solve

__all__ = ["Outcome", "Start", "solve"]
