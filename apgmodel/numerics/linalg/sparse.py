"""Moved to `pattern`."""

from .pattern import Pattern

__all__ = ["Pattern"]
