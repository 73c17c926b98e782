"""Moved to `numerics.kkt`."""

from ..kkt import decrement

__all__ = ["decrement"]
