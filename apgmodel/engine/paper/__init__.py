"""Algorithms 1 to 5 as published, without scaling or tuning."""

from .compiled import run

__all__ = ["run"]
